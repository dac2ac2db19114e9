"""Filters for subsystems that drive each other with several lags: Fu and Hu (1) to (12), and their true error.

x_j(k+1) = sum of A_jli x_l(k-i+1) + d_j(k) + eta_j(k),     y_j(k) = C_j x_j(k) + xi_j(k)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .kalman import run_filter
from .recursion import block_diagonal, until_settled
from .stepwise import Array, Mask, Stepwise
from .system import Dynamics, IllConditioned, Sensing

_SETTLING = 3_000  # steps within which a steady state must be reached


class Term(NamedTuple):
    source: str
    lag: int  # from 1
    matrix: Array


class Steady(NamedTuple):
    """The steady variance of each state. `true` is None if the filter diverges."""

    reported: Array
    true: Array | None
    optimum: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Subsystem:
    """The prior holds at step 0 and, independently, at each step before it."""

    terms: Sequence[Term]
    Q: Array
    C: Array
    R: Array
    prior_mean: Array
    prior_covariance: Array

    def predict(self, covariances: Sequence[Array], safe: bool) -> Array:
        """Return M from the P that goes with each term: (8), (12). The safe M allows for any correlation."""
        parts = [term.matrix @ P @ term.matrix.T for term, P in zip(self.terms, covariances, strict=True)]
        if safe:
            sizes = [np.sqrt(max(part.trace(), 0.0)) for part in parts]
            parts = [part * (sum(sizes) / size) for part, size in zip(parts, sizes, strict=True) if size]
        return sum(parts, self.Q)

    def update(self, M: Array, seen: Mask) -> tuple[Array, Array]:
        """Return K, with a zero column for each gap, and P."""
        if not M.trace() < 1e150:
            raise IllConditioned(
                "the reported covariance overflows: it has a growing mode that the readings do not hold"
            )
        C, K = self.C[seen], np.zeros(self.C.T.shape)
        try:
            K[:, seen] = np.linalg.solve(C @ M @ C.T + self.R[seen][:, seen], C @ M).T
        except np.linalg.LinAlgError:
            raise IllConditioned("a state's variance swamps the noise of its readings. Narrow the prior") from None
        L = np.eye(len(M)) - K @ self.C
        P = L @ M @ L.T + K @ self.R @ K.T
        return K, (P + P.T) / 2


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """All the subsystems, also as one ordinary system whose state stacks theirs at every lag."""

    parts: dict[str, Subsystem]

    @cached_property
    def lags(self) -> int:
        return max((term.lag for part in self.parts.values() for term in part.terms), default=1)

    @cached_property
    def states(self) -> int:
        return sum(len(part.Q) for part in self.parts.values())

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each subsystem's readings lie among all."""
        return self._slices([len(part.R) for part in self.parts.values()])

    def rows(self, name: str, lag: int = 1) -> slice:
        """Where a subsystem lies in the stacked state."""
        own, shift = self._rows[name], (lag - 1) * self.states
        return slice(own.start + shift, own.stop + shift)

    def dynamics(self, steps: int, inputs: Array | None = None) -> Dynamics:
        F, G, Q = (Stepwise.over(steps, each[None]) for each in (self._F, self._newest, self._joined("Q")))
        mean = np.tile(np.concatenate([part.prior_mean for part in self.parts.values()]), self.lags)
        b = np.zeros((1, len(mean))) if inputs is None else inputs @ self._newest.T
        return Dynamics(F, G, Q, b, mean, self._prior)

    def sensing(self, steps: int) -> Sensing:
        return Sensing.of(Stepwise.over(steps, self._C[None]), Stepwise.over(steps, self._joined("R")[None]))

    def variances(self, observed: Mask, safe: bool) -> dict[str, Array]:
        """Return the reported, the true and the optimum variance of each state at each step."""
        gains, E, true = self._gains(observed, safe).dense(), self._prior, []
        R, Q = self._joined("R"), self._newest @ self._joined("Q") @ self._newest.T
        with np.errstate(over="ignore", invalid="ignore"):
            for K in self._newest @ gains[:, :, :-1]:
                L = np.eye(len(E)) - K @ self._C
                E = L @ E @ L.T + K @ R @ K.T
                true.append(np.diag(E)[: self.states])
                E = self._F @ E @ self._F.T + Q
        return {"reported": gains[:, :, -1], "true": np.array(true), "optimum": self._optimum(observed)}

    def steady(self, safe: bool) -> Steady | None:
        """Return the steady state when there are no gaps, if the reported covariances reach one."""
        from scipy.linalg import solve_discrete_lyapunov

        observed = np.ones((_SETTLING, len(self._C)), bool)
        try:
            gains = self._gains(observed, safe).table
            if not np.allclose(gains[-1, :, -1], gains[-2, :, -1], rtol=1e-9, atol=0):
                return None
            optimum = self._optimum(observed)[-1]
        except IllConditioned:
            return None
        K = self._newest @ gains[-1, :, :-1]
        L = np.eye(len(K)) - K @ self._C
        radius, true = float(np.abs(np.linalg.eigvals(L @ self._F)).max()), None
        if radius < 1 - 1e-12:
            added = L @ self._newest @ self._joined("Q") @ (L @ self._newest).T + K @ self._joined("R") @ K.T
            true = np.diag(solve_discrete_lyapunov(L @ self._F, added))[: self.states]
        return Steady(gains[-1, :, -1], true, optimum, radius)

    def _gains(self, observed: Mask, safe: bool) -> Stepwise:
        """Return for each step the subsystems' K side by side, with the diagonal of their P as a last column."""

        def advance(step: int, past: Array) -> tuple[Array, Array]:
            out, now = np.zeros((self.states, len(self._C) + 1)), np.zeros((self.states, self.states))
            for name, part in self.parts.items():
                own, columns = self._rows[name], self.columns[name]
                sources = [past[lag - 1, self._rows[source], self._rows[source]] for source, lag, _ in part.terms]
                M = part.predict(sources, safe) if step else part.prior_covariance
                out[own, columns], now[own, own] = part.update(M, observed[step, columns])
            out[:, -1] = np.diag(now)
            return out, np.concatenate([now[None], past[:-1]])

        prior = np.tile(self._joined("prior_covariance"), (self.lags, 1, 1))
        return until_settled(advance, prior, observed, np.arange(len(observed)) > 0)

    def _optimum(self, observed: Mask) -> Array:
        steps = len(observed)
        best = run_filter(self.dynamics(steps), self.sensing(steps), observed, smoothing=False).filtered
        return best.compact_covariance.diagonal()[:, : self.states]

    @cached_property
    def _rows(self) -> dict[str, slice]:
        return self._slices([len(part.Q) for part in self.parts.values()])

    def _slices(self, sizes: list[int]) -> dict[str, slice]:
        return {
            name: slice(end - size, end) for name, size, end in zip(self.parts, sizes, accumulate(sizes), strict=True)
        }

    def _joined(self, key: str) -> Array:
        return block_diagonal(*(getattr(part, key)[None] for part in self.parts.values()))[0]  # type: ignore[no-any-return]

    @cached_property
    def _newest(self) -> Array:
        return np.eye(self.lags * self.states, self.states)

    @cached_property
    def _prior(self) -> Array:
        return np.kron(np.eye(self.lags), self._joined("prior_covariance")).astype(float)

    @cached_property
    def _C(self) -> Array:
        return self._joined("C") @ self._newest.T

    @cached_property
    def _F(self) -> Array:
        F = np.eye(self.lags * self.states, k=-self.states)
        for name, part in self.parts.items():
            for source, lag, matrix in part.terms:
                F[self.rows(name), self.rows(source, lag)] = matrix
        return F
