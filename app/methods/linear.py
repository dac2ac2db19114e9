"""The methods that fuse estimates of the standard model at the centre."""

from typing import Any

import numpy as np

from ..estimation.algebra.covariance import is_definite
from ..estimation.algebra.sequence import Array, MatrixSequence
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..inputs.scenario.summing import unmet_summing_need
from ..problems.common.method import Method, Need
from ..problems.common.needs import (
    finite_prior,
    independent_noises,
    independent_of_process,
    linear_sensors,
    no_descriptor,
    standard_scenario,
)

MAX_STACKED = 600  # states times nodes, in the weighted methods: each new set of weights costs its cube
_CONDITIONAL = "(fusion.estimator: conditional-mean has no such limit)"


def plain_outputs(scenario: Scenario) -> str | None:
    output = next((output for output in scenario.fusion.outputs if output not in ("filtered", "smoothed")), None)
    return output and f"does not give the output {output}"


def no_lag(scenario: Scenario) -> str | None:
    fusion = scenario.fusion
    return "cannot smooth with a fusion.lag" if fusion.lag is not None and "smoothed" in fusion.outputs else None


def _no_sum(scenario: Scenario) -> str | None:
    return "cannot take fusion.covariances: sum" if scenario.fusion.covariances == "sum" else None


def _summable(scenario: StandardScenario) -> str | None:
    unmet_need = unmet_summing_need(scenario) if scenario.fusion.covariances == "sum" else None
    return unmet_need and f"with fusion.covariances: sum needs {unmet_need}"


def linear_model(scenario: Scenario) -> str | None:
    """Need the plain problem. A method that can do more lists those of the parts that it does need."""
    parts: tuple[Need, ...] = (linear_sensors, no_descriptor, independent_noises, plain_outputs, no_lag, _no_sum)
    return next(filter(None, (need(scenario) for need in parts)), None)


def _by_paper(scenario: StandardScenario) -> bool:
    return scenario.model.pencil is not None and scenario.fusion.estimator != "conditional-mean"


def _conditional_mean(scenario: StandardScenario) -> str | None:
    return "needs fusion.estimator: conditional-mean for a descriptor system" if _by_paper(scenario) else None


def _within_the_paper(scenario: StandardScenario) -> str | None:
    if not _by_paper(scenario):
        return None
    for output in {"noise", "predicted"}.intersection(scenario.fusion.outputs):
        return f"cannot give the output {output} by the paper's estimator {_CONDITIONAL}"
    if independent_of_process(scenario):
        return f"cannot allow for a correlation with the process noise by the paper's estimator {_CONDITIONAL}"
    return None


def _short_rank(scenario: StandardScenario, observation: Array, whose: str) -> str | None:
    assert scenario.model.pencil is not None
    rank, n = int(scenario.model.pencil.rank_with(observation).min()), len(scenario.states)
    if rank == n:
        return None
    return f"needs rank [descriptor; observation] = {n} for the paper's estimator, but {whose} {rank} {_CONDITIONAL}"


def _rank_of_each(scenario: StandardScenario) -> str | None:
    sensors = scenario.sensors.items() if _by_paper(scenario) else ()
    faults = (_short_rank(scenario, each.observation, f"sensor {name} has") for name, each in sensors)
    return next(filter(None, faults), None)


def _rank_of_all(scenario: StandardScenario) -> str | None:
    if not _by_paper(scenario):
        return None
    rows = [sensor.observation for sensor in scenario.sensors.values()]
    steps = max(map(len, rows))
    return _short_rank(
        scenario, np.hstack([MatrixSequence.over(steps, H).dense() for H in rows]), "all sensors together have"
    )


def _few_nodes(scenario: StandardScenario) -> str | None:
    widest = max(sensor.width for sensor in scenario.sensors.values())
    size = max(len(scenario.states), widest) * len(scenario.sensors)
    if size <= MAX_STACKED:
        return None
    return f"allows {MAX_STACKED} for sensors times states, or times readings of the widest, and here that is {size:,}"


def _row(name: str, node: str, centre: str, *needs: Need, exact: bool = True, **more: Any) -> Method:
    assessment = "central.assessment.linear:LinearAssessment"
    in_rounds = exact or "coding" in more
    return Method(name, f"nodes.{node}", f"central.{centre}", assessment, needs, exact, in_rounds=in_rounds, **more)


def _coded(name: str, coding: str, *needs: Need) -> Method:
    coding = f"inputs.scenario.codings:{coding}"
    return _row(name, "coded:send_coded", "coded:fuse_coded", *needs, exact=False, forwards=True, coding=coding)


def _one_definite_noise(scenario: StandardScenario) -> str | None:
    for name, sensor in scenario.sensors.items():
        if len(sensor.noise) > 1 or not is_definite(sensor.noise):
            return f"measures a reading's news against its noise, but that of {name} is singular or varies"
    return None


def _two_tier(name: str) -> Method:
    half = f"two_tier:{name.replace('-', '_')}"
    return _row(name, half, half, standard_scenario, _noise_of_linear_motion, linear_model, own_filter=True)


def _weighted(name: str, node: str, centre: str, *needs: Need) -> Method:
    needs = (linear_sensors, finite_prior, _no_sum, _within_the_paper, _rank_of_each, *needs)
    return _row(name, f"weighted:{node}", f"weighted:{centre}", *needs, exact=False)


def _noise_of_linear_motion(scenario: StandardScenario) -> str | None:
    wanted = "noise" in scenario.fusion.outputs and scenario.model.motion is not None
    return "cannot give the output noise of a nonlinear motion" if wanted else None


def _has_information(scenario: StandardScenario) -> str | None:
    if scenario.model.pencil is not None:
        return "cannot take a singular model.descriptor"
    for name, sensor in scenario.sensors.items():
        if not is_definite(sensor.noise):
            return f"needs some noise in every reading, but that of {name} is singular"
    return independent_noises(scenario) or _no_sum(scenario)


_RELAY = "central.relays.shares:relay_shares"
_AS_RAW = (standard_scenario, _within_the_paper, _rank_of_all, _noise_of_linear_motion)
ROWS = (
    _row("raw", "raw:forward", "raw:fuse_readings", *_AS_RAW, forwards=True),
    *map(_two_tier, ("filter-central", "filter-distributed", "smoother-central", "smoother-distributed")),
    _row(
        "shares", "shares:send_shares", "shares:add_shares", linear_sensors, _conditional_mean, _summable, relay=_RELAY
    ),
    _coded("compressed", "Rounding", *_AS_RAW),
    _coded("event-triggered", "Triggering", linear_sensors, no_descriptor, independent_noises, _one_definite_noise),
    _row(
        "information",
        "information:send_information",
        "information:add_information",
        *(standard_scenario, _has_information, _noise_of_linear_motion),
        relay="central.relays.information:relay_information",
        linearises=True,
    ),
    _weighted("weighted-matrix", "send_estimates", "weighted_matrix", _few_nodes),
    _weighted("weighted-diagonal", "send_estimates", "weighted_diagonal", _few_nodes),
    _weighted("weighted-scalar", "send_estimates", "weighted_scalar", _few_nodes),
    _weighted("intersection", "send_for_intersection", "intersect_estimates"),
)
