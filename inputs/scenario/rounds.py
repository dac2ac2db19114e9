"""How long a round is, and the fields that place it in its run."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...estimation.core.filter_state import FilterState
from ...estimation.core.statespace import Readout
from ..errors import InputError
from ..time.timeline import Timeline
from .base import Scenario
from .estimator import holds_noise
from .plan import Plan, Round
from .schema import FusionSpec
from .standard import StandardScenario

_ROUND_BYTES = 112 * 2**20  # of the centre's working arrays
_MOST_ROUND_BYTES = 2**30  # up to which a large system takes more, as short rounds waste time and bytes
_SHORTEST, _LONGEST = 256, 2**17  # steps


def affordable_round(scenario: StandardScenario, forwards: bool) -> int:
    """Return the steps of a round whose arrays stay small. Every step is taken to have covariances of its own."""
    n, nodes = len(scenario.states), len(scenario.sensors)
    readings = sum(sensor.row_width for sensor in scenario.sensors.values())
    if scenario.fusion.covariances == "sum" and not forwards:  # no party sees more than its own children
        topology = scenario.topology
        nodes, readings = max(len(topology.children(parent)) for parent in set(topology.parents.values())), 0
    terms = 0 if forwards else 2 * nodes * n * (n + 2)
    numbers = 6 * n * (n + 1) + 3 * readings + terms
    shortest = min(max(_MOST_ROUND_BYTES // (8 * numbers), 1), _SHORTEST)
    return min(max(_ROUND_BYTES // (8 * numbers), shortest), _LONGEST)


def keep_freed_memory() -> None:
    """Have each round reuse the pages of the one before, as fetching them from the system anew is slow.

    glibc keeps twice as much free memory as the largest block, below 32 MiB, that it has been given back. And
    numpy asks for huge pages for large arrays, which the smaller ones that later take their place then get too.
    """
    np.empty(31 * 2**20, np.uint8)
    _ = [np.empty(29 * 2**20, np.uint8) for _ in range(2)]


def readout(scenario: StandardScenario) -> Readout:
    _, states, sources = scenario.model.noise_gain.shape
    plain = Readout.with_noise(states, sources) if holds_noise(scenario.fusion, scenario.correlations) else Readout()
    return replace(plain, turns=scenario.model.turns)


def heading(plan: Plan, child: str, with_before: bool) -> dict[str, Any]:
    """Return the fields that tell a party below which steps a round covers."""
    fields = plan.timeline.fields_for(child)
    return fields | {"before": plan.before.stacked()} if with_before and plan.before else fields


def read_round(
    scenario: Scenario,
    fusion: FusionSpec,
    fields: Any,
    absent: tuple[str, ...] = (),
    present: Collection[str] | None = None,
) -> Plan:
    """Return the plan of the round that `heading` describes."""
    timeline = Timeline.from_fields(scenario.clock, fields)
    return Plan(scenario.topology, fusion, timeline, absent, Round(read_state(fields.get("before")), present))


def read_state(rows: Any) -> FilterState | None:
    if rows is None:
        return None
    if getattr(rows, "ndim", 0) != 2 or len(rows) != rows.shape[1] + 3 or rows.dtype != float:
        raise InputError("A filter's state came in the wrong shape.")
    return FilterState.unstacked(rows)
