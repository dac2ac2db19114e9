"""Read columns of numbers, and their times, from a file. A kernel takes the usual rows, and rows.py the others."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ..errors import InputError, Place, suggest
from ..time.schema import listed
from ..time.timeline import Clock
from .containers.unpacked import MAX_LINE_BYTES
from .fields import is_comment, split
from .header import LayoutFinder
from .kernels import scan
from .labels import labelled
from .layout import Layout, warn_of_key_order
from .local_times import in_utc
from .long_text import OpenText, Text, open_text
from .rows import AmbiguousRow, RowParser, time_style
from .scan_rules import ScanRules
from .schema import DataSpec, for_container, warn_of_unused
from .spill import Columns, ColumnWriter, loaded

MAX_TITLE_LINES = 1000  # unless `header` gives the line
_CELLS_AT_ONCE = 2**15
_BYTES_AT_ONCE = 2 * MAX_LINE_BYTES
_SAMPLED_LINES = 4000
_TOTAL = re.compile(rb'(?i)[ "]*((?:grand )?totals?|sum|average|mean):?[ "]*[,;\t| ]')
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t|]) *"[^"]*$')


@record
class Table:
    """The rows in the file's order. Dates are int64, and other times float64."""

    names: list[str]
    values: Array
    std: Array | None
    times: NDArray[Any] | None
    lines: NDArray[np.int64]


def read_table(path: Path, data: DataSpec, clock: Clock, place: Place) -> Table:
    """Read the columns that `data` names, or else all that have no other use."""
    names, columns = read_columns(path, data, clock, place, may_spill=False)
    assert columns.lines is not None
    return Table(names, columns.values[:], loaded(columns.std), loaded(columns.times), columns.lines[:])


def read_columns(
    path: Path, data: DataSpec, clock: Clock, place: Place, may_spill: bool, labels: Sequence[str] = ()
) -> tuple[list[str], Columns]:
    """Return the names of the readings, and the rows in the file's order."""
    style, source = time_style(data, clock, place), str(path)
    text = open_text(path, data.encoding, data.sheet, data.decimal)
    warn_of_unused(data, text.kind, bool(clock.column), place)
    data = for_container(data, text.keyed) if text.kind != "a text file" else data
    try:
        finder = LayoutFinder(data, listed(style.column), source, place, labels=labels)
        layout = _keyed_layout(text, finder, source) if text.keyed else _find_layout(text.content, finder, data, source)
        parser = RowParser(finder.wanted.checked(layout), data, style, clock, source, place)
        parser.stamps.typed = text.kind in ("a workbook", "a Parquet file")
        body = _Body(text.content, parser, data, finder.header_line, place, first_number=0 if text.keyed else 1)
        return [layout.names[i] for i in layout.values], body.read(may_spill)
    except InputError as error:
        if text.guessed and not str(error).replace(str(path), "").isascii():
            raise InputError(f"{error} The file is not UTF-8; if it is not Windows-1252, set `encoding`.") from None
        raise


def numbered_lines(content: Text, source: str, start: int = 0, number: int = 1) -> Iterator[tuple[int, int, str]]:
    """Yield each line's number, start and text. A quoted field may run over several lines."""
    while start < len(content):
        end = _line_end(content, start)
        if end - start > MAX_LINE_BYTES:
            raise InputError(f"{source}:{number}: the line is longer than the limit of 1 MiB.")
        longer = end
        for _ in range(100):
            if (text := content[start:longer]).count(b'"') % 2 == 0:
                end = longer
                break
            if text.startswith(b"#") or not _OPEN_QUOTE.search(text.replace(b'""', b"")):
                break
            longer = _line_end(content, longer + 1)
        yield number, start, (line := content[start:end].decode())
        start, number = end + 1, number + 1 + line.count("\n")


def _line_end(content: Text, start: int) -> int:
    return end if (end := content.find(b"\n", start)) >= 0 else len(content)


def _keyed_layout(text: OpenText, finder: LayoutFinder, source: str) -> Layout:
    wanted = finder.wanted
    layout = wanted.layout("\t", split(text.content[: _line_end(text.content, 0)].decode(), "\t"), 1)
    if text.order_varies and not (wanted.columns or labelled(wanted.labels, layout.names, layout.values)):
        warn_of_key_order(layout, source)
    return layout


def _find_layout(content: Text, finder: LayoutFinder, data: DataSpec, source: str) -> Layout:
    allowed = MAX_TITLE_LINES + max(data.header or 0, data.first_row or 0)
    size = 0
    for number, _, line in numbered_lines(content, source):
        if layout := finder.take(line, number):
            return layout
        size += len(line) if number > allowed - MAX_TITLE_LINES else 0
        if number > allowed or size > MAX_LINE_BYTES:
            break
    if finder.last_resort:
        return finder.last_resort
    raise finder.failure()


class _Body:
    """The lines below the header."""

    def __init__(
        self, content: Text, parser: RowParser, data: DataSpec, header_line: int, place: Place, first_number: int
    ) -> None:
        self._content, self._parser, self._data, self._place = content, parser, data, place
        self._line, self._start = self._first_row(header_line, first_number)
        self._stop = len(content)
        if data.empty_rows != "gap":  # ignore empty rows at the end
            while self._stop > self._start and not content[max(self._stop - 4096, 0) : self._stop].strip(b" \t\n,;|"):
                self._stop -= 4096
            tail = max(self._stop - 4096, 0)
            self._stop = _line_end(content, tail + len(content[tail : self._stop].rstrip(b" \t\n,;|")))

    def _first_row(self, header_line: int, first_number: int) -> tuple[int, int]:
        """Return the first row's line number and offset. Without a time column, it may be an empty row: a gap."""
        parser, found = self._parser, None
        for number, start, line in numbered_lines(self._content, parser.source, 0, first_number):
            if number >= parser.layout.first_line:
                return found or (number, start)
            if number <= header_line or not parser.empty_is_gap or self._data.first_row:
                continue
            if line.strip(" \t,;|"):
                found = found if is_comment(line) else None
            elif parser.parse(line, number):
                found = found or (number, start)
        return parser.layout.first_line, len(self._content)

    def read(self, may_spill: bool) -> Columns:
        parser, layout, width = self._parser, self._parser.layout, len(self._parser.layout.values)
        values, std, times, local, lines = (ColumnWriter(may_spill) for _ in range(5))
        for cells, stamps, is_local, numbers in self._blocks():
            if parser.numbers.gap_numbers:
                cells[np.isin(cells, list(parser.numbers.gap_numbers))] = np.nan
            values.append(np.ascontiguousarray(cells[:, :width]))
            lines.append(numbers)
            if layout.std:
                std.append(np.ascontiguousarray(cells[:, width:]))
            if parser.has_covariance:
                parser.check_covariances(cells, numbers)
            elif layout.std:
                for row in np.flatnonzero(~((cells[:, width:] > 0) | np.isnan(cells[:, :width])).all(axis=1))[:1]:
                    lines_on = numbered_lines(self._content, parser.source, self._start, self._line)
                    parser.parse(next(text for number, _, text in lines_on if number == numbers[row]), numbers[row])
            if layout.time:
                times.append(stamps)
                local.append(is_local)
        if not lines.rows:
            raise self._no_rows()
        numbered = lines.finish()
        if not (layout.time or layout.where):
            self._warn_of_total(numbered[-1])
        instants = in_utc(times.finish(), local.finish(), numbered, parser) if layout.time else None
        return Columns(values.finish(), instants, numbered, std.finish() if layout.std else None)

    def _blocks(self) -> Iterator[tuple[Array, NDArray[Any], NDArray[np.bool_], NDArray[np.int64]]]:
        """Yield readings, times, whether each time is local, and lines."""
        parser, line = self._parser, self._line
        room = max(_CELLS_AT_ONCE // (len(parser.columns) + 1), 1)
        values, records = np.zeros((room, len(parser.columns) + 1)), np.zeros((room, 5), np.int64)
        window = self._content if isinstance(self._content, bytes) else b""  # the part of the text that is in memory
        offset, start, cut = 0, self._start, False  # `start` counts from the window's `offset`
        while offset + start < self._stop:
            if cut or start >= len(window):
                offset, start, cut = offset + start, 0, False
                window = self._content[offset : min(_line_end(self._content, offset + _BYTES_AT_ONCE) + 1, self._stop)]
            settled, rules, stop = parser.settled, ScanRules(parser), min(len(window), self._stop - offset)
            rows, start, line = scan.Scanner(rules, values, records).scan(window, start, stop, line)
            odd = np.flatnonzero(records[:rows, 0] == scan.ODD)
            odd_rows = zip(odd.tolist(), records[odd].tolist(), strict=True)
            for k, (row, (_, number, begin, end, _)) in enumerate(odd_rows):
                parser.count_known |= row > k  # the kernel has taken a row
                if end - begin > MAX_LINE_BYTES:
                    raise InputError(f"{parser.source}:{number}: the line is longer than the limit of 1 MiB.")
                text = window[begin:end].decode()
                if '"' in text and begin > _BYTES_AT_ONCE // 2 and offset + len(window) < self._stop:
                    rows, start, line, cut = row, begin, number, True  # the quote may close past the window
                    break
                try:
                    parsed = parser.parse(text, number)
                except AmbiguousRow:
                    self._look_ahead(text, number)
                    parsed = parser.parse(text, number)
                if parsed:
                    time, records[row, 0], values[row, :-1] = parsed
                    (records if parser.stamps.dates else values)[row, -1] = time or 0
                if parser.settled != settled:  # this row has shown a format, so scan the rest again with it
                    rows, start, line = row + 1, end + 1, number + 1 + text.count("\n")
                    break
            kept = np.flatnonzero(records[:rows, 0] != scan.ODD) if len(odd) else slice(rows)
            if len(lines := records[kept, 1].copy()):
                parser.count_known = True
                times = (records if parser.stamps.dates else values)[kept, -1].copy()
                yield values[kept, :-1].copy(), times, records[kept, 0] == scan.LOCAL, lines

    def _look_ahead(self, text: str, number: int) -> None:
        """Sample lines from the whole file until they show the decimal mark or date order that `text` needs."""
        start, stride = self._start, (self._stop - self._start) // _SAMPLED_LINES
        while start < self._stop:
            end = _line_end(self._content, start)
            if self._parser.learn(self._content[start : min(end, start + MAX_LINE_BYTES)].decode(errors="replace")):
                try:
                    self._parser.parse(text, number)
                    return
                except AmbiguousRow:
                    pass
            start = _line_end(self._content, max(end, start + stride)) + 1

    def _warn_of_total(self, number: int) -> None:
        """With times, such a row is refused as it has none."""
        *_, before, last = [b"", b"", *self._content[max(self._stop - 4096, self._start) : self._stop].splitlines()]
        if (found := _TOTAL.match(last)) and not _TOTAL.match(before):
            text = f"{self._parser.source}:{number}: the row {found[1].decode()!r} is read as the last step."
            warnings.warn(f"{text} If it sums up the others, remove it or begin it with #.", stacklevel=2)

    def _no_rows(self) -> InputError:
        parser = self._parser
        lines = islice(numbered_lines(self._content, parser.source, self._start, self._line), _SAMPLED_LINES)
        rows = [split(text, parser.layout.delimiter) for _, _, text in lines if not is_comment(text)]
        for key, selector in zip(self._data.where, parser.selectors, strict=True):
            position, word = selector.position, selector.words[0]
            seen = dict.fromkeys(row[position][:40] for row in rows if position < len(row))
            if seen and word not in seen:
                where = self._place.at("where", key)
                return where.error(f"is {word!r}, but no row of {parser.source} has that. {suggest(word, seen)}")
        return InputError(f"{parser.source}: the file has no rows{' that fit `where`' if parser.selectors else ''}.")
