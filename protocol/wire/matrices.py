"""The pieces of a matrix for each step: only where it changes, and only the entries that the receiver cannot know."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..errors import Malformed
from ..messages import Changes
from .bits import pack_bits, unpack_bits
from .entries import gather, scatter
from .frames import MAX_FRAME_BYTES, Piece

SPARSE = "sparse-"
ENCODINGS = ("matrices", "triangles", "sparse-matrices", "sparse-triangles")
F8 = np.dtype("<f8")
_ONE_BIT = b"\x80"
_FEWEST_SPARSE = 8  # matrices in a piece; fewer would not repay the mask


def cut_changes(changes: Changes, block_bytes: int, of_round: bool) -> list[tuple[int, Callable[[], Piece]]]:
    """A round's pieces may be sparse. They are soon forgotten, and so are kept for the other peers that get them."""
    steps, size = len(changes.index), 8 * max(math.prod(changes.table.shape[1:]), 1)
    if steps == 1:
        return [(size, partial(_pack_one, changes))]
    if of_round and changes.cuts:
        return changes.cuts
    changed = np.ones(steps, bool)
    changed[1:] = changes.index[1:] != changes.index[:-1]
    ends = sorted({*np.flatnonzero(changed)[:: max(block_bytes // size, 1)].tolist(), *range(0, steps, block_bytes)})
    cuts = changes.cuts if of_round else []
    for start, stop in zip(ends, [*ends[1:], steps], strict=True):
        part = Changes(changes.table, changes.index[start:stop], changes.symmetric)
        pack = partial(_pack, part, changed[start:stop], of_round)
        cuts.append((int(np.count_nonzero(changed[start:stop])) * size, cache(pack) if of_round else pack))
    return cuts


def _pack_one(changes: Changes) -> Piece:
    matrix = changes.table[changes.index[0]]
    numbers = matrix.take(_layout(*matrix.shape, True)[0]) if changes.symmetric else matrix
    return Piece(ENCODINGS[changes.symmetric], [1, *matrix.shape], numbers.astype(F8, copy=False).tobytes(), _ONE_BIT)


def _pack(changes: Changes, changed: NDArray[np.bool_], may_be_sparse: bool) -> Piece:
    table, rows, shape = changes.table, changes.index[changed].astype(np.int32, copy=False), changes.table.shape[1:]
    if not table.flags.c_contiguous or table.dtype != float:
        table, rows = np.ascontiguousarray(table[rows], float), np.arange(len(rows), dtype=np.int32)
    table = table.reshape(len(table), math.prod(shape))
    encoding, entries = ENCODINGS[changes.symmetric], _layout(*shape, changes.symmetric)[0]
    numbers = None
    sample = rows[-_FEWEST_SPARSE:]  # one matrix alone may have zeros by chance, as a gain has at a gap
    if may_be_sparse and len(sample) == _FEWEST_SPARSE and not (sent := table[sample][:, entries].any(0)).all():
        numbers = np.empty((len(rows), np.count_nonzero(sent)))
        if gather(table, rows, entries[sent], entries[~sent], numbers):
            encoding, changed = SPARSE + encoding, np.concatenate([changed, sent])
        else:
            numbers = None
    if numbers is None and not changes.symmetric and len(rows) and (np.diff(rows) == 1).all():
        numbers = table[rows[0] : rows[-1] + 1]
    elif numbers is None:
        gather(table, rows, entries, entries[:0], numbers := np.empty((len(rows), len(entries))))
    data = numbers.astype(F8, copy=False).reshape(-1).view(np.uint8).data
    return Piece(encoding, [len(changes.index), *shape], cast(bytes, data), pack_bits(changed))


@lru_cache(maxsize=16)  # a peer chooses the shapes
def _layout(rows: int, columns: int, symmetric: bool) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where the entries that travel lie in a flat matrix, and where each of its own lies among those."""
    if not symmetric:
        return np.arange(rows * columns), np.arange(rows * columns)
    row, column = np.tril_indices(rows)
    sources = np.empty((rows, rows), np.intp)
    sources[row, column] = sources[column, row] = np.arange(len(row))
    return row * rows + column, sources.reshape(-1)


def one_matrix(piece: Piece) -> Changes | None:
    """Return the field, if the piece is a whole matrix for a single step."""
    if len(piece.shape) != 3 or piece.changed != _ONE_BIT:
        return None
    (_, rows, columns), size = piece.shape, len(piece.data)
    if piece.encoding == "matrices" and size == 8 * rows * columns:
        return Changes(np.ndarray(piece.shape, F8, piece.data).copy(), np.zeros(1, np.int32))
    if piece.encoding == "triangles" and rows == columns and size == 4 * rows * (rows + 1):
        matrix = np.frombuffer(piece.data, F8).take(_layout(rows, rows, True)[1])
        return Changes(matrix.reshape(1, rows, rows), np.zeros(1, np.int32), True)
    return None


class MatrixBits:
    """What a piece's bits say: the steps at which the matrix changes, and the entries that its data has."""

    def __init__(self, piece: Piece) -> None:
        steps, rows, columns = piece.shape
        self._form, is_sparse = (rows, columns, piece.encoding.endswith("triangles")), piece.encoding.startswith(SPARSE)
        if self._form[2] and rows != columns:
            raise Malformed("a symmetric matrix is not square")
        entries = rows * (rows + 1) // 2 if self._form[2] else rows * columns
        bits = unpack_bits(piece.changed, steps + entries * is_sparse)
        self.changed, self._sent = bits[:steps], bits[steps:] if is_sparse else None
        self.shape = [
            int(np.count_nonzero(self.changed)),
            int(np.count_nonzero(bits[steps:])) if is_sparse else entries,
        ]
        if is_sparse and 8 * self.shape[0] * rows * columns > MAX_FRAME_BYTES:
            raise Malformed(f"a sparse piece stands for more than {MAX_FRAME_BYTES} bytes")

    def expand(self, numbers: NDArray[Any], matrices: NDArray[Any]) -> None:
        if self._sent is None and not self._form[2]:
            matrices[:] = numbers.reshape(matrices.shape)
            return
        sources = _layout(*self._form)[1]
        if self._sent is not None:
            sources = np.where(self._sent, np.cumsum(self._sent, dtype=np.intp) - 1, -1)[sources]
        scatter(numbers.astype(float, copy=False), sources, matrices.reshape(len(matrices), len(sources)))
