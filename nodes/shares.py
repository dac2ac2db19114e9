"""`shares`: send the global estimator's response to this node's readings."""

from ..estimation.kalman import Filtering, run_filter
from ..estimation.shares import FIELDS, ShareGains, compute_shares
from ..estimation.stepwise import Array, Stepwise
from ..protocol.messages import CENTRE, Message, Program, Receive, Send
from .node import Node


def send_shares(node: Node) -> Program[None]:
    plan = node.plan
    yield Send(CENTRE, "gaps", {"gaps": node.gaps})
    shares = shares_from(node, (yield Receive(CENTRE, "feedback")))
    yield Send(CENTRE, "shares", {FIELDS[name]: shares[name] for name in plan.fusion.outputs})


def shares_from(node: Node, feedback: Message) -> dict[str, Array]:
    """Return each output's share at the reported steps, from the gains in the feedback or those its gaps imply."""
    plan, width, system = node.plan, node.plan.width(node.name), node.plan.system
    if plan.derives:
        fused = derive_global(node, feedback, smoothing=plan.smoothing, respond_to=plan.columns[node.name])
        gains = ShareGains.of(fused, slice(0, width))
    else:
        n = system.dynamics.states
        rows = 2 * n if plan.smoothing else n
        shapes = {"carry": (rows, n), "gain": (rows, width)}
        shapes |= {"basis": (n, n), "link": (n, n)} if plan.smoothing else {}
        gains = ShareGains(**{key: Stepwise(*feedback.changes(key, plan.steps, *shapes[key])) for key in shapes})
    nodes, readings = len(plan.members), system.centred(plan.sensing(node.name), node.readings)
    shares = compute_shares(system.dynamics, nodes, gains, readings, plan.fusion.lag)
    return {
        output: system.mean(output, shares["smoothed" if output == "noise" else output], plan.reported, 1 / nodes)
        for output in plan.fusion.outputs
    }


def derive_global(node: Node, feedback: Message, smoothing: bool = False, respond_to: slice = slice(0, 0)) -> Filtering:
    """Work out the global filter's covariances from everyone's gaps."""
    plan = node.plan
    gaps = feedback.array("gaps", plan.steps, plan.joint_sensing.width, dtype=bool)
    sensing = plan.system_sensing(plan.members)
    return run_filter(plan.system.dynamics, sensing, ~gaps, smoothing=smoothing, respond_to=respond_to)
