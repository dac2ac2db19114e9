"""Test a fitted filter's innovations, and name the likely cause of what is wrong with them.

Under the right model a reading's innovation (its error against the prediction) is white, and so is its residual (its
error against the filtered estimate). The innovation shows faults in the motion. The residual shows disagreement between
sensors, which a quickly moving state hides from the innovation.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..estimation.algebra.covariance import DIFFUSE
from ..estimation.algebra.sequence import Array, MatrixSequence
from ..estimation.core.estimate import Estimate
from ..estimation.core.statespace import FilterSetup, predict
from ..estimation.models.angles import wrapped
from ..estimation.record import record
from ..inputs.scenario.sensors.sensor import CheckedSensor
from ..inputs.scenario.system import System

_LAGS = 10
_FALSE_ALARM = 1e-3  # the chance that one kind of test fails any reading of a right model
# A long series shows faults too small to matter. These are the least that count.
_LEAST_CORRELATION = 0.03  # the sum of the squared autocorrelations
_LEAST_MEAN = 0.2  # in standard deviations
_SPIKE = 5.5  # likewise
_FEW = 30

_REMEDIES = {
    "offset": "The likely cause is an offset between the sensors. Give `bias: estimate` to all but one of them, or "
    "to all if they read ranges.",
    "drift": "The likely cause is an offset that drifts. Give the model a state for it, as `kalmesh init` does, or "
    "change how fast that state fades.",
    "trend": "The likely cause is a trend or a cycle that the model lacks. Give it a rate, as constant-velocity has.",
    "motion": "The likely cause is a model that moves more smoothly than the readings do, or a cycle that it lacks.",
    "repeats": "Most readings equal the one before, so they are coarsely quantised, or held between samples. "
    "Keep only the new ones, or hold the noise with --fix.",
    "outliers": "Outliers inflate the noises. Give those sensors a `gate`, such as 0.9999, and fit again.",
}


@record
class _Errors:
    """Those of one of a sensor's readings, in standard deviations, at the steps where it counted."""

    sensor: str
    steps: NDArray[np.intp]
    readings: Array
    innovations: Array
    residuals: Array

    @cached_property
    def contrasts(self) -> bool:
        """Whether others read the same thing at the same steps. If not, the residual is just the innovation."""
        return abs(_correlation(self.innovations, self.residuals)) < 0.95


def diagnose(setup: FilterSetup, system: System) -> dict[str, str]:
    """Return a warning for each cause that the innovations point to."""
    every = [each for each in _errors(setup, system) if len(each.steps) >= _FEW]
    chance = _FALSE_ALARM / max(len(every), 1)
    found: dict[str, dict[str, None]] = {cause: {} for cause in _REMEDIES}
    for each in every:
        others = [other for other in every if other.sensor != each.sensor]
        for cause in _causes(each, others[:20], system.sensors[each.sensor], chance):
            found[cause][each.sensor] = None
    if found["offset"] or found["repeats"]:  # these distort the fitted noises, and so colour all the innovations
        found["drift"] = found["motion"] = {}
    if found["repeats"]:  # a stale reading is a spike in the residuals of all who read beside it
        wild = {each.sensor for each in every if np.abs(each.innovations).max() > 2 * _SPIKE}
        found["outliers"] = {name: None for name in found["outliers"] if name in wild}
    faults = dict.fromkeys(_REMEDIES, "are not white") | {"offset": "keep to one side", "outliers": "have spikes"}
    return {
        cause: f"The innovations of {some_names(list(names))} {faults[cause]}. {_REMEDIES[cause]}"
        for cause, names in found.items()
        if names
    }


def some_names(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if names[8:] else "")


def _causes(errors: _Errors, others: Sequence[_Errors], sensor: CheckedSensor, chance: float) -> Iterator[str]:
    from scipy.special import ndtri

    # What surprises two sensors at once is a jump of the state, and no outlier.
    shared = np.isin(errors.steps, [step for other in others for step in other.steps[np.abs(other.innovations) > 3]])
    own = ~(shared & (np.abs(errors.innovations) > 3))
    largest = np.abs([errors.innovations[own], errors.residuals[own]]).max(initial=0.0)
    if sensor.gate is None and largest > max(_SPIKE, -ndtri(chance / (4 * len(own)))):
        yield "outliers"
    innovations, residuals = np.clip(errors.innovations, -4, 4), np.clip(errors.residuals, -4, 4)
    # A fault in the motion misleads all sensors alike. An offset pulls them apart.
    together = max((_follows(errors, other) for other in others), default=1.0, key=abs)
    if _has_mean(residuals, chance) and (errors.contrasts or together < 0 or sensor.site):
        yield "drift" if sensor.offset_states else "offset"
        return
    coloured = _is_coloured(innovations, chance)
    apart = errors.contrasts and _is_coloured(residuals, chance)
    if (coloured or apart) and np.mean(np.diff(errors.readings) == 0) > 0.5:
        yield "repeats"
        return
    persistent = _autocorrelations(innovations)[:3].sum() > 0
    if (apart and _autocorrelations(residuals)[0] > 0) or (coloured and persistent and together < 0):
        yield "drift"
    if together >= 0 and _has_mean(innovations, chance):
        yield "trend"
    elif coloured and (together >= 0 or not persistent):
        yield "trend" if persistent else "motion"


def _autocorrelations(series: Array) -> Array:
    centred = series - series.mean()
    lags = range(1, min(_LAGS, len(series) // 5) + 1)
    return np.array([centred[lag:] @ centred[:-lag] / (centred @ centred or 1.0) for lag in lags])


def _is_coloured(series: Array, chance: float) -> bool:
    """The test of Ljung and Box."""
    from scipy.special import chdtrc

    n, squares = len(series), _autocorrelations(series) ** 2
    statistic = n * (n + 2) * np.sum(squares / (n - 1 - np.arange(len(squares))))
    return bool(chdtrc(len(squares), statistic) < chance and squares.sum() - len(squares) / n > _LEAST_CORRELATION)


def _has_mean(series: Array, chance: float) -> bool:
    """Student's test. A coloured series is taken in batches, so that a slow drift does not pass for a constant."""
    from scipy.special import stdtrit

    means = np.array([each.mean() for each in np.array_split(series, 15)]) if _is_coloured(series, 0.05) else series
    limit = -stdtrit(len(means) - 1, chance / 2) * means.std(ddof=1) / np.sqrt(len(means))
    return bool(abs(means.mean()) > max(limit, _LEAST_MEAN))


def _follows(errors: _Errors, other: _Errors) -> float:
    """Return the correlation of the innovations with the other's latest before them."""
    before = np.searchsorted(other.steps, errors.steps) - 1
    return _correlation(errors.innovations[before >= 0], other.innovations[before[before >= 0]])


def _correlation(first: Array, second: Array) -> float:
    """About zero, which is the mean of both if the model is right."""
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) or 1.0))


def _errors(setup: FilterSetup, system: System) -> Iterator[_Errors]:
    assert setup.readings is not None
    result = setup.filter(smoothing=False, predicted=True)
    filtered, predicted = result.filtered, predict(setup.space.dynamics, result)
    observation, band = setup.measurement.observation, setup.measurement.band
    parts = [(name, sensor, part) for name, sensor in system.sensors.items() for part in range(sensor.width)]
    for column, (name, sensor, part) in enumerate(parts):
        steps = np.flatnonzero(result.taken[:, column])
        y, x = setup.readings[steps, column], predicted.mean[steps]
        if sensor.function is None:
            H = observation.table[:, column][observation.index[steps]]
            e = y - np.vecdot(H, x)
        else:
            H, e = _linearised(system, sensor, part, steps, y, x)
        R = band.table[band.index[steps], column, 0]
        (before, known), (after, _) = _seen(predicted, steps, H), _seen(filtered, steps, H)
        residuals, variance = e - np.vecdot(H, filtered.mean[steps] - x), R - after
        kept = known & (before + R > 0) & np.isfinite(e)
        innovations = e[kept] / np.sqrt((before + R)[kept])
        # A reading with next to no noise leaves a residual that is lost in rounding.
        sound = variance[kept] > 1e-7 * R[kept] + 1e-13 * before[kept]
        scaled = np.where(sound, residuals[kept] / np.sqrt(np.where(sound, variance[kept], 1.0)), innovations)
        yield _Errors(name, steps[kept], y[kept], innovations, scaled)


def _seen(estimate: Estimate, steps: NDArray[np.intp], H: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return H P H' at these steps, and whether the states that it reads are determined yet."""
    read = np.flatnonzero(H.any(axis=0))
    whole = estimate.compact_covariance
    P = MatrixSequence(whole.table[:, read[:, None], read], whole.index[steps]).dense()
    known = np.abs(P).max(axis=(1, 2), initial=0.0) < DIFFUSE
    return np.einsum("ki,kij,kj->k", H[:, read], P, H[:, read]), known


def _linearised(
    system: System, sensor: CheckedSensor, part: int, steps: NDArray[np.intp], readings: Array, states: Array
) -> tuple[Array, Array]:
    """Return the slopes of one part of the reading at each predicted state, and the innovations."""
    results, own = (
        sensor.expected(states, system.model, system.timeline, steps, slopes=True),
        len(system.model.own_states),
    )
    H = np.zeros_like(states)
    H[:, :own] = results[:, sensor.width :][:, part * own : (part + 1) * own]
    H[:, list(sensor.offset_states[part : part + 1])] = 1.0
    return H, wrapped(readings - results[:, part], None if sensor.turns is None else sensor.turns[part])
