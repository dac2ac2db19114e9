"""Find the columns that a scenario asks for among a table's names."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

from ...estimation.record import record
from ..errors import Place, suggest
from ..time.schema import listed
from .fields import filled, folded, named
from .labels import check_order, labelled, noise_in_order
from .schema import DataSpec

_TIME_NAME = re.compile(r"time|date|date ?time|time ?stamp")


@record
class Layout:
    """Columns are given by their positions in `names`."""

    delimiter: str
    names: list[str]
    time: list[int]
    values: list[int]
    std: list[int]  # or the lower triangle of a covariance
    where: list[int]
    first_line: int  # of the rows
    has_header: bool = True
    unnamed: int = 0  # the empty cells that end the header


class Wanted:
    """The columns that `data` asks for. Without `columns`, the readings are those that the `labels` name."""

    def __init__(self, data: DataSpec, time: list[str], source: str, place: Place, labels: Sequence[str]) -> None:
        self._source, self._place, self.labels = source, place, labels
        self.noise_key = "std" if data.covariance is None else "covariance"
        self.time, self.columns, self.where = time, listed(data.columns), [*data.where]
        self.noise = listed(getattr(data, self.noise_key))
        self.names = [*time, *self.columns, *self.noise, *self.where]

    def count_in(self, names: list[str]) -> int:
        return sum(bool(matches(name, names)) for name in self.names)

    def has_labels(self, names: list[str]) -> bool:
        return bool(self.labels) and not self.columns and all(named(label, names) for label in self.labels)

    def layout(self, delimiter: str, names: list[str], first_line: int, has_header: bool = True) -> Layout:
        """Lay the columns out, with no word yet on their order: the line with `names` may turn out to be a title."""
        asked = {"time": self.time, "columns": self.columns, self.noise_key: self.noise, "where": self.where}
        time, values, noise, where = ([self._position(name, names, key) for name in asked[key]] for key in asked)
        used = {*time, *values, *noise, *where}
        count = max(filled(names), max(used, default=-1) + 1)
        if not values:
            spare = [i for i, name in enumerate(names) if name and i not in used]
            values = (has_header and labelled(self.labels, names, spare)) or spare
        return Layout(delimiter, names[:count], time, values, noise, where, first_line, has_header, len(names) - count)

    def checked(self, layout: Layout) -> Layout:
        """Object to an order that the names speak against, and keep each reading's noise with it."""
        names, values, source = layout.names, layout.values, self._source
        if all(names[i] == str(i + 1) for i in values) or (not layout.has_header and not self.columns):
            return layout
        for i, name in enumerate(() if self.time else names):
            if _TIME_NAME.fullmatch(folded(name)) and i not in (*values, *layout.std, *layout.where):
                warnings.warn(
                    f"{source}: the column {name} is not used, so each row is one step. To go by its times, name it "
                    "under `column` in `time`.",
                    stacklevel=2,
                )
        by_label = not self.columns and labelled(self.labels, names, values) == values
        if not by_label:
            check_order(self.labels, names, values, self.columns, source)
        moved = by_label and values != sorted(values)
        return replace(
            layout, std=noise_in_order(self.labels, names, values, layout.std, self.noise_key, moved, source)
        )

    def _position(self, name: str, names: list[str], key: str) -> int:
        found = matches(name, names)
        if len(found) == 1:
            return found[0]
        problem = f"has no such column. {suggest(name, [each[:40] for each in names if each])}"
        if found:
            problem = f"has it at the positions {found[0] + 1} and {found[1] + 1}. Give the position instead."
        place = self._place if key == "time" else self._place.at(key)
        raise place.error(f"needs the {'time ' * (key == 'time')}column {name!r}, but {self._source} {problem}")


def matches(name: str, names: list[str]) -> list[int]:
    """Find a column by its name, or else by its position from 1."""
    found = named(name, names, units=not name.isdecimal())
    return found or ([int(name) - 1] if name.isdecimal() and 0 < int(name[:9]) <= len(names) else [])


def warn_of_key_order(layout: Layout, source: str) -> None:
    """For readings that are taken by position from JSON objects, whose keys come in more than one order."""
    if layout.values[1:]:
        names = ", ".join(layout.names[i][:40] for i in layout.values[:12])
        text = f"{source}: the keys vary in order, and are read as they first come: {names}."
        warnings.warn(f"{text} Name them under `columns`.", stacklevel=2)
