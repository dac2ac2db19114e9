"""The centre's part in a recorded run: gather the nodes, hand out the plan, run the method's half, and dismiss them."""

from collections.abc import Callable, Mapping
from dataclasses import field
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..estimation.core.estimate import Estimate
from ..estimation.record import record
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan
from ..inputs.time.timeline import Timeline
from ..protocol.errors import LinkError, Malformed, PeerLost
from ..protocol.messages import CENTRE, Message, Program, Receive
from ..protocol.wire.meter import Meter
from .tier import Tier, list_losses


@record
class Fused:
    """What a centre half returns: each output at the reported steps, and figures for the summary."""

    estimates: dict[str, Estimate]
    figures: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of each output that is not the state
    rounds: NDArray[np.int64] | None = None  # what the rows count, if not the plan's reported steps
    details: Any = None  # whatever else the method's assessment needs
    spans: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # the first time, last time and rows of each join


@record
class Outcome:
    """The end of a run, with the plan that it finished under."""

    scenario: Scenario
    plan: Plan
    fused: Fused
    lost: dict[str, str]  # the nodes whose readings are left out, and why
    meters: dict[tuple[str, str], Meter] = field(default_factory=dict)  # of the links that the centre is not on


CentreHalf: TypeAlias = Callable[[Plan], Program[Fused]]


def assemble(tier: Tier, quorum: int | None, tolerates_loss: bool) -> Program[dict[str, Mapping[str, Any]]]:
    """Return the joins, once `quorum` nodes have come, by default all."""
    scenario = tier.scenario
    joins = yield from tier.gather_joins()
    if len(scenario.nodes) - len(tier.lost) < (quorum if quorum and tolerates_loss else len(scenario.nodes)):
        remedy = "Start each with `kalmesh node`" + (", or allow for it with --min-nodes" if tolerates_loss else "")
        raise LinkError(f"{list_losses(tier.lost)}. {remedy}")
    return joins


def coordinate(
    tier: Tier, timeline: Timeline, half: CentreHalf, addresses: Mapping[str, str] | None, tolerates_loss: bool
) -> Program[Outcome]:
    """Run all the steps as one round. With `tolerates_loss`, go on without any node that is lost."""
    scenario, peers = tier.scenario, addresses is not None
    for attempt in count():
        plan = scenario.plan(scenario.fusion, timeline, tuple(tier.lost))
        if not plan.members:
            raise LinkError(f"no node is left: {list_losses(tier.lost)}")
        try:
            yield from tier.start(plan, attempt > 0, addresses)
            fused = yield from half(plan)
            break
        except (PeerLost, Malformed) as error:
            if not tolerates_loss:
                raise LinkError(f"{error}, and {scenario.fusion.method} needs every node") from None
            tier.note_loss(error)
    return Outcome(scenario, plan, fused, tier.lost, (yield from tier.dismiss(plan, peers)))


def gather(plan: Plan, kind: str) -> Program[dict[str, Message]]:
    """Receive one message from each party directly below the centre."""
    messages = {}
    for name in plan.children(CENTRE):
        messages[name] = yield Receive(name, kind)
    return messages
