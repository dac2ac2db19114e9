"""Read a table one line at a time. These rules hold for whole files too, where a kernel speeds up the usual rows."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.core.row_noise import lacks_covariance
from ..errors import AmbiguousCell, BadCell, InputError, Place
from ..matrices import counted
from ..text import is_encoding
from ..time.schema import StampSpec, check_style
from ..time.timeline import Clock
from .cells import NumberReader
from .fields import filled, folded, is_comment, split, splits
from .layout import Layout
from .schema import DataSpec
from .selection import Selector
from .stamps import StampReader

MIXED_ZONES = "names {} zone, unlike the times above it. Set `zone` in `time` for those that have none."

# The time, whether that is local, and the readings followed by their standard deviations or their covariance.
Row: TypeAlias = tuple[int | float | None, bool, list[float]]


class AmbiguousRow(InputError):
    """A later row may show how this one is meant."""


def time_style(data: DataSpec, clock: Clock, place: Place) -> StampSpec:
    """Check a file's settings, and return the scenario's way to write times with the file's own laid over it."""
    if data.encoding is not None and not is_encoding(data.encoding):
        raise place.at("encoding").error(f"is {data.encoding!r}, which is not an encoding such as utf-8 or cp1251.")
    style = clock.style if clock.style.column is not None else msgspec.structs.replace(clock.style, column=clock.column)
    if data.time is None:
        return style
    if not clock.column:
        raise place.at("time").error("needs a `column` in the scenario's own `time` section.")
    check_style(data.time, place.at("time"))
    if data.time.format and not clock.irregular and clock.dates == (data.time.format == "number"):
        raise place.at("time", "format").error(
            "does not fit time.step, which has a unit for dates and none for numbers."
        )
    own = {key: value for key, value in msgspec.structs.asdict(data.time).items() if value is not None}
    return msgspec.structs.replace(style, **own)


class RowParser:
    """Reads the lines below the header."""

    def __init__(self, layout: Layout, data: DataSpec, style: StampSpec, clock: Clock, source: str, place: Place):
        m, self.has_covariance = len(layout.values), data.covariance is not None
        if self.has_covariance and len(layout.std) != m * (m + 1) // 2:
            raise place.at("covariance").error(
                f"should name {counted(m * (m + 1) // 2, 'column')}, as {source} has {counted(m, 'reading')}: the "
                "lower triangle row by row, as in [xx, yx, yy]."
            )
        if layout.std and not self.has_covariance and len(layout.std) != m:
            raise place.at("std").error(f"should name one column for each reading, and {source} has {m}.")
        self.layout, self.source = layout, source
        self.numbers = NumberReader(data, layout.delimiter)
        self.stamps = StampReader(style, None if clock.irregular else clock.dates, self.numbers, place)
        self.stamps.monthly = clock.months > 0
        self.stamps.called_date = any(re.search("dat[eu]", folded(layout.names[i])) for i in layout.time)
        self.columns = layout.values + layout.std
        self.selectors = [Selector(*each) for each in zip(layout.where, data.where.values(), strict=True)]
        # Where the row is the step and has nothing but readings, an empty row is how a gap is written.
        only_readings = len(set(self.columns)) == len(layout.names)
        self.empty_is_gap = not layout.time and (data.empty_rows == "gap" if data.empty_rows else only_readings)
        self._empty_rows = data.empty_rows
        self._all_columns = data.columns is None
        self._header = [folded(name) for name in layout.names] if layout.has_header else None
        self._needed = max(layout.time + self.columns + layout.where, default=-1) + 1
        # The fields of a usual row. With `where`, the first row that it takes shows how many this sensor's have.
        self.count = self._fewest = len(layout.names)
        self.count_known = not layout.where and not layout.unnamed

    def parse(self, line: str, number: int) -> Row | None:
        layout, count = self.layout, self.count
        commented = line.lstrip(" \t")[:1] in "#%/" and is_comment(line)
        if commented and line.partition(layout.delimiter or "\0")[0].strip().lower() not in self.numbers.gap_words:
            return None
        try:
            fields = split(line, layout.delimiter)
        except ValueError as error:
            raise InputError(f"{self.source}:{number}: {error}.") from None
        if not any(fields):
            gap = self.empty_is_gap
            if gap and not self._empty_rows and not line.strip(" " if layout.delimiter == "\t" else " \t"):
                if count == 1:
                    raise InputError(
                        f"{self.source}:{number}: the empty line may be a step with no reading, or only spacing. "
                        "Set `empty_rows` to gap or skip in the file's `data`."
                    )
                gap = False
            return (None, False, [math.nan] * len(self.columns)) if gap else None
        if (len(fields) != count or not self.count_known) and not self._has_its_width(fields, line, number):
            return None
        position, cell, values = 0, "", []
        try:
            for selector in self.selectors:
                if not selector.takes(cell := fields[position := selector.position]):
                    return None
            for position in self.columns:
                values.append(self.numbers.reading(cell := fields[position]))
            for i, position in enumerate(() if self.has_covariance else layout.std):
                cell = fields[position]
                if not (values[len(layout.values) + i] > 0 or math.isnan(values[i])):
                    raise BadCell("is not a positive number, as the standard deviation of a reading must be.")
            if not layout.time:
                return None, False, values
            position = layout.time[0]
            cell = fields[position] if len(layout.time) == 1 else " ".join(fields[i] for i in layout.time).strip()
            if not cell and all(map(math.isnan, values)):
                return None
            return *self.stamps.read(cell), values
        except BadCell as error:
            if self._repeats_header(line):
                return None
            kind = AmbiguousRow if isinstance(error, AmbiguousCell) else InputError
            shown = cell if len(cell) <= 60 else cell[:57] + "..."
            unasked = self._all_columns and count > 1 and position in layout.values
            hint = " If the column holds no readings, name those that do under `columns`." * unasked
            raise kind(f"{self.source}:{number}: {shown!r} in column {layout.names[position]} {error}{hint}") from None

    def _has_its_width(self, fields: list[str], line: str, number: int) -> bool:
        """Return False for a row that is to be passed over, and refuse one that has too few or too many fields."""
        layout, named, given = self.layout, len(self.layout.names), len(fields)
        if self._is_anothers(fields) or (not self.count_known and self._repeats_header(line)):
            return False
        if not self.count_known:
            if layout.where and self._needed <= given < named:
                self.count = self._fewest = given
            elif named < filled(fields) and layout.where and not layout.has_header:
                self.count, self._fewest = given, filled(fields)
            elif named < filled(fields) and given <= named + layout.unnamed:
                self.count = given
        under_no_name = given <= named + layout.unnamed and self.count >= named
        if given >= self._fewest and (filled(fields) <= self.count or under_no_name):
            self.count_known = True
            return True
        if self._repeats_header(line):
            return False
        if layout.has_header and self.count >= named:
            expected = f"the header has {named + layout.unnamed * (given > named)}"
        elif layout.where and not self.count_known:
            expected = f"column {self._needed} is asked for"
        else:
            expected = f"the first row {'that fits `where` ' * bool(layout.where)}has {self.count}"
        commas = " Decimal commas need quotes or another delimiter." * (layout.delimiter == "," and given > self.count)
        raise InputError(f"{self.source}:{number}: the row has {counted(given, 'field')}, but {expected}.{commas}")

    def _is_anothers(self, fields: list[str]) -> bool:
        """Whether `where` passes over a row of any width. A field too many or too few may have moved our own key."""
        for selector in self.selectors:
            at = selector.position
            moved = at + len(fields) - self.count if at > min(self.layout.time + self.columns, default=0) else at
            with suppress(BadCell):
                if at < len(fields) and not any(selector.takes(fields[i]) for i in (at, max(moved, 0))):
                    return True
        return False

    def check_covariances(self, rows: Array, lines: Sequence[int] | NDArray[np.int64]) -> None:
        """Refuse the first of these rows, the readings and then their triangle, that has no usable covariance."""
        for row in np.flatnonzero(lacks_covariance(rows, len(self.layout.values)))[:1]:
            names = ", ".join(self.layout.names[i] for i in self.layout.std[:10])
            raise InputError(
                f"{self.source}:{lines[row]}: the covariance ({names}) is missing or not positive definite. It is the "
                "lower triangle row by row, as in xx, yx, yy, and its diagonal has variances."
            )

    @property
    def settled(self) -> tuple[object, ...]:
        """What the rows so far have shown about how the table is written."""
        return self.numbers.decimal, self.stamps.day_first, self.stamps.started, self.count

    def learn(self, line: str) -> bool:
        """Look at every cell of a line from anywhere in the table. Return whether that has settled anything."""
        before = self.settled
        fields = splits(line, (self.layout.delimiter,)).get(self.layout.delimiter, [])
        fits = len(fields) == self.count or (len(fields) >= self._fewest and not self._is_anothers(fields))
        if fits and not is_comment(line):
            for position in self.columns:
                with suppress(BadCell):
                    self.numbers.reading(fields[position])
            with suppress(BadCell):
                self.stamps.read(" ".join(fields[position] for position in self.layout.time))
        return self.settled != before

    def time_error(self, number: int, complaint: str) -> InputError:
        return InputError(f"{self.source}:{number}: the time {complaint}")

    def _repeats_header(self, line: str) -> bool:
        """A logger that starts again, or files that were joined, write it again."""
        ways = (split(line, delimiter) for delimiter in (self.layout.delimiter, " "))
        return any([folded(name) for name in fields][: len(self.layout.names)] == self._header for fields in ways)
