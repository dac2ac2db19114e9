"""Set the parameters against the plant's own, where it is known, and against undivided least squares."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...central.assessment.base import Assessment
from ...central.assessment.charts import Chart, Curve, Heatmap
from ...central.assessment.rows import Truth
from ...estimation.algebra.sequence import Array
from ...inputs.scenario.plan import Plan
from .least_squares import full_estimate
from .scenario import IdentificationScenario

_NO_UPDATE = "No step has an output with all the earlier readings that predict it, so nothing is learnt."


class IdentificationAssessment(Assessment[IdentificationScenario]):
    @classmethod
    def check(cls, scenario: IdentificationScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        usable = scenario.predictor.usable(readings[plan.members[0]])
        return _warnings(scenario) + ([] if usable.any() else [_NO_UPDATE])

    @cached_property
    def truth(self) -> Truth | None:
        if not (true := self.scenario.true_groups):
            return None
        groups = [np.pad(true[group], (0, count))[:count] for group, count in self.scenario.predictor.terms.items()]
        return Truth(
            self.rows, np.broadcast_to(np.concatenate(groups), self.estimates["filtered"].mean.shape).__getitem__
        )

    @cached_property
    def histories(self) -> dict[str, Array]:
        """The parameters at each reported step, by the run's update and by the full one."""
        plan, scenario = self.plan, self.scenario
        histories: dict[str, Array] = {scenario.update: self.estimates["filtered"].mean}
        if self.recordings is not None and "full" not in histories:
            histories["full"] = full_estimate(scenario.predictor, self.readings(plan.members[0])).mean[plan.reported]
        return histories

    @cached_property
    def errors(self) -> dict[str, Array]:
        truth = self.truth
        return (
            {}
            if truth is None
            else {name: np.abs(each - truth[:]).max(axis=1) for name, each in self.histories.items()}
        )

    def figures(self) -> dict[str, Any]:
        errors = {name: float(each[-1]) for name, each in self.errors.items()}
        return super().figures() | ({"largest_parameter_error": errors} if errors else {})

    def remarks(self) -> list[str]:
        notes = _warnings(self.scenario) + ([] if self.fused.figures["updates"] else [_NO_UPDATE])
        if self.errors:
            errors = "; ".join(f"{each[-1]:.2g} by the {name} update" for name, each in self.errors.items())
            notes.append(f"The largest parameter error at the end is {errors}.")
        if self.scenario.update != "full":
            notes.append("The standard deviations leave out the correlation between groups, so they are only a guide.")
        return notes

    def charts(self) -> list[Chart | Heatmap]:
        time = self.plan.timeline.times[self.plan.reported]
        if self.errors:
            curves = [Curve(f"{name} update", time, each) for name, each in self.errors.items()]
            return [Chart("Largest parameter error", "time", "error", curves, log_y=True)]
        ours, *full = self.histories.values()
        curves = [Curve("largest difference", time, np.abs(ours - each).max(axis=1)) for each in full]
        return (
            [Chart("Distance from undivided least squares", "time", "difference", curves, log_y=True)] if full else []
        )


def _warnings(scenario: IdentificationScenario) -> list[str]:
    terms = scenario.predictor.terms
    warnings = [
        f"The plant needs {len(true)} terms in {group}, and identification.terms allows {terms.get(group, 0)}."
        for group, true in scenario.true_groups.items()
        if len(true) > terms.get(group, 0)
    ]
    if scenario.update == "simultaneous" and len(terms) > 1:
        warnings.append("In the simultaneous update every group removes the whole error, so together they overshoot.")
    return warnings
