"""The Kalman filter between two steps."""

from __future__ import annotations

import numpy as np

from ..algebra.covariance import factorise
from ..algebra.sequence import Array
from ..models.dynamics import Dynamics
from ..record import record


@record
class FilterState:
    """The filter's state after a step, from which a later pass can resume."""

    mean: Array
    columns: Array  # U', with P = U diag(weights) U'
    weights: Array
    peak: Array  # the largest variance that each state has had
    at_prior: bool = False  # the next step is step 0, so no prediction comes before its readings

    @classmethod
    def prior(cls, dynamics: Dynamics) -> FilterState:
        columns, weights = factorise(dynamics.prior_covariance[None])
        return cls(dynamics.prior_mean, columns[0], weights[0], np.zeros(dynamics.states), at_prior=True)

    def packed(self) -> Array:
        """Return the factor as the forward kernel takes it: columns of length 2n, then their weights."""
        n = len(self.weights)
        factor = np.zeros(2 * n * n + n)
        factor[:-n].reshape(n, -1)[:, :n], factor[-n:] = self.columns, self.weights
        return factor

    def stacked(self) -> Array:
        """Return it as one array (n + 3, n), which is how it travels."""
        return np.vstack([self.mean, self.weights, self.peak, self.columns])

    @classmethod
    def unstacked(cls, rows: Array) -> FilterState:
        return cls(rows[0], rows[3:], rows[1], rows[2])

    def predicted(self, dynamics: Dynamics) -> tuple[Array, Array]:
        """Return the mean and the covariance of the first step of `dynamics`, before its readings."""
        if self.at_prior or (moves := dynamics.arrival) is None:
            return dynamics.prior_mean, dynamics.prior_covariance
        Phi, Q = moves.transition, moves.state_noise
        transition = Phi.table[Phi.index[0]]
        carried = transition @ self.columns.T
        return transition @ self.mean + moves.input[0], carried * self.weights @ carried.T + Q.table[Q.index[0]]
