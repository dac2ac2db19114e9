"""`shares`: send the global estimator's response to this node's readings."""

from ..estimation.algebra.sequence import Array, MatrixSequence
from ..estimation.core.kalman import FilterResult, run_filter
from ..estimation.fusion.shares import FIELDS, ShareGains, compute_shares
from ..estimation.fusion.summed import SummedSensor
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.plan import Plan
from ..protocol.messages import CENTRE, Message, Program, Receive, Send
from .node import LocalNode


def send_shares(node: LocalNode, plan: Plan, estimator: Estimator) -> Program[None]:
    if not plan.live:
        yield Send(CENTRE, "gaps", {"gaps": node.gaps})
    shares = shares_from(node, plan, estimator, (yield Receive(CENTRE, "feedback")))
    fields = {FIELDS[output]: reported(plan, estimator, shares, output) for output in plan.fusion.outputs}
    # The centre goes on from the filter's whole state, which may hold more than the outputs show.
    if plan.live:
        fields["s_i"] = shares["filtered"]
    elif plan.round:
        fields["end_i"] = shares["filtered"][-1:]
    yield Send(CENTRE, "shares", fields | ({"h_i": shares["shifts"]} if "shifts" in shares else {}))


def shares_from(node: LocalNode, plan: Plan, estimator: Estimator, feedback: Message) -> dict[str, Array]:
    """Return the shares of the filter's state, from the gains in the feedback or those that its gaps imply."""
    system, space, width = estimator.system, estimator.space, node.readings.shape[1]
    readings = space.centred(system.measurement(node.name), node.readings)
    if plan.sums:
        n = system.dynamics.states
        summed = SummedSensor(MatrixSequence(*feedback.changes("information", plan.steps, n, n)))
        setup = estimator.summed(summed, None, plan.before)
        gains = ShareGains.of(setup.filter(plan.smoothing, with_gains=True, filtered_covariance=False), slice(0, n))
        readings = summed.part_of(system.measurement(node.name), readings)
    elif plan.derives:
        fused = derive_global(plan, estimator, feedback, plan.smoothing, respond_to=system.columns[node.name])
        gains = ShareGains.of(fused, slice(0, width))
    else:
        n = space.dynamics.states
        rows = 2 * n if plan.smoothing else n
        shapes = {"carry": (rows, n), "gain": (rows, width)}
        shapes |= {"basis": (n, n), "link": (n, n)} if plan.smoothing else {}
        gains = ShareGains(**{key: MatrixSequence(*feedback.changes(key, plan.steps, *shapes[key])) for key in shapes})
    return compute_shares(space.dynamics, plan.part, gains, readings, plan.fusion.lag, plan.round is not None)


def reported(plan: Plan, estimator: Estimator, shares: dict[str, Array], output: str) -> Array:
    """Return the share of an output, at the reported steps."""
    return estimator.space.mean(output, shares["smoothed" if output == "noise" else output], plan.reported, plan.part)


def derive_global(
    plan: Plan, estimator: Estimator, feedback: Message, smoothing: bool = False, respond_to: slice = slice(0, 0)
) -> FilterResult:
    """Work out the global filter's covariances from everyone's gaps."""
    dynamics, measurement = estimator.space.dynamics, estimator.measurement(plan.members)
    gaps = feedback.array("gaps", plan.steps, measurement.width, dtype=bool)
    return run_filter(dynamics, measurement, ~gaps, smoothing=smoothing, respond_to=respond_to, resume=plan.before)
