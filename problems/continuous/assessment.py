"""Set the combined paths against the Kalman-Bucy filter and the smoother of all the signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...central.assessment.charts import Chart, Curve, Heatmap
from ...central.assessment.reference import AgainstCentralized
from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...inputs.scenario.plan import Plan
from .scenario import ContinuousScenario

_NOTICEABLE = 0.1  # standard deviations


class ContinuousAssessment(AgainstCentralized[ContinuousScenario]):
    @classmethod
    def check(cls, scenario: ContinuousScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        kalman_bucy = scenario.kalman_bucy(plan.timeline)
        rates, zeros = zip(*(scenario.rates(name, plan.timeline, 0 * y) for name, y in readings.items()), strict=True)
        for output in plan.fusion.outputs:
            (kalman_bucy.fuse_filters if output == "filtered" else kalman_bucy.fuse_smoothers)(rates, zeros)
        return []

    def centralized(self, names: Sequence[str], output: str) -> Estimate:
        scenario, timeline = self.scenario, self.plan.timeline
        kalman_bucy, rates = (
            scenario.kalman_bucy(timeline),
            [scenario.rates(name, timeline, self.readings(name)) for name in names],
        )
        S, g = (np.sum(each, axis=0) for each in zip(*rates, strict=True))
        return kalman_bucy.at_samples(
            *(kalman_bucy.filter if output == "filtered" else kalman_bucy.smooth)(S, kalman_bucy.centred(S, g))
        )

    def differences(self) -> dict[str, Array]:
        """The largest difference from the centralized estimate at each step, in its standard deviations."""
        return {
            output: (np.abs(self.estimates[output].mean - best.mean) / np.where(best.std > 0, best.std, 1)).max(axis=1)
            for output, best in (self.optimum if self.recordings else {}).items()
        }

    def remarks(self) -> list[str]:
        worst = max((each.max() for each in self.differences().values()), default=0.0)
        if worst < _NOTICEABLE:
            return []
        return [f"Integration leaves errors of up to {worst:.2g} standard deviations. Raise continuous.substeps."]

    def charts(self) -> list[Chart | Heatmap]:
        time = self.plan.timeline.times[self.plan.reported]
        curves = [Curve(output, time, each) for output, each in self.differences().items()]
        caption = "The combination is exact in continuous time. What is left falls with the square of the step."
        chart = Chart("Difference from the centralized estimate", "time", "standard deviations", curves, caption)
        return [chart] if curves else []
