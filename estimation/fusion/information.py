"""Readings as information pairs (U, u) = (H' inv(R) H, H' inv(R) y), which add up over independent readings.

A pair travels as one matrix [U u], of n rows and n + 1 columns.
"""

import numpy as np

from ..algebra.covariance import factorise
from ..algebra.sequence import Array, MatrixSequence, runs
from ..core.estimate import Estimate
from ..core.filter_state import FilterState
from ..core.kalman import FilterResult, run_filter
from ..errors import IllConditioned
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel

# Information is the square of what the readings say, so this much collinearity leaves nine good digits.
WORST_COLLINEARITY = 1e7


def information_pairs(measurement: MeasurementModel, readings: Array) -> Array:
    """Return each step's pair, (steps, n, n + 1), from `readings` (steps, m) with NaN for a gap. R must be regular."""
    present = ~np.isnan(readings)
    starts, index = runs(measurement.observation.index, measurement.band.index, present)
    seen = present[starts]
    H = measurement.observation[starts].dense() * seen[:, :, None]
    R = np.where(seen[:, :, None] & seen[:, None, :], measurement.noise[starts].dense(), np.eye(measurement.width))
    weights = np.asarray(np.linalg.solve(R, H).mT, float)
    with np.errstate(over="ignore", invalid="ignore"):
        U, u = weights @ H, MatrixSequence(weights, index) @ np.where(present, readings, 0.0)
        pairs = np.concatenate([((U + U.mT) / 2)[index], u[:, :, None]], axis=2)
    if not np.abs(pairs).max() < 1e290:  # which leaves room to add them up
        raise IllConditioned(
            "a reading or its observation is so large, beside its noise, that its information overflows"
        )
    return pairs


def filter_pairs(
    dynamics: Dynamics, pairs: Array, *, smoothing: bool = False, resume: FilterState | None = None
) -> FilterResult:
    """Run the Kalman filter on the pair of each step, as on n readings that carry the same information."""
    steps, n, _ = pairs.shape
    rows, precisions = factorise(pairs[:, :, :n])  # U = rows' diag(precisions) rows
    observed = precisions > 0
    variances = 1 / np.where(observed, precisions, 1.0)
    readings = MatrixSequence.over(steps, rows.mT).solve(pairs[:, :, n]) * variances
    measurement = MeasurementModel(MatrixSequence.over(steps, rows), MatrixSequence.over(steps, variances[:, :, None]))
    return run_filter(dynamics, measurement, observed, readings, smoothing=smoothing, keep_terms=False, resume=resume)


def posteriors(prior_mean: Array, prior_covariance: Array, pairs: Array) -> Estimate:
    """Return the estimate from the prior and each pair on its own."""
    count, n, _ = pairs.shape
    forget, eye, spread = (
        MatrixSequence.over(count, each[None]) for each in (np.zeros((n, n)), np.eye(n), prior_covariance)
    )
    afresh = Dynamics(forget, eye, spread, prior_mean[None], prior_mean, prior_covariance)  # each step starts anew
    return filter_pairs(afresh, pairs).filtered


def check_information(pairs: Array, estimate: Estimate) -> None:
    """Refuse an estimate that the rounding of its pairs would spoil."""
    if not (np.diagonal(pairs, 0, 1, 2) * estimate.std**2).max() <= WORST_COLLINEARITY:
        raise IllConditioned(
            "the readings pin down one combination of the states far better than another, and sums of information "
            "would lose the weaker to rounding. Narrow the prior, or use the method raw"
        )


def check_invertible(covariances: Array, what: str) -> None:
    variances = np.diagonal(covariances, 0, 1, 2)
    if not (factorise(covariances)[1] * WORST_COLLINEARITY > variances).all():
        raise IllConditioned(f"{what} is singular, or too nearly so for double precision, and its inverse is needed")
