"""The lines of a file or a pipe, as far as they have been written. Nothing here blocks."""

import os
import select
import stat
from pathlib import Path

from ..errors import InputError
from ..tables.containers.unpacked import MAX_LINE_BYTES

_READ = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
_CHUNK = 2**16
_REMEMBERED = 256  # bytes by which a file that is rewritten in place is told from one that grows


class LineFile:
    """Without a path, it is standard input. It stays the same file when that is renamed."""

    def __init__(self, path: Path | None) -> None:
        try:
            self._descriptor = os.open(path, _READ) if path else 0
            self.status = os.fstat(self._descriptor)
        except OSError as error:
            raise InputError(f"{path or 'standard input'}: cannot be read: {error.strerror}.") from None
        self.regular = stat.S_ISREG(self.status.st_mode)
        self.partial_line = self._last_bytes = b""
        self._within_line = False  # whose start has been given out already
        self.dropped_bytes = 0  # that came after such a start

    def read(self) -> list[bytes] | None:
        """Return the next whole lines, or None at the end, which a file may yet grow beyond."""
        if not self.regular and not select.select([self._descriptor], [], [], 0)[0]:
            return []
        if not (chunk := os.read(self._descriptor, _CHUNK)):
            return None
        self._last_bytes = (self._last_bytes + chunk[-_REMEMBERED:])[-_REMEMBERED:]
        if self._within_line:
            dropped, line_feed, chunk = chunk.partition(b"\n")
            self._within_line = not line_feed
            self.dropped_bytes += len(dropped.strip())
        *lines, self.partial_line = (self.partial_line + chunk).split(b"\n")
        return lines + self.unfinished_line() if len(self.partial_line) > MAX_LINE_BYTES else lines

    def unfinished_line(self) -> list[bytes]:
        """Stop waiting for the last line's line feed, and return that line if there is one."""
        line, self.partial_line = self.partial_line, b""
        self._within_line |= bool(line)
        return [line] if line else []

    def was_rewritten(self) -> bool:
        if not self.regular:
            return False
        size = len(self._last_bytes)
        end = os.lseek(self._descriptor, -size, os.SEEK_CUR) + size
        found = os.read(self._descriptor, size)
        os.lseek(self._descriptor, end, os.SEEK_SET)
        return found != self._last_bytes

    def is_deleted(self) -> bool:
        return not os.fstat(self._descriptor).st_nlink

    def close(self) -> None:
        os.close(self._descriptor)
