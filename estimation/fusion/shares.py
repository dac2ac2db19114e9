"""Shares: the response of the global filter and smoother to one node's readings. Shares add up exactly."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..algebra.sequence import Array, MatrixSequence, combine, delayed
from ..core.estimate import Estimate
from ..core.fixed_lag import smoothed_shift
from ..core.kalman import FilterResult
from ..errors import IllConditioned
from ..kernels.tables import add_to, largest
from ..models.dynamics import Dynamics
from ..record import record

FIELDS = {
    "filtered": "s_i",
    "smoothed": "t_i",
    "predicted": "p_i",
    "noise": "w_i",
}  # the symbol for a share of each output
# Terms this much larger than their sum would leave it with fewer than ten good digits.
WORST_CANCELLATION = 1e5


@record
class ShareGains:
    """What a node needs of the global filter. `carry` and `gain` have n rows, or 2n for smoothing."""

    carry: MatrixSequence  # I - K H, over its counterpart for the shift
    gain: MatrixSequence  # K_i, likewise
    basis: MatrixSequence | None = None
    link: MatrixSequence | None = None

    @classmethod
    def of(cls, filter_result: FilterResult, columns: slice) -> ShareGains:
        """Pick one node's gains from a pass that kept the response to `columns` among others."""
        n, smoothing = len(filter_result.floor), len(filter_result.link.table) > 0
        rows = 2 * n if smoothing else n
        carry = filter_result.response.map(lambda table: table[:, :rows, :n])
        gain = filter_result.response.map(lambda table: table[:, :rows, n + columns.start : n + columns.stop])
        return cls(carry, gain, filter_result.basis, filter_result.link) if smoothing else cls(carry, gain)


def compute_shares(
    dynamics: Dynamics, part: float, gains: ShareGains, readings: Array, lag: int | None = None, in_rounds: bool = False
) -> dict[str, Array]:
    """From one node's `readings` (steps, m), return its share (steps, n) of each mean that the gains allow.

    The node carries this `part` of the prior and of the input. In rounds it also gets its share of the `shifts` that
    reach earlier rounds. With a lag, those are the first `lag` steps' own, which the smoothed share then leaves out.
    """
    n, Phi = dynamics.states, dynamics.transition
    pulled = gains.gain @ np.where(np.isnan(readings), 0.0, readings)  # K_i y_i
    # p_i(0) = x0 / L,  p_i(k+1) = Phi ((I - K H) p_i + K_i y_i) + b / L
    closed_loop = combine(lambda Phi, carry: Phi @ carry[:, :n], Phi, gains.carry)
    drive = delayed(part * dynamics.prior_mean, Phi @ pulled[:, :n] + part * dynamics.input)
    predicted = closed_loop.run_forward(drive)
    pulled += gains.carry @ predicted
    shares = {"predicted": predicted, "filtered": pulled[:, :n]}
    if gains.basis is None or gains.link is None:
        return shares
    shift = pulled[:, n:]
    if in_rounds and lag:
        shares["shifts"], shift[:lag] = shift[:lag].copy(), 0.0
    # t_i(k) = s_i(k) + A (t_i(k+1) - p_i(k+1)), in the filter's own coordinates
    z = smoothed_shift(gains.link, shift, lag)
    if in_rounds and lag is None:
        shares["shifts"] = shift[:1] + gains.link[:1] @ z[:1]
    return shares | {"smoothed": shares["filtered"] + gains.basis @ z}


def add_up(terms: Iterable[tuple[str, Array]], covariance: MatrixSequence, rest: Array | None = None) -> Array:
    """Sum the named terms, each (steps, n). Refuse a sum that rounding would spoil, once any `rest` is added to it."""
    total = np.zeros((len(covariance), covariance.table.shape[1]))
    size, name = max((add_to(total, np.ascontiguousarray(term)), name) for name, term in terms)
    check_cancellation(name, size, Estimate(total if rest is None else total + rest, covariance))
    return total


def check_cancellation(name: str, size: float, fused: Estimate) -> None:
    scale = largest(np.ascontiguousarray(fused.mean))
    if size <= WORST_CANCELLATION * scale < np.inf:
        return
    scale = max(scale, fused[-1:].std.max())
    if not size <= WORST_CANCELLATION * scale < np.inf and scale != 0:
        raise IllConditioned(
            f"node {name} contributes terms of size {size:.0e} to an estimate of size {scale:.0e}, so rounding "
            "would spoil their sum. Its own estimate diverges when the model has a growing mode that it cannot see"
        )
