"""The smoother's terms for a series of steps, which outlast the forward pass. `FilterResult` defines them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..algebra.sequence import Array, MatrixSequence
from ..kernels.backward import Backward
from ..record import record
from .estimate import Estimate
from .kalman import FilterResult

_TABLES = ("basis", "link", "remainder", "spread")


class Belief(NamedTuple):
    """The mean and the covariance of one step's z."""

    offset: Array
    scatter: Array


@record
class Terms:
    """The smoothed mean is base + basis z. Tables hold their matrices column by column, as the kernels do."""

    base: Array  # (steps, n)
    shift: Array  # (steps, n)
    index: NDArray[np.int32]  # each step's entry in the tables; it never falls
    basis: Array
    link: Array
    remainder: Array
    spread: Array

    @classmethod
    def of(cls, result: FilterResult) -> Terms:
        """The pass must have kept its terms."""
        shift, remainder = result.smoother.terms()
        tables = result.basis.table.mT, result.link.table.mT, remainder.table, result.spread
        return cls(result.filtered.mean, shift, remainder.index, *tables)[:]  # without entries that no step uses

    @classmethod
    def end_to_end(cls, pieces: Sequence[Terms]) -> Terms:
        if len(pieces) == 1:
            return pieces[0]
        firsts = np.cumsum([0, *(len(each.basis) for each in pieces[:-1])], dtype=np.int32)
        index = np.concatenate([each.index + first for each, first in zip(pieces, firsts, strict=True)])
        keys = ("base", "shift", *_TABLES)
        return cls(index=index, **{key: np.concatenate([getattr(each, key) for each in pieces]) for key in keys})

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, steps: slice) -> Terms:
        index = self.index[steps]
        tables = (getattr(self, key)[index[0] : index[-1] + 1] for key in _TABLES)
        return Terms(self.base[steps], self.shift[steps], index - index[0], *tables)

    def with_base(self, base: Array) -> Terms:
        return Terms(base, self.shift, self.index, self.basis, self.link, self.remainder, self.spread)

    def whole(self) -> Terms:
        return self

    def matrices(self, table: Array) -> MatrixSequence:
        return MatrixSequence(table.mT, self.index)

    @property
    def filtered(self) -> Belief:
        """The last step's z, without any later reading."""
        spread = self.spread[self.index[-1]]
        return Belief(np.zeros_like(spread), np.diag(spread))

    @property
    def final_steps(self) -> int:
        """How many of the first steps no later reading can move."""
        return self._reach[0]

    @property
    def transfer(self) -> Array:
        """How z of the step before the first depends on that of the last. It holds only if no step is final."""
        return np.asarray(self.link[self.index[0]].T @ self._reach[1].T)

    def smooth(self, steps: int, last: Belief | None = None) -> tuple[Estimate, Belief]:
        """From the last step's z, return the estimates of the first `steps`, and z of the step before them."""
        arrays = self._arrays(steps, last or self.filtered)
        unused = Backward(arrays, 0).run(steps)
        covariance = MatrixSequence(arrays["covariance"][unused:], arrays["index"] - unused)
        link, remainder = self.link[self.index[0]].T, self.remainder[self.index[0]]
        before = Belief(self.shift[0] + link @ arrays["offset"], remainder + link @ arrays["scatter"] @ link.T)
        return Estimate(arrays["mean"][:steps], covariance), before

    @cached_property
    def _reach(self) -> tuple[int, Array]:
        transfer = np.empty(self.link.shape[1:])
        return Backward(self._arrays(0, self.filtered), 0).final_steps(len(self) - 1, transfer), transfer

    def _arrays(self, steps: int, last: Belief) -> dict[str, Any]:
        n = self.base.shape[1]
        return {key: getattr(self, key) for key in ("shift", *_TABLES)} | {
            "entry_of": self.index,
            "filtered": self.base,
            "offset": np.array(last.offset),
            "scatter": np.array(last.scatter, order="C"),
            "index": np.empty(steps, np.int32),
            "covariance": np.empty((steps, n, n)),
            "mean": np.empty((steps + 1, n)),  # the kernel finds no means if this is empty
        }
