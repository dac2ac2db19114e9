"""`raw`: filter and smooth all the readings here."""

import numpy as np

from ..estimation.kalman import run_filter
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
    outputs = plan.fusion.outputs
    fused = run_filter(
        plan.dynamics,
        plan.joint_sensing,
        observed,
        readings,
        smoothing=plan.smoothing,
        filtered_covariance="filtered" in outputs,
    )
    return Fused({name: each[plan.reported] for name, each in fused.estimates(outputs).items()}, fused.fit)
