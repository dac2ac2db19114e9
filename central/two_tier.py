"""Zhang and Dai's four methods: combine the nodes' own estimates into the centralized one."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from ..estimation.algebra.sequence import Array, Mask, MatrixSequence, Steps
from ..estimation.core.estimate import Estimate
from ..estimation.core.filter_state import FilterState
from ..estimation.core.kalman import run_filter
from ..estimation.errors import IllConditioned
from ..estimation.fusion import inverse_free, two_tier
from ..estimation.fusion.shares import add_up
from ..estimation.fusion.two_tier import FIELDS, SOLVED, Covariances, LocalEstimates
from ..estimation.record import record
from ..estimation.rounds.fused import FusedRound
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.system import System
from ..protocol.messages import CENTRE, Changes, Message, Program, Send
from .centre import Fused, gather
from .shares import (
    global_filter,
    held_gaps,
    own_response,
    read_gaps,
    reported_covariances,
    share_feedback,
    summed_shifts,
)


def combine_estimates(
    plan: Plan, estimator: Estimator, smoother: bool, distributed: bool
) -> Program[Fused | FusedRound]:
    """With `distributed`, the nodes compute the corrections zeta_i and eta_i, and otherwise the centre does."""
    system, smoother = estimator.system, smoother and plan.smoothing
    if plan.round and plan.live:
        gaps, collinearity = held_gaps(plan), plan.round.collinearity
    else:
        reports = yield from gather(plan, "gaps")
        gaps, collinearity = read_gaps(system, reports), _collinearity(reports)
    filter_result = global_filter(plan, estimator, gaps, smoother_gains=True)
    fused = Covariances.of(system.dynamics, filter_result)
    limit = two_tier.safe_collinearity(system.dynamics, filter_result)
    own = own_response(plan, estimator, filter_result) if plan.round else None
    while True:
        form = "paper" if collinearity < limit else "inverse-free"
        # In rounds the nodes' priors differ, and only they can then form the inverse-free corrections precisely.
        distributed = distributed or (form != "paper" and plan.round is not None)
        if distributed and form != "paper" and not plan.derives:
            filter_result = global_filter(plan, estimator, gaps, with_gains=True)
        feedback: dict[str, Any] = {"form": form}
        if distributed and form == "paper" and not plan.derives:
            P = fused.P.last if smoother and plan.needs_only_last_P else fused.P
            feedback["P"] = Changes(P.table, P.index, symmetric=True)
            if smoother:
                feedback["A"] = Changes(fused.A.table, fused.A.index)
        for name in plan.children(CENTRE):
            by_shares = distributed and "P" not in feedback
            gains = share_feedback(plan, system.columns[name], filter_result, gaps) if by_shares else {}
            yield Send(name, "feedback", feedback | gains)
        covariances = {} if plan.round else reported_covariances(plan, estimator, filter_result)
        messages = yield from gather(plan, "estimates")
        # A live node reports only now. If that shows the paper's form to be unsafe, the round is run again.
        collinearity = _collinearity(messages) if plan.live else collinearity
        if form != "paper" or collinearity < limit:
            break
    combiner = _Combiner(plan, system, gaps, fused, messages, distributed, own)
    try:
        means = combiner.paper(smoother) if form == "paper" else combiner.inverse_free()
    except IllConditioned as error:
        raise IllConditioned(f"{error}. The method shares needs no local estimate") from None
    if own is None:
        return Fused({name: Estimate(means[name], each) for name, each in covariances.items()}, {"form": form})
    estimates = {name: each.array("x_i", plan.steps, len(own.end.mean)) for name, each in messages.items() if plan.live}
    return combiner.added_to(own, means, form, figures={"form": form}, own=estimates, collinearity=collinearity)


def _collinearity(reports: Mapping[str, Message]) -> float:
    return max(report.value("collinearity", float) for report in reports.values())


filter_central = partial(combine_estimates, smoother=False, distributed=False)
filter_distributed = partial(combine_estimates, smoother=False, distributed=True)
smoother_central = partial(combine_estimates, smoother=True, distributed=False)
smoother_distributed = partial(combine_estimates, smoother=True, distributed=True)


@record
class _Combiner:
    plan: Plan
    system: System
    gaps: Mask
    fused: Covariances
    messages: Mapping[str, Message]
    distributed: bool
    own: FusedRound | None  # the centre's response, in a round

    def paper(self, smoother: bool) -> dict[str, Array]:
        plan, smooths_here = self.plan, self.plan.smoothing and not smoother
        steps = plan.reported if self.distributed and not smooths_here else slice(None)
        outputs = plan.fusion.outputs if smoother else ("filtered",)
        unsolved = (name for name, each in self.messages.items() if SOLVED[outputs[0]] not in each.fields)
        local = {name: self._local(name, steps, smoother) for name in (unsolved if self.distributed else self.messages)}
        means: dict[str, Array] = {}
        for output in outputs:  # the last step's smoothed estimate is its filtered one
            known = means.get("filtered") if plan.steps == 1 else None
            means[output] = self._sum(self._terms(output, local, steps), steps) if known is None else known
        if smooths_here:
            means["smoothed"] = two_tier.smooth_filtered(self.fused, means["filtered"], 0.0 if plan.round else 1.0)
        return {output: mean[plan.reported] for output, mean in means.items()} if isinstance(steps, slice) else means

    def _terms(self, output: str, local: Mapping[str, Covariances], steps: Steps) -> Iterator[tuple[str, Array]]:
        """Yield each node's weighted estimate and its correction: (3.7) or (4.21).

        `local` lacks the nodes that have solved with their own P_i and A_i.
        """
        fused, part, (estimate_field, correction_field) = self.fused, self.plan.part, FIELDS[output]
        weigh = two_tier.weigh_filtered if output == "filtered" else two_tier.weigh_smoothed
        for name in self.messages:
            if name in local:
                estimates = LocalEstimates(local[name], self._vectors(name, estimate_field, steps))
                yield name, weigh(fused, estimates.over_P if output == "filtered" else estimates.over_A, steps)
            else:
                yield name, weigh(fused, self._vectors(name, SOLVED[output], steps), steps)
            if self.distributed:
                yield name, self._vectors(name, correction_field, steps)
            elif output == "filtered":
                yield name, fused.P @ two_tier.f_from_filtered(fused, estimates, part)
            else:
                yield name, two_tier.eta(fused, estimates, part, two_tier.f_from_smoothed(fused, estimates, part))

    def _local(self, name: str, steps: Steps, smoother: bool) -> Covariances:
        """Return a node's P_i and A_i at `steps`."""
        plan, system, n = self.plan, self.system, self.system.dynamics.states
        start = self._start(name) if plan.derives or not self.distributed else None
        if plan.derives:
            measurement = system.measurement(name)
            derived = run_filter(system.dynamics, measurement, self._observed(name), smoothing=False, resume=start)
            own = Covariances.of(system.dynamics, derived)
            return Covariances(system.dynamics, own.P[steps], own.A[steps] if smoother else None, start)
        message, count = self.messages[name], plan.count(steps)
        only_last = self.distributed and smoother and "filtered" not in plan.fusion.outputs
        P_i = MatrixSequence(*message.changes("P_i", 1 if only_last else count, n, n))
        A_i = MatrixSequence(*message.changes("A_i", count, n, n)) if smoother else None
        return Covariances(system.dynamics, P_i, A_i, start)

    def _start(self, name: str) -> FilterState | None:
        n = self.system.dynamics.states
        return FilterState.unstacked(self.messages[name].array("before", n + 3, n)) if self.plan.before else None

    def inverse_free(self) -> dict[str, Array]:
        plan, system = self.plan, self.system
        means: dict[str, Array] = {}
        for output in plan.fusion.outputs:
            if self.distributed:
                terms = (
                    (name, self._vectors(name, key, plan.reported)) for name in self.messages for key in FIELDS[output]
                )
                means[output] = self._sum(terms, plan.reported)
            else:
                local = {name: self._vectors(name, FIELDS[output][0], slice(None)) for name in self.messages}
                sensors = {name: system.measurement(name) for name in self.messages}
                fuse = inverse_free.fuse_filtered if output == "filtered" else inverse_free.fuse_smoothed
                means[output] = fuse(system.dynamics, sensors, ~self.gaps, local)[plan.reported]
        return means

    def added_to(self, own: FusedRound, means: dict[str, Array], form: str, /, **more: Any) -> FusedRound:
        plan, last = self.plan, means["filtered" if "filtered" in means else "smoothed"][-1]
        if form == "paper":
            shifts = own.shift_from(means["smoothed"][0]) if plan.smoothing else None
        else:
            shifts = summed_shifts(plan, self.messages, len(last))
        return own.plus(means, plan.reported, last, shifts, **more)

    def _sum(self, terms: Iterator[tuple[str, Array]], steps: Steps) -> Array:
        return add_up(terms, self.fused.P[steps], self.own.filtered.mean[steps] if self.own else None)

    def _vectors(self, name: str, field: str, steps: Steps) -> Array:
        return self.messages[name].array(field, self.plan.count(steps), self.system.dynamics.states)

    def _observed(self, name: str) -> Mask:
        return ~self.gaps[:, self.system.columns[name]]
