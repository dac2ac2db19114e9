"""`raw`: filter and smooth all the readings here."""

import numpy as np

from ..estimation.readings import side_by_side
from ..inputs.plan import Plan
from ..protocol.messages import Program
from .centre import Fused, gather


def fuse_readings(plan: Plan) -> Program[Fused]:
    sensors = []
    for name, message in (yield from gather(plan, "readings")).items():
        gaps = message.array("gaps", plan.steps, plan.width(name), dtype=bool)
        sensors.append((message.array("y", gaps.size - int(np.count_nonzero(gaps))), gaps))
    readings, observed = side_by_side(sensors)
    plan = plan.allowing_for_gaps(plan.members, observed)
    fused = plan.solve(plan.members, observed, readings)
    return Fused(fused.estimates, fused.fit | plan.figures, plan.output_columns, details=fused.innovations.rejections)
