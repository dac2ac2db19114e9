"""Zhang and Dai's four methods: run a Kalman filter and an RTS smoother here, and send their estimates."""

from functools import partial
from typing import Any

from ..estimation.algebra.sequence import Array, MatrixSequence, runs
from ..estimation.core.filter_state import FilterState
from ..estimation.core.kalman import FilterResult, run_filter
from ..estimation.errors import IllConditioned
from ..estimation.fusion import two_tier
from ..estimation.fusion.two_tier import Covariances, LocalEstimates
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.plan import Plan
from ..protocol.messages import CENTRE, Changes, Message, Program, Receive, Send
from .node import LocalNode
from .shares import derive_global, reported, shares_from


def send_estimates(
    node: LocalNode, plan: Plan, estimator: Estimator, smoother: bool, distributed: bool
) -> Program[FilterState]:
    """With `distributed`, the corrections zeta_i and eta_i are computed here, and otherwise at the centre."""
    local, smoother = _filter_locally(node, plan, estimator, smoothing=False), smoother and plan.smoothing
    own = Covariances.of(estimator.system.dynamics, local, node.before)
    collinearity = {"collinearity": min(local.collinearity, 1e300)}
    if not plan.live:
        yield Send(CENTRE, "gaps", {"gaps": node.gaps} | collinearity)
    x_i, xs_i = LocalEstimates(own, local.filtered.mean, local.information_vectors), None
    if local.collinearity < two_tier.WORST_AMPLIFICATION:  # worked out now, while the centre is busy with the feedback
        xs_i = x_i.smoothed() if smoother else None
        _ = distributed and (own.first_information, plan.steps > 1 and (xs_i.over_A if xs_i else x_i.over_P))
    feedback: Message = yield Receive(CENTRE, "feedback")
    fields: dict[str, Any]
    if feedback.value("form", str) != "paper":
        here = distributed or plan.round is not None
        # A_i may not be sound, so it takes the smoother that needs no inverse. And a centre that forms the corrections
        # itself retraces this filter's factor, so the estimates must come from that.
        if plan.steps > 1 and (plan.smoothing or not here):
            local = _filter_locally(node, plan, estimator, plan.smoothing, factor_only=not here)
        fields = _inverse_free(node, plan, estimator, local, feedback) if here else _unweighted(plan, local)
    elif distributed:
        fields = _with_corrections(plan, _global_covariances(plan, estimator, feedback, smoother), x_i, xs_i)
    else:
        fields = _estimates_only(plan, own, x_i.mean, xs_i.mean if xs_i else None)
    if node.before and (plan.derives or not distributed):  # the centre then retraces this node's filter
        fields["before"] = node.before.stacked()
    yield Send(CENTRE, "estimates", fields | collinearity if plan.live else fields)
    return local.end


filter_central = partial(send_estimates, smoother=False, distributed=False)
filter_distributed = partial(send_estimates, smoother=False, distributed=True)
smoother_central = partial(send_estimates, smoother=True, distributed=False)
smoother_distributed = partial(send_estimates, smoother=True, distributed=True)


def _filter_locally(
    node: LocalNode, plan: Plan, estimator: Estimator, smoothing: bool, factor_only: bool = False
) -> FilterResult:
    dynamics, measurement = estimator.system.dynamics, estimator.system.measurement(node.name)
    try:
        return run_filter(
            dynamics,
            measurement,
            ~node.gaps,
            node.readings,
            smoothing=smoothing,
            keep_terms=False,
            smoother_gains=not smoothing,
            information_vectors=not smoothing,
            fit=False,
            resume=node.before,
            unfactored=None if factor_only else estimator.unfactored,
        )
    except IllConditioned as error:
        raise IllConditioned(
            f"{plan.fusion.method} needs node {node.name}'s own filter, in which {error}. "
            "The method shares needs no local filter"
        ) from None


def _estimates_only(plan: Plan, own: Covariances, x_i: Array, xs_i: Array | None) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    smoother = xs_i is not None
    if not smoother or "filtered" in plan.fusion.outputs:
        fields["x_i"] = x_i
    if smoother:
        fields["xs_i"] = xs_i
    if not plan.derives:
        fields["P_i"] = Changes(own.P.table, own.P.index, symmetric=True)
        if smoother:
            fields["A_i"] = Changes(own.A.table, own.A.index)
    return fields


def _with_corrections(
    plan: Plan, fused: Covariances, x_i: LocalEstimates, xs_i: LocalEstimates | None
) -> dict[str, Any]:
    own, smoother = x_i.covariances, xs_i is not None
    # A centre that smooths by itself needs the filtered estimate of every step.
    steps = slice(None) if plan.smoothing and not smoother else plan.reported
    with_filtered = not smoother or "filtered" in plan.fusion.outputs
    f_i = two_tier.f_from_filtered(fused, x_i, plan.part)
    fields: dict[str, Any] = {}
    if with_filtered:
        fields |= {"x_i": x_i.mean[steps], "zeta": fused.P[steps] @ f_i[steps]}
    if xs_i is not None:
        fields |= {"xs_i": xs_i.mean[steps], "eta": two_tier.eta(fused, xs_i, plan.part, f_i)[steps]}
    if plan.derives:
        return fields
    if plan.may_send_solved and _solutions_are_shorter(own.P[steps], smoother):
        fields |= {"over_P": x_i.over_P[steps]} if with_filtered else {}
        return fields | {"over_A": xs_i.over_A[steps]} if xs_i else fields
    P_i = own.P[steps] if with_filtered else own.P.last  # for W_i(N)
    fields["P_i"] = Changes(P_i.table, P_i.index, symmetric=True)
    return fields | {"A_i": Changes(own.A.table, own.A[steps].index)} if smoother else fields


def _solutions_are_shorter(P_i: MatrixSequence, smoother: bool) -> bool:
    """The centre only solves with P_i and A_i. They travel where they change, and a solution at every step."""
    n, changes = int(P_i.table.shape[1]), len(runs(P_i.index)[0])
    return changes * (n * n if smoother else n * (n + 1) // 2) > n * len(P_i)


def _global_covariances(plan: Plan, estimator: Estimator, feedback: Message, smoother: bool) -> Covariances:
    """Return the global P and A, as the centre sent them or as everyone's gaps imply."""
    dynamics = estimator.system.dynamics
    if plan.derives:
        return Covariances.of(dynamics, derive_global(plan, estimator, feedback))
    shape = (plan.steps, dynamics.states, dynamics.states)
    A = MatrixSequence(*feedback.changes("A", *shape)) if smoother else None
    P = feedback.changes("P", 1 if smoother and plan.needs_only_last_P else plan.steps, *shape[1:])
    return Covariances(dynamics, MatrixSequence(*P), A)


def _inverse_free(
    node: LocalNode, plan: Plan, estimator: Estimator, local: FilterResult, feedback: Message
) -> dict[str, Any]:
    """Every weight is the identity, so a correction is the node's share less its own estimate."""
    shares = shares_from(node, plan, estimator, feedback)
    fields = {"h_i": shares["shifts"]} if "shifts" in shares else {}
    for output, estimate in local.estimates(plan.fusion.outputs).items():
        estimate_field, correction_field = two_tier.FIELDS[output]
        fields[estimate_field] = estimate.mean[plan.reported]
        fields[correction_field] = reported(plan, estimator, shares, output) - fields[estimate_field]
    return fields


def _unweighted(plan: Plan, local: FilterResult) -> dict[str, Any]:
    return {two_tier.FIELDS[output][0]: each.mean for output, each in local.estimates(plan.fusion.outputs).items()}
