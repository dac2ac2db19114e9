"""Estimate a scenario's noise levels by maximum likelihood."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..central.assessment.checks import FIRST_ROW_SETS_OFFSET
from ..errors import InputError
from ..estimation.algebra.covariance import DIFFUSE
from ..estimation.algebra.sequence import Array
from ..estimation.core.kalman import FilterResult
from ..estimation.core.likelihood import Maximum, maximise
from ..estimation.errors import IllConditioned
from ..estimation.record import record
from ..inputs.errors import Keys, suggest
from ..inputs.scenario.sensors.correlations import PROCESS
from ..inputs.scenario.standard import StandardScenario
from .diagnosis import diagnose, some_names
from .noise_likelihood import MANY_REJECTED, Noise, NoiseLikelihood

MAX_LEVELS = 60
_MAX_ROUNDS = 8  # of gating and fitting in turn
_LONG_OUTAGE = 20  # steps


@dataclass(frozen=True)
class Level:
    name: str
    before: float  # of a full matrix, its largest entry
    after: float
    error: float | None  # the standard error; infinite if the readings do not determine it, None if it was held
    at_floor: bool = False  # it is the noise of the readings' rounding


@record
class Fit:
    given: dict[Keys, Array]
    values: dict[Keys, Array]  # of every noise, changed or not
    levels: list[Level]
    before: FilterResult | None  # None if the starting values cannot be filtered
    after: FilterResult
    converged: bool
    offsets: dict[str, tuple[float, float]]  # each estimated one, and its standard deviation
    warnings: list[str]


def declared_noises(scenario: StandardScenario, document: Mapping[str, object]) -> list[Noise]:
    """Leave out those in .npy files or columns, and those that `correlations` ties to others."""
    tied = {name for entry in scenario.correlations for name in (entry.first, entry.second)}
    groups: dict[Keys, list[str]] = {("model", "process_noise"): []}
    for name, sensor in scenario.sensors.items():
        groups.setdefault((*sensor.place.keys, "noise"), []).append(name)
    noises = []
    for keys, nodes in groups.items():
        written: object = document
        for key in keys:
            written = written.get(key) if isinstance(written, dict) else None
        if isinstance(written, int | float | list) and not tied.intersection(nodes or [PROCESS]):
            noises.append(Noise(str(keys[1]) if nodes else PROCESS, keys, np.array(written, float), tuple(nodes)))
    return noises


def fit_noises(
    scenario: StandardScenario, noises: list[Noise], fixed: Collection[str], say: Callable[[str], None]
) -> Fit:
    free = _free_levels(noises, fixed)
    likelihood = NoiseLikelihood(scenario, noises, free)
    start = np.zeros(len(free))
    try:
        before = likelihood.run(start)
    except IllConditioned:
        before = None
    # Rejecting a reading raises the likelihood, so the gates must not move with the values being tried.
    screened = False
    if before is not None and not likelihood.often_rejected(before):
        screened = True
        likelihood.leave_out(before)  # a long disturbance, once fitted, would widen the gates enough to stay in
    lowest = likelihood.lowest()
    best = maximise(likelihood, start, lowest)
    after = likelihood.run(best.point)
    for _ in range(_MAX_ROUNDS):
        if not likelihood.leave_out(after):
            break
        say(f"Fitting again without the readings that the gates reject: {sum(after.fit['rejected'].values()):,}.")
        # Wild outliers in the first fit may have swamped a noise, which only a jump brings back.
        best = maximise(likelihood, best.point, lowest, nearby=screened)
        screened = True
        after = likelihood.run(best.point)
    factors = dict(zip(free, np.exp(best.point), strict=True))
    errors = dict(zip(free, best.standard_errors(likelihood), strict=True))
    floored = {name for name, value, floor in zip(free, best.point, lowest, strict=True) if value < floor + 1e-3}
    levels = []
    for noise in noises:
        for name, part in noise.levels().items():
            old = float(noise.written[part].max())
            new = old * factors.get(name, 1.0)
            levels.append(Level(name, old, new, new * errors[name] if name in errors else None, name in floored))
    given = {noise.keys: noise.written for noise in noises}
    values = {noise.keys: noise.scaled(factors) for noise in noises}
    of_sensors = {name for noise in noises if noise.nodes for name in noise.levels()}
    collapsed = [
        name for i, name in enumerate(free) if name in of_sensors and _collapsed(likelihood, best, i, name in floored)
    ]
    setup, members = likelihood.sample(best.point)
    causes = diagnose(setup, {name: scenario.sensors[name] for name in members})
    warnings = _warnings(collapsed, causes, often_rejected := likelihood.often_rejected(after))
    if any(scenario.sensors[name].offset_states for name in often_rejected):
        warnings.append(FIRST_ROW_SETS_OFFSET)
    if after.rejections and (outage := likelihood.longest_outage(after)) >= _LONG_OUTAGE:
        warnings.append(
            f"The gates reject every reading for {outage:,} steps on end, so the filter has lost track there. The "
            "likely cause is a jump that the model does not allow. Take the gate off the soundest sensor."
        )
    return Fit(given, values, levels, before, after, best.converged, _offsets(scenario, after), warnings)


def _collapsed(likelihood: NoiseLikelihood, best: Maximum, level: int, at_floor: bool) -> bool:
    """Whether no noise would fit as well. Rounding may be all the noise there is, so there it must fit better."""
    gain = likelihood(best.point - 7 * np.eye(len(best.point))[level]) - best.value
    at_the_limit = not np.isfinite(gain)  # of double precision
    return at_the_limit or gain > (2.0 if at_floor else -0.05)


def _warnings(collapsed: list[str], causes: dict[str, str], rejected: list[str]) -> list[str]:
    warnings = list(causes.values())
    if collapsed:
        cause = "The next warning has the likely cause."
        if not causes:
            cause = "The state may move too much between readings for that noise to show, or they were smoothed."
        warnings.insert(
            0,
            f"The noise of {some_names(collapsed)} collapses: the readings fit best with none, so the estimate "
            f"would be too sure of itself. {cause} If you know that noise, hold it with --fix.",
        )
    if rejected:
        warnings.append(
            f"The gates reject more than {MANY_REJECTED:.0%} of the rows of {some_names(rejected)}. The likely cause "
            "is a gate that is too tight, or an offset that the model lacks."
        )
    return warnings


def _offsets(scenario: StandardScenario, result: FilterResult) -> dict[str, tuple[float, float]]:
    """They are constant, so the filter's last estimate has all the readings in it."""
    end, states = result.end, scenario.states
    variances = end.weights @ end.columns**2
    std = np.sqrt(np.where(variances < DIFFUSE, variances, np.inf))
    own = (state for sensor in scenario.sensors.values() for state in sensor.offset_states)
    return {states[i]: (float(end.mean[i]), float(std[i])) for i in own}


def _free_levels(noises: list[Noise], fixed: Collection[str]) -> list[str]:
    known = dict.fromkeys(name for noise in noises for name in (noise.name, *noise.levels()))
    for name in fixed:
        if name not in known:
            raise InputError(f"--fix names {name!r}, which is no noise that can be fitted. {suggest(name, known)}")
    free = [name for noise in noises if noise.name not in fixed for name in noise.levels() if name not in fixed]
    if not free:
        raise InputError("There is no noise to fit: each is fixed, zero, correlated with another, or from a file.")
    if len(free) > MAX_LEVELS:
        raise InputError(f"There are {len(free):,} noise levels, and the limit is {MAX_LEVELS}. Hold some with --fix.")
    return free
