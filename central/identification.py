"""`identification`: add up the groups' predictions, and return the error to each."""

import numpy as np

from ..estimation.blocks import block_diagonal
from ..estimation.identification import share_out
from ..estimation.stepwise import Stepwise
from ..estimation.system import Estimate
from ..inputs.kinds.identification import IdentificationScenario
from ..inputs.network import Schedule
from ..protocol.messages import Message, Program, Receive, Send
from .centre import Fused, gather


def return_errors(plan: Schedule[IdentificationScenario]) -> Program[Fused]:
    scenario, rows = plan.scenario, plan.count(plan.reported)
    if scenario.update != "full":
        yield from _serve_steps(plan)
    messages = yield from gather(plan, "parameters")
    sizes = {name: scenario.predictor.terms.get(name, len(scenario.states)) for name in scenario.nodes}
    mean = np.hstack([messages[name].array("theta", rows, size) for name, size in sizes.items()])
    covariance = block_diagonal(*(messages[name].array("P", rows, size, size) for name, size in sizes.items()))
    figures = {"update": scenario.update, "updates": messages[scenario.nodes[0]].value("updates", int)}
    return Fused({"filtered": Estimate(mean, Stepwise.over(rows, covariance))}, figures)


def _serve_steps(plan: Schedule[IdentificationScenario]) -> Program[None]:
    names = plan.scenario.nodes
    outputs: Message = yield Receive(names[0], "outputs")
    gaps = outputs.array("gaps", plan.steps, dtype=bool)
    x = iter(outputs.array("x", int(np.count_nonzero(~gaps))).tolist())
    for gap in gaps:
        messages = yield from gather(plan, "offer")
        offers = [[messages[name].value(key, float) for key in ("part", "s", "forecast")] for name in names]
        forecast, corrections = share_out(plan.scenario.update, None if gap else next(x), offers)
        for name, correction in zip(names, corrections, strict=True):
            yield Send(name, "error", dict(zip(("forecast", "e", "D"), (forecast, *correction), strict=False)))
