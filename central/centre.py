"""The centre's part in any run: gather the nodes, hand out the plan, run the method's half, and dismiss them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..estimation.system import Estimate
from ..inputs.network import Network, Schedule
from ..protocol.messages import LinkError, Message, PeerLost, Program, Receive, Send


@dataclass(frozen=True, eq=False)
class Fused:
    """What a centre half returns: each output at the reported steps, and figures for the summary."""

    estimates: dict[str, Estimate]
    figures: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of each output that is not the state
    rounds: NDArray[np.int64] | None = None  # what the rows count, if not the plan's reported steps
    details: Any = None  # whatever else the method's assessment needs


@dataclass(frozen=True, eq=False)
class Outcome:
    plan: Schedule[Network]
    fused: Fused
    lost: dict[str, str]  # the nodes whose readings are left out, and why


CentreHalf: TypeAlias = Callable[[Any], Program[Fused]]


def coordinate(scenario: Network, half: CentreHalf, quorum: int | None = None) -> Program[Outcome]:
    """The run starts if at least `quorum` nodes join, by default all. Later losses do not stop it."""
    lost: dict[str, str] = {}
    spans = {}
    for name in scenario.nodes:
        try:
            spans[name] = (yield Receive(name, "join")).fields
        except PeerLost as loss:
            lost[name] = str(loss)
    if len(spans) < (quorum or len(scenario.nodes)):
        raise LinkError(_list_losses(lost) + ". Start each with `kalmesh node`, or allow for it with --min-nodes")
    plan = scenario.plan(scenario.fusion, scenario.clock.agree(spans), tuple(lost))
    again = False
    while True:
        try:
            yield from _start(plan, again)
            fused = yield from half(plan)
            break
        except PeerLost as loss:
            lost[loss.peer] = str(loss)
            plan, again = replace(plan, absent=tuple(lost)), True
            if not plan.members:
                raise LinkError(f"no node is left: {_list_losses(lost)}") from None
    for name in plan.members:
        yield Send(name, "done")
    return Outcome(plan, fused, lost)


def gather(plan: Schedule[Network], kind: str) -> Program[dict[str, Message]]:
    """Receive one message from every node."""
    messages = {}
    for name in plan.members:
        messages[name] = yield Receive(name, kind)
    return messages


def _start(plan: Schedule[Network], again: bool) -> Program[None]:
    absent = list(plan.absent)
    fields = {"fusion": msgspec.to_builtins(plan.fusion), "absent": absent, **plan.timeline.as_fields()}
    for name in plan.members:
        yield Send(name, "start", fields)
    for name in plan.members if again else ():
        message = Message("")
        while message.kind != "ready" or message.fields.get("absent") != absent:
            message = yield Receive(name)  # what the node sent under the earlier plan is of no use


def _list_losses(lost: dict[str, str]) -> str:
    reasons = list(lost.values())
    return "; ".join(reasons[:5]) + (f"; and {len(reasons) - 5} more" if len(reasons) > 5 else "")
