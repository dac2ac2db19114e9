"""Turn a stream's lines into rows, and decide what becomes of a bad line."""

import math
import zlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError
from .lines import LineFile
from .reader import RowReader

Row: TypeAlias = tuple[int | float | None, list[float]]  # its time, if it has one, and its readings
BAD_LINES_AFTER_RESTART = 16  # before the first good row of an input that is new to the node


def checksum(row: Row) -> int:
    return zlib.crc32(repr(row).encode())


class RowFile:
    """An open file or pipe, with what its own header has shown."""

    def __init__(self, path: Path | None, new_reader: Callable[[str], RowReader]) -> None:
        self.lines, self.reader = LineFile(path), new_reader(str(path or "standard input"))
        self.ahead: list[Row] = []  # read before the file's turn had come


class LineSkipper:
    """Reports and skips bad lines. `blank` takes their place where the row's number is its step."""

    def __init__(self, blank: Row | None, say: Callable[[str], None]) -> None:
        self.blank, self._say, self._bad = blank, say, 0
        self.allowed: float = 0  # more bad lines before any good row mean that the settings are wrong

    def parse(self, reader: RowReader, lines: list[bytes]) -> list[Row]:
        return [row for line in lines if (row := self._parse(reader, line)) is not None]

    def _parse(self, reader: RowReader, line: bytes) -> Row | None:
        try:
            row = reader.read(line)
        except InputError as error:
            self._bad += 1
            if self._bad > self.allowed:
                raise
            if self._bad <= 10 or math.log2(self._bad).is_integer():
                self._say(f"skipped a bad line ({self._bad} so far): {error}")
            return self.blank
        if row is None:
            return None
        self.allowed = math.inf
        return row


def could_have_given(file: RowFile, blank: Row | None, head: list[int], taken: int) -> bool:
    """Return whether the first rows have the checksums `head`, and there are lines for `taken` rows. Close the file."""
    skipper, found, count = LineSkipper(blank, lambda _: None), list[int](), 0
    skipper.allowed = math.inf
    with closing(file.lines):
        while len(found) < len(head) or count < taken:
            if (lines := file.lines.read()) is None and not (lines := file.lines.unfinished_line()):
                return False
            count += len(lines)
            if len(found) < len(head):
                found += map(checksum, skipper.parse(file.reader, lines)[: len(head) - len(found)])
                if found != head[: len(found)]:
                    return False
    return True
