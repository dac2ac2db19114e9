"""`shares`: tell each node the global gains, or the gaps that imply them, and add up what comes back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimation.kalman import Filtering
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
        shape = (len(covariance), covariance.table.shape[1])
        shares = ((name, each.array(FIELDS[output], *shape)) for name, each in messages.items())
        estimates[output] = Estimate(add_up(shares, covariance), covariance)
    return Fused(estimates, plan.figures, plan.output_columns)


def read_gaps(plan: Plan, messages: Mapping[str, Message]) -> Mask:
    return np.hstack([each.array("gaps", plan.steps, plan.width(name), dtype=bool) for name, each in messages.items()])


def global_filter(plan: Plan, gaps: Mask, with_gains: bool = False) -> Filtering:
    """The covariances of the centralized filter, which need no readings."""
    return plan.problem(plan.members, ~gaps).filter(plan.smoothing, with_gains)


def reported_covariances(plan: Plan, fused: Filtering) -> dict[str, Stepwise]:
    estimates = plan.system.estimates(fused, plan.fusion.outputs, plan.fusion.lag, plan.reported)
    return {output: estimate.compact_covariance for output, estimate in estimates.items()}


def share_feedback(plan: Plan, name: str, fused: Filtering, gaps: Mask) -> dict[str, Any]:
    if plan.derives:
        return {"gaps": gaps}
    gains = vars(ShareGains.of(fused, plan.columns[name]))
    return {key: Changes(each.table, each.index) for key, each in gains.items() if each is not None}
