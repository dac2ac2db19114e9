"""Round readings with subtractive dither, so that the error is one more white noise of known covariance.

Decoding uses only single operations of IEEE arithmetic, in a fixed order. BLAS and LAPACK would be faster, but their
last digits depend on the processor.
"""

from collections.abc import Iterator

import numpy as np

from ..algebra.sequence import Array, Mask
from ..core.row_noise import covariances
from ..record import record
from .dither import uniform

_CELLS = 2**20  # of the matrices of the rows that are coded together
_DEPENDENT = 1e-24  # of a column's square, what is left of it by those before
_WELL_POSED = 1e-8  # likewise, for the readings that a row has
_LARGEST = 1e300


@record
class Rounder:
    """Codes rows of m readings, and any further columns, as tables of mostly whole numbers. NaN is an empty cell.

    The error has the covariance `loss` times `noise`, which is (m,) if it is diagonal, and None if each row brings
    its own. A reading with a variance of 0 stays as it is. With `scaled`, the further columns multiply its root.

    With a `basis` (m, r) of what the readings can show of the state, a row is reduced to r numbers, which come first
    in the table. The m cells after them then mark its gaps with zeros.
    """

    seed: int
    loss: float
    readings: int
    width: int
    noise: Array | None
    scaled: bool = False
    basis: Array | None = None

    @property
    def columns(self) -> int:
        return self.width + (0 if self.basis is None else self.basis.shape[1])

    def encode(self, rows: Array, first: int) -> Array:
        """`first` is the number of the first row, which picks the dither."""
        with np.errstate(all="ignore"):  # the centre refuses a row whose own noise is unusable
            return np.vstack([self._encode(rows[part], first + part.start) for part in self._parts(len(rows))])

    def decode(self, table: Array, first: int) -> Array:
        with np.errstate(all="ignore"):
            return np.vstack([self._decode(table[part], first + part.start) for part in self._parts(len(table))])

    def _parts(self, rows: int) -> Iterator[slice]:
        is_diagonal = self.noise is not None and self.noise.ndim == 1
        length = max(_CELLS // (self.readings * (self.columns - self.width + 1 if is_diagonal else self.readings)), 1)
        return (slice(start, start + length) for start in range(0, rows, length))

    def _encode(self, rows: Array, first: int) -> Array:
        m, present = self.readings, ~np.isnan(rows[:, : self.readings])
        root, exact = self._root(rows, present)
        white = _whitened(root, np.where(present, rows[:, :m], 0.0))
        dither = self._dither(first, len(rows))
        table = np.hstack([np.where(present, self._rounded(white, dither), np.nan), rows[:, m:]])
        table[:, exact] = rows[:, exact]
        if self.basis is None:
            return table
        seen, factor, sound = self._reduction(root, present)
        reduced = _whitened(factor, np.einsum("kmr,km->kr", np.broadcast_to(seen, (len(rows), *seen.shape[1:])), white))
        reduced = self._rounded(reduced, dither[:, : reduced.shape[1]])
        marks = np.where(present, np.nan, 0.0)
        return np.hstack([np.where(sound[:, None], reduced, np.nan), np.where(sound[:, None], marks, table)])

    def _decode(self, table: Array, first: int) -> Array:
        m, r = self.readings, self.columns - self.width
        rows, dither, width = table[:, r:].copy(), self._dither(first, len(table)), np.sqrt(12 * self.loss)
        is_reduced = ~np.isnan(table[:, :1]) if r else np.zeros((len(table), 1), bool)
        present = np.isnan(rows[:, :m]) == is_reduced
        root, exact = self._root(rows, present)
        values = _coloured(root, np.where(present & ~is_reduced, (rows[:, :m] - dither) * width, 0.0))
        if self.basis is not None:
            factor = self._reduction(root, present)[1]
            weights = _whitened(factor.mT[:, ::-1, ::-1], ((table[:, :r] - dither[:, :r]) * width)[:, ::-1])[:, ::-1]
            values = np.where(is_reduced, sum(weights[:, i, None] * self.basis[:, i] for i in range(r)), values)
        values[:, exact] = rows[:, exact]
        rows[:, :m] = np.where(present, np.clip(np.nan_to_num(values, nan=_LARGEST), -_LARGEST, _LARGEST), np.nan)
        if self.noise is None:
            rows[:, m:] *= 1 + self.loss
        return rows

    def _dither(self, first: int, rows: int) -> Array:
        return uniform(self.seed, first, rows, self.readings) - 0.5

    def _rounded(self, white: Array, dither: Array) -> Array:
        whole = np.rint(white / np.sqrt(12 * self.loss) + dither) + 0.0  # no -0.0
        return np.asarray(np.clip(np.nan_to_num(whole, nan=_LARGEST), -_LARGEST, _LARGEST))

    def _root(self, rows: Array, present: Mask) -> tuple[Array, list[int]]:
        """Return each row's standard deviations or Cholesky factor, or one for all, and the readings with no noise."""
        m, noise = self.readings, self.noise
        if noise is None:
            return _cholesky(covariances(rows, m)), []
        scale = np.where(present, rows[:, m:], 1.0) if self.scaled else np.ones((1, m))
        if noise.ndim == 1:
            return np.sqrt(np.where(noise > 0, noise, 1.0)) * scale, np.flatnonzero(noise == 0).tolist()
        present = present[:1] if present.all() else present
        return scale[:, :, None] * _cholesky(np.where(present[:, :, None] & present[:, None], noise, np.eye(m))), []

    def _reduction(self, root: Array, present: Mask) -> tuple[Array, Array, Mask]:
        """Return the whitened basis, the Cholesky factor of its information, and for which rows that is sound."""
        assert self.basis is not None
        used = present[:1] if present.all() else present
        seen = np.stack([_whitened(root, used * column) for column in self.basis.T], axis=2)
        information = np.asarray(sum(each[:, :, None] * each[:, None, :] for each in seen.swapaxes(0, 1)))
        factor = _cholesky(information)
        sound = (np.diagonal(factor, 0, 1, 2) ** 2 > _WELL_POSED * np.diagonal(information, 0, 1, 2)).all(axis=1)
        return seen, factor, np.broadcast_to(sound, len(present))


def reduced_basis(observation: Array) -> Array | None:
    """Return the first independent columns of H, if they are fewer than its rows."""
    left, chosen = observation.copy(), []
    for j, column in enumerate(observation.T):
        if (size := left[:, j] @ left[:, j]) > _DEPENDENT * (column @ column):
            chosen.append(j)
            for _ in range(2):  # once leaves too much rounding
                left[:, j + 1 :] -= np.outer(left[:, j], left[:, j] @ left[:, j + 1 :] / size)
    return observation[:, chosen] if 0 < len(chosen) < len(observation) else None


def _cholesky(matrices: Array) -> Array:
    rest, root = matrices.copy(), np.zeros_like(matrices)
    for j in range(matrices.shape[1]):
        root[:, j:, j] = column = rest[:, j:, j] / np.sqrt(rest[:, j, j, None])
        rest[:, j:, j:] -= column[:, :, None] * column[:, None, :]
    return root


def _whitened(root: Array, values: Array) -> Array:
    if root.ndim == 2:
        return values / root
    values = values + np.zeros(root.shape[:2])
    for j in range(root.shape[1]):
        values[:, j] /= root[:, j, j]
        values[:, j + 1 :] -= root[:, j + 1 :, j] * values[:, j, None]
    return values


def _coloured(root: Array, white: Array) -> Array:
    if root.ndim == 2:
        return white * root
    return np.asarray(sum(root[:, :, j] * white[:, j, None] for j in range(root.shape[1])))
