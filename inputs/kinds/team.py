"""An ordinary scenario with a `team` section: what each node is to estimate, and how their errors are weighed."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Literal

import numpy as np

from ...estimation.record import record
from ...estimation.stepwise import Array
from ...estimation.team import Team
from ..errors import Place, suggest
from ..matrices import MOST_STATES, as_covariance, as_vector, counted
from ..plan import Plan
from ..scenario import Scenario
from ..schema import Matrix
from ..sections import Section, parse
from .common import constant, definite, ordinary_fields


class TeamSpec(Section, frozen=True):
    targets: dict[str, Any]
    weights: Matrix
    readings: Literal["past", "current"] = "past"


@record
class TeamScenario(Scenario):
    kind: ClassVar[str] = "team"
    _: KW_ONLY
    order: tuple[str, ...]  # of the nodes in the rows of `targets` and `weights`
    targets: Array
    weights: Array
    current: bool  # a decision may use the readings of its own step

    def values(self) -> dict[str, Any]:
        own = {"order": self.order, "targets": self.targets, "weights": self.weights, "readings": self.current}
        return super().values() | {f"team.{key}": value for key, value in own.items()}


def team_of(plan: Plan) -> Team:
    scenario = plan.scenario
    assert isinstance(scenario, TeamScenario)
    sensors = {name: plan.sensing(name) for name in scenario.order}
    return Team(plan.dynamics, sensors, scenario.targets, scenario.weights, scenario.current)


def from_document(document: dict[str, Any], place: Place) -> TeamScenario:
    ordinary = ordinary_fields(document, place, "team", method="team")
    place, model, sensors = place.at("team"), ordinary["model"], ordinary["sensors"]
    spec, n = parse(document["team"], TeamSpec, place), len(model.states)
    for name in sorted(spec.targets.keys() - sensors.keys()):
        raise place.at("targets", name).error(f"is not a sensor. {suggest(name, sensors)}")
    for name in sorted(sensors.keys() - spec.targets.keys()):
        raise place.at("targets").error(f"has none for the sensor {name}.")
    if len(sensors) ** 2 * n > 2 * MOST_STATES:
        raise place.error(f"is too large: the nodes squared times the states may be {2 * MOST_STATES:,} at most.")
    targets = [as_vector(row, place.at("targets", name), n, model.size_in_words) for name, row in spec.targets.items()]
    where = place.at("weights")
    weights = as_covariance(spec.weights, where, len(targets), f"there are {counted(len(targets), 'target')}")
    return TeamScenario(
        **ordinary,
        order=tuple(spec.targets),
        targets=np.array(targets),
        weights=constant(definite(weights, where), where),
        current=spec.readings == "current",
    )
