"""A node's part in any run: join, learn the plan from the centre, run the method's half, and leave."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ..estimation.stepwise import Array, Mask
from ..inputs.errors import Place
from ..inputs.network import Network, Schedule
from ..inputs.plan import Plan
from ..inputs.recording import Recording
from ..inputs.schema import FusionSpec
from ..inputs.sections import parse
from ..inputs.timeline import Timeline
from ..protocol.messages import CENTRE, Message, Program, Receive, Send, Unexpected

P = TypeVar("P", bound=Schedule[Any])


@dataclass(frozen=True, eq=False)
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


def take_part(scenario: Network, name: str, recording: Recording, half_of: Callable[[str], NodeHalf]) -> Program[None]:
    yield Send(CENTRE, "join", recording.span(scenario.clock))
    start: Message = yield Receive(CENTRE, "start")
    while True:
        plan = read_plan(scenario, start)
        try:
            yield from half_of(str(plan.fusion.method))(Participant(name, plan, recording.on(plan.timeline)))
            yield Receive(CENTRE, "done")
            return
        except Unexpected as interruption:
            if interruption.message.kind != "start":
                raise
            start = interruption.message  # another node is lost, and the rest begin again
        yield Send(CENTRE, "ready", {"absent": start.value("absent", list)})


def read_plan(scenario: Network, start: Message) -> Schedule[Any]:
    fusion = parse(start.value("fusion", dict), FusionSpec, Place(keys=("the centre's fusion",)))
    timeline = Timeline.from_fields(scenario.clock, start.fields)
    return scenario.plan(fusion, timeline, tuple(start.value("absent", list)))
