"""What a comparison has measured, and which of its trials are worth choosing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from statistics import mode

from ..estimation.record import record
from ..inputs.matrices import counted
from ..inputs.scenario.base import Scenario

BASELINE = "raw"
EITHER = "either"  # the covariances of a method that sends the same whether they are sent or derived
TOLERANCE = 1e-6  # relative: errors this near are equal, and a method that is further from the optimum is not exact

Band = tuple[float, float]


@dataclass(frozen=True)
class Setting:
    """Methods are compared only with others at the same setting."""

    nodes: int
    report_every: int

    def __str__(self) -> str:
        interval = "every step" if self.report_every == 1 else f"every {self.report_every:,} steps"
        return f"{counted(self.nodes, 'node')}, reported {interval}"


@dataclass(frozen=True)
class Candidate:
    """A method and its settings, by their keys in `fusion`. One that the method does not use is None."""

    method: str
    covariances: str
    loss: float | None = None
    trigger: float | None = None
    round: int | None = None

    @property
    def tuning(self) -> dict[str, str]:
        values = {"loss": self.loss, "trigger": self.trigger, "round": self.round}
        return {key: str(value).removesuffix(".0") for key, value in values.items() if value is not None}

    @property
    def tuned_method(self) -> str:
        return ", ".join([self.method, *map(" ".join, self.tuning.items())])


@dataclass(frozen=True)
class Trial:
    """One run, or the same over several seeds. `rmse` and `mean_std` are the lengths of the states' own vectors."""

    setting: Setting
    candidate: Candidate
    up: int
    down: int
    plan: int  # those of the bytes that handed out the settings
    packets_up: int
    packets_down: int
    link_rate: float | None  # bytes a second on the busiest link, in its busier direction
    exact: bool
    output: str  # which the accuracy is of
    distance: float | None
    is_reference: bool  # so that `distance` is from itself
    rmse: float | None
    mean_std: float | None
    mean_nees: float | None
    age: tuple[float, float, float] | None = None  # over simulated links: the median, p95 and largest, in seconds
    is_whole: bool = True  # the centre had every step
    rmse_band: Band | None = None
    nees_band: Band | None = None

    @property
    def method(self) -> str:
        return self.candidate.method

    @property
    def covariances(self) -> str:
        return self.candidate.covariances

    @property
    def total(self) -> int:
        return self.up + self.down

    @property
    def name(self) -> str:
        return self.candidate.tuned_method + ("" if self.covariances == EITHER else f", {self.covariances}")


@record
class Comparison:
    scenario: Scenario
    trials: list[Trial] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # each reason, and the methods that it holds for
    notes: list[str] = field(default_factory=list)  # on the scenario and its readings, whatever the method
    budget: float | None = None  # for `link_rate`
    seeds: range = range(0)  # of the runs, if there were several

    @property
    def settings(self) -> list[Setting]:
        return list(self._by_setting)

    def at(self, setting: Setting) -> list[Trial]:
        """The cheapest first."""
        return self._by_setting[setting]

    @cached_property
    def _by_setting(self) -> dict[Setting, list[Trial]]:
        groups: dict[Setting, list[Trial]] = {trial.setting: [] for trial in self.trials}
        for trial in sorted(self.trials, key=attrgetter("total")):
            groups[trial.setting].append(trial)
        return groups

    @cached_property
    def has_truth(self) -> bool:
        return any(trial.rmse is not None for trial in self.trials)

    def errors(self, setting: Setting) -> dict[Trial, float]:
        """Return the errors that can be set against each other: of one output, over all the steps. Cheapest first."""
        output = mode(trial.output for trial in self.at(setting))
        alike = (trial for trial in self.at(setting) if trial.output == output and trial.is_whole)
        errors = ((trial, trial.rmse if self.has_truth else trial.mean_std) for trial in alike)
        return {trial: error for trial, error in errors if error is not None}

    def frontier(self, setting: Setting, cost: Callable[[Trial], float] = attrgetter("total")) -> list[Trial]:
        """Return the trials that are more accurate than all cheaper ones, the cheapest first."""
        errors, least, best = self.errors(setting), math.inf, list[Trial]()
        for trial in sorted(errors, key=cost):
            if errors[trial] < least * (1 - TOLERANCE):
                least, best = errors[trial], [*(each for each in best if cost(each) < cost(trial)), trial]
        return best

    def recommended(self, setting: Setting) -> Trial | None:
        if self.budget is None:
            return self.cheapest_exact(setting)
        within = [trial for trial in self.frontier(setting, link_rate) if link_rate(trial) <= self.budget]
        return within[-1] if within else None

    def cheapest_exact(self, setting: Setting) -> Trial | None:
        return next((trial for trial in self.at(setting) if trial.exact), None)

    def times_baseline(self, trial: Trial) -> float | None:
        """Where rounds are swept, the baseline is that with the same round, or else the cheapest."""
        baselines = [each for each in self.at(trial.setting) if each.method == BASELINE]
        baselines.sort(key=lambda each: each.candidate.round != trial.candidate.round)
        return trial.total / baselines[0].total if baselines else None


def link_rate(trial: Trial) -> float:
    return math.inf if trial.link_rate is None else trial.link_rate
