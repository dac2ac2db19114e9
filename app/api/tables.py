"""Rows of numbers with their times, and the matching of one table's rows to another's."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.algebra.sequence import Array
from ..estimation.record import record
from ..inputs.errors import Place, suggest
from .containers import Labelled, NamedColumns, frame_of, is_a, labelled, may_have_labels
from .labels import is_default, loosely, shown
from .times import Times, holds_times, index_times, read_times

_TIME_NAMES = ("t", "time", "timestamp")


@record
class TimedValues:
    """The first axis of `data` runs over the rows. `times` are those of a column or an argument, and not the index."""

    data: Labelled
    times: Times | None = None

    @property
    def values(self) -> Array:
        return self.data.values

    @property
    def index(self) -> Any:
        return self.data.axes[0] if self.data.axes else None

    @property
    def columns(self) -> Any:
        return self.data.axes[1] if len(self.data.axes) == 2 else None

    def any_times(self, place: Place) -> Times | None:
        return self.times if self.times is not None or self.index is None else index_times(self.index, place)


def read_table(
    value: Any,
    place: Place,
    notes: list[str],
    width: int | None = None,
    names: Collection[Any] = (),
    times: Any = None,
    of_times: Place | None = None,
) -> TimedValues:
    """`width` columns of numbers are expected, perhaps with these `names`. `times` may name a column."""
    frame, column, of_times = frame_of(value, place) if may_have_labels(value) else None, None, of_times or place
    if isinstance(times, str):
        if frame is None or times not in frame.labels:
            hint = suggest(times, map(str, frame.labels)) if frame else "Pass the times themselves."
            raise of_times.error(f"is {times!r}, but {place} has no such column. {hint}")
        column, times = frame.labels.index(times), None
    elif frame is not None and times is None:
        column = _time_column(frame, place, width, names)
    found = None
    if frame is not None and column is not None:
        frame, found = frame.without(column), read_times(frame.columns[column], of_times)
    while frame is not None and (other := next((i for i, c in enumerate(frame.columns) if holds_times(c)), -1)) >= 0:
        if not _is_same(frame.columns[other], times):
            notes.append(f"The column {frame.labels[other]} of {place} was not used, as the times are given.")
        frame = frame.without(other)
    if frame is not None and names and {*map(loosely, names)} <= {*map(loosely, frame.labels)}:
        frame = _without_text(frame, place, names, notes)
    table = TimedValues(labelled(value, place) if frame is None else frame.numbers(place), found)
    if times is None or table.values.ndim == 0:
        return table
    found = read_times(times, of_times)
    if is_a(times, "pandas", "Series") and table.index is not None and not _equal(times.index, table.index):
        if (rows := positions(times.index, table.index)) is not None:
            found = found.take(rows)
        else:
            notes.append(f"The index of {of_times} was not used, as it is not that of {place}.")
    if len(found.stamps) != len(table.values):
        raise of_times.error(f"has {len(found.stamps):,} values for {len(table.values):,} rows.")
    return replace(table, times=found)


def _without_text(frame: NamedColumns, place: Place, names: Collection[Any], notes: list[str]) -> NamedColumns:
    """Columns that are not asked for need not hold numbers."""
    for i, label in reversed(list(enumerate(frame.labels))):
        if loosely(label) not in map(loosely, names) and any(isinstance(each, str) for each in frame.columns[i]):
            notes.append(f"The column {label} of {place} was not used.")
            frame = frame.without(i)
    return frame


def _is_same(column: Any, times: Any) -> bool:
    return type(column) is type(times) and (column is times or (hasattr(column, "equals") and column.equals(times)))


def _time_column(frame: NamedColumns, place: Place, width: int | None, names: Collection[Any]) -> int | None:
    found = [i for i, column in enumerate(frame.columns) if holds_times(column)]
    indexed = frame.index is not None and holds_times(frame.index)
    if len(found) + indexed > 1:
        labels = ["its index"] * indexed + [frame.labels[i] for i in found]
        raise place.error(f"has times in more than one place: {shown(labels)}. Say which are those of the rows.")
    if found or indexed:
        return next(iter(found), None)
    labels, known = [*map(loosely, frame.labels)], {*map(loosely, names)}
    for i, label in enumerate(labels):
        others = set(labels) - {label}
        if label in _TIME_NAMES and label not in known and others and (len(labels) > (width or 0) or others <= known):
            return i
    return None


def matched(other: TimedValues, table: TimedValues, place: Place, notes: list[str]) -> Labelled:
    """Return what goes with each row of `table`. Rows are matched by their times or their index, if both have any."""
    rows, keys = None, None
    both_indexed = other.index is not None and table.index is not None
    if other.times is not None and (times := table.any_times(place)) is not None:
        keys = other.times, times
    elif both_indexed and _equal(other.index, table.index):
        pass
    elif other.index is not None and table.times is not None and _are_times(other.index):
        keys = index_times(other.index, place), table.times
    elif both_indexed:
        if (rows := positions(other.index, table.index)) is None:
            raise place.error("should have the same rows as the readings.")
    elif other.times is not None or (other.index is not None and not _counts_up(other.index)):
        notes.append(f"The rows of {place} were taken in their order, as the readings have no labels to match them.")
    if keys is not None and not np.array_equal(keys[0].stamps, keys[1].stamps):
        rows = positions(keys[0].stamps, keys[1].stamps) if keys[0].kind == keys[1].kind else None
        if rows is None:
            raise place.error("should have the same rows as the readings.")
    return Labelled(other.values if rows is None else other.values[rows], (None, *other.data.axes[1:]))


def _are_times(index: Any) -> bool:
    return holds_times(index) or np.asarray(index[:1]).dtype.kind == "f" or getattr(index, "name", None) is not None


def _counts_up(index: Any) -> bool:
    return bool(np.array_equal(index, np.arange(len(index)))) if hasattr(index, "dtype") else is_default(index)


def _equal(one: Any, other: Any) -> bool:
    return bool(one.equals(other)) if hasattr(one, "equals") and hasattr(other, "equals") else list(one) == list(other)


def positions(keys: Any, wanted: Any) -> NDArray[np.intp] | None:
    """Return where each of `wanted` is among the keys, or None unless each is there exactly once."""
    if is_a(keys, "pandas", "Index"):
        rows = keys.get_indexer(wanted) if keys.is_unique else np.array([-1])
    else:
        keys, wanted = (each.tolist() if hasattr(each, "tolist") else each for each in (keys, wanted))
        where = {key: row for row, key in enumerate(keys)}
        rows = np.array([where.get(key, -1) for key in wanted] if len(where) == len(keys) else [-1], np.intp)
    return None if (rows < 0).any() else np.asarray(rows)
