"""A node's part in one round, recorded or live, and in a recorded run of many."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.core.filter_state import FilterState
from ..inputs.errors import InputError
from ..inputs.scenario.base import Scenario, read_absent, read_fusion
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.rounds import keep_freed_memory, read_round
from ..inputs.scenario.schema import FusionSpec
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Timeline
from ..protocol.messages import CENTRE, InRounds, Message, Program, Receive, Renewed, Send, Unexpected
from .node import LocalNode, packed_span, say_what_moved, with_own_stamps
from .own_filter import OwnFilter

if TYPE_CHECKING:
    from ..inputs.scenario.codings import Coding


class NodeMethod(Protocol):
    @property
    def own_filter(self) -> bool: ...

    @property
    def linearises(self) -> bool: ...

    def coded(self, scenario: Scenario, fusion: FusionSpec) -> "Coding | None": ...

    def node_half(self, scenario: Scenario, node: LocalNode, plan: Plan) -> Program[Any]: ...


class Methods(Protocol):
    def __call__(self, name: str) -> NodeMethod: ...


class LocalRounds:
    """Runs the method that each plan names on this node's readings."""

    def __init__(self, scenario: Scenario, name: str, methods: Methods) -> None:
        if not isinstance(scenario, StandardScenario):
            raise InputError("The centre asks for rounds, which this kind of scenario does not have.")
        self.scenario, self.name, self._methods = scenario, name, methods
        self._filter = OwnFilter(scenario, name)

    @property
    def own_state(self) -> tuple[Timeline, FilterState] | None:
        return self._filter.latest

    def run(self, plan: Plan, readings: Array, number: int) -> Program[None]:
        """Whatever the half sends bears the round's `number`."""
        method, answer = self._methods(str(plan.fusion.method)), None
        before = self._filter.before(plan) if (filters := self._filters(plan)) else None
        half = method.node_half(self.scenario, LocalNode(self.name, readings, before), plan)
        try:
            while True:
                if isinstance(request := half.send(answer), Send):
                    request = Send(request.peer, request.kind, {**request.fields, "round": number})
                answer = yield request
        except StopIteration as end:
            if filters:
                self._filter.after(plan, end.value)

    def coding(self, fusion: FusionSpec) -> "Coding":
        if (coding := self._methods(str(fusion.method)).coded(self.scenario, fusion)) is None:
            raise InputError(f"The centre asks for coded rows, which the method {fusion.method} does not have.")
        return coding

    def missed(self, plan: Plan, readings: Array) -> None:
        if self._filters(plan):
            self._filter.catch_up(plan, readings)

    def has_own_filter(self, plan: Plan) -> bool:
        return self._methods(str(plan.fusion.method)).own_filter

    def _filters(self, plan: Plan) -> bool:
        """Whether this node runs a filter of its own, from round to round."""
        method, sensor = self._methods(str(plan.fusion.method)), self.scenario.sensors[self.name]
        return method.own_filter or (method.linearises and sensor.gated and not plan.fusion.feedback)


def take_rounds(rounds: LocalRounds, recording: Recording, order: Message) -> Program[Message]:
    """Answer each `start`, from `order` on. Return the message that ends that: `done`, or a live centre's `resume`."""
    yield InRounds()
    keep_freed_memory()
    span, noted = recording.span(rounds.scenario.clock), False  # `noted` holds for one session
    ahead: _Ahead | None = None
    while order.kind not in ("done", "resume"):
        try:
            if order.kind == "start":
                fields, begun, ahead = order.fields, ahead, None
                plan = _read_start(rounds.scenario, with_own_stamps(fields, span))
                if not noted and plan.timeline.stamps is None:
                    whole = replace(plan.timeline, steps=order.value("total", int), first=0, is_part=False)
                    yield from say_what_moved(rounds.name, recording, whole)
                noted = True
                if begun and begun.fields == fields:
                    yield begun.gaps
                    yield from begun.rest
                else:
                    yield from rounds.run(plan, recording.on(plan.timeline), order.value("round", int))
                ahead = _work_ahead(rounds, recording, order, plan)
            order = yield Receive(CENTRE)
        except Unexpected as interruption:
            order = interruption.message
        except Renewed:  # a parent that has no state folder begins with the joins
            yield Send(CENTRE, "join", packed_span(span))
            order, noted = Message(""), False
    return order


class _Ahead(NamedTuple):
    """The next round, as far as it can go before the centre asks for it."""

    fields: dict[str, Any]  # of the `start` that is expected
    gaps: Send  # the half's first message
    rest: Program[None]


def _work_ahead(rounds: LocalRounds, recording: Recording, order: Message, plan: Plan) -> _Ahead | None:
    """Filter the next round's readings while the centre combines this one. Any other `start` discards that."""
    first = plan.timeline.first + plan.steps
    steps, number = min(plan.steps, order.value("total", int) - first), order.value("round", int) + 1
    fields = {**order.fields, "first": first, "steps": steps, "round": number}
    fields.pop("before", None)  # it comes once in a session, unless the covariances are derived
    is_foreseeable = not (plan.derives or any(isinstance(each, np.ndarray) for each in fields.values()))
    if steps < 1 or not is_foreseeable or not rounds.has_own_filter(plan):
        return None
    plan = _read_start(rounds.scenario, fields)
    half = rounds.run(plan, recording.on(plan.timeline), number)
    return _Ahead(fields, next(half), half)


def _read_start(scenario: Scenario, fields: Mapping[str, Any]) -> Plan:
    if "round" not in fields:
        raise InputError("The centre has begun anew, with a run of one round. Start this node again.")
    return read_round(scenario, read_fusion(fields.get("fusion")), fields, read_absent(fields))
