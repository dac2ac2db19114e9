"""The paper's four methods: run a Kalman filter and an RTS smoother here, and send their estimates."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..estimation import two_tier
from ..estimation.kalman import Filtering, run_filter
from ..estimation.stepwise import Stepwise
from ..estimation.system import IllConditioned
from ..estimation.two_tier import Covariances
from ..protocol.messages import CENTRE, Changes, Message, Program, Receive, Send
from .node import Node
from .shares import derive_global, shares_from


def send_estimates(node: Node, smoother: bool, distributed: bool) -> Program[None]:
    """With `distributed`, the corrections zeta_i and eta_i are computed here, and otherwise at the centre."""
    plan = node.plan
    local = _filter_locally(node)
    yield Send(CENTRE, "gaps", {"gaps": node.gaps, "collinearity": min(local.collinearity, 1e300)})
    feedback: Message = yield Receive(CENTRE, "feedback")
    if feedback.value("form", str) != "paper":
        fields = _inverse_free(node, local, feedback if distributed else None)
    elif distributed:
        fields = _with_corrections(node, local, feedback, smoother and plan.smoothing)
    else:
        fields = _estimates_only(node, local, smoother and plan.smoothing)
    yield Send(CENTRE, "estimates", fields)


filter_central = partial(send_estimates, smoother=False, distributed=False)
filter_distributed = partial(send_estimates, smoother=False, distributed=True)
smoother_central = partial(send_estimates, smoother=True, distributed=False)
smoother_distributed = partial(send_estimates, smoother=True, distributed=True)


def _filter_locally(node: Node) -> Filtering:
    plan, sensing = node.plan, node.plan.sensing(node.name)
    try:
        return run_filter(plan.dynamics, sensing, ~node.gaps, node.readings, smoothing=plan.smoothing, keep_terms=False)
    except IllConditioned as error:
        raise IllConditioned(
            f"{plan.fusion.method} needs node {node.name}'s own filter, in which {error}. "
            "The method shares needs no local filter"
        ) from None


def _estimates_only(node: Node, local: Filtering, smoother: bool) -> dict[str, Any]:
    plan, own = node.plan, Covariances(node.plan.dynamics, local.filtered.compact_covariance)
    fields: dict[str, Any] = {}
    if not smoother or "filtered" in plan.fusion.outputs:
        fields["x_i"] = local.filtered.mean
    if smoother:
        fields["xs_i"] = local.smoothed.mean
    if not plan.derives:
        fields["P_i"] = Changes(own.P.table, own.P.index, symmetric=True)
        if smoother:
            fields["A_i"] = Changes(own.A.table, own.A.index)
    return fields


def _with_corrections(node: Node, local: Filtering, feedback: Message, smoother: bool) -> dict[str, Any]:
    plan, nodes = node.plan, len(node.plan.members)
    own, fused = Covariances(plan.dynamics, local.filtered.compact_covariance), _global(node, feedback, smoother)
    # A centre that smooths by itself needs the filtered estimate of every step.
    steps = slice(None) if plan.smoothing and not smoother else plan.reported
    with_filtered = not smoother or "filtered" in plan.fusion.outputs
    zeta = two_tier.zeta_from_filtered(fused, own, nodes, local.filtered.mean)
    fields: dict[str, Any] = {}
    if with_filtered:
        fields |= {"x_i": local.filtered.mean[steps], "zeta": zeta[steps]}
    if smoother:
        xs_i = local.smoothed.mean
        fields |= {"xs_i": xs_i[steps], "eta": two_tier.eta(fused, own, nodes, xs_i, zeta)[steps]}
    if not plan.derives:
        P_i = own.P[steps] if with_filtered else own.P[-1:]  # W_i(N) needs the last one
        fields["P_i"] = Changes(P_i.table, P_i.index, symmetric=True)
        if smoother:
            fields["A_i"] = Changes(own.A.table, own.A[steps].index)
    return fields


def _global(node: Node, feedback: Message, smoother: bool) -> Covariances:
    plan = node.plan
    if plan.derives:
        return Covariances(plan.dynamics, derive_global(node, feedback).filtered.compact_covariance)
    shape = (plan.steps, plan.states, plan.states)
    A = Stepwise(*feedback.changes("A", *shape)) if smoother else None
    return Covariances(plan.dynamics, Stepwise(*feedback.changes("P", *shape)), A)


def _inverse_free(node: Node, local: Filtering, feedback: Message | None) -> dict[str, Any]:
    """Every weight is the identity, so a correction is the node's share less its own estimate."""
    plan = node.plan
    shares = shares_from(node, feedback) if feedback else {}
    fields = {}
    for output, estimate in local.estimates(plan.fusion.outputs).items():
        own, correction = two_tier.FIELDS[output]
        fields[own] = estimate.mean[plan.reported] if shares else estimate.mean
        if shares:
            fields[correction] = shares[output] - fields[own]
    return fields
