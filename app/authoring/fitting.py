"""Estimate a scenario's noise levels and constants by maximum likelihood."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..central.assessment.checks import FIRST_ROW_SETS_OFFSET
from ..errors import InputError
from ..estimation.algebra.covariance import DIFFUSE
from ..estimation.algebra.sequence import Array
from ..estimation.core.divergence import DivergenceWatch, lost_track
from ..estimation.core.kalman import FilterResult
from ..estimation.core.likelihood import Maximum, maximise
from ..estimation.errors import IllConditioned
from ..estimation.record import record
from ..inputs.errors import Keys, suggest
from ..inputs.scenario.sensors.correlations import PROCESS
from ..inputs.scenario.standard import StandardScenario
from .diagnosis import diagnose, some_names
from .noise_likelihood import MANY_REJECTED, Constant, Noise, NoiseLikelihood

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
    values: dict[Keys, Any]  # of every noise and constant, changed or not, as a scenario would give them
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
    noises, by_formulas = [], bool(scenario.model.motion and scenario.model.motion.noise)
    for keys, nodes in groups.items():
        written: object = document
        for key in keys:
            written = written.get(key) if isinstance(written, dict) else None
        is_given = isinstance(written, int | float | list) or (isinstance(written, str) and not nodes and by_formulas)
        if is_given and not tied.intersection(nodes or [PROCESS]):
            name, formulas = str(keys[1]) if nodes else PROCESS, not nodes and by_formulas
            noises.append(
                _of_formulas(scenario, keys, written)
                if formulas
                else Noise(name, keys, np.array(written, float), tuple(nodes))
            )
    return noises


def _of_formulas(scenario: StandardScenario, keys: Keys, written: object) -> Noise:
    entries = np.array(written, object)
    texts = np.vectorize(lambda entry: entry if isinstance(entry, str) else "", otypes=[object])(entries)
    names = set(scenario.model.constants)
    carried = np.vectorize(lambda text: not names.isdisjoint(re.findall(r"\w+", text)), otypes=[bool])(texts)
    return Noise(PROCESS, keys, np.where(texts != "", 1.0, entries).astype(float), (), texts, carried)


def _used_constants(scenario: StandardScenario) -> list[Constant]:
    """Those that are searched by their logarithms come first."""
    model, constants = scenario.model, []
    for name, value in model.constants.items():
        position = model.scope.position_of_constant(name)
        if users := [each for each in scenario.functions if each.uses(range(position, position + 1))]:
            of_noise = model.motion and model.motion.noise and users == [model.motion.noise.function]
            constants.append(Constant(name, value, bool(of_noise and value)))
    return sorted(constants, key=lambda each: not each.is_level)


def _as_written(noise: Noise, value: Array) -> Any:
    """A full matrix keeps its digits, as rounding could leave it indefinite."""
    digits = 15 if value.ndim == 2 and np.count_nonzero(value) > np.count_nonzero(np.diag(value)) else 6
    entries = np.empty(value.shape, object)
    for spot in np.ndindex(value.shape):
        same, text = value[spot] == noise.written[spot], "" if noise.formulas is None else noise.formulas[spot]
        number = float(value[spot] if same else f"{value[spot]:.{digits}g}")
        entries[spot] = number if not text else text if same else f"{number} * ({text})"
    return entries.tolist()


def fit_noises(
    scenario: StandardScenario, noises: list[Noise], fixed: Collection[str], say: Callable[[str], None]
) -> Fit:
    every_constant = _used_constants(scenario)
    free, constants = _free(noises, every_constant, scenario.model.constants, fixed)
    likelihood = NoiseLikelihood(scenario, noises, free, constants)
    start, plain = np.zeros(len(free) + len(constants)), sum(not each.is_level for each in constants)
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
    best = maximise(likelihood, start, lowest, plain=plain)
    after = likelihood.run(best.point)
    for _ in range(_MAX_ROUNDS):
        if not likelihood.leave_out(after):
            break
        say(f"Fitting again without the readings that the gates reject: {sum(after.fit['rejected'].values()):,}.")
        # Wild outliers in the first fit may have swamped a noise, which only a jump brings back.
        best = maximise(likelihood, best.point, lowest, screened, plain)
        screened = True
        after = likelihood.run(best.point)
    all_errors, count = best.standard_errors(likelihood), len(free)
    factors = dict(zip(free, np.exp(best.point[:count]), strict=True))
    errors = dict(zip(free, all_errors, strict=False))
    floored = {name for name, value, floor in zip(free, best.point, lowest, strict=False) if value < floor + 1e-3}
    levels = []
    for noise in noises:
        for name, part in noise.levels().items():
            old = float(noise.written[part].max())
            new = old * factors.get(name, 1.0)
            levels.append(Level(name, old, new, new * errors[name] if name in errors else None, name in floored))
    values = {noise.keys: _as_written(noise, noise.scaled(factors)) for noise in noises}
    for each, at, error in zip(constants, best.point[count:], all_errors[count:], strict=True):
        values["model", "constants", each.name] = new = float(f"{each.at(at):.{6 if each.is_level else 12}g}")
        levels.append(Level(each.name, each.given, new, error * (abs(new) if each.is_level else each.unit)))
    levels += [Level(each.name, each.given, each.given, None) for each in every_constant if each not in constants]
    of_sensors = {name for noise in noises if noise.nodes for name in noise.levels()}
    collapsed = [
        name for i, name in enumerate(free) if name in of_sensors and _collapsed(likelihood, best, i, name in floored)
    ]
    causes = diagnose(*likelihood.sample(best.point))
    warnings = _warnings(collapsed, causes, often_rejected := likelihood.often_rejected(after))
    if any(scenario.sensors[name].offset_states for name in often_rejected):
        warnings.append(FIRST_ROW_SETS_OFFSET)
    if after.rejections and (outage := likelihood.longest_outage(after)) >= _LONG_OUTAGE:
        warnings.append(
            f"The gates reject every reading for {outage:,} steps on end, so the filter has lost track there. The "
            "likely cause is a jump that the model does not allow. Take the gate off the soundest sensor."
        )
    for name, step in list(DivergenceWatch().see(0, after.strays).items())[:1]:
        warnings.insert(0, f"{lost_track(name, f'step {step}')} The fit is no better than its start: begin nearer.")
    return Fit(values, levels, before, after, best.converged, _offsets(scenario, after), warnings)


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


def _free(
    noises: list[Noise], used: list[Constant], declared: Collection[str], fixed: Collection[str]
) -> tuple[list[str], list[Constant]]:
    known = dict.fromkeys(name for noise in noises for name in (noise.name, *noise.levels()))
    known |= dict.fromkeys([*declared, "constants"] if declared else [])
    for name in fixed:
        if name not in known:
            what = "no noise or constant" if declared else "no noise"
            raise InputError(f"--fix names {name!r}, which is {what} that can be fitted. {suggest(name, known)}")
    free = [name for noise in noises if noise.name not in fixed for name in noise.levels() if name not in fixed]
    held = {*fixed, *(declared if "constants" in fixed else ())}
    constants = [each for each in used if each.name not in held and not (each.is_level and PROCESS in fixed)]
    if not (count := len(free) + len(constants)):
        raise InputError("There is no noise to fit: each is fixed, zero, correlated with another, or from a file.")
    if count > MAX_LEVELS:
        what = "noise levels and constants" if constants else "noise levels"
        raise InputError(f"There are {count:,} {what}, and the limit is {MAX_LEVELS}. Hold some with --fix.")
    return free, constants
