"""A node's part in a recorded run: join, learn the plan from the centre, run the method's half, and leave."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..estimation.algebra.sequence import Array, Mask
from ..estimation.core.filter_state import FilterState
from ..estimation.record import cached_property, record
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Timeline
from ..protocol.messages import CENTRE, Meet, Message, Packed, Program, Receive, Send, Settle, Unexpected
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
    span = recording.span(scenario.clock)
    yield Send(CENTRE, "join", packed_span(span) | ({"address": address} if address else {}))
    start: Message = yield Receive(CENTRE)
    while start.kind in (
        "stored",
        "feedback",
        "prediction",
        "recall",
    ):  # a relay had these under way for a process before us
        start = yield Receive(CENTRE)
    if start.kind in ("resume", "done") or "round" in start.fields:
        return start
    while True:
        if start.kind != "start":
            raise Unexpected(start, "start")
        plan = scenario.read_plan(with_own_stamps(start.fields, span))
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


def packed_span(span: Mapping[str, Any]) -> dict[str, Any]:
    return {key: Packed(value) if key == "stamps" else value for key, value in span.items()}


def with_own_stamps(fields: Mapping[str, Any], span: Mapping[str, Any]) -> Mapping[str, Any]:
    """With `own`, a `start` counts only this node's times, which it does not repeat."""
    first, steps = fields.get("first"), fields.get("steps")
    if not (fields.get("own") and "stamps" in span and isinstance(first, int) and isinstance(steps, int)):
        return fields
    previous = span["stamps"][first - 1].item() if 0 < first <= len(span["stamps"]) else None
    return {**fields, "stamps": span["stamps"][first : first + steps], "previous": previous}


def say_what_moved(name: str, recording: Recording, timeline: Timeline) -> Program[None]:
    if moved := recording.moved(timeline):
        yield Send(CENTRE, "notes", {name: {"moved": moved}})
