"""A node's part in a recorded run: join, learn the plan from the centre, run the method's half, and leave."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..estimation.algebra.sequence import Array, Mask
from ..estimation.core.kalman import FilterState
from ..estimation.record import record
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Timeline
from ..protocol.messages import CENTRE, Meet, Message, Program, Receive, Send, Settle, Unexpected
from ..protocol.wire import meter


@record
class LocalNode:
    """A node's own data. `readings` is (steps, m), with NaN for a gap."""

    name: str
    readings: Array
    before: FilterState | None = None  # its own filter's state before a round

    @cached_property
    def gaps(self) -> Mask:
        return np.isnan(self.readings)


NodeHalf: TypeAlias = Callable[[LocalNode, Plan], Program[None]]  # runs the method that the plan names


def take_part(
    scenario: Scenario, name: str, recording: Recording, half: NodeHalf, address: str | None = None
) -> Program[Message | None]:
    """`address` is where neighbours reach this node. If the run is live or in rounds, return its first message."""
    yield Send(CENTRE, "join", recording.span(scenario.clock) | ({"address": address} if address else {}))
    start: Message = yield Receive(CENTRE)
    while start.kind in ("stored", "feedback", "recall"):  # a relay had these under way for a process before us
        start = yield Receive(CENTRE)
    if start.kind in ("resume", "done") or "round" in start.fields:
        return start
    while True:
        if start.kind != "start":
            raise Unexpected(start, "start")
        plan = scenario.read_plan(start.fields)
        if "peers" in start.fields:
            yield Meet(start.value("peers", dict))
        try:
            yield from say_what_moved(name, recording, plan.timeline)
            yield from half(LocalNode(name, recording.on(plan.timeline)), plan)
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


def say_what_moved(name: str, recording: Recording, timeline: Timeline) -> Program[None]:
    if moved := recording.moved(timeline):
        yield Send(CENTRE, "notes", {name: {"moved": moved}})
