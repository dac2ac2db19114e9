"""Read a table that arrives line by line, by the same rules as a file."""

import numpy as np

from ..errors import BadCell, InputError, Place
from ..matrices import counted
from ..scenario.sensors.rows import RowForm
from ..tables.header import LayoutFinder
from ..tables.kernels import scan
from ..tables.rows import MAX_LINE_BYTES, MIXED_ZONES, Row, RowParser, time_style
from ..tables.scan_rules import ScanRules
from ..tables.schema import DataSpec
from ..text import marked_encoding, plain
from ..time.schema import listed
from ..time.timeline import Clock


class RowReader:
    """Reads a stream. A bad line raises InputError, and the next one is read as usual."""

    def __init__(
        self, data: DataSpec, clock: Clock, width: int, source: str, place: Place, form: RowForm | None = None
    ) -> None:
        self._form = form or RowForm(place, width, None if data.std is None else "std")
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

    @property
    def dates(self) -> bool:
        """Whether times are nanoseconds since 1970. Without a time step, the first row shows that."""
        return bool(self._parser.stamps.dates) if self._parser else self._clock.dates

    def read(self, line: bytes) -> tuple[int | float | None, list[float]] | None:
        """Return a time and the sensor's row, with NaN for a gap. Return None for any line that has neither."""
        self.line += 1
        row = self._by_kernel(line) or self._by_parser(line)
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
        self._previous = time
        if self._form.is_plain:
            return time, values
        numbers, width = np.array([values]), self._width
        return time, self._form.rows(numbers[:, :width], numbers[:, width:] if values[width:] else None)[0].tolist()

    def _by_kernel(self, line: bytes) -> Row | None:
        """Return the row if it is a usual one."""
        parser, line = self._parser, line.rstrip(b"\r\n")
        if parser is None or self._scanner is None or not line.isascii() or 0 in line or len(line) > MAX_LINE_BYTES:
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

    def _by_parser(self, line: bytes) -> Row | None:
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
        if len(line) > MAX_LINE_BYTES:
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
