"""A node's part in a recorded run: join, learn the plan from the centre, run the method's half, and leave."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ..estimation.record import record
from ..estimation.stepwise import Array, Mask
from ..inputs.network import Network, Schedule
from ..inputs.plan import Plan
from ..inputs.recording import Recording
from ..inputs.start import read_start
from ..protocol import meter
from ..protocol.messages import CENTRE, Meet, Message, Program, Receive, Send, Settle, Unexpected

P = TypeVar("P", bound=Schedule[Any])


@record
class Participant(Generic[P]):
    """What a node half works with. `readings` has a row for each step of the plan, and NaN for a gap."""

    name: str
    plan: P
    readings: Array

    @cached_property
    def gaps(self) -> Mask:
        return np.isnan(self.readings)


Node: TypeAlias = Participant[Plan]
NodeHalf: TypeAlias = Callable[[Participant[Any]], Program[None]]


def take_part(
    scenario: Network, name: str, recording: Recording, half_of: Callable[[str], NodeHalf], address: str | None = None
) -> Program[Message | None]:
    """`address` is where neighbours reach this node. Return the centre's answer if the run is a live one."""
    yield Send(CENTRE, "join", recording.span(scenario.clock) | ({"address": address} if address else {}))
    start: Message = yield Receive(CENTRE)
    if start.kind == "resume":
        return start
    while True:
        if start.kind != "start":
            raise Unexpected(start, "start")
        plan = read_start(scenario, start.fields)
        if "peers" in start.fields:
            yield Meet(start.value("peers", dict))
        try:
            yield from half_of(str(plan.fusion.method))(Participant(name, plan, recording.on(plan.timeline)))
            yield Receive(CENTRE, "done")
            break
        except Unexpected as interruption:
            if interruption.message.kind != "start":
                raise
            start = interruption.message  # another node is lost, and the rest begin again
        yield Send(CENTRE, "ready", {"absent": start.value("absent", list)})
    if "peers" in start.fields:
        meters = yield Settle(scenario.topology.neighbours(name))
        yield Send(CENTRE, "traffic", {"links": meter.pack(meters)})
    return None
