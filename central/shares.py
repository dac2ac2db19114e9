"""`shares`: tell each node the global gains, or the gaps that imply them, and add up what comes back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimation.kalman import Filtering
from ..estimation.shares import FIELDS, ShareGains, add_up
from ..estimation.stepwise import Mask, Stepwise
from ..estimation.system import Estimate
from ..inputs.plan import Plan
from ..protocol.messages import CENTRE, Changes, Message, Program, Receive, Send
from .centre import Fused, gather
from .tier import children


def add_shares(plan: Plan) -> Program[Fused]:
    gaps = yield from gather_gaps(plan, CENTRE)
    fused = global_filter(plan, gaps, with_gains=not plan.derives)
    yield from feed_back(plan, CENTRE, gaps, fused)
    covariances = reported_covariances(plan, fused)
    messages = yield from gather(plan, "shares")
    estimates = {}
    for output, covariance in covariances.items():
        shape = (len(covariance), covariance.table.shape[1])
        shares = ((name, each.array(FIELDS[output], *shape)) for name, each in messages.items())
        estimates[output] = Estimate(add_up(shares, covariance), covariance)
    return Fused(estimates, plan.figures, plan.output_columns)


def gather_gaps(plan: Plan, parent: str) -> Program[Mask]:
    """Return the gaps of all nodes below `parent`, in the order of their names."""
    columns: dict[str, Mask] = {}
    for child, nodes in children(plan, parent).items():
        widths = [plan.width(node) for node in nodes]
        gaps = (yield Receive(child, "gaps")).array("gaps", plan.steps, sum(widths), dtype=bool)
        columns |= dict(zip(nodes, np.split(gaps, np.cumsum(widths)[:-1], axis=1), strict=True))
    return np.hstack([columns[node] for node in sorted(columns)])


def feed_back(plan: Plan, parent: str, gaps: Mask, fused: Filtering | None) -> Program[None]:
    """A relay gets only the gaps, from which it works out the gains of its own nodes."""
    for child in children(plan, parent):
        if fused is None or child in plan.scenario.topology.relays:
            yield Send(child, "feedback", {"gaps": gaps})
        else:
            yield Send(child, "feedback", share_feedback(plan, child, fused, gaps))


def read_gaps(plan: Plan, messages: Mapping[str, Message]) -> Mask:
    return np.hstack([each.array("gaps", plan.steps, plan.width(name), dtype=bool) for name, each in messages.items()])


def global_filter(plan: Plan, gaps: Mask, with_gains: bool = False) -> Filtering:
    """The covariances of the centralized filter, which need no readings."""
    keep_terms = with_gains or plan.fusion.lag is not None
    return plan.problem(plan.members, ~gaps).filter(plan.smoothing, with_gains, keep_terms=keep_terms)


def reported_covariances(plan: Plan, fused: Filtering) -> dict[str, Stepwise]:
    estimates = plan.system.estimates(fused, plan.fusion.outputs, plan.fusion.lag, plan.reported)
    return {output: estimate.compact_covariance for output, estimate in estimates.items()}


def share_feedback(plan: Plan, name: str, fused: Filtering, gaps: Mask) -> dict[str, Any]:
    if plan.derives:
        return {"gaps": gaps}
    gains = vars(ShareGains.of(fused, plan.columns[name]))
    return {key: Changes(each.table, each.index) for key, each in gains.items() if each is not None}
