"""`shares`: tell each node the global gains, or the gaps that imply them, and add up what comes back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array, Mask, MatrixSequence, runs
from ..estimation.core.estimate import Estimate
from ..estimation.core.kalman import FilterResult
from ..estimation.core.readings import joined_columns
from ..estimation.fusion.shares import FIELDS, ShareGains, add_up
from ..estimation.fusion.summed import SummedSensor, information
from ..estimation.rounds.fused import FusedRound
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.system import System
from ..protocol.messages import CENTRE, Changes, Message, Program, Receive, Send
from .centre import Fused, gather


def add_shares(plan: Plan, estimator: Estimator) -> Program[Fused | FusedRound]:
    if plan.sums:
        summed = SummedSensor((yield from gather_information(plan, estimator.system, CENTRE)))
        yield from pass_information(plan, CENTRE, summed.information)
        zeros = np.zeros(summed.observed.shape) if plan.round else None
        fused = estimator.summed(summed, zeros, plan.before).filter(plan.smoothing)
    else:
        gaps = held_gaps(plan) if plan.live else (yield from gather_gaps(plan, estimator.system, CENTRE))
        fused = global_filter(plan, estimator, gaps, with_gains=not plan.derives)
        yield from feed_back(plan, estimator.system, CENTRE, gaps, fused)
    if plan.round:
        return _add_round(plan, estimator, own_response(plan, estimator, fused), (yield from gather(plan, "shares")))
    covariances = reported_covariances(plan, estimator, fused)
    messages = yield from gather(plan, "shares")
    estimates = {}
    for output, covariance in covariances.items():
        shape = (len(covariance), covariance.table.shape[1])
        shares = ((name, each.array(FIELDS[output], *shape)) for name, each in messages.items())
        estimates[output] = Estimate(add_up(shares, covariance), covariance)
    return Fused(estimates, estimator.figures, estimator.output_columns)


def _add_round(plan: Plan, estimator: Estimator, own: FusedRound, messages: Mapping[str, Message]) -> FusedRound:
    rest, n = own.filtered[plan.reported], len(own.end.mean)
    sums: dict[str, Array] = {}
    for output in plan.fusion.outputs:
        # An output is some components of the filter's state, so the transpose of its rows puts it back there.
        rows = None if plan.live and output == "filtered" else estimator.space.rows(output)
        shape = (len(rest.mean), n if rows is None else len(rows))
        shares = ((name, each.array(FIELDS[output], *shape)) for name, each in messages.items())
        lifted = ((name, share if rows is None else share @ rows) for name, share in shares)
        key = "smoothed" if output == "noise" else output
        sums[key] = sums.get(key, 0.0) + add_up(lifted, rest.compact_covariance, rest.mean)
    last = sums["filtered"] if plan.live else np.sum([each.array("end_i", 1, n) for each in messages.values()], axis=0)
    return own.plus(sums, plan.reported, last[-1], summed_shifts(plan, messages, n))


def summed_shifts(plan: Plan, messages: Mapping[str, Message], n: int) -> Array | None:
    """Add up the nodes' h_i, by which the round's readings reach the smoothed estimates of earlier rounds."""
    if not plan.smoothing or plan.fusion.lag == 0:
        return None
    rows = min(plan.fusion.lag or 1, plan.steps)
    return np.asarray(np.sum([each.array("h_i", rows, n) for each in messages.values()], axis=0))


def own_response(plan: Plan, estimator: Estimator, fused: FilterResult) -> FusedRound:
    return FusedRound.of(estimator.space.dynamics, plan.before, fused, plan.fusion.outputs)


def held_gaps(plan: Plan) -> Mask:
    readings = plan.round.readings if plan.round else None
    assert readings is not None
    return np.isnan(readings)


def gather_gaps(plan: Plan, system: System, parent: str) -> Program[Mask]:
    """Return the gaps of all nodes below `parent`, in the order of their names."""
    columns: dict[str, Mask] = {}
    for child, nodes in plan.children(parent).items():
        widths = [system.width(node) for node in nodes]
        gaps = (yield Receive(child, "gaps")).array("gaps", plan.steps, sum(widths), dtype=bool)
        columns |= dict(zip(nodes, np.split(gaps, np.cumsum(widths)[:-1], axis=1), strict=True))
    return np.hstack([columns[node] for node in sorted(columns)])


def gather_information(plan: Plan, system: System, parent: str) -> Program[MatrixSequence]:
    """Return the sum for all nodes below `parent`. A relay sends that of its own, and a node its gaps."""
    n = system.dynamics.states
    total = np.zeros((plan.steps, n, n))
    for child in plan.children(parent):
        message = yield Receive(child, "gaps")
        if child in system.sensors:
            gaps = message.array("gaps", plan.steps, system.width(child), dtype=bool)
            total += information(system.measurement(child), gaps).dense()
        else:
            total += MatrixSequence(*message.changes("information", plan.steps, n, n)).dense()
    starts, index = runs(total.reshape(plan.steps, -1))
    return MatrixSequence(total[starts], index)


def pass_information(plan: Plan, parent: str, total: MatrixSequence) -> Program[None]:
    for child in plan.children(parent):
        yield Send(child, "feedback", {"information": Changes(total.table, total.index, symmetric=True)})


def feed_back(plan: Plan, system: System, parent: str, gaps: Mask, fused: FilterResult | None) -> Program[None]:
    """A relay gets only the gaps, from which it works out the gains of its own nodes."""
    for child in plan.children(parent):
        if fused is None or child in plan.topology.relays:
            yield Send(child, "feedback", {"gaps": gaps})
        else:
            yield Send(child, "feedback", share_feedback(plan, system.columns[child], fused, gaps))


def read_gaps(system: System, messages: Mapping[str, Message]) -> Mask:
    steps = system.timeline.steps
    return joined_columns(
        [each.array("gaps", steps, system.width(name), dtype=bool) for name, each in messages.items()]
    )


def global_filter(
    plan: Plan, estimator: Estimator, gaps: Mask, with_gains: bool = False, smoother_gains: bool = False
) -> FilterResult:
    """The covariances of the centralized filter, which need no readings. In a round, also the centre's response."""
    if plan.round:
        readings = np.zeros(gaps.shape) if plan.round.readings is None else plan.round.readings
        setup = estimator.setup(plan.members, ~gaps, readings, plan.before)
    else:
        setup = estimator.setup(plan.members, ~gaps)
    keep_terms = with_gains or plan.round is not None or plan.fusion.lag is not None
    return setup.filter(plan.smoothing, with_gains, keep_terms=keep_terms, smoother_gains=smoother_gains, fit=False)


def reported_covariances(plan: Plan, estimator: Estimator, fused: FilterResult) -> dict[str, MatrixSequence]:
    estimates = estimator.space.estimates(fused, plan.fusion.outputs, plan.fusion.lag, plan.reported)
    return {output: estimate.compact_covariance for output, estimate in estimates.items()}


def share_feedback(plan: Plan, columns: slice, fused: FilterResult, gaps: Mask) -> dict[str, Any]:
    if plan.derives:
        return {"gaps": gaps}
    gains = vars(ShareGains.of(fused, columns))
    return {key: Changes(each.table, each.index) for key, each in gains.items() if each is not None}
