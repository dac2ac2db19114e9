"""Read a table one line at a time. These are the rules for files too, whose kernel only speeds up the usual rows."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import TypeAlias

import msgspec
import numpy as np

from .cells import BadCell, NumberReader, Unsettled
from .data_schema import DataSpec, StampSpec, listed
from .errors import InputError, Place
from .kernels import scan
from .layout import Layout, LayoutFinder, folded, is_comment, split, splits
from .matrices import counted
from .scan_rules import ScanRules
from .selection import Selector
from .stamps import StampReader, check_style
from .text import is_encoding, marked_encoding, plain
from .timeline import Clock

LONGEST_LINE = 2**20
MIXED_ZONES = "names {} zone, unlike the times above it. Set `zone` in `time` for those that have none."

# The time, whether that is local, and the readings followed by their standard deviations.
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
        if layout.std and len(layout.std) != len(layout.values):
            raise place.at("std").error(
                f"should name one column for each reading, and {source} has {len(layout.values)}."
            )
        self.layout, self.source = layout, source
        self.numbers = NumberReader(data, layout.delimiter)
        self.stamps = StampReader(style, None if clock.irregular else clock.dates, self.numbers, place)
        self.stamps.called_date = any(re.search("dat[eu]", folded(layout.names[i])) for i in layout.time)
        self.columns = layout.values + layout.std
        self.selectors = [Selector(*each) for each in zip(layout.where, data.where.values(), strict=True)]
        # Where the row is the step and has nothing but readings, an empty row is how a gap is written.
        only_readings = len(set(self.columns)) == len(layout.names)
        self.empty_is_gap = not layout.time and (data.empty_rows == "gap" if data.empty_rows else only_readings)
        self._empty_rows = data.empty_rows
        self._all_columns = data.columns is None
        self._header = [folded(name) for name in layout.names] if layout.has_header else None

    def parse(self, line: str, number: int) -> Row | None:
        layout, count = self.layout, len(self.layout.names)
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
        if len(fields) != count and (len(fields) < count or any(fields[count:])):
            if self._repeats_header(line):
                return None
            expected = "the header has" if layout.has_header else "the first row has"
            commas = " Decimal commas need quotes or another delimiter." * (
                layout.delimiter == "," and len(fields) > count
            )
            raise InputError(
                f"{self.source}:{number}: the row has {counted(len(fields), 'field')}, but {expected} {count}.{commas}"
            )
        position, cell, values = 0, "", []
        try:
            for selector in self.selectors:
                if not selector.takes(cell := fields[position := selector.position]):
                    return None
            for position in self.columns:
                values.append(self.numbers.reading(cell := fields[position]))
            for i, position in enumerate(layout.std):
                cell = fields[position]
                if not (values[len(layout.values) + i] > 0 or math.isnan(values[i])):
                    raise BadCell("is not a positive number, as the standard deviation of a reading must be.")
            if not layout.time:
                return None, False, values
            position = layout.time[0]
            cell = fields[position] if len(layout.time) == 1 else f"{fields[position]} {fields[layout.time[1]]}".strip()
            if not cell and all(map(math.isnan, values)):
                return None
            return *self.stamps.read(cell), values
        except BadCell as error:
            if self._repeats_header(line):
                return None
            kind = AmbiguousRow if isinstance(error, Unsettled) else InputError
            shown = cell if len(cell) <= 60 else cell[:57] + "..."
            unasked = self._all_columns and count > 1 and position in layout.values
            hint = " If the column holds no readings, name those that do under `columns`." * unasked
            raise kind(f"{self.source}:{number}: {shown!r} in column {layout.names[position]} {error}{hint}") from None

    @property
    def settled(self) -> tuple[object, ...]:
        """What the rows so far have shown about how the table is written."""
        return self.numbers.decimal, self.stamps.day_first, self.stamps.started

    def learn(self, line: str) -> bool:
        """Look at every cell of a line from anywhere in the table. Return whether that has settled anything."""
        before = self.settled
        fields = splits(line, (self.layout.delimiter,)).get(self.layout.delimiter, [])
        if len(fields) >= len(self.layout.names) and not is_comment(line):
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


class RowReader:
    """Reads a stream. A bad line raises InputError, and the next one is read as usual."""

    def __init__(self, data: DataSpec, clock: Clock, width: int, source: str, place: Place) -> None:
        self._data, self._clock, self._width, self._source, self._place = data, clock, width, source, place
        self._style = time_style(data, clock, place)
        self._finder = LayoutFinder(data, listed(self._style.column), source, place, width)
        self._parser: RowParser | None = None
        self._scanner: scan.Scanner | None = None
        self._settled: tuple[object, ...] = ()  # what the parser knew when the scanner was made
        self._previous: int | float | None = None
        self._local: bool | None = None
        self._values, self._record = np.zeros(0), memoryview(b"")  # where the scanner puts a row
        self.line = 0
        self.std: list[float] = []  # of the last row's readings, if `data` names such columns

    @property
    def dates(self) -> bool:
        """Whether times are nanoseconds since 1970. Without a time step, the first row shows that."""
        return bool(self._parser.stamps.dates) if self._parser else self._clock.dates

    def read(self, line: bytes) -> tuple[int | float | None, list[float]] | None:
        """Return a row's time and its readings, with NaN for a gap. Return None for any line that has neither."""
        self.line += 1
        row = self._quickly(line) or self._carefully(line)
        if row is None or (parser := self._parser) is None:
            return None
        time, local, values = row
        if parser.stamps.local is None:
            if self._local not in (None, local):
                raise parser.time_error(self.line, MIXED_ZONES.format("no" if local else "a"))
            self._local = local
        elif local and time is not None:
            try:
                time = parser.stamps.local.next_instant(int(time), self._previous)
            except BadCell as error:
                raise parser.time_error(self.line, str(error)) from None
        self._previous, self.std = time, values[self._width :]
        return time, values[: self._width]

    def _quickly(self, line: bytes) -> Row | None:
        """Return the row if it is a usual one."""
        parser, line = self._parser, line.rstrip(b"\r\n")
        if parser is None or self._scanner is None or not line.isascii() or 0 in line or len(line) > LONGEST_LINE:
            return None
        if not self._scanner.scan(line, 0, len(line), 0)[0] or (kind := self._record[0]) == scan.ODD:
            return None
        values = self._values.tolist()
        number = values.pop()
        if parser.numbers.gap_numbers and not parser.numbers.gap_numbers.isdisjoint(values):
            return None
        if parser.layout.std and not all(std > 0 for std in values[self._width :]):
            return None
        time = (self._record[4] if parser.stamps.dates else number) if parser.layout.time else None
        return time, kind == scan.LOCAL, values

    def _carefully(self, line: bytes) -> Row | None:
        text = self._decode(line)
        if not text.strip() or (parser := self._parser or self._begin(text)) is None:
            return None
        row = parser.parse(text, self.line)
        if self._settled != parser.settled:
            values, records = np.zeros((1, len(parser.columns) + 1)), np.zeros((1, 5), np.int64)
            self._settled, self._scanner = parser.settled, scan.Scanner(ScanRules(parser), values, records)
            self._values, self._record = values[0], records[0].data
        return row

    def _decode(self, line: bytes) -> str:
        if len(line) > LONGEST_LINE:
            raise InputError(f"{self._source}:{self.line}: the line is longer than the limit of 1 MiB.")
        if b"\0" in line:
            cause = "is in UTF-16 or UTF-32; send a stream as UTF-8" if marked_encoding(line) else "has a zero byte"
            raise InputError(f"{self._source}:{self.line}: the line {cause}.")
        if not line.isascii():
            try:
                text = line.decode(self._data.encoding or "utf-8")
            except UnicodeError:
                text = line.decode("cp1252", "replace")
            line = plain(text.encode())
        return line.decode().rstrip("\r\n")

    def _begin(self, text: str) -> RowParser | None:
        layout = self._finder.take(text, self.line)
        if layout is None:
            if self._finder.stray:
                error, self._finder.stray = self._finder.stray_error(), 0
                raise error
            return None
        if len(layout.values) != self._width:
            names = ", ".join(layout.names[i] for i in layout.values)
            raise InputError(
                f"{self._source}:{self.line}: the row has {counted(len(layout.values), 'reading')} ({names}), "
                f"but the sensor takes {self._width}. Name them under `columns`."
            )
        self._parser = RowParser(layout, self._data, self._style, self._clock, self._source, self._place)
        return self._parser
