"""Follow the descent to the minimiser of the whole cost."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...central.assessment.base import Assessment
from ...central.assessment.charts import Chart, Heatmap
from ...estimation.algebra.sequence import Array
from ...inputs.scenario.plan import Plan
from ..common.convergence import by_round, fault_notes
from .scenario import GradientScenario

_CONVERGED = 1e-3  # standard deviations


class GradientAssessment(Assessment[GradientScenario]):
    @classmethod
    def check(cls, scenario: GradientScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        _minimiser(scenario, readings)
        return _warnings(scenario)

    @cached_property
    def minimiser(self) -> Array | None:
        if self.recordings is None:
            return None
        return _minimiser(self.scenario, {name: self.readings(name) for name in self.plan.members})

    @cached_property
    def errors(self) -> Array:
        """A centre on its own measures from the last round."""
        paths = self.estimates["descent"].mean
        return np.asarray(np.abs(paths - (paths[-1] if self.minimiser is None else self.minimiser)))

    def figures(self) -> dict[str, Any]:
        if self.minimiser is None:
            return super().figures()
        return super().figures() | {"minimiser": self.minimiser.tolist(), "largest_error": float(self.errors[-1].max())}

    def remarks(self) -> list[str]:
        notes = _warnings(self.scenario) + fault_notes(self.fused.figures)
        if self.minimiser is not None:
            far = (self.errors[-1] > _CONVERGED * self.estimates["descent"].std[-1]).any() and not _warnings(
                self.scenario
            )
            remedy = " Raise exchange.rounds." if far else ""
            notes.append(f"The last round is within {self.errors[-1].max():.2g} of the minimiser.{remedy}")
        return notes

    def charts(self) -> list[Chart | Heatmap]:
        title = f"Distance from {'the last round' if self.minimiser is None else 'the minimiser'}"
        return [by_round(title, "distance", {"the farthest unknown": self.errors.max(axis=1)})]


def _minimiser(scenario: GradientScenario, readings: Mapping[str, Array]) -> Array:
    pair = scenario.whole({name: cost.pair(readings[name]) for name, cost in scenario.costs.items()})
    return np.asarray(np.linalg.solve(pair[:, :-1], pair[:, -1]), float)


def _warnings(scenario: GradientScenario) -> list[str]:
    return (
        []
        if scenario.step_fraction < 1
        else ["step_fraction is not below 1, so nothing ensures that the descent converges."]
    )
