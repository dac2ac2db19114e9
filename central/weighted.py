"""The weighted methods and `intersection`: a weighted mean of the nodes' own estimates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..estimation.cross import JointErrors
from ..estimation.stepwise import Array, Mask, Stepwise
from ..estimation.system import Estimate, factorise
from ..estimation.weighted import intersection_weights, optimal_weights, weigh
from ..inputs.plan import Plan
from ..protocol.messages import Message, Program, Send
from .centre import Fused, gather
from .shares import read_gaps


def weigh_estimates(plan: Plan, kind: str) -> Program[Fused]:
    plan, observed = yield from _agree(plan)
    problems = [plan.problem([name], observed[name]) for name in plan.members]
    noise = plan.system_sensing(plan.members).noise if not plan.full_order else plan.joint_sensing.noise
    process = (plan.dynamics if plan.full_order else plan.system.dynamics).process_noise
    messages = yield from gather(plan, "estimates")
    errors = JointErrors(problems, [plan.width(name) for name in plan.members], process, noise, plan.fusion.lag)
    has_exact_readings = not factorise(noise.table)[1].all()
    estimates: dict[str, Estimate] = {}
    for output in plan.fusion.outputs:
        joint, floor = errors.covariance(output, plan.reported), errors.floor(output)
        weights, covariance = optimal_weights(kind, joint, floor, len(problems), has_exact_readings)
        estimates[output] = weigh(weights, covariance, _means(plan, messages, output))
    return Fused(estimates, plan.figures, plan.output_columns)


weighted_matrix = partial(weigh_estimates, kind="matrix")
weighted_diagonal = partial(weigh_estimates, kind="diagonal")
weighted_scalar = partial(weigh_estimates, kind="scalar")


def intersect_estimates(plan: Plan) -> Program[Fused]:
    plan, observed = yield from _agree(plan)
    messages = yield from gather(plan, "estimates")
    derived = [plan.solve([name], observed[name]).estimates for name in plan.members if plan.derives]
    estimates: dict[str, Estimate] = {}
    for output in plan.fusion.outputs:
        means = _means(plan, messages, output)
        steps, n = means[0].shape
        own = [each[output].compact_covariance for each in derived] or [
            Stepwise(*message.changes(f"{output}_covariance", steps, n, n)) for message in messages.values()
        ]
        estimates[output] = weigh(*intersection_weights(own), means)
    return Fused(estimates, plan.figures, plan.output_columns)


def _agree(plan: Plan) -> Program[tuple[Plan, dict[str, Mask]]]:
    """Learn which readings each node has, and settle a descriptor system's estimator."""
    gaps = read_gaps(plan, (yield from gather(plan, "gaps")))
    observed = {name: np.ascontiguousarray(~gaps[:, plan.columns[name]]) for name in plan.members}
    if plan.full_order:
        for name in plan.members:
            plan = plan.allowing_for_gaps([name], observed[name])
        for name in plan.members:
            yield Send(name, "feedback", plan.figures)
    return plan, observed


def _means(plan: Plan, messages: Mapping[str, Message], output: str) -> list[Array]:
    width = len(plan.output_columns.get(output, plan.scenario.states))
    return [message.array(output, plan.count(plan.reported), width) for message in messages.values()]
