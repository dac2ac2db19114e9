"""The relay's half of `shares`."""

from typing import Any

import numpy as np

from ...inputs.scenario.estimator import Estimator
from ...inputs.scenario.plan import Plan
from ...protocol.messages import Program, Receive, Send
from ..shares import feed_back, gather_gaps, global_filter


def relay_shares(name: str, plan: Plan, estimator: Estimator) -> Program[None]:
    parent, system = plan.topology.parents[name], estimator.system
    if not plan.live:
        yield Send(parent, "gaps", {"gaps": (yield from gather_gaps(plan, system, name))})
    gaps = (yield Receive(parent, "feedback")).array("gaps", plan.steps, system.joint_measurement.width, dtype=bool)
    fused = None if plan.derives else global_filter(plan, estimator, gaps, with_gains=True)
    yield from feed_back(plan, system, name, gaps, fused)
    total: dict[str, Any] = {}
    for child in plan.children(name):
        message = yield Receive(child, "shares")
        for key in list(total) or [key for key in message.fields if key != "round"]:
            total[key] = total.get(key, 0.0) + message.array(key, *np.shape(total.get(key, message.fields.get(key))))
    yield Send(parent, "shares", total)
