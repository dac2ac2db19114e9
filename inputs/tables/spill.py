"""Columns that move to a temporary file once they are long, so that memory does not grow with a recording."""

import errno
import io
import math
import threading
from collections.abc import Iterable, Iterator
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

BYTES_IN_MEMORY = 2**21  # of one column or text
CELLS_AT_ONCE = 2**16


class ByteFile:
    """Bytes in an open file, which it owns. It can be sliced and searched as `bytes` can."""

    def __init__(self, file: IO[bytes], source: str, size: int = 0) -> None:
        self._file, self._source, self._size, self._lock = file, source, size, threading.Lock()

    @classmethod
    def temporary(cls) -> "ByteFile":
        """Open a file that has no name, so that not even a crash leaves it behind."""
        import tempfile  # slow to load, and short recordings do without

        try:
            return cls(tempfile.TemporaryFile(buffering=0), tempfile.gettempdir())
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise _no_room(tempfile.gettempdir(), error) from None
            return cls(io.BytesIO(), "memory")  # as on a read-only system, where the run may still fit

    def __del__(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._size

    def append(self, content: bytes | memoryview) -> None:
        rest = memoryview(content)
        with self._lock:
            try:
                self._file.seek(self._size)
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError as error:
                raise _no_room(self._source, error) from None
            self._size += len(content)

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        pieces = []
        with self._lock:
            try:
                self._file.seek(start)
                while start < stop and (piece := self._file.read(stop - start)):
                    pieces.append(piece)
                    start += len(piece)
            except OSError as error:
                raise InputError(f"{self._source}: cannot be read: {error.strerror}.") from None
        if start < stop:
            raise InputError(f"{self._source}: the file became shorter while it was read.")
        return b"".join(pieces)

    def find(self, byte: bytes, start: int) -> int:
        for offset in range(start, self._size, io.DEFAULT_BUFFER_SIZE):
            if (found := self[offset : offset + io.DEFAULT_BUFFER_SIZE].find(byte)) >= 0:
                return offset + found
        return -1


def _no_room(folder: str, error: OSError) -> InputError:
    return InputError(
        f"{folder}: a long recording needs a temporary file here, which cannot be written: {error.strerror}. "
        "Make room, or set TMPDIR to another folder."
    )


class Spilled:
    """An array in a temporary file. Indexing reads one row, or a slice of them, into an ordinary array."""

    def __init__(self, file: ByteFile, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._file, self.shape, self.dtype = file, shape, dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: int | slice) -> Any:
        if not isinstance(rows, slice):
            row = range(len(self))[rows]
            return self[row : row + 1][0]
        start, stop, _ = rows.indices(len(self))
        out = np.empty((max(stop - start, 0), *self.shape[1:]), self.dtype)
        raw, offset = out.reshape(-1).view(np.uint8), start * math.prod(self.shape[1:]) * self.dtype.itemsize
        for at in range(0, len(raw), 8 * CELLS_AT_ONCE):  # in pieces, so that a long slice is not held twice
            piece = raw[at : at + 8 * CELLS_AT_ONCE]
            piece[:] = np.frombuffer(self._file[offset + at : offset + at + len(piece)], np.uint8)
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot open the file, so it gets the array."""
        return np.asarray, (self[:],)


Column: TypeAlias = NDArray[Any] | Spilled


class ColumnWriter:
    """Joins blocks of rows, which it may keep without copying, into a column."""

    def __init__(self, may_spill: bool = True) -> None:
        self._room = BYTES_IN_MEMORY if may_spill else math.inf
        self._blocks: list[NDArray[Any]] = []
        self._file: ByteFile | None = None
        self.rows = 0

    def append(self, block: NDArray[Any]) -> None:
        self._blocks.append(block)
        self._row_shape, self._dtype = block.shape[1:], block.dtype
        self.rows += len(block)
        self._room -= block.nbytes
        if self._room < 0:
            self._file = ByteFile.temporary() if self._file is None else self._file
            for each in self._blocks:
                self._file.append(np.ascontiguousarray(each).reshape(-1).view(np.uint8).data)
            self._blocks.clear()

    def finish(self) -> Column:
        if self._file is not None:
            return Spilled(self._file, (self.rows, *self._row_shape), self._dtype)
        held, self._blocks = self._blocks, []
        return held[0] if len(held) == 1 else np.concatenate(held)


def gather(parts: Iterable[NDArray[Any]], may_spill: bool = True) -> Column:
    writer = ColumnWriter(may_spill)
    for part in parts:
        writer.append(part)
    return writer.finish()


def slices_of(rows: int, width: int = 1, overlap: int = 0) -> Iterator[slice]:
    """Cut the rows into blocks that take little memory. Each has the first `overlap` rows of the next as well."""
    length = max(CELLS_AT_ONCE // width, 1)
    return (slice(start, min(start + length + overlap, rows)) for start in range(0, rows, length))


def blocks(column: Column, overlap: int = 0) -> Iterator[NDArray[Any]]:
    return (column[rows] for rows in slices_of(len(column), math.prod(column.shape[1:]), overlap))


def is_rising(column: Column) -> bool:
    return all((block[1:] > block[:-1]).all() for block in blocks(column, overlap=1))
