"""Lay out every method that applies, at each of its settings, and gather the trials into a comparison."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import TypeVar

from ..central.assessment.base import input_notes
from ..errors import InputError
from ..estimation.record import record
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.topology import CENTRE
from ..methods import METHODS
from ..methods.live import unmet_round_need
from ..problems.common.method import Method
from .measuring import Outcomes, measure, seconds
from .repeats import measure_over, seeds_of
from .trials import EITHER, TOLERANCE, Candidate, Comparison, Setting, Trial

MAX_TRIALS = 100_000  # runs of the network, over all seeds
_LOSSES, _TRIGGERS = (0.0, 0.01, 0.1), (1.0, 2.0, 4.0)

T = TypeVar("T")


@record
class Sweep:
    """The values to try. With none, the scenario's own is used, and a few more of loss, trigger and covariances."""

    intervals: Sequence[int] = ()
    node_counts: Sequence[int] = ()
    covariances: Sequence[str] = ()
    losses: Sequence[float] = ()
    triggers: Sequence[float] = ()
    rounds: Sequence[int] = ()
    runs: int | None = None

    def candidates(self, method: Method, scenario: Scenario) -> list[Candidate]:
        own, name = scenario.fusion, method.name
        ways = self.covariances or dict.fromkeys(["derive", "send", own.covariances])
        if method.forwards and not self.covariances:  # no covariance is ever sent
            ways = [own.covariances]
        losses = (self.losses or sorted({*_LOSSES, own.loss})) if name == "compressed" else ()
        triggers = (self.triggers or sorted({*_TRIGGERS, own.trigger})) if name == "event-triggered" else ()
        lengths: Sequence[int | None] = [*self.rounds] or [own.round]
        rounds = () if unmet_round_need(scenario.with_fusion(method=name)) else lengths
        tunings = product(_or_none(losses), _or_none(triggers), _or_none(rounds))
        return [Candidate(name, way, *tuning) for tuning in tunings for way in ways]


def compare(
    scenario: Scenario,
    sweep: Sweep,
    budget: float | None = None,
    announce: Callable[[str], None] = lambda text: None,
    advance: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    """`announce` is told of each trial. With several runs, `advance` is told instead how many are done, of how many."""
    seeds = seeds_of(scenario, sweep.runs) if sweep.runs else range(0)
    variants = _variants(scenario, sweep)
    candidates = [each for method in METHODS.values() for each in sweep.candidates(method, scenario)]
    outcomes = {setting: _unmet_needs(variant, candidates) for setting, variant in variants.items()}
    work = {at: (variants[at], [each for each in candidates if each not in outcomes[at]]) for at in variants}
    if (count := sum(len(own) for _, own in work.values()) * (sweep.runs or 1)) > MAX_TRIALS:
        raise InputError(
            f"These options would run the network {count:,} times, past the limit of {MAX_TRIALS:,}. "
            "Give shorter lists, or fewer --runs."
        )
    recordings = {name: scenario.recording(name) for name in scenario.nodes[: max(at.nodes for at in variants)]}
    spans = {name: each.span(scenario.clock) for name, each in recordings.items()}
    if budget is not None:
        fewest = scenario.nodes[: min(at.nodes for at in variants)]
        timeline = scenario.clock.agree({name: spans[name] for name in fewest})
        if not seconds(timeline, timeline.steps - 1):
            raise InputError(f"--budget is in bytes a second, but all the readings of {scenario.name} have one time.")
    if len(seeds) > 1:
        measured = measure_over(seeds, work, advance)
    else:
        measured = {setting: measure(*each, recordings, announce) for setting, each in work.items()}
    comparison = Comparison(scenario, budget=budget, seeds=seeds if len(seeds) > 1 else range(0))
    _gather(comparison, candidates, {at: outcomes[at] | measured[at] for at in variants}, not sweep.covariances)
    if comparison.trials:  # so the readings fit on one timeline
        fullest = first_nodes(scenario, max(trial.setting.nodes for trial in comparison.trials))
        timeline = fullest.timeline({name: spans[name] for name in fullest.nodes})
        comparison.notes.extend(input_notes(fullest, fullest.plan(fullest.fusion, timeline), recordings))
        comparison.notes.extend(_notes(comparison, sweep))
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


def _or_none(values: Sequence[T]) -> Sequence[T | None]:
    return [*values] or [None]


def _variants(scenario: Scenario, sweep: Sweep) -> dict[Setting, Scenario]:
    counts = sweep.node_counts or [len(scenario.nodes)]
    if max(counts) > len(scenario.nodes):
        raise InputError(
            f"--nodes asks for {max(counts):,}, but {scenario.name} has only {len(scenario.nodes):,}. "
            "Add sensors, or give a simulated one a `count`."
        )
    return {
        Setting(count, every): first_nodes(scenario, count).with_fusion(report_every=every)
        for count, every in product(counts, sweep.intervals or [scenario.fusion.report_every])
    }


def _unmet_needs(scenario: Scenario, candidates: Sequence[Candidate]) -> Outcomes:
    reasons: Outcomes = {}
    known: dict[tuple[str, str], str | None] = {}  # no method's needs depend on a loss, a trigger or a round
    for each in candidates:
        if (key := (each.method, each.covariances)) not in known:
            variant = scenario.with_fusion(**asdict(each))
            known[key] = METHODS[each.method].unmet_need(variant)
            if not known[key] and getattr(scenario, "links", None) and not METHODS[each.method].in_rounds:
                known[key] = "cannot run live, as `links` asks"
        if reason := known[key]:
            reasons[each] = reason
    return reasons


def _gather(
    comparison: Comparison, candidates: Sequence[Candidate], outcomes: dict[Setting, Outcomes], tried_all_ways: bool
) -> None:
    for method in dict.fromkeys(each.method for each in candidates):
        own = [each for each in candidates if each.method == method]
        refusals: dict[str, list[tuple[Setting, Candidate]]] = {}
        ways: dict[tuple[Setting, str], dict[str, Trial]] = {}
        for setting, each in product(outcomes, own):
            if isinstance(outcome := outcomes[setting][each], Trial):
                ways.setdefault((setting, each.tuned_method), {})[outcome.covariances] = outcome
            else:
                refusals.setdefault(outcome, []).append((setting, each))
        for trials in ways.values():
            usual = trials.get(comparison.scenario.fusion.covariances) if tried_all_ways else None
            if usual and (METHODS[method].forwards or _alike(list(trials.values()))):
                comparison.trials.append(replace(usual, candidate=replace(usual.candidate, covariances=EITHER)))
            else:
                comparison.trials.extend(trials.values())
        for reason, cases in refusals.items():
            limits = "; ".join(_limits(cases, len(outcomes), own))
            comparison.left_out.setdefault(reason, []).append(f"{method} ({limits})" if limits else method)


def _alike(trials: Sequence[Trial]) -> bool:
    """The plan spells the setting out, and those few bytes are no real difference."""
    sizes = [trial.total - trial.plan for trial in trials]
    return len(trials) > 1 and len(set(sizes)) == len({trial.mean_std for trial in trials}) == 1


def _limits(cases: Sequence[tuple[Setting, Candidate]], settings: int, tried: Sequence[Candidate]) -> Iterator[str]:
    """Say for which runs a reason holds, unless that is all."""
    for key in ("covariances", "loss", "trigger", "round"):
        values = dict.fromkeys(
            each.tuning.get(key, each.covariances) for _, each in cases if getattr(each, key) is not None
        )
        if 0 < len(values) < len({getattr(each, key) for each in tried}):
            yield f"with {'' if key == 'covariances' else f'{key} '}{' or '.join(values)}"
    if len(at := dict.fromkeys(setting for setting, _ in cases)) < settings:
        yield from map(str, at)


def _notes(comparison: Comparison, sweep: Sweep) -> Iterator[str]:
    simulated = getattr(comparison.scenario, "simulate", None) is not None
    for key, values in (("loss", sweep.losses), ("trigger", sweep.triggers), ("round", sweep.rounds)):
        if values and not any(key in trial.candidate.tuning for trial in comparison.trials):
            yield f"--{key} changed nothing, as no method that ran here uses it."
    if any(trial.output == "current" for trial in comparison.trials):
        yield "Over links, accuracy is that of the output `current`: what the centre knew at each step's own time."
    for setting in comparison.settings if comparison.has_truth else ():
        errors = {trial: error for trial, error in comparison.errors(setting).items() if trial.output != "current"}
        optimal = min((error for trial, error in errors.items() if trial.exact), default=0.0)
        if lucky := [trial for trial, error in errors.items() if error < optimal * (1 - TOLERANCE)]:
            cause = "chance: more --runs would even that out" if simulated else "chance, or a model that does not fit"
            yield f"The RMSE of {lucky[0].name} is below that of the exact methods. That is {cause}."
            break
    if cut := dict.fromkeys(trial.name for trial in comparison.trials if not trial.is_whole):
        yield f"The centre never had some steps of {'; '.join(cut)}. Their errors leave those out, and are not ranked."
