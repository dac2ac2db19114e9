"""Cut a message's arrays into pieces of packed little-endian numbers, and join them again."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from ..errors import Malformed
from ..messages import Changes, Message, Packed
from .bits import MAX_BITS, pack_bits, unpack_bits
from .columns import MAX_PACKED_CELLS, pack_columns, unpack_columns
from .frames import MAX_FRAME_BYTES, Piece
from .matrices import ENCODINGS, F8, SPARSE, MatrixBits, cut_changes, one_matrix

BLOCK_BYTES = 2**18  # a journal counts these blocks, so it must stay as it is
ROUND_BLOCK_BYTES = 2**22
MAX_MESSAGE_BYTES = 2**34  # bytes, once decoded
_NUMBERS = {"f8": F8, "i8": np.dtype("<i8")}
_PACKED = ("packed-f8", "packed-i8")
_MOST_WAITING = 2**24  # bytes of one field
_FEW = 512  # numbers, which are quicker to copy than to refer to


class Block(Struct):
    """The part of a message that goes into one frame. Its pieces are packed only when it is sent."""

    kind: str
    values: dict[str, Any] = field(default_factory=dict)
    pieces: dict[str, Callable[[], Piece]] = field(default_factory=dict)
    last: bool = False
    plain: dict[str, Callable[[], Piece]] = field(default_factory=dict)  # in place of packed ones, for version 1


def split(message: Message, of_round: bool) -> list[Block]:
    """A message of a round is in no journal and goes to no party of version 1, so it may take a faster form."""
    blocks, filled = [Block(message.kind)], 0
    limit = ROUND_BLOCK_BYTES if of_round else BLOCK_BYTES
    for name, value in message.fields.items():
        cuts: Iterable[tuple[int, Any]]
        if isinstance(value, np.ndarray):
            cuts = _cut_array(value, limit)
        elif isinstance(value, Changes):
            cuts = cut_changes(value, limit, of_round)
        elif isinstance(value, Packed):
            cuts = _cut_packed(value)
        else:
            blocks[0].values[name] = value
            continue
        for size, pack in cuts:
            if name in blocks[-1].pieces or (filled and filled + size > limit):
                blocks.append(Block(message.kind))
                filled = 0
            blocks[-1].pieces[name] = pack
            filled += size
            if isinstance(value, Packed):
                blocks[-1].plain[name] = partial(_pack_array, *cast(Any, pack).args)
    blocks[-1].last = True
    return blocks


def _cut_array(array: NDArray[Any], limit: int) -> Iterator[tuple[int, Callable[[], Piece]]]:
    if 0 < array.nbytes <= limit and array.dtype != bool:
        yield array.nbytes, partial(_pack_array, array)
        return
    bits = max(math.prod(array.shape[1:]), 1) * (1 if array.dtype == bool else 64)
    steps = max(8 * (BLOCK_BYTES if array.dtype == bool else limit) // bits, 1)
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


def one_step(pieces: Mapping[str, Piece]) -> dict[str, Any] | None:
    """Return the fields if all are sound doubles for one step, as in most live rounds. A `Reassembler` takes longer."""
    fields: dict[str, Any] = {}
    for name, piece in pieces.items():
        encoding, shape, size = piece.encoding, piece.shape, len(piece.data)
        if shape[0] != 1 or not 0 < size <= 8 * _FEW:
            return None
        if encoding == "f8" and size == 8 * math.prod(shape):
            fields[name] = np.ndarray(shape, F8, piece.data).copy()
        elif matrix := one_matrix(piece):
            fields[name] = matrix
        else:
            return None
    if pieces and not np.isfinite(np.frombuffer(b"".join([piece.data for piece in pieces.values()]), F8)).all():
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
        for name, (_, bits) in unpacked.items():
            if name not in self._fields:
                if bits and not bits.changed[:1].any():
                    raise Malformed(f"{name} does not begin with a matrix")
            elif self._fields[name].form != _form(pieces[name]):
                raise Malformed(f"the pieces of {name} differ in form")
        for name, (numbers, bits) in unpacked.items():
            self._fields.setdefault(name, _Field(pieces[name], numbers.dtype)).add(numbers, bits)
        self._values.update(values)
        self._size = size

    def finish(self, sender: str) -> Message:
        return Message(self.kind, self._values | {name: each.whole() for name, each in self._fields.items()}, sender)


def _decoded_size(piece: Piece) -> int:
    if piece.encoding == "bits" or piece.encoding in _PACKED:
        return math.prod(piece.shape) * (1 if piece.encoding == "bits" else 8)
    is_sparse = piece.encoding.startswith(SPARSE)
    return (min(8 * math.prod(piece.shape), MAX_FRAME_BYTES) if is_sparse else 2 * len(piece.data)) + 5 * piece.shape[0]


def _form(piece: Piece) -> tuple[str, list[int]]:
    return piece.encoding.removeprefix(SPARSE), piece.shape[1:]


class _Field:
    """The pieces of one field so far. They wait until its size is known, unless that would take much memory."""

    def __init__(self, first: Piece, dtype: np.dtype[Any]) -> None:
        self.form = _form(first)
        self._rows, self._filled, self._length = np.empty((0, *first.shape[1:]), dtype), 0, 0
        self._waiting: list[tuple[NDArray[Any], MatrixBits | None]] = []
        self._changed: list[NDArray[np.bool_]] = []

    def add(self, numbers: NDArray[Any], bits: MatrixBits | None) -> None:
        self._waiting.append((numbers, bits))
        self._length += len(numbers)
        size = self._length * math.prod(self.form[1]) * self._rows.itemsize
        if size > _MOST_WAITING:  # pages that are never written cost nothing
            self._place(self._length * (16 if size < 2**26 else 2))

    def whole(self) -> NDArray[Any] | Changes:
        self._place(self._length)
        encoding, rows = self.form[0], self._rows[: self._length]
        if encoding not in ENCODINGS:
            return rows
        return Changes(rows, np.cumsum(np.concatenate(self._changed), dtype=np.int32) - 1, encoding == "triangles")

    def _place(self, room: int) -> None:
        if self._length > len(self._rows):
            earlier, self._rows = self._rows[: self._filled], np.empty((room, *self.form[1]), self._rows.dtype)
            self._rows[: self._filled] = earlier
        for numbers, bits in self._waiting:
            place = self._rows[self._filled : self._filled + len(numbers)]
            self._filled += len(numbers)
            if bits:
                bits.expand(numbers, place)
                self._changed.append(bits.changed)
            else:
                place[:] = numbers.reshape(place.shape)
        self._waiting.clear()


def _unpack(piece: Piece) -> tuple[NDArray[Any], MatrixBits | None]:
    shape, bits = piece.shape, None
    if math.prod(max(length, 1) for length in shape[1:]) > MAX_FRAME_BYTES // 8 or shape[0] > MAX_BITS:
        raise Malformed(f"a piece of shape {shape} is too large")
    if piece.encoding in _PACKED:
        return unpack_columns(piece), None
    if piece.encoding == "bits":
        return unpack_bits(piece.data, math.prod(shape)).reshape(shape), None
    if piece.encoding in ENCODINGS and len(shape) == 3:
        shape = (bits := MatrixBits(piece)).shape
    elif piece.encoding not in _NUMBERS:
        raise Malformed(f"unknown encoding {piece.encoding!r} for shape {shape}")
    if len(piece.data) != 8 * math.prod(shape):
        raise Malformed(f"{len(piece.data)} bytes do not fill the shape {shape}")
    numbers = np.frombuffer(piece.data, _NUMBERS.get(piece.encoding, F8)).reshape(shape)
    if not np.isfinite(numbers).all():
        raise Malformed("a number is not finite")
    return numbers, bits
