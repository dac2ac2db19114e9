"""A matrix for every step, stored once for each run of steps that share it."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..kernels import tables
from ..record import record

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Steps: TypeAlias = NDArray[np.integer[Any]] | slice
_ALL = slice(None)


@record
class MatrixSequence:
    """Step k has the matrix table[index[k]], where `table` is (entries, rows, columns) and `index` is (steps,).

    A constant matrix takes one entry, and so do gains once they have converged. `sequence @ vectors` multiplies step
    by step, for vectors of shape (steps, columns).
    """

    table: Array
    index: NDArray[np.int32]

    @classmethod
    def over(cls, steps: int, matrices: Array) -> MatrixSequence:
        """Spread a stack of matrices over the steps. The last one holds to the end."""
        if len(matrices) == 1:
            return cls(matrices, _always_first(steps))
        return cls(matrices, np.minimum(np.arange(steps, dtype=np.int32), len(matrices) - 1))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, steps: Steps) -> MatrixSequence:
        if isinstance(steps, slice) and steps == _ALL:
            return self
        return MatrixSequence(self.table, np.ascontiguousarray(self.index[steps]))

    def map(self, function: Callable[[Array], Array]) -> MatrixSequence:
        """Apply a function of stacked matrices to the distinct ones."""
        return MatrixSequence(function(self.table), self.index)

    @property
    def T(self) -> MatrixSequence:
        return MatrixSequence(self.table.mT, self.index)

    @property
    def last(self) -> MatrixSequence:
        """The last step alone, without the others' entries."""
        return MatrixSequence.over(1, self[-1:].dense())

    def dense(self) -> Array:
        """Return the matrix of every step, (steps, rows, columns)."""
        steps = len(self.index)
        if len(self.table) == steps and (steps == 1 or not np.count_nonzero(self.index != np.arange(steps))):
            return self.table
        return self.table.take(self.index, axis=0)

    def diagonal(self) -> Array:
        diagonals = np.diagonal(self.table, axis1=1, axis2=2)
        # `take` is much the faster, but copies the whole table first.
        return diagonals.take(self.index, axis=0) if len(diagonals) <= len(self) else diagonals[self.index]

    def __matmul__(self, vectors: Array) -> Array:
        return self.add_product(vectors, np.zeros((len(self.index), self.table.shape[1])))

    def add_product(self, vectors: Array, out: Array) -> Array:
        """Add `self @ vectors` to the contiguous `out`, and return that."""
        self._accumulate(np.ascontiguousarray(vectors), out, lead=0)
        return out

    def solve(self, vectors: Array, is_symmetric: bool = False) -> Array:
        """Return inv(matrix(k)) vectors[k] for each step."""
        out = np.array(vectors, order="C")
        self._check(out, out)
        tables.solve(np.ascontiguousarray(self.table), is_symmetric, self.index, out)
        return out

    def run_forward(self, drive: Array) -> Array:
        """Return z with z(0) = drive(0) and z(k+1) = matrix(k) z(k) + drive(k+1). Overwrites `drive`."""
        self._accumulate(drive, drive, lead=1)
        return drive

    def run_backward(self, drive: Array) -> Array:
        """Return z with z(N) = drive(N) and z(k) = matrix(k) z(k+1) + drive(k). Overwrites `drive`."""
        self._accumulate(drive, drive, lead=-1)
        return drive

    def _accumulate(self, vectors: Array, out: Array, lead: int) -> None:
        self._check(vectors, out)
        transposed = not self.table.flags.c_contiguous
        table = np.ascontiguousarray(self.table.mT) if transposed else self.table
        tables.accumulate(table, transposed, self.index, vectors, out, lead)

    def _check(self, vectors: Array, out: Array) -> None:
        _, rows, columns = self.table.shape
        if vectors.shape != (steps := len(self.index), columns) or out.shape != (steps, rows):
            raise ValueError(f"{len(self)} matrices of {rows} x {columns} do not fit vectors {vectors.shape}")


def runs(*keys: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """Group consecutive steps at which no key changes. Return each group's first step, and each step's group."""
    if len(keys[0]) == 1:
        return np.zeros(1, np.intp), _always_first(1)
    changed = np.zeros(len(keys[0]), bool)
    changed[0] = True
    for key in keys:
        differs = key[1:] != key[:-1]
        changed[1:] |= differs if differs.ndim == 1 else differs.any(axis=1)
    return np.flatnonzero(changed), np.cumsum(changed, dtype=np.int32) - 1


@lru_cache(maxsize=4)
def _always_first(steps: int) -> NDArray[np.int32]:
    """One index serves all the constant matrices of a run."""
    index = np.zeros(steps, np.int32)
    index.flags.writeable = False
    return index


def aligned(*operands: MatrixSequence) -> tuple[Any, ...]:
    """Return the operands' tables, rebuilt so that one index serves them all, and then that index."""
    varying = [operand for operand in operands if len(operand.table) > 1]
    if not varying and all(len(operand.table) for operand in operands):
        return *(operand.table for operand in operands), operands[0].index
    lead = (varying or operands)[0]
    if all(operand.index is lead.index and len(operand.table) == len(lead.table) for operand in varying):
        count = len(lead.table)
        tables = (each.table for each in operands)
        return *(t if len(t) == count else np.broadcast_to(t, (count, *t.shape[1:])) for t in tables), lead.index
    starts, index = runs(*(operand.index for operand in varying))
    return *(operand[starts].dense() for operand in operands), index


def combine(function: Callable[..., Array], *operands: MatrixSequence) -> MatrixSequence:
    """Apply a function of stacked matrices to each distinct combination of the operands."""
    *matrices, index = aligned(*operands)
    return MatrixSequence(function(*matrices), index)


def delayed(first: Array | float, vectors: Array) -> Array:
    """Return `vectors` one step later, with `first` at step 0."""
    out = np.empty_like(vectors)
    out[0], out[1:] = first, vectors[:-1]
    return out


def advanced(vectors: Array) -> Array:
    """Return `vectors` one step earlier, with zero at the last step."""
    out = np.empty_like(vectors)
    out[:-1], out[-1] = vectors[1:], 0.0
    return out
