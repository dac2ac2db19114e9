"""Repeat a simulation over seeds, and pool the runs' figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean, stdev
from typing import Any

import msgspec

from ..errors import InputError, user_errors
from ..inputs.scenario.base import Scenario
from ..launch.launcher import read_all
from .measuring import Outcomes, measure
from .trials import Band, Candidate, Setting, Trial

CONFIDENCE = 0.95


def seeds_of(scenario: Scenario, runs: int) -> range:
    """The scenario's own seed comes first."""
    if (simulate := getattr(scenario, "simulate", None)) is None:
        raise InputError(
            f"--runs draws new readings for each run, but {scenario.name} has no `simulate` section, so every run "
            "would be the same. Leave --runs out, or put `simulate` in place of the data."
        )
    return range(simulate.seed, simulate.seed + runs)


def measure_over(
    seeds: range,
    work: Mapping[Setting, tuple[Scenario, Sequence[Candidate]]],
    advance: Callable[[int, int], None],
) -> dict[Setting, Outcomes]:
    from .workers import on_all_cores

    jobs = [
        partial(_measure_seed, _with_seed(scenario, seed), candidates)
        for scenario, candidates in work.values()
        for seed in seeds
    ]
    results, pooled = iter(on_all_cores(jobs, advance)), {}
    for setting, (_, candidates) in work.items():
        runs = {seed: next(results) for seed in seeds}
        pooled[setting] = {each: pool({seed: run[each] for seed, run in runs.items()}) for each in candidates}
    return pooled


def pool(outcomes: Mapping[int, Trial | str]) -> Trial | str:
    """One failure leaves no figures, as those of the other seeds would flatter the method."""
    trials = [each for each in outcomes.values() if isinstance(each, Trial)]
    for seed, outcome in outcomes.items():
        if isinstance(outcome, str):
            return f"{outcome} (with the seed {seed})" if trials else outcome

    def over(key: str, summarise: Callable[[list[Any]], Any]) -> Any:
        values = [getattr(trial, key) for trial in trials]
        return None if None in values else summarise(values)

    counts = ("up", "down", "plan", "packets_up", "packets_down")
    figures = {key: over(key, lambda values: round(fmean(values))) for key in counts}
    figures |= {key: over(key, max) for key in ("link_rate", "distance")}
    figures |= {key: over(key, all) for key in ("exact", "is_whole", "is_reference")}
    figures |= {key: over(key, fmean) for key in ("mean_std", "mean_nees")}
    return replace(
        trials[0],
        **figures,
        rmse=over("rmse", lambda values: math.hypot(*values) / math.sqrt(len(values))),
        rmse_band=over("rmse", lambda values: tuple(map(math.sqrt, _band([each * each for each in values])))),
        nees_band=over("mean_nees", _band),
        age=over("age", lambda ages: (fmean(a[0] for a in ages), fmean(a[1] for a in ages), max(a[2] for a in ages))),
    )


def _band(values: Sequence[float]) -> Band:
    """Return Student's confidence interval for the mean of values that cannot be negative."""
    from scipy.special import stdtrit

    if not all(map(math.isfinite, values)):
        return 0.0, math.inf
    reach = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)) * stdev(values) / math.sqrt(len(values))
    return max(fmean(values) - reach, 0.0), fmean(values) + reach


def _with_seed(scenario: Any, seed: int) -> Scenario:
    """The seeds of simulated links move along, so that the bands cover their faults too."""
    changes, shift = {"simulate": msgspec.structs.replace(scenario.simulate, seed=seed)}, seed - scenario.simulate.seed
    if links := getattr(scenario, "links", None):
        changes["links"] = {
            n: msgspec.structs.replace(each, seed=(each.seed or 0) + shift) for n, each in links.items()
        }
    reseeded: Scenario = replace(scenario, **changes)
    return reseeded


def _measure_seed(scenario: Scenario, candidates: Sequence[Candidate]) -> Outcomes:
    with user_errors():
        return measure(scenario, candidates, read_all(scenario))
