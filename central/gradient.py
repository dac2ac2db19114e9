"""`gradient`: collect each unknown's path. The covariance is that of the minimiser, from the cost's curvature."""

import numpy as np

from ..estimation.stepwise import Stepwise
from ..estimation.system import Estimate
from ..inputs.kinds.exchange import FAULTS
from ..inputs.kinds.gradient import GradientScenario
from ..inputs.network import Schedule
from ..protocol.messages import Program
from .centre import Fused, gather


def collect_paths(plan: Schedule[GradientScenario]) -> Program[Fused]:
    scenario, rows = plan.scenario, plan.scenario.rounds + 1
    messages = yield from gather(plan, "track")
    paths = np.column_stack([messages[name].array("x", rows) for name in scenario.costs])
    U = scenario.whole(
        {name: messages[name].array("U", *[len(cost.involved)] * 2) for name, cost in scenario.costs.items()}
    )
    covariance = Stepwise.over(rows, np.asarray(np.linalg.solve(U, np.eye(len(U))), float)[None])
    figures = {
        "rounds": scenario.rounds,
        "step_sizes": {name: messages[name].value("step", float) for name in scenario.costs},
        "messages": {key: sum(message.value(key, int) for message in messages.values()) for key in FAULTS},
    }
    return Fused({"descent": Estimate(paths, covariance)}, figures, rounds=np.arange(rows))
