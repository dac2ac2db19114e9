"""Set the estimates of a linear model against the centralized optimum and against each node alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..estimation.kalman import Filtering, filter_readings
from ..estimation.stepwise import Array, combine
from ..estimation.system import Estimate, IllConditioned
from ..inputs.plan import Plan
from . import Assessment, quality


class LinearAssessment(Assessment[Plan]):
    @classmethod
    def check(cls, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        filter_readings(plan.dynamics, plan.joint_sensing, np.hstack(list(readings.values())), smoothing=False)
        return []

    @cached_property
    def optimum(self) -> Filtering:
        """The filter of one computer with all the readings."""
        plan = self.plan
        readings = np.hstack([self.readings(name) for name in plan.members])
        return filter_readings(plan.dynamics, plan.joint_sensing, readings, smoothing=plan.smoothing)

    def alone(self, name: str) -> Estimate | None:
        """Return a node's own estimate of the main output, unless that diverges."""
        plan = self.plan
        try:
            local = filter_readings(plan.dynamics, plan.sensing(name), self.readings(name), smoothing=plan.smoothing)
        except IllConditioned:
            return None
        return local.estimates([self.main_output])[self.main_output][plan.reported]

    def innovations(self) -> tuple[Array, Array] | None:
        if self.recordings is None:
            return None
        counts = sum(np.isfinite(self.readings(name)).sum(axis=1) for name in self.plan.members)
        return self.optimum.nis, np.asarray(counts, float)

    def figures(self) -> dict[str, Any]:
        figures = super().figures()
        if self.recordings is not None:
            figures |= self.optimum.fit
            figures["distance_from_optimum"] = self.distance()
            figures["alone"] = {name: self._alone_figures(name) for name in self.plan.members}
        return figures

    def notes(self) -> list[str]:
        if self.fused.figures.get("form") != "inverse-free":
            return []
        return ["A local covariance or gain has no safe inverse here, so the inverse-free form was used."]

    def distance(self) -> dict[str, float]:
        """The largest difference from the optimum in any output, as a part of the largest value there."""
        worst = {"mean": 0.0, "covariance": 0.0}
        for output, best in self.optimum.estimates(self.estimates).items():
            ours, best = self.estimates[output], best[self.plan.reported]
            scale = max(np.abs(best.mean).max(), best.std[-1].max())
            worst["mean"] = max(worst["mean"], _part(np.abs(ours.mean - best.mean).max(), scale))
            gap = combine(np.subtract, ours.compact_covariance, best.compact_covariance)
            worst["covariance"] = max(worst["covariance"], _part(np.abs(gap.table).max(), best.std.max() ** 2))
        return worst

    def _alone_figures(self, name: str) -> dict[str, Any]:
        estimate = self.alone(name)
        figures = {"readings": int(np.count_nonzero(~np.isnan(self.readings(name)))), "diverges": estimate is None}
        return figures if estimate is None else figures | quality(estimate, self.truth_of(self.main_output))


def _part(difference: float, scale: float) -> float:
    return float(difference / scale if scale else difference)
