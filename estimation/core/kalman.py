"""The Kalman filter and the RTS smoother. On the gaps alone, they give the covariances and gains."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..algebra.covariance import repeats
from ..algebra.sequence import Array, Mask, MatrixSequence
from ..errors import IllConditioned
from ..kernels.forward.sweep import Forward, run_forward
from ..kernels.tables import largest, worst_leak
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from ..record import record
from .estimate import Estimate
from .filter_state import FilterState
from .forward_tables import forward_arrays
from .gating import Gating
from .innovations import Innovations, Strays
from .smoother import Smoother

# The largest ratio of a state's variance to a reading's noise. Rounding costs about 1e-16 times its root, in
# standard deviations.
SHARPEST_READING = 1e20
_SETTLING = 64  # steps within which the kernel notices gains that have settled already


class Unfactored(NamedTuple):
    """Where a pass may take the faster steps of kernels/forward/unfactored.py. Its terms then serve no lag."""

    shortest_settling: int  # not in stretches of so many like steps, in which the gains may settle
    amplification: float  # nor where that would multiply a rounding error by more, in standard deviations


@record
class FilterResult(Innovations):
    """What a forward pass leaves, for n states.

    The filtered covariance is kept factored, as P(k) = basis(k) diag(spread(k)) basis(k)'. So the error is
    basis(k) z(k), where the n components of z are independent. The smoother works on z: given the readings of step k,
    z(k-1) = shift(k) + link(k) z(k) + a noise of covariance remainder(k). That needs no inverse of a covariance.
    Means are empty if the pass had no readings, and basis, spread and link unless `keep_terms` was set.
    """

    filtered: Estimate
    basis: MatrixSequence  # n x n
    spread: Array  # (entries, n), indexed as `basis` is
    link: MatrixSequence  # n x n
    smoother_gains: Array  # if asked for: A(k) of each entry. One that the pass did not come by begins with a NaN
    information_vectors: Array  # likewise: inv(P) x of each step
    _smoother: Smoother | None  # has shift and remainder
    response: MatrixSequence  # [x(k); shift(k)] = response(k) [x(k|k-1); the readings in `respond_to`]
    floor: Array  # the least variance that each state has had, given the states after it
    collinearity: float  # the largest ratio of a state's variance to that conditional one
    end: FilterState
    predicted: Estimate | None  # of a nonlinear motion, if it was asked for

    @property
    def innovations(self) -> Innovations:
        """The fit alone, which does not keep the long tables in memory."""
        return Innovations(self.nis, self.readings_used, self.log_determinant, self.taken, self.rejections, self.strays)

    @property
    def smoother(self) -> Smoother:
        if self._smoother is None:
            raise ValueError("the forward pass did not keep the smoother's terms")
        return self._smoother

    @property
    def smoothed(self) -> Estimate:
        return (
            self.filtered
            if len(self.filtered.compact_covariance.table) == len(self.taken) == 1
            else self.smoother.estimate
        )

    def estimates(self, outputs: Collection[str]) -> dict[str, Estimate]:
        return {output: getattr(self, output) for output in outputs}


class ForwardPass:
    """The Kalman filter on `readings` (steps, m), of which only those marked in `observed` (steps, m) count.

    Without readings, it finds only covariances and gains. `smoothing` prepares the RTS smoother, and `keep_terms`
    keeps its terms for a fixed lag or for shares, which takes more time and memory. `respond_to` names the readings
    whose gains are kept. Without `fit` there is no NIS or likelihood. With `resume`, an earlier pass's `end`, the moves
    are those of `dynamics.arrival`. If it has none, its own matrices at k lead *to* step k, where otherwise they lead
    from it.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        measurement: MeasurementModel,
        observed: Mask,
        readings: Array | None = None,
        *,
        smoothing: bool = True,
        keep_terms: bool = True,
        filtered_covariance: bool = True,
        predicted: bool = False,
        smoother_gains: bool = False,
        information_vectors: bool = False,
        fit: bool = True,
        unfactored: Unfactored | None = None,
        respond_to: slice = slice(0, 0),
        resume: FilterState | None = None,
        gating: Gating | None = None,
    ) -> None:
        self._steps, width = dynamics.steps, measurement.width
        if observed.shape != (self._steps, width) or (readings is not None and readings.shape != observed.shape):
            raise ValueError(f"expected {self._steps} steps of {width} readings, not {observed.shape}")
        self._start = start = resume or FilterState.prior(dynamics)
        wanted = respond_to.stop - respond_to.start
        self.arrays = forward_arrays(
            dynamics, measurement, observed, readings, start, gating, smoothing, filtered_covariance, wanted, predicted
        )
        if unfactored and self._steps > 1 and not (gating or wanted or self.arrays["any_exact"]):
            self.arrays["shortest_settling"], self.arrays["amplification"] = unfactored
            self.arrays["keeps_terms"] = keep_terms
        if smoother_gains:
            self.arrays["smoother_gain"] = np.empty_like(self.arrays["covariance"])
        if information_vectors:
            self.arrays["information_vector"] = np.empty_like(self.arrays["mean"])
        if not fit:
            self.arrays["nis"] = np.empty(0)
            may_rest = self._steps > _SETTLING and not (gating or information_vectors)
            if may_rest and readings is not None and not readings[-1].any():
                self.arrays["is_undriven"] = not (largest(self.arrays["input"]) or largest(self.arrays["readings"]))
        self.sweep, self.factor, self.step = Forward(self.arrays, start.at_prior, respond_to), start.packed(), 0
        self._smoother = Smoother(self.arrays) if smoothing else None
        self._keep_terms, self._gating, self._observed = keep_terms, gating, observed

    def advance(self, entries: int = sys.maxsize) -> bool:
        """Go on to the end, or return True: at the next of the gating's pauses, or once there are so many entries."""
        dropped = self._smoother.dropped if self._smoother else 0
        with np.errstate(all="ignore"):  # what is not finite is reported as a fault
            self.step = run_forward(self.sweep, self.factor, self.step, entries, dropped)
        self.check(self.step)
        return self.step < self._steps

    def check(self, step: int) -> None:
        if self.sweep.fault:
            assert self._gating
            assert self._gating.linearisation
            self._gating.linearisation.explain(self.sweep, self.arrays, step)

    def run(self) -> FilterResult:
        if (smoother := self._smoother) is None or self._keep_terms:
            self.advance()
        else:
            while self.advance(self.sweep.entries + smoother.batch_size(self.sweep.entries)):
                smoother.smooth_final_steps(self.step)
        return self.result()

    def result(self) -> FilterResult:
        arrays, sweep, factor, start, gating = self.arrays, self.sweep, self.factor, self._start, self._gating
        _check_precision(arrays, factor, sweep.sharpest)
        dropped = self._smoother and self._smoother.dropped
        if self._steps > _SETTLING and not (start.at_prior or arrays["diffuse"] or dropped):
            _share_first_entry(arrays, start)

        def by_columns(name: str) -> MatrixSequence:
            return MatrixSequence(arrays[name][: sweep.entries].mT, arrays["index"])

        mean, n, predicted = arrays["mean"], len(start.mean), None
        if not self._keep_terms:
            arrays["basis"] = arrays["link"] = np.empty((0, n, n))
            arrays["spread"] = np.empty((0, n))
        if len(arrays.get("predicted_mean", ())):
            predicted = Estimate(
                arrays["predicted_mean"], MatrixSequence.over(len(mean), arrays["predicted_covariance"])
            )
        return FilterResult(
            filtered=Estimate(mean, MatrixSequence(arrays["covariance"][: sweep.entries], arrays["index"])),
            basis=by_columns("basis"),
            spread=arrays["spread"][: sweep.entries],
            link=by_columns("link"),
            smoother_gains=arrays["smoother_gain"][: sweep.entries],
            information_vectors=arrays["information_vector"],
            _smoother=self._smoother,
            response=by_columns("response"),
            nis=arrays["nis"],
            readings_used=int(sweep.used),
            log_determinant=float(sweep.log_determinant) if len(arrays["nis"]) else math.nan,
            floor=arrays["floor"],
            collinearity=float(sweep.collinearity),
            end=FilterState(
                mean[-1].copy() if len(mean) else start.mean,  # a view would keep all the steps in memory
                factor[:-n].reshape(n, -1)[:, :n],
                factor[-n:],
                arrays["peak"],
            ),
            predicted=predicted,
            taken=arrays["observed"],
            rejections={} if gating is None else gating.rejections(arrays["excess"]),
            strays=Strays(self._observed, arrays["astray"], gating.columns) if gating and "astray" in arrays else None,
        )


def run_filter(
    dynamics: Dynamics, measurement: MeasurementModel, observed: Mask, readings: Array | None = None, **settings: Any
) -> FilterResult:
    """Run a `ForwardPass` from its first step to its last."""
    return ForwardPass(dynamics, measurement, observed, readings, **settings).run()


def filter_readings(
    dynamics: Dynamics, measurement: MeasurementModel, readings: Array, *, smoothing: bool = True
) -> FilterResult:
    """Filter readings in which NaN marks a gap."""
    return run_filter(dynamics, measurement, ~np.isnan(readings), readings, smoothing=smoothing)


def _share_first_entry(arrays: dict[str, Any], start: FilterState) -> None:
    """Gains that had settled before this pass take one entry, and not one for each step until the kernel notices."""
    index, head = arrays["index"], slice(_SETTLING)
    settled = index[_SETTLING - 1]
    same = all((arrays[key][head] == arrays[key][0]).all() for key in ("observed", "moves", "senses"))
    if same and settled == index[_SETTLING - 2] and len(covariances := arrays["covariance"]):
        both = np.stack([start.columns.T * start.weights @ start.columns, covariances[0]])
        if repeats(both, covariances[settled], 2.0**-44):
            index[: np.searchsorted(index, settled, "right")] = 0


def _check_precision(arrays: dict[str, Any], factor: Array, sharpest: float) -> None:
    if max(largest(arrays["peak"]), largest(factor), largest(arrays["mean"][-1:])) == math.inf:
        raise IllConditioned("the estimate overflows: the model has a growing mode that the readings do not hold")
    # A large variance that a reading should not see still leaks into it through rounding.
    ratio = max(sharpest, worst_leak(arrays["rows"], arrays["precisions"], arrays["peak"]))
    if ratio > SHARPEST_READING:
        raise IllConditioned(
            f"a state's variance reaches {ratio:.0e} times the noise of a reading of it, and double precision "
            f"holds up to {SHARPEST_READING:.0e}. The cause is a very wide prior, a very small noise "
            "(an exact reading has noise 0), or a growing mode that the readings do not hold"
        )
