"""How one series moves: small models of it, compared by their likelihood under the Kalman filter."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...estimation.algebra.covariance import UNKNOWN
from ...estimation.algebra.sequence import Array, Mask, MatrixSequence
from ...estimation.core.kalman import run_filter
from ...estimation.errors import IllConditioned
from ...estimation.models.discretisation import discretise
from ...estimation.models.dynamics import Dynamics
from ...estimation.models.measurement import MeasurementModel
from ...estimation.record import record
from ..rounding import resolution, rounding_noise

ENOUGH_ROWS = 100  # to choose between models
_MOST_ROWS = 3000
_PENALTY = 5.0  # in the log-likelihood, for each further parameter
_SPREAD = {1: 1.0, 2: 2 / 3, 3: 11 / 20}  # the variance of the d-th difference of d-fold integrated unit noise
_FASTEST = 2.0  # decay in one interval; a faster rate is just a random walk
_WILD = 8  # standard deviations


@record
class Series:
    """Readings without gaps, at rising times in the model's unit."""

    times: Array
    values: Array

    @classmethod
    def of(cls, times: Array, values: Array) -> Series:
        """Of several readings at one time it keeps the first, which has the noise of one."""
        present = ~np.isnan(values)
        distinct, first = np.unique(times[present], return_index=True)
        return cls(distinct, values[present][first])

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Mask) -> Series:
        return Series(self.times[rows], self.values[rows])

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self) > 1 else 1.0

    @property
    def spread(self) -> float:
        return float(self.values.var()) or float(self.values[0] ** 2) * 1e-4 or 1.0

    @property
    def noise(self) -> float:
        """A high difference removes the signal, and leaves white noise times the sum of its squared weights."""
        return max(robust_variance(np.diff(self.values, 3)) / 20, rounding_noise(self.values)) or self.spread / 10

    def jumps(self) -> Mask:
        """Mark the moves from one reading to the next that are far larger than usual."""
        moves = np.diff(self.values)
        return np.abs(moves) > _WILD * math.sqrt(robust_variance(moves))

    def spikes(self) -> Mask:
        """Mark the readings that leap far from both their neighbours."""
        moves, far = np.diff(self.values), self.jumps()
        marked = np.zeros(len(self), bool)
        marked[1:-1] = far[:-1] & far[1:] & (moves[:-1] * moves[1:] < 0)
        return marked


@record
class DraftMotion:
    """A quantity and its derivatives. Each moves by the next, and by white noise, and decays at its own rate."""

    densities: tuple[float, ...]
    decays: tuple[float, ...]
    noise: float = 0.0  # of the readings that it was found from

    @property
    def order(self) -> int:
        return len(self.densities)

    @property
    def is_named(self) -> bool:
        return not any((*self.decays, *self.densities[:-1]))

    @property
    def drift(self) -> Array:
        return np.eye(self.order, k=1) - np.diag(self.decays)

    @property
    def variances(self) -> Array:
        """Those in the long run, if all its parts decay."""
        from scipy.linalg import solve_continuous_lyapunov

        return np.diag(solve_continuous_lyapunov(self.drift, -np.diag(self.densities)))

    def spread_over(self, interval: float) -> float:
        """Return the variance that the quantity gains in that time."""
        return float(discretise(self.drift, np.diag(self.densities), np.array([interval]))[1][0, 0, 0])

    def scaled(self, factor: float) -> DraftMotion:
        return DraftMotion(tuple(factor * each for each in self.densities), self.decays, self.noise)


def robust_variance(differences: Array) -> float:
    """About zero, and without the outliers. The median alone is too coarse for rounded readings."""
    if not len(differences):
        return 0.0
    sizes = np.abs(differences)
    scale = max(1.4826 * np.median(sizes), np.quantile(sizes, 0.9) / 1.645 if len(sizes) > 20 else 0.0)
    return float(np.mean(sizes[sizes <= 4 * scale] ** 2) or np.mean(sizes**2))


def named_motion(series: Series, order: int) -> DraftMotion:
    """Guess the density of a named model from differences over a few rows."""
    y, lag = series.values, max(1, min(10, len(series) // 20))
    wander = robust_variance(np.diff(y[::lag], order)) or series.spread
    wander = max(wander - math.comb(2 * order, order) * series.noise, wander / 10)
    density = wander / _SPREAD[order] / (lag * series.interval) ** (2 * order - 1)
    return DraftMotion((0.0,) * (order - 1) + (density,), (0.0,) * order, series.noise)


def likeliest_motion(series: Series, most_noise: float) -> DraftMotion:
    """Choose among a random walk, a constant velocity, and a velocity that decays, with or without a walk on top.

    One series can hardly tell its noise from a small walk, so `most_noise` brings what other sensors show of it.
    """
    if len(series) < ENOUGH_ROWS or not np.diff(series.values, 2).any():
        return named_motion(series, 1)
    sample = series[~series.spikes()][:_MOST_ROWS]
    fit = partial(_fit, most_noise=most_noise)
    # A model with a rate spends one more reading on its start, so the walk skips one.
    walk = fit(sample[1:], lambda q: DraftMotion((q,), (0.0,)), [0.0])
    steady = fit(sample, lambda q: DraftMotion((0.0, q), (0.0, 0.0)), [-2.0])
    start = math.log(steady.motion.densities[1] / steady.motion.noise * sample.interval**3)
    damped = fit(sample, lambda q, a: DraftMotion((0.0, q), (0.0, a)), [start], [(0.1, _FASTEST)])
    both = fit(sample, lambda w, q, a: DraftMotion((w, q), (0.0, a)), [start + 1, start - 2], [(0.05, 0.7)])
    ranked = enumerate((walk, steady, damped, both))
    return max(ranked, key=lambda each: each[1].log_likelihood - _PENALTY * each[0])[1].motion


def wandering(differences: Series) -> DraftMotion | None:
    """Return a Gauss-Markov process in two sensors' differences, or None if they are a constant and white noise."""
    sample = differences[:: max(1, len(differences) // (2 * _MOST_ROWS))]
    y = sample.values - sample.values.mean() if len(sample) else sample.values
    if len(y) < ENOUGH_ROWS or not y.any():
        return None
    if max(y[lag:] @ y[:-lag] for lag in (1, 2, 3)) / (y @ y) < max(0.1, 3 / math.sqrt(len(y))):
        return None
    centred = Series(sample.times, y)
    rough = _fit(centred[1:], lambda q, a: DraftMotion((q,), (a,)), [-1.0], [(0.05, 1.0)])
    if rough.log_likelihood < 2 * _PENALTY - 0.5 * (len(y) - 2) * (math.log(y[2:].var()) + 1):
        return None
    # A sensor that lags another strays smoothly. Without a rate, that would leave no room for its noise.
    rates = [(rough.motion.decays[0] * sample.interval, 1.0), (1.0, _FASTEST)]
    smooth = _fit(centred, lambda q, a, b: DraftMotion((0.0, q), (a, b)), [1.0], rates)
    return (smooth if smooth.log_likelihood > rough.log_likelihood + _PENALTY else rough).motion


def has_no_noise(series: Series) -> bool:
    """Whether it is too smooth to have been measured. Rounded readings can hide their noise, so they never are."""
    moves = np.diff(series.values)
    if len(series) < ENOUGH_ROWS or np.mean(moves == 0) > 0.01 or resolution(series.values):
        return False
    return series.noise < 1e-4 * robust_variance(moves)


@record
class _Fitted:
    motion: DraftMotion
    log_likelihood: float  # but for a constant


def _fit(
    series: Series,
    build: Callable[..., DraftMotion],
    densities: list[float],
    rates: Sequence[tuple[float, float]] = (),
    most_noise: float = math.inf,
) -> _Fitted:
    """`build` takes densities, in units of the noise, and then rates of decay, all for one usual interval.

    `densities` are the logarithms to start from, and `rates` has each one's start and its upper limit.
    """
    from scipy.optimize import minimize

    steps, unit = len(series), series.interval
    # Intervals within 2% share their matrices.
    logs, which = np.unique(np.round(np.log(np.diff(series.times) / unit) * 50), return_inverse=True)
    intervals, index = np.exp(logs / 50), np.append(which, 0).astype(np.int32)
    size = math.sqrt(series.noise)
    readings, observed = (series.values[:, None] - np.median(series.values)) / size, np.ones((steps, 1), bool)

    def profile(point: Array) -> tuple[float, float]:
        """Return minus the log-likelihood, and the scale of all the variances that is best for it."""
        motion = build(*np.exp(point))
        n = motion.order
        transition, noise, _ = discretise(motion.drift, np.diag(motion.densities), intervals)
        moves = MatrixSequence(transition, index), MatrixSequence.over(steps, np.eye(n)[None])
        dynamics = Dynamics(*moves, MatrixSequence(noise, index), np.zeros((1, n)), np.zeros(n), UNKNOWN * np.eye(n))
        sensor = MeasurementModel.of(*(MatrixSequence.over(steps, each[None]) for each in (np.eye(1, n), np.eye(1))))
        try:
            result = run_filter(dynamics, sensor, observed, readings, smoothing=False, filtered_covariance=False)
        except IllConditioned:
            return 1e12, 1.0
        used = result.readings_used
        squares = float(result.nis.sum()) * size**2
        scale = max(min(squares / used, most_noise), 1e-12 * size**2)
        return 0.5 * (result.log_determinant + used * math.log(scale) + squares / scale), scale

    slowest = 5 / steps  # anything slower does not show
    bounds = np.array([(-30.0, 7.0)] * len(densities) + [(math.log(slowest), math.log(most)) for _, most in rates])
    first = np.clip([*densities, *(math.log(rate) for rate, _ in rates)], *bounds.T)
    options = {"eps": 1e-4, "ftol": 1e-7, "gtol": 0.1 / steps, "maxiter": 40}
    # For each reading, the slopes are near 1, which keeps the first step of the search short.
    best = minimize(lambda x: profile(x)[0] / steps, first, method="L-BFGS-B", bounds=bounds, options=options)
    motion, (cost, noise) = build(*np.exp(best.x)), profile(best.x)
    found = tuple(float(q * noise / unit ** (2 * i + 1)) for i, q in enumerate(motion.densities))
    return _Fitted(DraftMotion(found, tuple(float(each / unit) for each in motion.decays), noise), -cost)
