"""`continuous`: combine the paths of the nodes' filters and smoothers."""

import numpy as np

from ..estimation.system import Estimate
from ..inputs.kinds.continuous import ContinuousScenario
from ..inputs.network import Schedule
from ..protocol.messages import Program
from .centre import Fused, gather


def combine_paths(plan: Schedule[ContinuousScenario]) -> Program[Fused]:
    scenario, flow = plan.scenario, plan.scenario.flow(plan.timeline)
    messages = yield from gather(plan, "paths")
    rates = []
    for name, message in messages.items():
        gaps = message.array("gaps", plan.steps, scenario.sensors[name].width, dtype=bool)
        rates.append(scenario.rates(name, plan.timeline, np.where(gaps, np.nan, 0.0))[0])
    rules = {"filtered": flow.fuse_filters, "smoothed": flow.fuse_smoothers}
    estimates: dict[str, Estimate] = {}
    for output in plan.fusion.outputs:
        paths = [message.array(output, *flow.b.shape) for message in messages.values()]
        estimates[output] = flow.at_samples(*rules[output](rates, paths))[plan.reported]
    return Fused(estimates)
