"""Run candidates on the same readings, and take from each run only the figures that a comparison shows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from ..central.assessment.base import Assessment
from ..central.assessment.linear import LinearAssessment
from ..central.assessment.measures import Distance, worst
from ..central.assessment.solving import Solver
from ..errors import InputError, RunError, user_errors
from ..estimation.core.estimate import Estimate
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Timeline
from ..launch.launcher import launch
from ..methods import METHODS
from ..results.result import Result
from .trials import BASELINE, TOLERANCE, Candidate, Setting, Trial

Outcomes = dict[Candidate, Trial | str]  # the figures, or the reason why there are none
_Optima = dict[object, list[tuple[str, slice, Estimate]]]  # by estimator: pieces of each output


def measure(
    scenario: Scenario,
    candidates: Sequence[Candidate],
    recordings: Mapping[str, Recording],
    announce: Callable[[str], None] = lambda text: None,
) -> Outcomes:
    """The truth and the centralized optimum are worked out once for all. No node is assessed alone."""
    setting, own = (
        Setting(len(scenario.nodes), scenario.fusion.report_every),
        {n: recordings[n] for n in scenario.nodes},
    )
    outcomes: Outcomes = {}
    optima: _Optima = {}
    summed: dict[Candidate, Trial] = {}
    for candidate in candidates:
        if known := summed.get(replace(candidate, covariances="sum")):  # a large network sums, whatever it is asked
            outcomes[candidate] = known
            continue
        announce(f"Running {candidate.tuned_method}, {candidate.covariances}: {setting}")
        variant = scenario.with_fusion(**asdict(candidate))
        if isinstance(scenario, StandardScenario):
            vars(variant)["simulation"] = scenario.simulation
        try:
            with user_errors():
                outcome = _trial(launch(variant, "memory", recordings=own), setting, candidate, optima)
        except (InputError, RunError) as error:
            outcome = f"{'was refused' if isinstance(error, InputError) else 'failed'}: {str(error).removesuffix('.')}"
        outcomes[candidate] = outcome
        if isinstance(outcome, Trial) and outcome.covariances == "sum" != candidate.covariances:
            summed[outcome.candidate] = outcome
    return outcomes


def seconds(timeline: Timeline, last: int) -> float:
    """Return the time from the first step to this one. A plain time counts as seconds."""
    return (timeline.time_at(last) - timeline.time_at(0)) / (10**9 if timeline.clock.dates else 1)


def _trial(result: Result, setting: Setting, candidate: Candidate, optima: _Optima) -> Trial | str:
    if lost := result._outcome.lost:
        return f"failed: {next(iter(lost.values()))}"
    assessment, traffic = result._assessment, result.bytes
    figures = _linear_figures(assessment, optima) if type(assessment) is LinearAssessment else result.summary
    # Over simulated links, the other outputs wait for late readings, and so hide what the links cost.
    output = "current" if "current" in figures["fused"] else figures["last_estimate"]["output"]
    quality, distance = figures["fused"][output], (figures.get("distance_from_optimum") or {}).get("mean")
    span, age = seconds(assessment.plan.timeline, assessment.last_read), figures.get("age")
    busiest = max((link[way] for link in traffic["links"] for way in ("up", "down")), default=0)
    by_design = (METHODS[candidate.method].exact or candidate.loss == 0) and assessment.recordings is not None
    return Trial(
        setting,
        replace(candidate, covariances=assessment.plan.fusion.covariances),
        traffic["up"],
        traffic["down"],
        sum(traffic["by_kind"].get("start", {}).values()),
        traffic["packets"]["up"],
        traffic["packets"]["down"],
        link_rate=busiest / span if span > 0 else None,
        exact=by_design and (distance is None or distance <= TOLERANCE),
        output=output,
        distance=distance,
        is_reference=figures.get("is_reference", False),
        rmse=_length(quality.get("rmse")),
        mean_std=_length(quality.get("mean_std")),
        mean_nees=quality.get("mean_nees"),
        age=(age["median"], age["p95"], age["max"]) if age else None,
        is_whole=not (age and age.get("missing_steps")),
    )


def _linear_figures(assessment: LinearAssessment, optima: _Optima) -> dict[str, Any]:
    """Return those entries of the summary that a trial needs."""
    plan, scenario, figures = assessment.plan, assessment.scenario, dict(assessment.fused.figures)
    figures |= Assessment.figures(assessment)
    if assessment.recordings is None:  # the links left some readings behind
        return figures
    kind = figures.get("estimator", plan.fusion.estimator)
    if kind not in optima:
        estimator, recordings = (
            scenario.estimator(plan).using(kind),
            {n: assessment.recordings[n] for n in plan.members},
        )
        solver = Solver(scenario, estimator, assessment.rows, recordings, figures.get("round"))
        optima[kind] = list(solver.pieces(plan.fusion.outputs))
    distances: dict[str, Distance] = {output: Distance(assessment.turns(output)) for output in plan.fusion.outputs}
    for output, rows, best in optima[kind]:
        distances[output].add(assessment.piece(output, rows), best)
    is_reference = plan.fusion.method == BASELINE
    return figures | {"distance_from_optimum": worst(distances.values()), "is_reference": is_reference}


def _length(values: Sequence[Any] | None) -> float | None:
    known = [value for value in values or () if value is not None and math.isfinite(value)]
    return math.hypot(*known) if known else None
