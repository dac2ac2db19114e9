"""A column of numbers with empty cells, packed without loss by pcodec. docs/protocol.md specifies the forms."""

import math
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..errors import Malformed
from .bits import pack_bits, unpack_bits
from .frames import Piece

MAX_PACKED_CELLS = 2**20  # in one piece, or one message of live rows
Present = NDArray[np.bool_]
_FLOATS, _INTEGERS, _DIFFERENCES = range(3)
_SHORT, _LONG = 24, 256  # cells; pcodec's header alone takes some 20 bytes, so a plain list may be shorter
_PREDICTOR = 8  # earlier differences from which pcodec predicts the next, in integer arithmetic


def as_column(cells: NDArray[np.float64]) -> tuple[NDArray[Any], Present]:
    """Return the numbers that are not NaN, as integers if they all are such, and where they stand."""
    values = cells[present := ~np.isnan(cells)]
    whole = (
        (np.abs(values) < 2**53).all()
        and (values == np.rint(values)).all()
        and not np.signbit(values[values == 0]).any()
    )
    return values.astype(np.int64) if whole else values, present


def pack_column(values: NDArray[Any], present: Present) -> list[Any] | None:
    if not len(values):
        return None
    forms: list[list[Any]] = []
    if len(present) <= _LONG:
        numbers = iter(values.tolist())
        forms.append([next(numbers) if each else None for each in present.tolist()])
    if len(present) > _SHORT:
        mask = b"" if len(values) == len(present) else pack_bits(present)
        forms += [[mask, *form] for form in _compressed(np.ascontiguousarray(values))]
    return min(forms, key=lambda form: len(msgspec.msgpack.encode(form)))


def _compressed(values: NDArray[Any]) -> list[list[Any]]:
    from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone

    is_whole = values.dtype.kind == "i"
    forms = [[_INTEGERS if is_whole else _FLOATS, standalone.simple_compress(values, ChunkConfig())]]
    # Its linear predictor takes only 32 bits.
    if is_whole and len(values) > _LONG and ((differences := np.diff(values)) == differences.astype(np.int32)).all():
        config = ChunkConfig(delta_spec=DeltaSpec.try_conv1(_PREDICTOR), mode_spec=ModeSpec.classic())
        forms.append([_DIFFERENCES, standalone.simple_compress(differences.astype(np.int32), config), int(values[0])])
    return forms


def unpack_column(column: Any, cells: int) -> tuple[NDArray[Any], Present]:
    """The caller bounds `cells`, and no more than that is ever unpacked, whatever the bytes claim."""
    try:
        if column is None:
            return np.empty(0, np.int64), np.zeros(cells, bool)
        values, present = (_decompressed if type(column[0]) is bytes else _listed)(column, cells)
    except (LookupError, OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise Malformed(f"a column of {cells:,} cells does not unpack: {error}") from None
    if not np.isfinite(values).all():
        raise Malformed("a number is not finite")
    return values, present


def _listed(column: Any, cells: int) -> tuple[NDArray[Any], Present]:
    kinds = set(map(type, column))
    if type(column) is not list or len(column) != cells or not kinds <= {int, float, type(None)}:
        raise ValueError("it should have a number or nil for each")
    values = np.array([each for each in column if each is not None], float if float in kinds else np.int64)
    return values, np.array([each is not None for each in column])


def _decompressed(column: Any, cells: int) -> tuple[NDArray[Any], Present]:
    from pcodec import standalone

    mask, kind, data, *first = column
    present = unpack_bits(mask, cells) if mask else np.ones(cells, bool)
    dtype = {_FLOATS: np.float64, _INTEGERS: np.int64, _DIFFERENCES: np.int32}[kind]
    values = np.empty(np.count_nonzero(present) - (kind == _DIFFERENCES), dtype)
    progress = standalone.simple_decompress_into(data, values)
    if not progress.finished or progress.n_processed != len(values):
        raise ValueError("it holds another count of numbers")
    if kind == _DIFFERENCES:
        values = np.cumsum(np.append(np.array([first[0]], np.int64), values))
    return values, present


def pack_columns(part: NDArray[Any]) -> Piece:
    if part.dtype.kind == "i":
        encoding, columns = "packed-i8", [(part.astype(np.int64, copy=False), np.ones(len(part), bool))]
    else:
        encoding, columns = "packed-f8", list(map(as_column, part.reshape(len(part), -1).T))
    return Piece(encoding, list(part.shape), msgspec.msgpack.encode([pack_column(*each) for each in columns]))


def unpack_columns(piece: Piece) -> NDArray[Any]:
    rows, width, is_table = piece.shape[0], math.prod(piece.shape[1:]), len(piece.shape) == 2
    if not 0 < rows * width <= MAX_PACKED_CELLS or len(piece.data) > 16 * rows * width + 64:
        raise Malformed(f"a packed piece claims the shape {piece.shape}, and the limit is {MAX_PACKED_CELLS:,} cells")
    try:
        columns = msgspec.msgpack.decode(piece.data, type=list[list[bytes | int | float | None] | None])
    except msgspec.DecodeError as error:
        raise Malformed(f"a packed piece is not a list of columns: {error}") from None
    if len(columns) != width:
        raise Malformed(f"a packed piece of shape {piece.shape} has {len(columns):,} columns")
    table = np.full((rows, width), np.nan) if piece.encoding == "packed-f8" else np.zeros((rows, width), np.int64)
    for column, cells in zip(columns, table.T, strict=True):
        values, present = unpack_column(column, rows)
        if not ((is_table and table.dtype == float) or (present.all() and np.can_cast(values.dtype, table.dtype))):
            raise Malformed("only a table of floats may have empty cells, or fractions")
        cells[present] = values
    return table.reshape(piece.shape)
