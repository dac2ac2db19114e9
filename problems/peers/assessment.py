"""Follow each peer's distance from the centralized estimate, round by round."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...central.assessment.base import Assessment
from ...central.assessment.charts import Chart, Heatmap
from ...central.assessment.linear import LinearAssessment
from ...central.assessment.measures import distance, quality, scale_of
from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...estimation.core.kalman import filter_readings
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.standard import StandardScenario
from ..common.convergence import by_round, fault_notes
from .agreement import Experiment
from .scenario import batch_schedule


class PeerAssessment(Assessment[StandardScenario]):
    """For a constant state, whose one centralized estimate every peer should reach."""

    @classmethod
    def check(cls, scenario: StandardScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        return LinearAssessment.check(scenario, plan, readings)

    @cached_property
    def centralized(self) -> Estimate:
        system = self.scenario.system(self.plan)
        readings = np.hstack([self.readings(name) for name in self.plan.members])
        return filter_readings(system.dynamics, system.joint_measurement, readings, smoothing=False).filtered

    def goal(self) -> Estimate:
        """What a peer with all the readings so far would estimate: one row, or one for each round."""
        return self.centralized[-1:]

    @cached_property
    def errors(self) -> dict[str, Array]:
        """Each peer's relative error in each round. A centre on its own measures from the first peer's result."""
        tracks: dict[str, Estimate] = self.fused.details
        goal = self.goal() if self.recordings else tracks[self.plan.members[0]][-1:]
        return {name: np.abs(track.mean - goal.mean).max(axis=1) / scale_of(goal) for name, track in tracks.items()}

    def figures(self) -> dict[str, Any]:
        figures = super().figures()
        if self.fused.rounds is not None:  # earlier rounds are only on the way
            figures["fused"] = {"agreed": quality(self.estimates["agreed"][-1:], None)}
        figures["last_by_node"] = {name: track.mean[-1].tolist() for name, track in self.fused.details.items()}
        if self.recordings is not None:
            figures["error_by_round"] = np.max(list(self.errors.values()), axis=0).tolist()
            last = distance((track[-1:], self.centralized[-1:]) for track in self.fused.details.values())
            by_step = figures.get("distance_from_optimum", last)
            figures["distance_from_optimum"] = {key: max(last[key], by_step[key]) for key in last}
        return figures

    def remarks(self) -> list[str]:
        figures = self.fused.figures
        if figures["agreed"]:
            return [f"All {len(self.plan.members)} nodes agree after round {figures['rounds']}.", *fault_notes(figures)]
        unfinished = f"The nodes do not yet agree, and the results are those of {self.plan.members[0]}."
        return [f"{unfinished} Raise exchange.rounds, or leave it out.", *fault_notes(figures)]

    def charts(self) -> list[Chart | Heatmap]:
        goal = "the centralized estimate" if self.recordings else "the final estimate"
        return [by_round(f"Each node's distance from {goal}", "part of the estimate's size", self.errors)]


class AgreementAssessment(PeerAssessment):
    @classmethod
    def check(cls, scenario: StandardScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        system = scenario.system(plan)
        Experiment.of(system.dynamics, system.joint_measurement, ~np.isnan(np.hstack(list(readings.values()))))
        return super().check(scenario, plan, readings)


class ChannelAssessment(PeerAssessment):
    """The readings come in by batches, so the goal moves."""

    @classmethod
    def check(cls, scenario: StandardScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        batch_schedule(scenario, plan)
        return super().check(scenario, plan, readings)

    def goal(self) -> Estimate:
        batch, rounds = batch_schedule(self.scenario, self.plan)
        return self.centralized[np.minimum(np.arange(1, rounds + 2) * batch, self.plan.steps) - 1]


class GossipAssessment(ChannelAssessment, LinearAssessment):
    """Its outputs are by step, as those of the linear methods are."""
