"""The weighted methods and `intersection`: run an estimator on this node's readings, and send its estimates."""

from typing import Any

from ..estimation.system import IllConditioned
from ..inputs.plan import ESTIMATORS
from ..protocol.messages import CENTRE, Changes, Malformed, Message, Program, Receive, Send
from .node import Node


def send_estimates(node: Node, with_covariances: bool = False) -> Program[None]:
    plan = node.plan
    yield Send(CENTRE, "gaps", {"gaps": node.gaps})
    if plan.full_order:  # whether it can be used depends on everyone's gaps
        feedback: Message = yield Receive(CENTRE, "feedback")
        if (estimator := feedback.value("estimator", str)) not in ESTIMATORS:
            raise Malformed(f"the centre asks for the unknown estimator {estimator!r}")
        plan = plan.using(estimator)
    try:
        estimates = plan.solve([node.name], ~node.gaps, node.readings).estimates
    except IllConditioned as error:
        raise IllConditioned(
            f"{plan.fusion.method} needs node {node.name}'s own filter, in which {error}. "
            "The method shares needs no local filter"
        ) from None
    fields: dict[str, Any] = {output: each.mean for output, each in estimates.items()}
    for output, each in estimates.items() if with_covariances else ():
        own = each.compact_covariance
        fields[f"{output}_covariance"] = Changes(own.table, own.index, symmetric=True)
    yield Send(CENTRE, "estimates", fields)


def send_for_intersection(node: Node) -> Program[None]:
    return send_estimates(node, with_covariances=not node.plan.derives)
