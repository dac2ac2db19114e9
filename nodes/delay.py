"""`delay` and `delay-safe`: filter one subsystem, with the estimates of those that drive it.

Subsystems on a common loop trade estimates at every step. Any other gets the whole track at once.
"""

from typing import TypeAlias

import numpy as np

from ..estimation.stepwise import Array
from ..estimation.system import IllConditioned
from ..inputs.kinds.common import hops_from
from ..inputs.kinds.delay import DelayScenario
from ..inputs.network import Schedule
from ..protocol.messages import CENTRE, Message, Program, Receive, Send
from .node import Participant

Node: TypeAlias = Participant[Schedule[DelayScenario]]


def filter_plainly(node: Node) -> Program[None]:
    return _filter(node, safe=False)


def filter_safely(node: Node) -> Program[None]:
    return _filter(node, safe=True)


def _filter(node: Node, safe: bool) -> Program[None]:
    plan, me, topology, system = node.plan, node.name, node.plan.scenario.topology, node.plan.scenario.system
    part, lags, sources, driven = system.parts[me], system.lags, topology.hears(me), topology.tells(me)
    downstream = hops_from(topology, me)
    awaited = [name for name in sources if name in downstream]
    waiting = [name for name in driven if me in hops_from(topology, name)]
    # Row lags + k holds step k, and the rows before it the prior.
    x = {name: np.tile(system.parts[name].prior_mean, (lags + plan.steps, 1)) for name in (me, *sources)}
    P = {name: np.tile(system.parts[name].prior_covariance, (lags + plan.steps, 1, 1)) for name in (me, *sources)}

    def hear(name: str, rows: slice) -> Program[None]:
        message: Message = yield Receive(name, "estimates")
        x[name][rows], P[name][rows] = (
            message.array("x", *x[name][rows].shape),
            message.array("P", *P[name][rows].shape),
        )

    def track(rows: slice) -> dict[str, Array]:
        return {"x": x[me][rows], "P": P[me][rows]}

    for name in sources:
        if name not in awaited:
            yield from hear(name, slice(lags, None))
    d, y, seen = plan.scenario.inputs(me, plan.timeline), np.nan_to_num(node.readings), ~node.gaps
    xp, M = part.prior_mean, part.prior_covariance
    for k, row in enumerate(range(lags, lags + plan.steps)):
        if k:  # (7), (8), (11), (12)
            xp = sum((A @ x[source][row - lag] for source, lag, A in part.terms), d[k - 1])
            M = part.predict([P[source][row - lag] for source, lag, _ in part.terms], safe)
        K, P[me][row] = part.update(M, seen[k])
        x[me][row] = xp + K @ (y[k] - part.C @ xp)
        if not np.abs(x[me][row]).max() < 1e150:
            raise IllConditioned(f"the filter of {me} diverges, and overflows at step {k}. See `kalmesh check`")
        for name in waiting:
            yield Send(name, "estimates", track(slice(row, row + 1)))
        for name in awaited:
            yield from hear(name, slice(row, row + 1))
    for name in driven:
        if name not in waiting:
            yield Send(name, "estimates", track(slice(lags, None)))
    reported = {key: each[plan.reported] for key, each in track(slice(lags, None)).items()}
    yield Send(CENTRE, "estimates", {"gaps": node.gaps, **reported})
