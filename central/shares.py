"""`shares`: tell each node the global gains, or the gaps that imply them, and add up what comes back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimation.kalman import Filtering, run_filter
from ..estimation.shares import FIELDS, ShareGains, add_up
from ..estimation.stepwise import Mask, Stepwise
from ..estimation.system import Estimate
from ..inputs.plan import Plan
from ..protocol.messages import Changes, Message, Program, Send
from .centre import Fused, gather


def add_shares(plan: Plan) -> Program[Fused]:
    gaps = read_gaps(plan, (yield from gather(plan, "gaps")))
    fused = global_filter(plan, gaps, with_gains=not plan.derives)
    for name in plan.members:
        yield Send(name, "feedback", share_feedback(plan, name, fused, gaps))
    covariances = reported_covariances(plan, fused)
    messages = yield from gather(plan, "shares")
    estimates = {}
    for output, covariance in covariances.items():
        shares = ((name, each.array(FIELDS[output], len(covariance), plan.states)) for name, each in messages.items())
        estimates[output] = Estimate(add_up(shares, covariance), covariance)
    return Fused(estimates)


def read_gaps(plan: Plan, messages: Mapping[str, Message]) -> Mask:
    return np.hstack([each.array("gaps", plan.steps, plan.width(name), dtype=bool) for name, each in messages.items()])


def global_filter(plan: Plan, gaps: Mask, with_gains: bool = False) -> Filtering:
    """The covariances of the centralized filter, which need no readings."""
    wanted = slice(0, plan.joint_sensing.width if with_gains else 0)
    return run_filter(plan.dynamics, plan.joint_sensing, ~gaps, smoothing=plan.smoothing, respond_to=wanted)


def reported_covariances(plan: Plan, fused: Filtering) -> dict[str, Stepwise]:
    estimates = fused.estimates(plan.fusion.outputs)
    return {output: estimate.compact_covariance[plan.reported] for output, estimate in estimates.items()}


def share_feedback(plan: Plan, name: str, fused: Filtering, gaps: Mask) -> dict[str, Any]:
    if plan.derives:
        return {"gaps": gaps}
    gains = vars(ShareGains.of(fused, plan.columns[name]))
    return {key: Changes(each.table, each.index) for key, each in gains.items() if each is not None}
