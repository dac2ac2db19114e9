"""The estimate of a quantity at each step of a run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.covariance import DIFFUSE
from ..algebra.sequence import Array, MatrixSequence, Steps
from ..kernels.tables import largest


@dataclass(frozen=True, eq=False)
class Estimate:
    """A quantity of size n, estimated at a series of steps. Index it by a slice or an array to pick rows.

    - `mean`: the estimate, (rows, n).

    After a prior variance of infinity, a component that the readings do not yet determine has an infinite variance,
    NaN for its covariances, and a mean that says nothing.
    """

    mean: Array
    compact_covariance: MatrixSequence

    @cached_property
    def covariance(self) -> Array:
        """The covariance of its error, (rows, n, n). Built on first use; `std` needs less memory."""
        covariances = self.compact_covariance
        if covariances.table.flags.c_contiguous and largest(covariances.table) < DIFFUSE:
            return covariances.dense()
        unknown = np.abs(covariances.table.diagonal(0, 1, 2)) >= DIFFUSE
        table = np.where(unknown[:, :, None] | unknown[:, None, :], np.nan, covariances.table)
        entry, state = np.nonzero(unknown)
        table[entry, state, state] = np.inf
        return MatrixSequence(table, covariances.index).dense()

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each component, (rows, n)."""
        variances = self.compact_covariance.diagonal()
        variances[np.abs(variances) >= DIFFUSE] = np.inf
        return np.sqrt(np.maximum(variances, 0.0))

    def __getitem__(self, steps: Steps) -> Estimate:
        return Estimate(self.mean[steps], self.compact_covariance[steps])
