"""`continuous`: run the Kalman-Bucy filter and its smoother on this node's signals, and send their paths."""

from ..inputs.kinds.continuous import ContinuousScenario
from ..inputs.network import Schedule
from ..protocol.messages import CENTRE, Program, Send
from .node import Participant


def send_paths(node: Participant[Schedule[ContinuousScenario]]) -> Program[None]:
    plan = node.plan
    flow = plan.scenario.flow(plan.timeline)
    S, g = plan.scenario.rates(node.name, plan.timeline, node.readings)
    passes = {"filtered": flow.filter, "smoothed": flow.smooth}
    paths = {str(output): passes[output](S, flow.centred(S, g))[0] for output in plan.fusion.outputs}
    yield Send(CENTRE, "paths", {"gaps": node.gaps, **paths})
