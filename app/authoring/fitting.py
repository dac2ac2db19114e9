"""Estimate a scenario's noise levels by maximum likelihood."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..estimation.algebra.sequence import Array, Mask
from ..estimation.core.kalman import FilterResult
from ..estimation.core.likelihood import maximise
from ..estimation.errors import IllConditioned
from ..estimation.record import record
from ..inputs.errors import Keys, suggest
from ..inputs.scenario.sensors.correlations import PROCESS
from ..inputs.scenario.standard import StandardScenario
from ..launch.launcher import read_all

MAX_LEVELS = 60
_MAX_ROUNDS = 8  # of gating and fitting in turn


@record
class Noise:
    """A covariance as the scenario file gives it."""

    name: str
    keys: Keys
    written: Array  # a number, a diagonal or a matrix
    nodes: tuple[str, ...]  # whose noise it is; none for the process

    def levels(self) -> dict[str, Mask]:
        """Return a mask for each part that is scaled on its own: each variance of a diagonal, or else the whole."""
        written = self.written
        diagonal = np.diag(written) if written.ndim == 2 else written
        if written.size == 1 or np.count_nonzero(written) > np.count_nonzero(diagonal):
            return {self.name: np.asarray(written != 0)} if written.any() else {}
        units = np.eye(len(diagonal), dtype=bool)
        return {
            f"{self.name}[{i}]": units[i] if written.ndim == 1 else np.diag(units[i]) for i in np.flatnonzero(diagonal)
        }

    def scaled(self, factors: Mapping[str, float]) -> Array:
        value = self.written
        for name, part in self.levels().items():
            value = np.where(part, value * factors.get(name, 1.0), value)
        return value


@dataclass(frozen=True)
class Level:
    name: str
    before: float  # of a full matrix, its largest entry
    after: float
    error: float | None  # the standard error; infinite if the readings do not determine it, None if it was held


@record
class Fit:
    given: dict[Keys, Array]
    values: dict[Keys, Array]  # of every noise, changed or not
    levels: list[Level]
    before: FilterResult | None  # None if the starting values cannot be filtered
    after: FilterResult
    converged: bool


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
    likelihood = _Likelihood(scenario, noises, free)
    start = np.zeros(len(free))
    try:
        before = likelihood.run(start, gated=True)
    except IllConditioned:
        before = None
    # Rejecting a reading raises the likelihood, so the gates must not move with the values being tried.
    best = maximise(likelihood, start)
    after = likelihood.run(best.point, gated=True)
    for _ in range(_MAX_ROUNDS):
        if not likelihood.leave_out(after):
            break
        say(f"Fitting again without the readings that the gates reject: {sum(after.fit['rejected'].values()):,}.")
        best = maximise(likelihood, best.point)
        after = likelihood.run(best.point, gated=True)
    factors = dict(zip(free, np.exp(best.point), strict=True))
    errors = dict(zip(free, best.standard_errors(likelihood), strict=True))
    levels = []
    for noise in noises:
        for name, part in noise.levels().items():
            old = float(noise.written[part].max())
            new = old * factors.get(name, 1.0)
            levels.append(Level(name, old, new, new * errors[name] if name in errors else None))
    given = {noise.keys: noise.written for noise in noises}
    return Fit(given, {noise.keys: noise.scaled(factors) for noise in noises}, levels, before, after, best.converged)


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


class _Likelihood:
    """The log-likelihood as a function of the logarithms of the factors."""

    def __init__(self, scenario: StandardScenario, noises: list[Noise], free: list[str]) -> None:
        self._scenario = scenario.with_fusion(outputs=["filtered"], estimator="conditional-mean")
        self._noises, self._free = noises, free
        recordings = read_all(scenario)
        timeline = scenario.clock.agree({name: each.span(scenario.clock) for name, each in recordings.items()})
        self._plan = plan = scenario.plan(self._scenario.fusion, timeline)
        self._columns = scenario.system(plan).columns
        self._rows = np.hstack([recordings[name].on(timeline) for name in plan.members])
        self._present = self._kept = ~np.isnan(self._rows)
        if self._present.sum() <= len(free):
            raise InputError(f"A fit needs more readings than noise levels, of which there are {len(free)}.")

    def __call__(self, point: Array) -> float:
        try:
            return self.run(point, gated=False).log_likelihood
        except IllConditioned:
            return -np.inf

    def run(self, point: Array, gated: bool) -> FilterResult:
        factors, model = dict(zip(self._free, np.exp(point), strict=True)), self._scenario.model
        sensors = {name: each if gated else replace(each, gate=None) for name, each in self._scenario.sensors.items()}
        for noise in self._noises:
            value = noise.scaled(factors)
            for name in noise.nodes:
                sensors[name] = replace(sensors[name], noise=_full(value, sensors[name].width)[None])
            if not noise.nodes:
                size = model.process_noise.shape[1] if model.continuous is None else len(model.continuous.density)
                model = model.with_noise(_full(value, size))
        estimator = replace(self._scenario, model=model, sensors=sensors).estimator(self._plan)
        setup = estimator.setup(self._plan.members, self._present if gated else self._kept, self._rows)
        return setup.filter(smoothing=False, filtered_covariance=False)

    def leave_out(self, gated: FilterResult) -> bool:
        """Go on without what this pass rejected. Return whether that changes anything."""
        earlier, self._kept = self._kept, self._present.copy()
        for name, rejections in gated.rejections.items():
            self._kept[rejections.steps, self._columns[name]] = False
        return not np.array_equal(earlier, self._kept)


def _full(value: Array, size: int) -> Array:
    return value if value.ndim == 2 else np.diag(np.broadcast_to(value, size))
