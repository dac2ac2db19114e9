"""Read a table that arrives line by line, by the same rules as a file."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..errors import BadCell, InputError, Place
from ..scenario.sensors.rows import OwnNoise, RowForm
from ..tables.containers.unpacked import MAX_LINE_BYTES
from ..tables.fields import is_comment
from ..tables.header import LayoutFinder
from ..tables.kernels import scan
from ..tables.layout import Layout
from ..tables.rows import MIXED_ZONES, Row, RowParser, time_style
from ..tables.scan_rules import ScanRules
from ..tables.schema import DataSpec, for_container, warn_of_unused
from ..text import GZIP, PARQUET, ZIP, marked_encoding, plain
from ..time.schema import listed
from ..time.timeline import Clock
from .objects import ObjectTable, wrong_width


class RowReader:
    """Reads a stream. A bad line raises InputError, and the next one is read as usual."""

    def __init__(
        self,
        data: DataSpec,
        clock: Clock,
        width: int,
        source: str,
        place: Place,
        form: RowForm | None = None,
        labels: Sequence[str] = (),
    ) -> None:
        own: OwnNoise | None = "covariance" if data.covariance is not None else None if data.std is None else "std"
        self._form = form or RowForm(place, width, own)
        self._data, self._clock, self._width, self._source, self._place = data, clock, width, source, place
        self._style = time_style(data, clock, place)
        self._finder = LayoutFinder(data, listed(self._style.column), source, place, width, labels)
        self._objects = ObjectTable(self._finder.wanted, width, source, data.decimal)
        self._title_line = 0  # of a JSON object that may be the title of a table
        self._title_had_no_row = False  # so nothing is lost if objects follow it after all
        self._parser: RowParser | None = None
        self._scanner: scan.Scanner | None = None
        self._settled: tuple[object, ...] = ()  # what the parser knew when the scanner was made
        self._previous: int | float | None = None
        self._local: bool | None = None
        self._values, self._record = np.zeros(0), memoryview(b"")  # where the scanner puts a row
        self.line = 0

    @property
    def dates(self) -> bool:
        """Whether times are nanoseconds since 1970. Without a time step, the first row shows that."""
        return bool(self._parser.stamps.dates) if self._parser else self._clock.dates

    def read(self, line: bytes) -> tuple[int | float | None, list[float]] | None:
        """Return a time and the sensor's row, with NaN for a gap. Return None for any line that has neither."""
        self.line += 1
        if self._objects.layout is not None or (self._parser is None and self._opens_json(line)):
            row = self._from_object(line)
        else:
            row = self._by_kernel(line) or self._by_parser(line)
        if row is None or (parser := self._parser) is None:
            return None
        time, local, values = row
        if parser.has_covariance:
            parser.check_covariances(np.array([values]), [self.line])
        if parser.stamps.local is None:
            if self._local not in (None, local):
                raise parser.time_error(self.line, MIXED_ZONES.format("no" if local else "a"))
            self._local = local
        elif local and time is not None:
            try:
                time = parser.stamps.local.next_instant(int(time), self._previous)
            except BadCell as error:
                raise parser.time_error(self.line, str(error)) from None
        self._previous = time
        if self._form.is_plain:
            return time, values
        numbers, width = np.array([values]), self._width
        return time, self._form.rows(numbers[:, :width], numbers[:, width:] if values[width:] else None)[0].tolist()

    def _opens_json(self, line: bytes) -> bool:
        if not line.lstrip(b" \t\xef\xbb\xbf").startswith(b"{") or self._finder.header_line:
            return False
        if self._title_line:
            return True
        with suppress(InputError):
            if not self._objects.is_title(self._objects.records.cells(self._decode(line), self.line)):
                return True
            self._title_had_no_row = bool(self._clock.column) and not str(self._clock.column).isdecimal()
        self._title_line = self.line
        return False

    def _from_object(self, line: bytes) -> Row | None:
        objects, text = self._objects, self._decode(line).strip()
        if not text.startswith("{") and (not text or is_comment(text)):
            return None
        before, cells = objects.layout, objects.records.cells(text, self.line)
        if before is None and self._title_line and not self._title_had_no_row:
            title, self._title_line = self._title_line, 0
            needed = ", ".join(self._finder.wanted.names) or "of a row"
            raise InputError(f"{self._source}:{title}: the line is not a JSON object with the keys {needed}.")
        fields = plain(objects.line(cells, self.line).encode(errors="replace"))
        if objects.layout is not before:
            assert objects.layout is not None
            self._start(objects.layout, for_container(self._data, keyed=True), "JSON Lines")
        if row := self._by_kernel(fields) or self._parsed(fields.decode()):
            objects.row_was_taken(self.line)
        return row

    def _by_kernel(self, line: bytes) -> Row | None:
        """Return the row if it is a usual one."""
        parser, line = self._parser, line.rstrip(b"\r\n")
        if parser is None or self._scanner is None or not line.isascii() or 0 in line or len(line) > MAX_LINE_BYTES:
            return None
        if not self._scanner.scan(line, 0, len(line), 0)[0] or (kind := self._record[0]) == scan.ODD:
            return None
        values, parser.count_known = self._values.tolist(), True
        number = values.pop()
        if parser.numbers.gap_numbers and not parser.numbers.gap_numbers.isdisjoint(values):
            return None
        if not parser.has_covariance and not all(std > 0 for std in values[self._width :]):
            return None
        time = (self._record[4] if parser.stamps.dates else number) if parser.layout.time else None
        return time, kind == scan.LOCAL, values

    def _by_parser(self, line: bytes) -> Row | None:
        text = self._decode(line)
        if text.strip() and self._parser is None and self.line != self._title_line:
            self._begin(text)
        return self._parsed(text) if text.strip() else None

    def _parsed(self, text: str) -> Row | None:
        if (parser := self._parser) is None:
            return None
        row = parser.parse(text, self.line)
        if self._settled != parser.settled:
            values, records = np.zeros((1, len(parser.columns) + 1)), np.zeros((1, 5), np.int64)
            self._settled, self._scanner = parser.settled, scan.Scanner(ScanRules(parser), values, records)
            self._values, self._record = values[0], records[0].data
        return row

    def _decode(self, line: bytes) -> str:
        if len(line) > MAX_LINE_BYTES:
            raise InputError(f"{self._source}:{self.line}: the line is longer than the limit of 1 MiB.")
        if self.line == 1 and line.startswith((GZIP, ZIP, PARQUET + b"\x15")):
            raise InputError(
                f"{self._source}: a workbook, a Parquet file or gzip cannot be read as it arrives. Send text or JSON "
                "Lines, or name the file as a recording, without --follow."
            )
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

    def _begin(self, text: str) -> None:
        layout = self._finder.take(text, self.line)
        if layout is None:
            if self._finder.stray:
                error, self._finder.stray = self._finder.stray_error(), 0
                raise error
        elif len(layout.values) != self._width:
            raise wrong_width(layout, self._width, f"{self._source}:{self.line}")
        else:
            self._start(self._finder.wanted.checked(layout), self._data, "a text file")

    def _start(self, layout: Layout, data: DataSpec, kind: str) -> None:
        """Read by this layout from now on, and keep what earlier rows have shown about numbers and times."""
        earlier, parser = self._parser, RowParser(layout, data, self._style, self._clock, self._source, self._place)
        if earlier is None:
            warn_of_unused(self._data, kind, bool(self._clock.column), self._place)
        else:
            parser.numbers, parser.stamps = earlier.numbers, earlier.stamps
        self._parser, self._scanner, self._settled = parser, None, ()
