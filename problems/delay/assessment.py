"""Set the error that the delay filter reports beside its true error and the optimum."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...central.assessment.base import Assessment
from ...central.assessment.charts import Chart, Curve, Heatmap
from ...estimation.algebra.sequence import Array
from ...inputs.scenario.plan import Plan
from .filter import Steady
from .scenario import DelayScenario

_OVERCONFIDENT = 1.1  # the true variance over the reported one
_MAX_SHOWN = 6  # states
_STEPS_PICTURED = 100


class DelayAssessment(Assessment[DelayScenario]):
    safe = False

    @classmethod
    def check(cls, scenario: DelayScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        scenario.sampled(plan.timeline)
        first = np.hstack([readings[name][:_STEPS_PICTURED] for name in scenario.system.parts])
        scenario.system.run_without_readings(~np.isnan(first), cls.safe)
        return cls._warnings(scenario, scenario.system.steady(cls.safe))

    @cached_property
    def steady(self) -> Steady | None:
        return self.scenario.system.steady(self.safe)

    def figures(self) -> dict[str, Any]:
        steady = self.steady and {key: np.asarray(value).tolist() for key, value in self.steady._asdict().items()}
        return super().figures() | {"steady_variance": steady}

    def remarks(self) -> list[str]:
        notes, steady = self._warnings(self.scenario, self.steady), self.steady
        for i, state in enumerate(self.scenario.states[:_MAX_SHOWN]):
            if steady is not None:
                true = "unbounded" if steady.true is None else f"{steady.true[i]:.6g}"
                notes.append(
                    f"Steady variance of {state}: reported {steady.reported[i]:.6g}, true {true}, "
                    f"optimum {steady.optimum[i]:.6g}."
                )
        return notes

    def charts(self) -> list[Chart | Heatmap]:
        scenario, time = self.scenario, self.plan.timeline.times[:_STEPS_PICTURED]
        variances = scenario.system.variances(self.fused.details[:_STEPS_PICTURED], self.safe)
        caption = (
            "Computed from the model and this run's gaps. The optimum is one Kalman filter on all states and lags."
        )
        return [
            Chart(
                f"Error variance of {state}",
                "time",
                "variance",
                [
                    Curve(name, time, each[:, i], "dashed" if name == "optimum" else "line")
                    for name, each in variances.items()
                ],
                caption,
                log_y=True,
            )
            for i, state in enumerate(scenario.states[:_MAX_SHOWN])
        ]

    @classmethod
    def _warnings(cls, scenario: DelayScenario, steady: Steady | None) -> list[str]:
        remedy = "" if cls.safe else " The method delay-safe never understates its error."
        if steady is None:
            return ["The reported covariances reach no steady state, so the filter's stability is not known."]
        if steady.true is None:
            return [f"The filter diverges: its error has a mode of size {steady.radius:.5g} per step.{remedy}"]
        ratios = steady.true / np.where(steady.reported > 0, steady.reported, np.inf)
        if ratios.max() < _OVERCONFIDENT:
            return []
        return [
            f"The filter is overconfident: the true variance of {scenario.states[ratios.argmax()]} is "
            f"{ratios.max():.3g} times what it reports.{remedy}"
        ]


class SafeDelayAssessment(DelayAssessment):
    safe = True
