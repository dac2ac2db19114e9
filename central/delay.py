"""`delay` and `delay-safe`: put the subsystems' estimates side by side."""

import numpy as np

from ..estimation.blocks import block_diagonal
from ..estimation.stepwise import Stepwise
from ..estimation.system import Estimate
from ..inputs.kinds.delay import DelayScenario
from ..inputs.network import Schedule
from ..protocol.messages import Program
from .centre import Fused, gather


def collect_estimates(plan: Schedule[DelayScenario]) -> Program[Fused]:
    messages, rows = (yield from gather(plan, "estimates")), plan.count(plan.reported)
    sent = [(messages[name], len(part.R), len(part.Q)) for name, part in plan.scenario.system.parts.items()]
    mean = np.hstack([message.array("x", rows, n) for message, _, n in sent])
    covariance = block_diagonal(*(message.array("P", rows, n, n) for message, _, n in sent))
    gaps = np.hstack([message.array("gaps", plan.steps, m, dtype=bool) for message, m, _ in sent])
    return Fused({"filtered": Estimate(mean, Stepwise.over(rows, covariance))}, details=~gaps)
