"""Columns that move to a temporary file once they are long, so that memory does not grow with a recording."""

import errno
import io
import math
import os
import threading
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from ...estimation.record import record
from ..errors import InputError

BYTES_IN_MEMORY = 2**21  # of one column or text
CELLS_AT_ONCE = 2**16
MAX_OPEN_FILES = 128  # a process that holds many nodes' readings must still be able to open its results

_temporary_files: WeakSet[io.FileIO] = WeakSet()


class ByteFile:
    """Bytes in an open file, which it owns. It can be sliced and searched as `bytes` can."""

    def __init__(self, file: io.FileIO | io.BytesIO, source: str, size: int = 0) -> None:
        self._file, self._source, self._size, self._lock = file, source, size, threading.Lock()

    @classmethod
    def temporary(cls) -> "ByteFile":
        """Open a file that has no name, so that not even a crash leaves it behind."""
        import tempfile  # slow to load, and short recordings do without

        if len(_temporary_files) < MAX_OPEN_FILES:
            try:
                _temporary_files.add(file := tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
                return cls(file, tempfile.gettempdir())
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
        self.read_into(memoryview(content := bytearray(max(stop - start, 0))), start)
        return bytes(content)

    def read_into(self, rest: memoryview, start: int) -> None:
        try:
            while rest and (count := self._read_some(rest, start)):
                rest, start = rest[count:], start + count
        except OSError as error:
            raise InputError(f"{self._source}: cannot be read: {error.strerror}.") from None
        if rest:
            raise InputError(f"{self._source}: the file became shorter while it was read.")

    def _read_some(self, out: memoryview, start: int) -> int:
        if isinstance(self._file, io.FileIO) and hasattr(os, "preadv"):  # forked processes share the file's position
            return os.preadv(self._file.fileno(), [out], start)
        with self._lock:
            self._file.seek(start)
            return self._file.readinto(out)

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
        offset = start * math.prod(self.shape[1:]) * self.dtype.itemsize
        self._file.read_into(out.reshape(-1).view(np.uint8).data, offset)
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot open the file, so it gets the array."""
        return np.asarray, (self[:],)


Column: TypeAlias = NDArray[Any] | Spilled


def loaded(column: Column | None) -> NDArray[Any] | None:
    return column[:] if isinstance(column, Spilled) else column


@record
class Columns:
    """The arrays of a table or a recording. Any of them may be in a temporary file."""

    values: Column
    times: Column | None = None
    lines: Column | None = None
    std: Column | None = None

    @property
    def spilled(self) -> bool:
        return Spilled in map(type, vars(self).values())

    def take(self, rows: Any) -> "Columns":
        """Return these rows in memory. Only a slice can be taken from a file."""
        return Columns(**{key: each[rows] for key, each in vars(self).items() if each is not None})

    @staticmethod
    def joined(parts: Iterable["Columns"], may_spill: bool = True) -> "Columns":
        writers: dict[str, ColumnWriter] = {}
        for part in parts:
            for key, each in vars(part).items():
                if each is not None:
                    writers.setdefault(key, ColumnWriter(may_spill)).append(each)
        return Columns(**{key: writer.finish() for key, writer in writers.items()})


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


def moves_against_trend(column: Column) -> int:
    """Count the rises from row to row, and the falls, and return the fewer."""
    counts = [((each[1:] > each[:-1]).sum(), (each[1:] < each[:-1]).sum()) for each in blocks(column, overlap=1)]
    return int(np.sum(counts, axis=0).min())
