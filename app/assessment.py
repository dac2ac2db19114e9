"""Judge fused estimates against the centralized optimum, each node alone, and the truth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .estimation.consistency import normalised_errors
from .estimation.kalman import Filtering, filter_readings
from .estimation.stepwise import Array, combine
from .estimation.system import Estimate, IllConditioned
from .inputs.plan import Plan
from .inputs.recording import Recording


@dataclass(frozen=True, eq=False)
class Assessment:
    """A centre on its own has no `recordings`, so it can make only the comparisons with a simulated truth."""

    plan: Plan
    estimates: Mapping[str, Estimate]
    recordings: Mapping[str, Recording] | None

    @property
    def main_output(self) -> str:
        return "smoothed" if "smoothed" in self.estimates else next(iter(self.estimates))

    @cached_property
    def truth(self) -> Array | None:
        """The true state at the reported steps."""
        truth = self.plan.scenario.truth
        return None if truth is None else truth[self.plan.reported]

    @cached_property
    def optimum(self) -> Filtering:
        """The filter of one computer with all the readings."""
        plan = self.plan
        readings = np.hstack([self.readings(name) for name in plan.members])
        return filter_readings(plan.dynamics, plan.joint_sensing, readings, smoothing=plan.smoothing)

    def readings(self, name: str) -> Array:
        assert self.recordings is not None
        return self.recordings[name].on(self.plan.timeline)

    def alone(self, name: str) -> Estimate | None:
        """Return a node's own estimate of the main output, unless that diverges."""
        plan = self.plan
        try:
            local = filter_readings(plan.dynamics, plan.sensing(name), self.readings(name), smoothing=plan.smoothing)
        except IllConditioned:
            return None
        return local.estimates([self.main_output])[self.main_output][plan.reported]

    def figures(self) -> dict[str, Any]:
        last = self.estimates[self.main_output][-1:]
        time = self.plan.timeline.label(self.plan.steps - 1)
        figures: dict[str, Any] = {
            "last_estimate": {"time": time, "mean": last.mean[0].tolist(), "std": last.std[0].tolist()},
            "fused": {output: self._quality(estimate) for output, estimate in self.estimates.items()},
        }
        if self.recordings is not None:
            figures |= self.optimum.fit
            figures["distance_from_optimum"] = self.distance()
            figures["alone"] = {name: self._alone_figures(name) for name in self.plan.members}
        return figures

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
        return figures if estimate is None else figures | self._quality(estimate)

    def _quality(self, estimate: Estimate) -> dict[str, Any]:
        quality: dict[str, Any] = {"mean_std": estimate.std.mean(axis=0).tolist()}
        if self.truth is not None:
            error = estimate.mean - self.truth
            squares, freedom = normalised_errors(error, estimate.compact_covariance)
            quality["rmse"] = np.sqrt(np.mean(error**2, axis=0)).tolist()
            quality["mean_nees"] = float(squares.sum() / freedom.sum()) if freedom.any() else None
        return quality


def _part(difference: float, scale: float) -> float:
    return float(difference / scale if scale else difference)
