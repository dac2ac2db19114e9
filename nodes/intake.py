"""Number a live node's rows so that a restart neither repeats nor loses one."""

from collections import deque
from collections.abc import Callable

from ..inputs.streams.rows import Row, checksum
from ..inputs.streams.sources import Stream
from ..inputs.time.timeline import Clock
from ..protocol.wire.live import HEAD_ROWS, InputOrigin
from .spool import Entry, Spool


class Intake:
    """Reads the input. After a restart, one that begins with the same rows is taken to start over."""

    def __init__(self, stream: Stream, spool: Spool, clock: Clock, say: Callable[[str], None]) -> None:
        self._stream, self._spool, self._clock, self._say = stream, spool, clock, say
        self._fresh_starts = self._late_rows = 0
        self._begun = False
        self.waiting: deque[Entry] = deque()
        self.exhausted = False
        self._undecided: list[Row] | None = []
        self._skip = 0

    def fill(self) -> None:
        stream, spool = self._stream, self._spool
        if spool.source and not self._begun:  # a node without a journal learns its source from the centre
            stream.resume(spool.source.head, spool.end - spool.source.base)
        self._begun = True
        while not self.waiting and not self.exhausted:
            rows = stream.read()
            self.exhausted = rows is None
            if self.exhausted and self._undecided:
                self._say(f"the input's only {len(self._undecided)} rows are as before the restart, and are skipped")
            if not rows:
                return
            if self._late_rows != stream.late_rows:
                self._late_rows = stream.late_rows
                self._take_late(rows)
                return
            if self._fresh_starts != stream.fresh_starts:
                self._fresh_starts, self._undecided, self._skip = stream.fresh_starts, None, 0
                spool.source = InputOrigin(spool.end)
            if self._undecided is not None:
                rows = self._decide(self._undecided + rows)
            self._number(rows)

    def _take_late(self, rows: list[Row]) -> None:
        """They are not from the present file, so a restart must not count them among its rows."""
        if source := self._spool.source:
            self._spool.source = InputOrigin(source.base + len(rows), source.head)
        self.waiting += (self._entry(row, number) for number, row in enumerate(rows, self._spool.end))

    def _decide(self, rows: list[Row]) -> list[Row]:
        spool = self._spool
        head = spool.source.head if spool.source else ()
        if not head or any(checksum(row) != known for row, known in zip(rows, head, strict=False)):
            spool.source = InputOrigin(spool.end)
        elif len(rows) < len(head):
            self._undecided = rows
            return []
        assert spool.source is not None
        self._undecided, self._skip = None, max(spool.end - spool.source.base, 0)
        if self._skip:
            self._say(f"the input begins as it did before the restart, so its first {self._skip:,} rows are skipped")
        return rows

    def _number(self, rows: list[Row]) -> None:
        spool = self._spool
        skipped = min(self._skip, len(rows))
        self._skip -= skipped
        for number, row in enumerate(rows[skipped:], spool.end):
            assert spool.source is not None
            if len(spool.source.head) == number - spool.source.base < HEAD_ROWS:
                spool.source = InputOrigin(spool.source.base, (*spool.source.head, checksum(row)))
            self.waiting.append(self._entry(row, number))

    def _entry(self, row: Row, number: int) -> Entry:
        time, values = row
        return self._clock.after(self._clock.start, number) if time is None else time, [
            value if value == value else None for value in values
        ]
