"""Fusion of local Kalman filters and smoothers: Zhang and Dai's equations, corrected. See docs/methods.md.

The fused estimate is a sum over the nodes of a weighted local estimate and a correction, zeta_i for the filter
and eta_i for the smoother. The same functions serve whether a node or the centre computes the correction.
Estimates and corrections are (steps, n), and each `MatrixSequence` is n x n. `part` is how much of the global prior
and of the input each node carries: 1/L in a run of one round, and otherwise 0.
"""

from functools import lru_cache

import numpy as np

from ..algebra.sequence import Array, MatrixSequence, Steps, advanced, combine, runs
from ..core.filter_state import FilterState
from ..core.kalman import FilterResult
from ..kernels import corrections, tables
from ..models.dynamics import Dynamics
from ..record import cached_property, record

FIELDS = {"filtered": ("x_i", "zeta"), "smoothed": ("xs_i", "eta")}  # a local estimate and its correction
SOLVED = {"filtered": "over_P", "smoothed": "over_A"}  # what may travel in place of P_i and A_i; see `LocalEstimates`
# The paper's form loses about this factor of its precision, at most; see `safe_collinearity`.
WORST_AMPLIFICATION = 1e7


@record
class Covariances:
    """A filter's P(k|k) and its smoother's gain A(k), either global or one node's."""

    dynamics: Dynamics
    P: MatrixSequence
    given_A: MatrixSequence | None = None
    start: FilterState | None = None  # that filter's state before a round
    found_A: Array | None = None  # `FilterResult.smoother_gains`

    @classmethod
    def of(cls, dynamics: Dynamics, result: FilterResult, start: FilterState | None = None) -> "Covariances":
        found = result.smoother_gains if len(result.smoother_gains) else None
        return cls(dynamics, result.filtered.compact_covariance, None, start, found)

    @cached_property
    def first_information(self) -> Array:
        """inv(M) xp, at the first step."""
        prior = self.dynamics.prior_mean, self.dynamics.prior_covariance
        mean, covariance = prior if self.start is None else self.start.predicted(self.dynamics)
        return np.asarray(MatrixSequence.over(1, covariance[None]).solve(mean[None], is_symmetric=True)[0])

    @cached_property
    def A(self) -> MatrixSequence:
        """A = P Phi' inv(M(k+1)), (2.5) and (2.14)."""
        if self.given_A is not None:
            return self.given_A
        Phi, Q, moves = self.dynamics.transitions_and_noises
        P, index = self.P.table, self.P.index
        A = np.full(P.shape, np.nan) if self.found_A is None else self.found_A
        if len(Phi) > 1:
            starts, index = runs(index, moves)
            P, A, moves = self.P[starts].dense(), MatrixSequence(A, self.P.index)[starts].dense(), moves[starts]
        tables.smoother_gains(np.ascontiguousarray(P), moves[: len(P)], Phi, Q, A)
        return MatrixSequence(A, index)

    @cached_property
    def M(self) -> MatrixSequence:
        """M(k+1) = Phi P Phi' + Q, at position k."""
        Phi, Q = self.dynamics.transition, self.dynamics.state_noise
        return combine(lambda Phi, P, Q: Phi @ P @ Phi.mT + Q, Phi, self.P, Q)


@record
class LocalEstimates:
    """A node's estimates, either x_i or xs_i, and the solutions that their weights and corrections share."""

    covariances: Covariances
    mean: Array
    found_over_P: Array | None = None  # `FilterResult.information_vectors`
    x_i: "LocalEstimates | None" = None  # at the node: the estimates from which these were smoothed

    def smoothed(self) -> "LocalEstimates":
        return LocalEstimates(self.covariances, smooth_filtered(self.covariances, self.mean), x_i=self)

    @cached_property
    def over_P(self) -> Array:
        """inv(P_i) x_i."""
        P, found = self.covariances.P, self.found_over_P
        if found is None or 2 * len(left := np.isnan(found[:, 0]).nonzero()[0]) > len(found):
            return P.solve(self.mean, is_symmetric=True)
        found[left] = P[left].solve(self.mean[left], is_symmetric=True)
        return found

    @cached_property
    def over_A(self) -> Array:
        """inv(A_i) xs_i. The last step has no gain, and there it is inv(P_i) xs_i."""
        local, dynamics = self.covariances, self.covariances.dynamics
        if len(self.mean) == 1:
            return self.over_P
        if self.x_i is None:
            solved = local.A.solve(self.mean)
            solved[-1:] = local.P[-1:].solve(self.mean[-1:], is_symmetric=True)
            return solved
        # It is xs_i(k+1) - b + Q inv(Phi') inv(P_i) x_i, which needs no inverse of A_i.
        solved = dynamics.noise_over_transition.add_product(self.x_i.over_P, advanced(self.mean))
        if dynamics.has_input:
            solved -= dynamics.input
        solved[-1] = self.x_i.over_P[-1]
        return solved


def safe_collinearity(dynamics: Dynamics, fused: FilterResult) -> float:
    """Return the collinearity below which a node's P_i, M_i and A_i can be inverted without losing precision.

    Local covariances are no smaller than the global ones, so the global filter's extremes bound their
    inverses, and inv(A_i) = Phi + Q inv(Phi') inv(P_i).
    """
    peak = np.maximum(fused.end.peak, dynamics.prior_covariance.diagonal() / WORST_AMPLIFICATION**0.5)
    if not (fused.floor * WORST_AMPLIFICATION > peak).all():
        return 0.0
    std, transitions = np.sqrt(peak), dynamics.transition.table
    smallest, greatest = (
        _singular_range(transitions.tobytes(), std.tobytes()) if len(transitions) == 1 else _extremes(transitions, std)
    )
    return float(WORST_AMPLIFICATION * min(smallest, 1.0) / (tables.largest(peak / fused.floor) * max(greatest, 1.0)))


def _extremes(transitions: Array, std: Array) -> tuple[float, float]:
    """Return the least and the greatest singular value, with each state in units of its standard deviation."""
    singular = np.linalg.svd(transitions * std / std[:, None], compute_uv=False)
    return float(singular.min()), float(singular.max())


@lru_cache(maxsize=1)
def _singular_range(transition: bytes, std: bytes) -> tuple[float, float]:
    """The peaks seldom change from one round to the next."""
    units = np.frombuffer(std)
    return _extremes(np.frombuffer(transition).reshape(len(units), -1), units)


def weigh_filtered(fused: Covariances, over_P: Array, steps: Steps) -> Array:
    """P inv(P_i) x_i, (3.7), at `steps`. `over_P` holds only those steps."""
    return fused.P[steps] @ over_P


def weigh_smoothed(fused: Covariances, over_A: Array, steps: Steps) -> Array:
    """W_i xs_i, (4.21), at `steps`, which end with the last. `over_A` holds only those steps."""
    last = fused.P[-1:] @ over_A[-1:]
    if len(over_A) == 1:
        return last
    weighted = fused.A[steps] @ over_A
    weighted[-1:] = last
    return weighted


def f_from_filtered(fused: Covariances, x_i: LocalEstimates, part: float) -> Array:
    """f_i, of which zeta_i = P f_i."""
    if len(x_i.mean) == 1:
        return _first_f(fused, x_i.covariances, part)[None]
    # f_i(k+1) = A' f_i + (A - A_i)' inv(P_i) x_i + u_i, (3.3), (3.4), (3.6)
    return _f(fused, x_i.covariances, part, np.zeros_like(x_i.mean[:1]), x_i.over_P)


def f_from_smoothed(fused: Covariances, xs_i: LocalEstimates, part: float) -> Array:
    local, d_i = xs_i.covariances, xs_i.over_A - advanced(xs_i.mean) + fused.dynamics.input  # (4.10)
    # f_i(k+1) = A' f_i + (inv(M_i) - inv(M)) d_i + u_i, (4.14) and (4.18), but forward in time
    return _f(fused, local, part, local.M.solve(d_i) - fused.M.solve(d_i), np.zeros(d_i.shape))


def _f(fused: Covariances, local: Covariances, part: float, drive: Array, information: Array) -> Array:
    dynamics = fused.dynamics
    if dynamics.has_input:
        drive = drive + (part and part * fused.M.solve(dynamics.inputs)) - local.M.solve(dynamics.inputs)  # u_i
    return np.asarray(corrections.f(fused.A, local.A, _first_f(fused, local, part), drive, information))


def _first_f(fused: Covariances, local: Covariances, part: float) -> Array:
    return (part and part * fused.first_information) - local.first_information  # (3.5)


def eta(fused: Covariances, xs_i: LocalEstimates, part: float, f_i: Array) -> Array:
    """(4.19) and (4.20), with (I - A Phi) P = A Q inv(Phi')."""
    if len(f_i) == 1:
        return fused.P[-1:] @ f_i
    G, inputs = fused.dynamics.noise_over_transition, (1 - part) * fused.dynamics.input
    ends = np.array([f_i[-1], xs_i.over_A[-1]]) @ fused.P.table[fused.P.index[-1]]
    return np.asarray(corrections.eta(fused.A, G, inputs, f_i, xs_i.mean, xs_i.over_A, ends))


def smooth_filtered(fused: Covariances, x: Array, part: float = 1.0) -> Array:
    """The ordinary RTS pass: xs(k) = x(k) + A (xs(k+1) - Phi x(k) - b), where x has this `part` of the input."""
    if len(x) == 1:
        return x
    return np.asarray(corrections.smooth(fused.A, fused.dynamics.transition, part * fused.dynamics.input, x))
