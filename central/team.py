"""`team`: tell every node the others' gaps, on which its rule depends, and collect the decisions."""

import numpy as np

from ..estimation.system import Estimate
from ..inputs.kinds.team import team_of
from ..inputs.plan import Plan
from ..protocol.messages import Program, Send
from .centre import Fused, gather


def collect_decisions(plan: Plan) -> Program[Fused]:
    team = team_of(plan)
    names = tuple(team.sensors)
    messages = yield from gather(plan, "gaps")
    gaps = np.hstack([messages[name].array("gaps", plan.steps, plan.width(name), dtype=bool) for name in names])
    for name in names:
        yield Send(name, "feedback", {"gaps": gaps})
    covariance = team.error_covariance(~gaps)[plan.reported]
    messages = yield from gather(plan, "decisions")
    decisions = np.column_stack([messages[name].array("u_i", len(covariance)) for name in names])
    return Fused({"decisions": Estimate(decisions, covariance)}, columns={"decisions": names}, details=~gaps)
