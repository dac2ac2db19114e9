"""`delay` and `delay-safe`: filter one subsystem, with the estimates of those that drive it.

Subsystems on a common loop trade estimates at every step. Any other gets the whole track at once.
"""

from typing import TypeAlias

from ..estimation.delay import Tracks
from ..estimation.stepwise import Array, Steps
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
    sources, driven, downstream = topology.hears(me), topology.tells(me), hops_from(topology, me)
    awaited = [name for name in sources if name in downstream]
    waiting = [name for name in driven if me in hops_from(topology, name)]
    tracks = Tracks(system, [me, *sources], plan.steps)
    advance = tracks.filter(me, node.readings, plan.scenario.inputs(me, plan.timeline), safe)

    def own(steps: Steps) -> dict[str, Array]:
        return {"x": tracks.x(me)[steps], "P": tracks.P(me)[steps]}

    def hear(name: str, steps: slice) -> Program[None]:
        message: Message = yield Receive(name, "estimates")
        x, P = tracks.x(name)[steps], tracks.P(name)[steps]
        x[:], P[:] = message.array("x", *x.shape), message.array("P", *P.shape)

    for name in sources:
        if name not in awaited:
            yield from hear(name, slice(None))
    block = 1 if awaited else plan.steps
    for k in range(0, plan.steps, block):
        advance(k, k + block)
        for name in waiting:
            yield Send(name, "estimates", own(slice(k, k + block)))
        for name in awaited:
            yield from hear(name, slice(k, k + block))
    for name in driven:
        if name not in waiting:
            yield Send(name, "estimates", own(slice(None)))
    yield Send(CENTRE, "estimates", {"gaps": node.gaps, **own(plan.reported)})
