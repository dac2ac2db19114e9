"""The relay's half of `information`."""

from typing import Any

import numpy as np

from ...inputs.scenario.estimator import Estimator
from ...inputs.scenario.information import information_fields
from ...inputs.scenario.plan import Plan
from ...protocol.messages import Program, Receive, Send
from ..information import Informants


def relay_information(name: str, plan: Plan, estimator: Estimator) -> Program[None]:
    parent, n = plan.topology.parents[name], estimator.space.dynamics.states
    below = Informants(plan, name, n)

    def reports() -> dict[str, Any]:
        new, below.reports = below.reports, {}
        return new

    if plan.live:
        yield Receive(parent, "feedback")
    fields = information_fields((yield from below.open()))
    asks, in_full = below.asks, below.needs_covariance
    asking = {"asks": asks[:, None], "covariance": in_full} if asks.any() else {}
    yield Send(parent, "information", fields | asking | reports())
    for step in np.flatnonzero(asks).tolist():
        prediction = (yield Receive(parent, "prediction")).array("prediction", n + 2 if in_full else 1, n)
        fields = information_fields((yield from below.about(step, prediction)))
        yield Send(parent, "information", fields | reports())
