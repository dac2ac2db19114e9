"""Set the team's cost against that of separate Kalman filters."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...central.assessment.base import Assessment
from ...central.assessment.charts import Chart, Curve, Heatmap
from ...central.assessment.rows import Truth
from ...estimation.algebra.sequence import Array
from ...inputs.scenario.plan import Plan
from .scenario import TeamScenario


class TeamAssessment(Assessment[TeamScenario]):
    @classmethod
    def check(cls, scenario: TeamScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        team = scenario.team(plan.timeline)
        team.error_covariance(~np.isnan(np.hstack([readings[name] for name in team.sensors])))
        return []

    def truth_of(self, output: str) -> Truth | None:
        states, targets = self.truth, self.scenario.targets
        return None if states is None else Truth(self.rows, lambda rows: states[rows] @ targets.T)

    @cached_property
    def costs(self) -> dict[str, Array]:
        """E[e' q e] at each reported step. With diagonal weights, each node's rule is its own Kalman filter."""
        team = self.scenario.team(self.plan.timeline)
        separate = replace(team, weights=np.eye(len(team.weights))).error_covariance(self.fused.details)
        errors = {"team": self.estimates["decisions"].compact_covariance, "separate": separate[self.plan.reported]}
        return {name: (each.table * team.weights).sum(axis=(1, 2))[each.index] for name, each in errors.items()}

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"cost": {name: float(cost[-1]) for name, cost in self.costs.items()}}

    def remarks(self) -> list[str]:
        team, separate = (cost[-1] for cost in self.costs.values())
        return [
            f"The team's expected cost at the last step is {team:.7g}; separate Kalman filters have {separate:.7g}."
        ]

    def charts(self) -> list[Chart | Heatmap]:
        time = self.plan.timeline.times[self.plan.reported]
        curves = [
            Curve("team", time, self.costs["team"]),
            Curve("separate Kalman filters", time, self.costs["separate"], "dashed"),
        ]
        caption = "No node sees another's readings. The team gains by making its members' errors cancel in the cost."
        return [Chart("Expected cost of the decisions", "time", "E[e' q e]", curves, caption)]
