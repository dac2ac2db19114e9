"""`raw`: filter and smooth all the readings here."""

import numpy as np

from ..estimation.kalman import run_filter
from ..inputs.plan import Plan
from ..protocol.messages import Program
from .centre import Fused, gather
from .shares import read_gaps


def fuse_readings(plan: Plan) -> Program[Fused]:
    messages = yield from gather(plan, "readings")
    gaps = read_gaps(plan, messages)
    readings = np.empty(gaps.shape)
    for name, message in messages.items():
        present = ~message.fields["gaps"].reshape(-1)
        values = message.array("y", np.count_nonzero(present))
        if len(values) < len(present):
            values, packed = np.zeros(len(present)), values
            values[present.nonzero()] = packed
        readings[:, plan.columns[name]] = values.reshape(plan.steps, -1)
    fused = run_filter(plan.dynamics, plan.joint_sensing, ~gaps, readings, smoothing=plan.smoothing)
    estimates = {name: each[plan.reported] for name, each in fused.estimates(plan.fusion.outputs).items()}
    return Fused(estimates, fused.fit)
