"""The methods that fuse estimates of a linear model at the centre."""

import numpy as np

from ..estimation.stepwise import Array, Stepwise
from ..inputs.correlations import PROCESS
from ..inputs.network import Network
from ..inputs.scenario import Scenario
from .method import Method, Need

MOST_STACKED = 600  # states times nodes, in the weighted methods: each new set of weights costs its cube
_CONDITIONAL = "(fusion.estimator: conditional-mean has no such limit)"


def any_model(scenario: Network) -> str | None:
    return None if isinstance(scenario, Scenario) else "needs a scenario with `model` and `sensors`"


def any_linear_model(scenario: Network) -> str | None:
    """Need gains that follow from the scenario and the gaps alone."""
    if not isinstance(scenario, Scenario):
        return any_model(scenario)
    for name, sensor in scenario.sensors.items():
        if sensor.needs_centre:
            return f"cannot take the sensor {name}, which {sensor.needs_centre}"
    return None


def no_descriptor(scenario: Scenario) -> str | None:
    """Need an ordinary linear model. Methods that begin with a need of their own rely on this for the sensors too."""
    return any_linear_model(scenario) if scenario.model.pencil is None else "cannot take a singular model.descriptor"


def independent_of_process(scenario: Scenario) -> str | None:
    entry = next((entry for entry in scenario.correlations if entry.first == PROCESS), None)
    return (
        None
        if entry is None
        else f"assumes independent noises, but the process noise is correlated with {entry.second}"
    )


def independent_noises(scenario: Scenario) -> str | None:
    if not scenario.correlations:
        return None
    return (
        independent_of_process(scenario) or f"assumes independent noises, but {scenario.correlations[0]} are correlated"
    )


def plain_outputs(scenario: Network) -> str | None:
    output = next((output for output in scenario.fusion.outputs if output not in ("filtered", "smoothed")), None)
    return output and f"does not give the output {output}"


def no_lag(scenario: Network) -> str | None:
    fusion = scenario.fusion
    return "cannot smooth with a fusion.lag" if fusion.lag is not None and "smoothed" in fusion.outputs else None


def linear_model(scenario: Network) -> str | None:
    """Need the plain problem. A method that can do more lists those of the parts that it does need."""
    parts: tuple[Need, ...] = (any_linear_model, no_descriptor, independent_noises, plain_outputs, no_lag)
    return next(filter(None, (need(scenario) for need in parts)), None)


def _by_paper(scenario: Scenario) -> bool:
    return scenario.model.pencil is not None and scenario.fusion.estimator != "conditional-mean"


def _conditional_mean(scenario: Scenario) -> str | None:
    return "needs fusion.estimator: conditional-mean for a descriptor system" if _by_paper(scenario) else None


def _within_the_paper(scenario: Scenario) -> str | None:
    if not _by_paper(scenario):
        return None
    for output in {"noise", "predicted"}.intersection(scenario.fusion.outputs):
        return f"cannot give the output {output} by the paper's estimator {_CONDITIONAL}"
    if independent_of_process(scenario):
        return f"cannot allow for a correlation with the process noise by the paper's estimator {_CONDITIONAL}"
    return None


def _short_rank(scenario: Scenario, observation: Array, whose: str) -> str | None:
    assert scenario.model.pencil is not None
    rank, n = int(scenario.model.pencil.rank_with(observation).min()), len(scenario.states)
    if rank == n:
        return None
    return f"needs rank [descriptor; observation] = {n} for the paper's estimator, but {whose} {rank} {_CONDITIONAL}"


def _rank_of_each(scenario: Scenario) -> str | None:
    sensors = scenario.sensors.items() if _by_paper(scenario) else ()
    faults = (_short_rank(scenario, each.observation, f"sensor {name} has") for name, each in sensors)
    return next(filter(None, faults), None)


def _rank_of_all(scenario: Scenario) -> str | None:
    if not _by_paper(scenario):
        return None
    rows = [sensor.observation for sensor in scenario.sensors.values()]
    steps = max(map(len, rows))
    return _short_rank(
        scenario, np.hstack([Stepwise.over(steps, H).dense() for H in rows]), "all sensors together have"
    )


def _few_nodes(scenario: Scenario) -> str | None:
    widest = max(sensor.width for sensor in scenario.sensors.values())
    size = max(len(scenario.states), widest) * len(scenario.sensors)
    if size <= MOST_STACKED:
        return None
    return f"allows {MOST_STACKED} for sensors times states, or times readings of the widest, and here that is {size:,}"


def _weighted(name: str, sends: str, node: str, centre: str, *needs: Need) -> Method:
    needs = (any_linear_model, _within_the_paper, _rank_of_each, *needs)
    return Method(name, sends, f"weighted:{node}", f"weighted:{centre}", needs, exact=False)


def _two_tier(name: str, sends: str) -> Method:
    half = f"two_tier:{name.replace('-', '_')}"
    return Method(name, sends, half, half, (linear_model,))


ROWS = (
    Method("raw", "the readings", "raw:forward", "raw:fuse_readings", (any_model, _within_the_paper, _rank_of_all)),
    _two_tier("filter-central", "local filtered estimates"),
    _two_tier("filter-distributed", "local filtered estimates and their corrections"),
    _two_tier("smoother-central", "local smoothed estimates"),
    _two_tier("smoother-distributed", "local smoothed estimates and their corrections"),
    Method(
        "shares",
        "its share of the fused estimate",
        "shares:send_shares",
        "shares:add_shares",
        (any_linear_model, _conditional_mean),
        relay="relay:relay_shares",
    ),
    *(
        _weighted(f"weighted-{kind}", "its own estimates", "send_estimates", f"weighted_{kind}", _few_nodes)
        for kind in ("matrix", "diagonal", "scalar")
    ),
    _weighted("intersection", "its own estimates and covariances", "send_for_intersection", "intersect_estimates"),
)
