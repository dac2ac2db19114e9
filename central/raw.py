"""`raw`: filter and smooth all the readings here."""

import numpy as np

from ..estimation.algebra.sequence import Array, Mask
from ..estimation.core.readings import side_by_side
from ..estimation.rounds.fused import FusedRound
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.plan import Plan
from ..protocol.messages import Program
from .centre import Fused, gather


def fuse_readings(plan: Plan, estimator: Estimator) -> Program[Fused | FusedRound]:
    sensors = []
    for name, message in (yield from gather(plan, "readings")).items():
        gaps = message.array("gaps", plan.steps, estimator.system.width(name), dtype=bool)
        sensors.append((message.array("y", gaps.size - int(np.count_nonzero(gaps))), gaps))
    return fused_readings(plan, estimator, *side_by_side(sensors))


def fused_readings(plan: Plan, estimator: Estimator, readings: Array, observed: Mask) -> Fused | FusedRound:
    if plan.round:
        return FusedRound.solve(estimator.setup(plan.members, observed, readings, plan.before), plan.fusion.outputs)
    estimator = estimator.allowing_for_gaps(plan.members, observed)
    fused = estimator.solve(plan.members, observed, readings)
    figures = fused.fit | estimator.figures
    return Fused(fused.estimates, figures, estimator.output_columns, details=fused.innovations.rejections)
