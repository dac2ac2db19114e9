"""The likelihood of a scenario's readings, as a function of its noise levels and its constants."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..estimation.algebra.sequence import Array, Mask
from ..estimation.core.kalman import FilterResult
from ..estimation.core.statespace import FilterSetup
from ..estimation.errors import IllConditioned
from ..estimation.record import record
from ..inputs.errors import Keys
from ..inputs.scenario.standard import StandardScenario
from ..inputs.scenario.system import System
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Timeline
from ..launch.launcher import read_all
from .rounding import rounding_noise

MANY_REJECTED = 0.1  # of a sensor's rows
_SAMPLE = 10**7  # entries in the covariances of all its steps


@record
class Noise:
    """A covariance as the scenario file gives it."""

    name: str
    keys: Keys
    written: Array  # a number, a diagonal or a matrix
    nodes: tuple[str, ...]  # whose noise it is; none for the process
    formulas: Any = None  # with the shape of `written`: the text of each entry that is a formula, which multiplies a 1
    carried: Any = False  # likewise: whether that formula has a constant, which is fitted in its place

    def levels(self) -> dict[str, Mask]:
        """Return a mask for each part that is scaled on its own: each variance of a diagonal, or else the whole."""
        written = np.where(self.carried, 0.0, self.written)
        if self.written.ndim == 2 and np.any(self.carried) and np.tril(self.written, -1).any():
            return {}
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


@record
class Constant:
    """A constant of the formulas. One that only scales noises is searched by its logarithm, as they are."""

    name: str
    given: float
    is_level: bool

    def at(self, coordinate: float) -> float:
        return float(self.given * np.exp(coordinate) if self.is_level else self.given + self.unit * coordinate)

    @property
    def unit(self) -> float:
        return abs(self.given) or 1.0


class NoiseLikelihood:
    """The log-likelihood as a function of the logarithms of the `free` factors, and then of the `constants`."""

    def __init__(
        self, scenario: StandardScenario, noises: list[Noise], free: list[str], constants: Sequence[Constant] = ()
    ) -> None:
        self._scenario = scenario.with_fusion(outputs=["filtered"], estimator="conditional-mean")
        self._noises, self._free, self._constants = noises, free, constants
        recordings = read_all(scenario)
        timeline = scenario.clock.agree({name: each.span(scenario.clock) for name, each in recordings.items()})
        self._plan = plan = replace(scenario.plan(self._scenario.fusion, timeline), journalled=False)
        self._columns = scenario.system(plan).columns
        self._rows = np.hstack([recordings[name].on(timeline) for name in plan.members])
        self._present = self._kept = ~np.isnan(self._rows)
        if self._present.sum() <= (count := len(free) + len(constants)):
            what = "noise levels and constants" if constants else "noise levels"
            raise InputError(f"A fit needs more readings than {what}, of which there are {count}.")
        self._readings = {name: recordings[name].values[:, : each.width] for name, each in scenario.sensors.items()}
        self._scatters = {
            name: _Scatter.of(recordings[name], sensor.width, timeline)
            for name, sensor in scenario.sensors.items()
            if sensor.form.own_noise == "counts" and recordings[name].times is not None
        }

    def __call__(self, point: Array) -> float:
        scenario = self._with(point, gated=False)
        try:
            value = self._filter(scenario, self._kept).log_likelihood
        except IllConditioned:
            return -np.inf
        except InputError:
            if not point.any():  # otherwise a constant has only made a noise negative
                raise
            return -np.inf
        for name, scatter in self._scatters.items():
            kept = np.asarray(self._kept[:, self._columns[name]].any(axis=1))
            value += scatter.log_likelihood(scenario.sensors[name].noise, kept)
        return value

    def run(self, point: Array) -> FilterResult:
        """Filter all the readings, through the gates."""
        return self._filter(self._with(point, gated=True), self._present)

    def sample(self, point: Array) -> tuple[FilterSetup, System]:
        """Return the gated filter of as many steps as have room for their covariances, and its system."""
        plan, steps = self._plan, _SAMPLE // len(self._scenario.states) ** 2
        if steps < plan.steps:
            plan = replace(plan, timeline=plan.timeline.part(0, steps))
        estimator = self._with(point, gated=True).estimator(plan)
        return estimator.setup(plan.members, self._present[:steps], self._rows[:steps]), estimator.system

    def lowest(self) -> Array:
        """Return the point at which each sensor's noise is just that of its readings' rounding."""
        lowest = {}
        for noise in (noise for noise in self._noises if noise.nodes):
            floors = np.min([[rounding_noise(y) for y in self._readings[name].T] for name in noise.nodes], axis=0)
            for name, part in noise.levels().items():
                variances = np.diag(_full(np.where(part, noise.written, 0.0), len(floors)))
                if (factor := np.min(floors[variances > 0] / variances[variances > 0])) > 0:
                    lowest[name] = np.log(factor)
        return np.array([lowest.get(name, -np.inf) for name in self._free] + [-np.inf] * len(self._constants))

    def leave_out(self, gated: FilterResult) -> bool:
        """Go on without what this pass rejected. Return whether that changes anything."""
        earlier, self._kept = self._kept, self._present.copy()
        for name, rejections in gated.rejections.items():
            self._kept[rejections.steps, self._columns[name]] = False
        return not np.array_equal(earlier, self._kept)

    def often_rejected(self, gated: FilterResult) -> list[str]:
        rows = {name: self._present[:, self._columns[name]].any(axis=1).sum() for name in gated.rejections}
        return [name for name, each in gated.rejections.items() if len(each.steps) > MANY_REJECTED * rows[name]]

    def longest_outage(self, gated: FilterResult) -> int:
        """Return the most steps with readings, one after another, of which the gates let none through."""
        shut = gated.taken[self._present.any(axis=1)].sum(axis=1) == 0
        return int(np.diff(np.flatnonzero(np.concatenate([[True], ~shut, [True]]))).max()) - 1

    def _filter(self, scenario: StandardScenario, observed: Mask) -> FilterResult:
        setup = scenario.estimator(self._plan).setup(self._plan.members, observed, self._rows)
        return setup.filter(smoothing=False, filtered_covariance=False)

    def _with(self, point: Array, gated: bool) -> StandardScenario:
        count, model = len(self._free), self._scenario.model
        factors = dict(zip(self._free, np.exp(point[:count]), strict=True))
        if self._constants:
            values = {each.name: each.at(at) for each, at in zip(self._constants, point[count:], strict=True)}
            model = replace(model, constants={**model.constants, **values})
        sensors = {name: each if gated else replace(each, gate=None) for name, each in self._scenario.sensors.items()}
        for noise in self._noises:
            value = noise.scaled(factors)
            for name in noise.nodes:
                sensors[name] = replace(sensors[name], noise=_full(value, sensors[name].width)[None])
            if not noise.nodes:
                size = model.process_noise.shape[1] if model.continuous is None else len(model.continuous.density)
                model = model.with_noise(_full(value, size))
        return replace(self._scenario, model=model, sensors=sensors)


@record
class _Scatter:
    """The filter sees only the mean of a step's readings. How they scatter about it tells of their noise too."""

    steps: NDArray[np.int64]
    contrasts: Array  # (rows, m): independent, and each with the noise of one reading; NaN where there is none

    @classmethod
    def of(cls, recording: Recording, width: int, timeline: Timeline) -> "_Scatter":
        """Helmert's contrasts set each reading against the mean of those before it in its step."""
        rows = recording.rising
        assert rows.times is not None
        values, steps = rows.values[:][:, :width], timeline.locate(rows.times[:])[0]
        contrasts = np.full(values.shape, np.nan)
        for column, y in enumerate(values.T):
            present = np.flatnonzero(~np.isnan(y))
            first = np.searchsorted(steps[present], steps[present])
            earlier, apart = np.arange(len(present)) - first, y[present] - y[present][first]
            sums = np.cumsum(apart) - apart
            with np.errstate(invalid="ignore"):
                contrasts[present, column] = (earlier * apart - sums + sums[first]) / np.sqrt(earlier * (earlier + 1))
        some = ~np.isnan(contrasts).all(axis=1)
        return cls(steps[some], contrasts[some])

    def log_likelihood(self, noises: Array, kept: Mask) -> float:
        """But for a constant. `kept` marks the steps that count."""
        noise, rows = noises[0], self.contrasts[kept[self.steps]]
        if len(noises) > 1 or not (np.linalg.eigvalsh(noise) > 0).all():  # such a noise is never fitted
            return 0.0
        root = np.linalg.cholesky(noise)
        if np.tril(noise, -1).any():
            rows = rows[~np.isnan(rows).any(axis=1)]
        whitened = np.linalg.solve(root, np.nan_to_num(rows).T)
        return float(-0.5 * np.sum(whitened**2) - np.sum(~np.isnan(rows) * np.log(np.diag(root))))


def _full(value: Array, size: int) -> Array:
    return value if value.ndim == 2 else np.diag(np.broadcast_to(value, size))
