"""One sensor's rows, and their place on the run's timeline."""

import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.record import cached_property, record
from ..errors import InputError, Place
from ..matrices import as_numbers, counted, map_array
from ..time.durations import duration
from ..time.schema import listed
from ..time.timeline import Clock, Timeline, mostly_empty
from .ordering import check_gaps, check_years, in_order
from .rows import time_style
from .schema import DataSpec, warn_of_unused
from .spill import Column, Columns, blocks, gather, is_rising, loaded, slices_of
from .table import read_columns

Pool: TypeAlias = Callable[[Array, NDArray[np.intp]], Array]  # given rows, and where each step's begin
_BETWEEN_STEPS = (
    "If the times jitter, raise time.tolerance. Otherwise choose a time.step that divides every interval, or leave it "
    "out for irregular times."
)


@record
class Recording:
    """`values` is (rows, m), with NaN for a gap, and `times` is (rows,). Without `times`, row k is step k.

    `dates` says that the times are nanoseconds since 1970. With a time step, `Clock.dates` says that too.
    """

    values: Array
    source: str
    times: NDArray[Any] | None = None
    lines: NDArray[np.int64] | None = None
    std: Array | None = None  # of each value, or each row's covariance as a lower triangle, if they bring their own
    dates: bool = False
    pool: Pool | None = None  # makes one row of those at one step, which are otherwise refused

    @staticmethod
    def of(columns: Columns, source: str, dates: bool = False, pool: Pool | None = None) -> "Recording":
        if columns.spilled:
            return SpilledRecording(columns, source, dates, pool)
        values, times, lines, std = columns.values[:], *map(loaded, (columns.times, columns.lines, columns.std))
        return Recording(values, source, times, lines, std, dates, pool)

    @cached_property
    def columns(self) -> Columns:
        """The arrays wherever they are, for code that must not load a long recording."""
        return Columns(self.values, self.times, self.lines, self.std)

    def detached(self) -> "Recording":
        """Return it with arrays of its own, which the caller who gave them cannot change."""
        if self.columns.spilled:
            return self
        times, std = None if self.times is None else self.times.copy(), None if self.std is None else self.std.copy()
        return Recording(self.values.copy(), self.source, times, self.lines, std, self.dates, self.pool)

    def span(self, clock: Clock) -> dict[str, Any]:
        """Return the fields of `join`, from which the centre lays out the steps."""
        rows, times = len(self.columns.values), self.rising.times
        if times is None:
            if clock.irregular:
                raise InputError(f"{self.source} has no times, so the scenario's `time` needs a `step`.")
            return {"first": 0, "last": clock.after(0, rows - 1), "rows": rows}
        span = {"first": times[0].item(), "last": times[-1].item(), "rows": rows}
        if clock.irregular:
            stamps = times[:].astype(np.int64 if self.dates or clock.dates else np.float64, copy=False)
            return span | {"stamps": stamps if is_rising(stamps) else np.unique(stamps)}
        if clock.may_follow_calendar:
            span |= clock.calendar_fields(times[:])
        if mostly_empty((span["last"] - span["first"]) / clock.step, rows):  # the centre may have to name the lines
            return span | {"first_at": self._where(0), "last_at": self._where(rows - 1)}
        return span

    def checksum(self) -> str:
        value = 0
        for column in (self.columns.values, self.columns.times, self.columns.std):
            for block in () if column is None else blocks(column):
                value = zlib.crc32(np.ascontiguousarray(block).view(np.uint8).data, value)
        return f"{value:08x}"

    def on(self, timeline: Timeline) -> Array:
        """Return the readings of every step, (steps, m), with NaN where the recording has none.

        For a part of a timeline, only the rows near it are read and checked.
        """
        values, times = self.rising.values, self.rising.times
        steps: NDArray[np.int64] | slice
        if times is None:
            rows: Array = values[timeline.first : timeline.first + timeline.steps]
            steps = slice(len(rows))
        else:
            near = self._rows_near(timeline) if timeline.is_part else slice(0, len(times))
            steps = self._steps(timeline, times[near], near.start)
            low, high = np.searchsorted(steps, [0, timeline.steps]).tolist()
            rows, steps = values[near.start + low : near.start + high], steps[low:high]
            if self.pool and len(steps):
                starts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
                rows, steps = self.pool(rows, starts), steps[starts]
        if len(rows) == timeline.steps:
            return rows
        readings = np.full((timeline.steps, values.shape[1]), np.nan)
        readings[steps] = rows
        return readings

    def at(self, timeline: Timeline) -> Array:
        """As `on`, but a row that has no step is passed over."""
        near = self.around(timeline)
        if near.times is None:
            return self.on(timeline)
        steps, on_a_step = timeline.locate(near.times[:])
        kept = on_a_step & (steps >= 0) & (steps < timeline.steps)
        readings = np.full((timeline.steps, near.values.shape[1]), np.nan)
        readings[steps[kept]] = near.values[:][kept]
        return readings

    def moved(self, timeline: Timeline) -> int:
        """Return how many rows `time.tolerance` puts on a step of the run. It checks every row, as `on` does."""
        times, count = self.rising.times, 0
        if times is None:
            return 0
        for rows in slices_of(len(times), overlap=1):
            steps = self._steps(timeline, block := times[rows], rows.start)
            moved = ~timeline.locate(block, exactly=True)[1] & (steps >= 0) & (steps < timeline.steps)
            count += int(moved[bool(rows.start) :].sum())  # the block before has counted the first row
        return count

    def around(self, timeline: Timeline) -> Columns:
        """Return, in memory, the rows from the last one before these steps to the first one after them."""
        near = self._rows_near(timeline)
        return self.rising.take(slice(max(near.start - 1, 0), near.stop + 1))

    @cached_property
    def longest_interval(self) -> float:
        times = self.rising.times
        assert times is not None
        return float(max(np.diff(times[rows]).max(initial=0) for rows in slices_of(len(times), overlap=1)))

    @cached_property
    def _order(self) -> NDArray[np.intp] | None:
        """Files are sorted as they are read, but arrays may come in any order."""
        times = self.columns.times
        return np.argsort(times, kind="stable") if isinstance(times, np.ndarray) and not is_rising(times) else None

    @cached_property
    def rising(self) -> Columns:
        """The rows in the order of their times. The private methods count rows in this order."""
        return self.columns if self._order is None else self.columns.take(self._order)

    def _rows_near(self, timeline: Timeline) -> slice:
        """The ranges of neighbouring parts meet, so that no row between their steps goes unchecked."""
        times: Any = self.rising.times
        if timeline.stamps is None:
            earliest, latest = timeline.time_at(-1), timeline.time_at(timeline.steps)
        else:
            earliest = timeline.stamps[0] if timeline.previous is None else timeline.previous
            latest = timeline.stamps[-1]
        return slice(bisect_left(times, earliest), bisect_right(times, latest))

    def _steps(self, timeline: Timeline, times: NDArray[Any], start: int) -> NDArray[np.int64]:
        """Return the step of each of `times`, which are those from row `start`. Refuse a row with none of its own."""
        clock = timeline.clock
        if clock.irregular and (self.dates or clock.dates) and (times.dtype.kind == "f" or not clock.dates):
            kinds = ("plain numbers", "dates") if clock.dates else ("dates", "plain numbers")
            raise InputError(f"The times of {self.source} are {kinds[0]}, but those of the run are {kinds[1]}.")
        steps, on_a_step = timeline.locate(times)
        if timeline.previous is not None:
            on_a_step = timeline.with_step_before().locate(times)[1]
        for row in np.flatnonzero(~on_a_step)[:1]:
            counted_from = f"are counted from {clock.label(timeline.origin)}. {_BETWEEN_STEPS}"
            raise InputError(
                f"{self._where(start + row)}: the time {clock.label(times[row])} falls between steps, which "
                + ("are the sensors' times." if clock.irregular else counted_from)
            )
        if self.pool:
            return steps
        repeats = np.flatnonzero(steps[1:] == steps[:-1]) + 1
        for row in repeats[(steps[repeats] >= 0) & (steps[repeats] < timeline.steps)][:1]:
            here, other, step = self._where(start + row), self._where(start + row - 1), timeline.label(steps[row])
            if times[row] == times[row - 1]:
                raise InputError(f"{here}: the time {step} is also at {other}. To use both, set `duplicates` to all.")
            raise InputError(
                f"{here}: the time {clock.label(times[row])} belongs to the step at {step}, and so does {other}. "
                "Remove one of the rows, choose a shorter time.step, or set `duplicates` to all."
            )
        return steps

    def _where(self, row: int) -> str:
        if (lines := self.rising.lines) is not None:
            return f"{self.source}:{lines[row]}"
        return f"{self.source}, row {row if self._order is None else self._order[row]}"


class SpilledRecording(Recording):
    """A long recording, whose times rise. Its methods read what they need; its fields load a whole array."""

    def __init__(self, columns: Columns, source: str, dates: bool, pool: Pool | None) -> None:
        vars(self).update(columns=columns, source=source, dates=dates, pool=pool)

    @cached_property
    def values(self) -> Array:
        return self.columns.values[:]

    @cached_property
    def times(self) -> NDArray[Any] | None:
        return loaded(self.columns.times)

    @cached_property
    def lines(self) -> NDArray[np.int64] | None:
        return loaded(self.columns.lines)

    @cached_property
    def std(self) -> Array | None:
        return loaded(self.columns.std)


def read_recording(
    data: DataSpec,
    place: Place,
    clock: Clock,
    width: int,
    reason: str,
    may_spill: bool = False,
    labels: Sequence[str] = (),
    turns: Array | None = None,
) -> Recording:
    """Read the `width` columns that `data` names. `reason` says why that many are needed.

    With `may_spill`, a long file goes to temporary files. `labels` are the scenario's names for those numbers, if any.
    `turns` marks the angles among them.
    """
    path = place.path(data.file)
    if not path.exists():
        raise place.at("file").error(f"names {path}, but there is no such file.")
    if path.suffix.lower() == ".npy":
        if clock.column:
            raise place.at("file").error("names a .npy file, which has no time column.")
        for key in ("std", "covariance", "where", "missing"):
            if getattr(data, key) not in (None, {}):
                raise place.at(key).error("is for tables. A .npy file has only readings, and NaN for a gap.")
        warn_of_unused(data, "a .npy file", False, place)
        if may_spill and (values := _npy_column(path, place.at("file"), width)) is not None:
            return Recording.of(Columns(values), str(place.at("file")))
        return array_recording(data.file, place.at("file"), width, reason)
    names, columns = read_columns(path, data, clock, place, may_spill, labels)
    if len(names) != width:
        found = f"{counted(len(names), 'column')} from {path} ({', '.join(names[:12])})"
        called = f", or call them {', '.join(labels[:12])}" if labels and data.columns is None else ""
        raise place.error(f"takes {found}, but {reason}. Name those to read under `columns`{called}.")
    clock = replace(clock, dates=columns.times is not None and columns.times.dtype == np.int64)
    longest = _longest_gap(data, clock, place) if clock.column else None
    if columns.times is not None and columns.lines is not None and not is_rising(columns.times):
        if clock.dates and longest is None:
            check_years(columns.times, columns.lines, clock, str(path))
        columns = in_order(columns, names, clock, str(path), data, turns)
    if columns.times is not None and columns.lines is not None:
        check_gaps(columns.times, columns.lines, clock, str(path), longest)
    return Recording.of(columns, str(path), clock.dates)


def _npy_column(path: Path, place: Place, width: int) -> Column | None:
    """Copy the file, so that a later change to it cannot reach the run. Return None if its shape is wrong."""
    shape = map_array(path).shape
    if not shape or not shape[0] or (shape[1:] or (1,)) != (width,):
        return None

    def checked() -> Iterator[Array]:
        for rows in slices_of(shape[0], width):
            block = np.array(map_array(path)[rows], order="C")  # mapped anew, as a map keeps the pages it has read
            yield as_numbers(block, place, gaps=True, first_row=rows.start).reshape(-1, width)

    return gather(checked())


def _longest_gap(data: DataSpec, clock: Clock, place: Place) -> float | None:
    longest = time_style(data, clock, place).longest_gap
    if longest is None:
        return None
    if isinstance(longest, str) != clock.dates:
        need = (
            "dates, so `longest_gap` needs a unit, as in 400d"
            if clock.dates
            else "plain times, so `longest_gap` takes no unit"
        )
        raise place.error(f"has {need}.")
    return duration(longest, place.at("time", "longest_gap"))


def column_names(data: DataSpec) -> list[str] | None:
    if data.columns is None:
        return None
    return listed(data.columns)


def array_recording(readings: Any, place: Place, width: int, reason: str) -> Recording:
    values = as_numbers(readings, place, gaps=True)
    if values.ndim == 1 and width == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width:
        raise place.error(f"has shape {values.shape}, but needs (steps, {width}), as {reason}.")
    return Recording(values, str(place))


def from_file(data: DataSpec | Recording | None, file: str) -> DataSpec:
    """Return a node's settings with a file from the command line in place of the scenario's."""
    if not Path(file).exists():
        raise InputError(f"{file}: no such file.")
    named = data if isinstance(data, DataSpec) else DataSpec(file=file)
    return msgspec.structs.replace(named, file=str(Path(file).absolute()))
