"""Cut a message's arrays into pieces of packed little-endian numbers, and join them again."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, cast

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from ..errors import Malformed
from ..messages import Changes, Message, Packed
from .bits import MAX_BITS, pack_bits, unpack_bits
from .columns import MAX_PACKED_CELLS, pack_columns, unpack_columns
from .frames import MAX_FRAME_BYTES, Piece

BLOCK_BYTES = 2**18
MAX_MESSAGE_BYTES = 2**34  # bytes, once decoded
_F8 = np.dtype("<f8")
_NUMBERS = {"f8": _F8, "i8": np.dtype("<i8")}
_PACKED = ("packed-f8", "packed-i8")
_FEW = 512  # numbers, which are quicker to copy than to refer to
_ONE_BIT = b"\x80"


class Block(Struct):
    """The part of a message that goes into one frame. Its pieces are packed only when it is sent."""

    kind: str
    values: dict[str, Any] = field(default_factory=dict)
    pieces: dict[str, Callable[[], Piece]] = field(default_factory=dict)
    last: bool = False
    plain: dict[str, Callable[[], Piece]] = field(default_factory=dict)  # in place of packed ones, for version 1


def split(message: Message) -> list[Block]:
    blocks, filled = [Block(message.kind)], 0
    for name, value in message.fields.items():
        if not isinstance(value, np.ndarray | Changes | Packed):
            blocks[0].values[name] = value
            continue
        cut: Any = (
            _cut_changes if isinstance(value, Changes) else _cut_packed if isinstance(value, Packed) else _cut_array
        )
        for size, pack in cut(value):
            if name in blocks[-1].pieces or (filled and filled + size > BLOCK_BYTES):
                blocks.append(Block(message.kind))
                filled = 0
            blocks[-1].pieces[name] = pack
            filled += size
            if isinstance(value, Packed):
                blocks[-1].plain[name] = partial(_pack_array, *pack.args)
    blocks[-1].last = True
    return blocks


def _cut_array(array: NDArray[Any]) -> Iterator[tuple[int, Callable[[], Piece]]]:
    if 0 < array.nbytes <= BLOCK_BYTES and array.dtype != bool:
        yield array.nbytes, partial(_pack_array, array)
        return
    bits = max(math.prod(array.shape[1:]), 1) * (1 if array.dtype == bool else 64)
    steps = max(8 * BLOCK_BYTES // bits, 1)
    for start in range(0, max(len(array), 1), steps):
        part = array[start : start + steps]
        yield len(part) * bits // 8, partial(_pack_array, part)


def _cut_packed(packed: Packed) -> Iterator[tuple[int, Callable[[], Piece]]]:
    """A vector is cut as a plain one is, so that blocks have the same numbers under either version."""
    array = packed.array
    rows = min(BLOCK_BYTES // 8, max(MAX_PACKED_CELLS // math.prod(array.shape[1:]), 1))
    for start in range(0, len(array), rows):
        yield (part := array[start : start + rows]).nbytes, partial(pack_columns, part)


def _pack_array(part: NDArray[Any]) -> Piece:
    if part.dtype == bool:
        return Piece("bits", list(part.shape), pack_bits(part))
    encoding = "f8" if part.dtype.kind == "f" else "i8"
    return Piece(encoding, list(part.shape), _raw(part, _NUMBERS[encoding]))


def _raw(numbers: NDArray[Any], dtype: np.dtype[Any]) -> bytes:
    if numbers.size <= _FEW and numbers.dtype == dtype:
        return numbers.tobytes()
    return cast(bytes, np.ascontiguousarray(numbers, dtype).reshape(-1).view(np.uint8).data)


def _cut_changes(changes: Changes) -> Iterator[tuple[int, Callable[[], Piece]]]:
    steps, size = len(changes.index), 8 * max(math.prod(changes.table.shape[1:]), 1)
    if steps == 1:
        yield size, partial(_pack_one, changes)
        return
    changed = np.ones(steps, bool)
    changed[1:] = changes.index[1:] != changes.index[:-1]
    cuts = sorted({*np.flatnonzero(changed)[:: max(BLOCK_BYTES // size, 1)].tolist(), *range(0, steps, BLOCK_BYTES)})
    for start, stop in zip(cuts, [*cuts[1:], steps], strict=True):
        part = changed[start:stop]
        yield int(part.sum()) * size, partial(_pack_changes, changes, changes.index[start:stop], part)


def _pack_one(changes: Changes) -> Piece:
    matrix = changes.table[changes.index[0]]
    if changes.symmetric:
        return Piece("triangles", [1, *matrix.shape], _raw(matrix.take(_triangle(len(matrix))[0]), _F8), _ONE_BIT)
    return Piece("matrices", [1, *matrix.shape], _raw(matrix, _F8), _ONE_BIT)


def _pack_changes(changes: Changes, index: NDArray[np.int32], changed: NDArray[np.bool_]) -> Piece:
    entries = index[changed]
    in_a_row = len(entries) > 1 and (np.diff(entries) == 1).all()
    matrices = changes.table[slice(entries[0], entries[-1] + 1) if in_a_row else entries]
    _, rows, columns = matrices.shape
    if changes.symmetric:
        matrices = matrices.reshape(-1, rows * rows).take(_triangle(rows)[0], axis=1)
    encoding = "triangles" if changes.symmetric else "matrices"
    return Piece(encoding, [len(index), rows, columns], _raw(matrices, _F8), pack_bits(changed))


@cache
def _triangle(size: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where the lower triangle lies in a flat matrix, and where each entry lies in the triangle."""
    rows, columns = np.tril_indices(size)
    source = np.empty((size, size), np.intp)
    source[rows, columns] = source[columns, rows] = np.arange(len(rows))
    return rows * size + columns, source


def one_step(pieces: Mapping[str, Piece]) -> dict[str, Any] | None:
    """Return the fields if all are sound doubles for one step, as in most live rounds. A `Reassembler` takes longer."""
    fields: dict[str, Any] = {}
    for name, piece in pieces.items():
        encoding, shape, size = piece.encoding, piece.shape, len(piece.data)
        if shape[0] != 1 or not 0 < size <= 8 * _FEW:
            return None
        if encoding == "f8" and size == 8 * math.prod(shape):
            fields[name] = np.ndarray(shape, _F8, piece.data).copy()
        elif len(shape) != 3 or piece.changed != _ONE_BIT:
            return None
        elif encoding == "matrices" and size == 8 * shape[1] * shape[2]:
            fields[name] = Changes(np.ndarray(shape, _F8, piece.data).copy(), np.zeros(1, np.int32))
        elif encoding == "triangles" and shape[1] == shape[2] and size == 4 * shape[1] * (shape[1] + 1):
            matrix = np.frombuffer(piece.data, _F8).take(_triangle(shape[1])[1])
            fields[name] = Changes(matrix[None], np.zeros(1, np.int32), True)
        else:
            return None
    if pieces and not np.isfinite(np.frombuffer(b"".join([piece.data for piece in pieces.values()]), _F8)).all():
        return None
    return fields


class Reassembler:
    """Gathers the blocks of one message. A block that it refuses leaves it as it was."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._values: dict[str, Any] = {}
        self._fields: dict[str, _Field] = {}
        self._size = 0

    def add(self, values: Mapping[str, Any], pieces: Mapping[str, Piece]) -> None:
        size = self._size + sum(map(_decoded_size, pieces.values()))
        if size > MAX_MESSAGE_BYTES:
            raise Malformed(f"a message exceeds the limit of {MAX_MESSAGE_BYTES} bytes")
        unpacked = {name: _unpack(piece) for name, piece in pieces.items()}
        for name, piece in pieces.items():
            if name not in self._fields:
                if piece.encoding in ("matrices", "triangles") and not unpacked[name][1][:1].any():
                    raise Malformed(f"{name} does not begin with a matrix")
            elif self._fields[name].form != (piece.encoding, piece.shape[1:]):
                raise Malformed(f"the pieces of {name} differ in form")
        for name, (numbers, changed) in unpacked.items():
            self._fields.setdefault(name, _Field(pieces[name], numbers.dtype)).add(numbers, changed)
        self._values.update(values)
        self._size = size

    def finish(self, sender: str) -> Message:
        return Message(self.kind, self._values | {name: each.whole() for name, each in self._fields.items()}, sender)


def _decoded_size(piece: Piece) -> int:
    if piece.encoding == "bits" or piece.encoding in _PACKED:
        return math.prod(piece.shape) * (1 if piece.encoding == "bits" else 8)
    return 2 * len(piece.data) + 5 * piece.shape[0]


class _Field:
    """The pieces of one field so far. Each is copied to its place as it comes, while the next is on its way."""

    def __init__(self, first: Piece, dtype: np.dtype[Any]) -> None:
        self.form = (first.encoding, first.shape[1:])
        self._rows, self._filled = np.empty((0, *first.shape[1:]), dtype), 0
        self._changed: list[NDArray[np.bool_]] = []

    def add(self, numbers: NDArray[Any], changed: NDArray[np.bool_]) -> None:
        (encoding, shape), start = self.form, self._filled
        self._filled += len(numbers)
        if self._filled > len(self._rows):  # a long array grows by more, as pages that are never written cost nothing
            growth = 1 if not start else 16 if BLOCK_BYTES // 2 < self._rows.nbytes < 2**26 else 2
            earlier, self._rows = self._rows[:start], np.empty((growth * self._filled, *shape), numbers.dtype)
            self._rows[:start] = earlier
        place = self._rows[start : self._filled]
        if encoding == "triangles":
            numbers.take(_triangle(shape[0])[1], axis=1, out=place, mode="clip")
        else:
            place[:] = numbers.reshape(place.shape)
        self._changed.append(changed)

    def whole(self) -> NDArray[Any] | Changes:
        encoding, rows = self.form[0], self._rows[: self._filled]
        if encoding not in ("matrices", "triangles"):
            return rows
        return Changes(rows, np.cumsum(np.concatenate(self._changed), dtype=np.int32) - 1, encoding == "triangles")


def _unpack(piece: Piece) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return a piece's numbers and, for matrices, the steps at which they change."""
    shape, changed = piece.shape, np.empty(0, bool)
    if math.prod(max(length, 1) for length in shape[1:]) > MAX_FRAME_BYTES // 8 or shape[0] > MAX_BITS:
        raise Malformed(f"a piece of shape {shape} is too large")
    if piece.encoding in _PACKED:
        return unpack_columns(piece), changed
    if piece.encoding == "bits":
        return unpack_bits(piece.data, math.prod(shape)).reshape(shape), changed
    if piece.encoding in ("matrices", "triangles") and len(shape) == 3:
        steps, rows, columns = shape
        if piece.encoding == "triangles" and rows != columns:
            raise Malformed("a symmetric matrix is not square")
        changed = unpack_bits(piece.changed, steps)
        shape = [int(changed.sum()), rows * columns if piece.encoding == "matrices" else rows * (rows + 1) // 2]
    elif piece.encoding not in _NUMBERS:
        raise Malformed(f"unknown encoding {piece.encoding!r} for shape {shape}")
    if len(piece.data) != 8 * math.prod(shape):
        raise Malformed(f"{len(piece.data)} bytes do not fill the shape {shape}")
    numbers = np.frombuffer(piece.data, _NUMBERS.get(piece.encoding, _F8)).reshape(shape)
    if not np.isfinite(numbers).all():
        raise Malformed("a number is not finite")
    return numbers, changed
