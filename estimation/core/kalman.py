"""The Kalman filter and the RTS smoother. On the gaps alone, they give the covariances and gains."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..algebra.covariance import DIFFUSE, factorise, repeats
from ..algebra.sequence import Array, Mask, MatrixSequence, delayed
from ..errors import IllConditioned
from ..kernels.forward.sweep import Forward, run_forward
from ..kernels.tables import largest, worst_leak
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from ..record import record
from .estimate import Estimate
from .gating import Gating
from .innovations import Innovations
from .readings import as_scalars
from .smoother import Smoother

# The largest ratio of a state's variance to a reading's noise. Rounding costs about 1e-16 times its root, in
# standard deviations.
SHARPEST_READING = 1e20
_SETTLING = 64  # steps within which the kernel notices gains that have settled already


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
    _smoother: Smoother | None  # has shift and remainder
    response: MatrixSequence  # [x(k); shift(k)] = response(k) [x(k|k-1); the readings in `respond_to`]
    floor: Array  # the least variance that each state has had, given the states after it
    collinearity: float  # the largest ratio of a state's variance to that conditional one
    end: FilterState

    @property
    def innovations(self) -> Innovations:
        """The fit alone, which does not keep the long tables in memory."""
        return Innovations(self.nis, self.readings_used, self.log_determinant, self.taken, self.rejections)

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


def run_filter(
    dynamics: Dynamics,
    measurement: MeasurementModel,
    observed: Mask,
    readings: Array | None = None,
    *,
    smoothing: bool = True,
    keep_terms: bool = True,
    filtered_covariance: bool = True,
    respond_to: slice = slice(0, 0),
    resume: FilterState | None = None,
    gating: Gating | None = None,
) -> FilterResult:
    """Run the Kalman filter on `readings` (steps, m), of which only those marked in `observed` (steps, m) count.

    Without readings, it finds only covariances and gains. `smoothing` prepares the RTS smoother, and `keep_terms`
    keeps its terms for a fixed lag or for shares, which takes more time and memory. `respond_to` names the readings
    whose gains are kept. With `resume`, an earlier pass's `end`, the moves are those of `dynamics.arrival`. If it has
    none, its own matrices at k lead *to* step k, where otherwise they lead from it.
    """
    steps, n, width = dynamics.steps, dynamics.states, measurement.width
    if observed.shape != (steps, width) or (readings is not None and readings.shape != observed.shape):
        raise ValueError(f"expected {steps} steps of {width} readings, not {observed.shape}")
    start = resume or FilterState.prior(dynamics)
    wanted = respond_to.stop - respond_to.start
    arrays = forward_arrays(
        dynamics, measurement, observed, readings, start, gating, smoothing, filtered_covariance, wanted
    )
    sweep = Forward(arrays, start.at_prior, respond_to)
    factor = start.packed()
    smoother = Smoother(arrays) if smoothing else None
    if smoother is None or keep_terms:
        run_forward(sweep, factor)
    else:
        _run_in_batches(sweep, factor, smoother, steps)
    if sweep.on_a_sensor:
        raise IllConditioned(
            "the predicted position is exactly that of a range or bearing sensor, where its reading has no slope. "
            "Move the prior's mean a little"
        )
    _check_precision(arrays, factor, sweep.sharpest)
    if steps > _SETTLING and not (start.at_prior or arrays["diffuse"] or (smoother and smoother.dropped)):
        _share_first_entry(arrays, start)

    def by_columns(name: str) -> MatrixSequence:
        return MatrixSequence(arrays[name][: sweep.entries].mT, arrays["index"])

    if not keep_terms:
        arrays |= {name: np.empty((0, *arrays[name].shape[1:])) for name in ("basis", "spread", "link")}
    mean = arrays["mean"]
    return FilterResult(
        filtered=Estimate(mean, by_columns("covariance").T),
        basis=by_columns("basis"),
        spread=arrays["spread"][: sweep.entries],
        link=by_columns("link"),
        _smoother=smoother,
        response=by_columns("response"),
        nis=arrays["nis"],
        readings_used=int(sweep.used),
        log_determinant=float(sweep.log_determinant),
        floor=arrays["floor"],
        collinearity=float(sweep.collinearity),
        end=FilterState(
            start.mean if readings is None else mean[-1].copy(),  # a view would keep all the steps in memory
            factor[:-n].reshape(n, -1)[:, :n],
            factor[-n:],
            arrays["peak"],
        ),
        taken=arrays["observed"],
        rejections={} if gating is None else gating.rejections(arrays["excess"]),
    )


def filter_readings(
    dynamics: Dynamics, measurement: MeasurementModel, readings: Array, *, smoothing: bool = True
) -> FilterResult:
    """Filter readings in which NaN marks a gap."""
    return run_filter(dynamics, measurement, ~np.isnan(readings), readings, smoothing=smoothing)


def forward_arrays(
    dynamics: Dynamics,
    measurement: MeasurementModel,
    observed: Mask,
    readings: Array | None,
    start: FilterState,
    gating: Gating | None,
    smoothing: bool = False,
    filtered_covariance: bool = True,
    wanted: int = 0,
) -> dict[str, Any]:
    """Return the forward kernel's inputs and outputs by name. An output that is not wanted has no rows."""
    steps, n = dynamics.steps, dynamics.states
    with_means, kept = (0 if readings is None else steps), (steps if smoothing else 0)
    arrays = _moves(dynamics, start.at_prior) | as_scalars(measurement, observed, readings, gating)
    arrays |= {
        "diffuse": dynamics.is_diffuse and start.weights.max() >= DIFFUSE,
        "state": np.array(start.mean),
        "peak": np.maximum(start.peak, arrays["peak"]),
        "floor": np.full(n, np.inf),
        "index": np.empty(steps, np.int32),
        "covariance": np.empty((steps if filtered_covariance else 0, n, n)),
        "basis": np.empty((kept, n, n)),
        "spread": np.empty((kept, n)),
        "link": np.empty((kept, n, n)),
        "remainder": np.empty((kept + 1, n, n)),  # the extra row lets the smoother work in place
        "response": np.empty((steps if wanted else 0, n + wanted, 2 * n)),
        "mean": np.empty((with_means, n)),
        "shift": np.empty((min(with_means, kept) + 1, n)),
        "nis": np.empty(with_means),
    }
    arrays["remainder"][0] = 0.0  # no step comes before step 0
    if arrays["any_exact"]:  # noise-free readings are compared with the prior's variances too
        arrays["peak"] = np.maximum(arrays["peak"], start.weights * (start.weights < DIFFUSE) @ start.columns**2)
    return arrays


def _run_in_batches(sweep: Forward, factor: Array, smoother: Smoother, steps: int) -> None:
    step = 0
    while step < steps:
        if step:
            smoother.smooth_final_steps(step)
        step = run_forward(sweep, factor, step, sweep.entries + smoother.batch_size(sweep.entries), smoother.dropped)


def _moves(dynamics: Dynamics, at_prior: bool) -> dict[str, Any]:
    """Tabulate, for each step, the transition and the factored process noise that lead to it."""
    if not at_prior:
        return (dynamics.arrival or dynamics).factored
    tables = dynamics.factored
    varying = [key for key, table in (("moves", "transition"), ("input", "input")) if len(tables[table]) > 1]
    return tables | {key: delayed(0, tables[key]) for key in varying}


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
