"""`information`: linearise and gate this node's own readings, and send what they say of the state."""

from typing import Any

import numpy as np

from ..estimation.core.divergence import DivergenceWatch
from ..estimation.core.filter_state import FilterState
from ..estimation.rounds.information_rows import Lineariser, linear_information
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.information import information_fields, needs_covariance, sends_rows_too
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.standard import StandardScenario
from ..protocol.messages import CENTRE, Program, Receive, Send
from .node import LocalNode


def send_information(
    node: LocalNode, plan: Plan, scenario: StandardScenario, estimator: Estimator
) -> Program[FilterState | None]:
    """Without feedback, return the state of its own filter after these steps."""
    name, sensor = node.name, scenario.sensors[node.name]
    setup = estimator.setup([name], ~node.gaps, node.readings, node.before)
    if plan.live:
        yield Receive(CENTRE, "feedback")
    if not sensor.gated:
        yield Send(CENTRE, "information", information_fields(linear_information(setup)))
        return None
    lineariser = Lineariser(setup)

    def findings() -> dict[str, Any]:
        watch: DivergenceWatch = scenario.kept.setdefault((DivergenceWatch, name), DivergenceWatch())
        rejected = {n: [r.steps.tolist(), r.nis.tolist()] for n, r in lineariser.rejections.items() if len(r.steps)}
        found = {"rejected": rejected, "diverged": watch.see(plan.timeline.first, lineariser.strays())}
        return {key: each for key, each in found.items() if each}

    if not plan.fusion.feedback:
        information, end = lineariser.by_own_filter()
        yield Send(CENTRE, "information", information_fields(information) | findings())
        return end
    asks, in_full = setup.observed.any(axis=1), needs_covariance(sensor, plan.fusion)
    steps, n = np.flatnonzero(asks).tolist(), setup.space.dynamics.states
    rows = {"readings": {name: node.readings[~node.gaps].tolist()}} if sends_rows_too(plan) else {}
    yield Send(CENTRE, "information", {"asks": asks.reshape(-1, 1), "covariance": in_full} | rows)
    for step in steps:
        prediction = (yield Receive(CENTRE, "prediction")).array("prediction", n + 2 if in_full else 1, n)
        fields = information_fields(lineariser.about(step, prediction))
        yield Send(CENTRE, "information", fields | (findings() if step == steps[-1] else {}))
    return None
