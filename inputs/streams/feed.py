"""A stream whose rows another thread hands in: that of the user's own program."""

import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from .rows import Row, checksum


class Feed:
    """The program calls `put` and `end`. The node's thread reads, and says how much `room` it has for more.

    If it is `durable`, `put` returns only once the node has written the row to its journal.
    """

    late_rows = 0

    def __init__(self, room: int, durable: bool, say: Callable[[str], None]) -> None:
        self._durable, self._say = durable, say
        self._changed = threading.Condition()
        self._rows: list[Row] = []
        self._room = 0 if durable else room  # rows cannot be written down before the centre has said their numbers
        self._given = self._read = self._kept = 0  # rows that have been put; read by the node; and in its spool
        self._earlier: int | None = None
        self._head: Sequence[int] = ()
        self.has_ended = self._closed = False
        self._bell, self._ringer = socket.socketpair()  # the node waits in a poll, which takes no pipe on Windows
        for end in (self._bell, self._ringer):
            end.setblocking(False)
        self.descriptor: int | None = self._bell.fileno()
        self.fresh_starts = 0
        self.broken_off: str | None = None  # why the program has left before the end of its rows

    @property
    def waiting(self) -> int:
        """How many rows have been put, and are not in the node's spool."""
        return self._given - self._kept

    def put(self, row: Row, timeout: float | None) -> bool:
        """Return False if the node takes no more rows. After that or a TimeoutError, it does not have this one."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._closed or self.has_ended or self.waiting < self._room, timeout):
                raise TimeoutError
            if self._closed or self.has_ended:
                return False
            if not self._rows:
                self._ring()
            self._rows.append(row)
            self._given = number = self._given + 1
            if not self._durable:
                return True
            self._changed.wait_for(lambda: self._closed or self._kept >= number)
            return self._kept >= number

    def earlier_rows(self) -> int | None:
        """Wait to learn how many rows the run has from this node's earlier processes. None if the node has left."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._earlier is not None)
            return self._earlier

    def end(self, broken_off: str | None = None) -> None:
        """No more rows will come. The first call decides whether they were all."""
        with self._changed:
            if not (self.has_ended or self._closed):
                self.has_ended, self.broken_off = True, broken_off
                self._ring()
                self._changed.notify_all()

    def resume(self, head: Sequence[int], taken: int) -> None:
        self._head = head

    def read(self) -> list[Row] | None:
        with self._changed:
            with suppress(BlockingIOError):
                self._bell.recv(64)
            rows, self._rows = self._rows, []
            if not rows:
                return None if self.has_ended and self.broken_off is None else []
            if rows[0][0] is None:
                self.fresh_starts = 1  # readings alone cannot show that a program starts over, as they may be constant
                self._compare_with_head(rows)
            self._read += len(rows)
            return rows

    def begin(self, earlier_rows: int) -> None:
        with self._changed:
            self._earlier = earlier_rows if self._earlier is None else self._earlier

    def make_room(self, room: int) -> None:
        """The node has put all that it has read into its spool, which can take so many more rows."""
        with self._changed:
            self._kept, self._room = self._read, room
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._bell.close()
            self._ringer.close()
            self._changed.notify_all()

    def _ring(self) -> None:
        with suppress(BlockingIOError):
            self._ringer.send(b"\0")

    def _compare_with_head(self, rows: list[Row]) -> None:
        rest = self._head[self._read :]
        if any(checksum(row) != known for row, known in zip(rows, rest, strict=False)):
            self._head = ()
        elif 0 < len(rest) <= len(rows):
            self._say(
                "the first rows are as before the restart. They have no times, so they count as new steps. A program "
                f"that starts over should leave out its first {self._earlier:,} rows, which is `earlier_rows`"
            )
