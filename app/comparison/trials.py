"""Run every method that applies on the same readings, and find the cheapest exact one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from ..central.assessment.base import input_notes
from ..errors import InputError, RunError
from ..estimation.record import record
from ..inputs.matrices import counted
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.topology import CENTRE
from ..inputs.tables.recording import Recording
from ..launch.launcher import launch
from ..methods import METHODS
from ..problems.common.method import Method

BASELINE = "raw"
EITHER = "either"  # the covariances of a method that sends the same whether they are sent or derived
TOLERANCE = 1e-6  # a method that should be exact is not taken as such if it is measured to be further off


@dataclass(frozen=True)
class Setting:
    """Methods are compared only with others at the same setting."""

    nodes: int
    report_every: int

    def __str__(self) -> str:
        interval = "every step" if self.report_every == 1 else f"every {self.report_every:,} steps"
        return f"{counted(self.nodes, 'node')}, reported {interval}"


@dataclass(frozen=True)
class Trial:
    """One run. `rmse` and `mean_std` are the lengths of the vectors that hold each state's, for `output`."""

    setting: Setting
    method: str
    covariances: str
    up: int
    down: int
    plan: int  # those of the bytes that handed out the settings
    exact: bool
    output: str
    distance: float | None
    is_reference: bool  # so that `distance` is from itself
    rmse: float | None
    mean_std: float | None
    mean_nees: float | None

    @property
    def total(self) -> int:
        return self.up + self.down

    @property
    def name(self) -> str:
        return self.method if self.covariances == EITHER else f"{self.method}, {self.covariances}"


@record
class Comparison:
    scenario: Scenario
    trials: list[Trial] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # each reason, and the methods that it holds for
    notes: list[str] = field(default_factory=list)  # on the scenario and its readings, whatever the method

    @property
    def settings(self) -> list[Setting]:
        return list(dict.fromkeys(trial.setting for trial in self.trials))

    def at(self, setting: Setting) -> list[Trial]:
        """The cheapest first."""
        return sorted((trial for trial in self.trials if trial.setting == setting), key=lambda trial: trial.total)

    def cheapest_exact(self, setting: Setting) -> Trial | None:
        return next((trial for trial in self.at(setting) if trial.exact), None)

    def times_baseline(self, trial: Trial) -> float | None:
        return next((trial.total / each.total for each in self.at(trial.setting) if each.method == BASELINE), None)


def compare(
    scenario: Scenario,
    intervals: Sequence[int] = (),
    node_counts: Sequence[int] = (),
    covariances: Sequence[str] = ("derive", "send"),
    announce: Callable[[str], None] = lambda text: None,
) -> Comparison:
    """Without `intervals` or `node_counts`, the scenario's own are used."""
    counts = node_counts or [len(scenario.nodes)]
    if max(counts) > len(scenario.nodes):
        raise InputError(
            f"--nodes asks for {max(counts):,}, but {scenario.name} has only {len(scenario.nodes):,}. "
            "Add sensors, or give a simulated one a `count`."
        )
    variants = {  # all made first, so that a wrong setting is refused before anything runs
        Setting(count, every): [
            first_nodes(scenario, count).with_fusion(report_every=every, covariances=way) for way in covariances
        ]
        for count, every in product(counts, intervals or [scenario.fusion.report_every])
    }
    recordings = {name: scenario.recording(name) for name in scenario.nodes[: max(counts)]}
    comparison = Comparison(scenario)
    for method in METHODS.values():
        refusals: dict[str, list[tuple[Setting, str]]] = {}
        for setting, ways in variants.items():
            trials = []
            for variant in ways:
                outcome = _attempt(method, variant.with_fusion(method=method.name), recordings, setting, announce)
                if isinstance(outcome, Trial):
                    trials.append(outcome)
                else:
                    refusals.setdefault(outcome, []).append((setting, variant.fusion.covariances))
            if len(trials) == 2 and _alike(*trials):
                own = next(trial for trial in trials if trial.covariances == scenario.fusion.covariances)
                trials = [replace(own, covariances=EITHER)]
            comparison.trials.extend(trials)
        for reason, cases in refusals.items():
            limits = "; ".join(_limits(cases, len(variants), len(covariances)))
            comparison.left_out.setdefault(reason, []).append(f"{method.name} ({limits})" if limits else method.name)
    if comparison.trials:  # so the readings fit on one timeline
        fullest = first_nodes(scenario, max(trial.setting.nodes for trial in comparison.trials))
        timeline = fullest.timeline({name: recordings[name].span(fullest.clock) for name in fullest.nodes})
        comparison.notes.extend(input_notes(fullest, fullest.plan(fullest.fusion, timeline), recordings))
    return comparison


def first_nodes(scenario: Scenario, count: int) -> Scenario:
    """Keep the first nodes of the scenario, the relays above them and the links between them."""
    if count == len(scenario.nodes):
        return scenario
    whole, kept = scenario.topology, set()
    for name in scenario.nodes[:count]:
        while name != CENTRE:
            kept.add(name)
            name = whole.parents[name]
    topology = replace(
        whole,
        parents={name: parent for name, parent in whole.parents.items() if name in kept},
        relays=tuple(name for name in whole.relays if name in kept),
        arrows=frozenset(pair for pair in whole.arrows if kept.issuperset(pair)),
    )
    return replace(scenario, topology=topology)


def _attempt(
    method: Method,
    scenario: Scenario,
    recordings: Mapping[str, Recording],
    setting: Setting,
    announce: Callable[[str], None],
) -> Trial | str:
    """Return the method's figures, or the reason why there are none."""
    if unmet_need := method.unmet_need(scenario):
        return unmet_need
    announce(f"Running {method.name}, {scenario.fusion.covariances}: {setting}")
    try:
        summary = launch(scenario, "memory", recordings={name: recordings[name] for name in scenario.nodes}).summary
    except (InputError, RunError) as error:
        return f"{'was refused' if isinstance(error, InputError) else 'failed'}: {str(error).removesuffix('.')}"
    if summary["lost"]:
        return f"failed: {next(iter(summary['lost'].values()))}"
    output = summary["last_estimate"]["output"]
    quality, distance = summary["fused"][output], (summary.get("distance_from_optimum") or {}).get("mean")
    return Trial(
        setting,
        method.name,
        scenario.fusion.covariances,
        summary["bytes"]["up"],
        summary["bytes"]["down"],
        sum(summary["bytes"]["by_kind"].get("start", {}).values()),
        exact=method.exact and (distance is None or distance <= TOLERANCE),
        output=output,
        distance=distance,
        is_reference=summary.get("is_reference", False),
        rmse=_length(quality.get("rmse")),
        mean_std=_length(quality.get("mean_std")),
        mean_nees=quality.get("mean_nees"),
    )


def _alike(one: Trial, other: Trial) -> bool:
    """The plan spells the setting out, and those few bytes are no real difference."""
    return one.total - one.plan == other.total - other.plan and one.mean_std == other.mean_std


def _limits(cases: Sequence[tuple[Setting, str]], settings: int, ways: int) -> Iterator[str]:
    """Say for which runs a reason holds, unless that is all."""
    at, under = dict.fromkeys(case[0] for case in cases), {case[1] for case in cases}
    if len(under) < ways:
        yield f"with {under.pop()}"
    if len(at) < settings:
        yield from map(str, at)


def _length(values: Sequence[Any] | None) -> float | None:
    known = [value for value in values or () if value is not None and math.isfinite(value)]
    return math.hypot(*known) if known else None
