"""The relay's half of `shares`."""

from typing import Any

import numpy as np

from ...estimation.algebra.sequence import MatrixSequence
from ...inputs.scenario.estimator import Estimator
from ...inputs.scenario.plan import Plan
from ...protocol.messages import Changes, Program, Receive, Send
from ..shares import feed_back, gather_gaps, gather_information, global_filter, pass_information


def relay_shares(name: str, plan: Plan, estimator: Estimator) -> Program[None]:
    parent = plan.topology.parents[name]
    yield from (_pass_sums if plan.sums else _pass_gaps)(name, parent, plan, estimator)
    total: dict[str, Any] = {}
    for child in plan.children(name):
        message = yield Receive(child, "shares")
        for key in list(total) or [key for key in message.fields if key != "round"]:
            total[key] = total.get(key, 0.0) + message.array(key, *np.shape(total.get(key, message.fields.get(key))))
    yield Send(parent, "shares", total)


def _pass_gaps(name: str, parent: str, plan: Plan, estimator: Estimator) -> Program[None]:
    system = estimator.system
    if not plan.live:
        yield Send(parent, "gaps", {"gaps": (yield from gather_gaps(plan, system, name))})
    gaps = (yield Receive(parent, "feedback")).array("gaps", plan.steps, system.joint_measurement.width, dtype=bool)
    fused = None if plan.derives else global_filter(plan, estimator, gaps, with_gains=True)
    yield from feed_back(plan, system, name, gaps, fused)


def _pass_sums(name: str, parent: str, plan: Plan, estimator: Estimator) -> Program[None]:
    own, n = (yield from gather_information(plan, estimator.system, name)), estimator.system.dynamics.states
    yield Send(parent, "gaps", {"information": Changes(own.table, own.index, symmetric=True)})
    total = (yield Receive(parent, "feedback")).changes("information", plan.steps, n, n)
    yield from pass_information(plan, name, MatrixSequence(*total))
