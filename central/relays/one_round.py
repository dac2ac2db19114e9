"""A relay's part from the joins on, in a recorded run of one round."""

from collections.abc import Callable, Mapping
from typing import Any

from ...inputs.scenario.base import Scenario
from ...inputs.scenario.plan import Plan
from ...protocol.errors import Malformed, PeerLost
from ...protocol.messages import Message, Program, Receive, Send, Settle, Unexpected
from ...protocol.session.endpoint import Endpoint
from ...protocol.wire import meter
from ..tier import Tier, lowest_version

RelayHalf = Callable[[str, Plan], Program[None]]  # runs the method that the plan names


def join_for_all(tier: Tier, endpoint: Endpoint) -> Program[Send]:
    """Return the message that joins for all the nodes below."""
    parent = tier.scenario.topology.parents[tier.name]
    if not (joins := (yield from tier.gather_joins())):
        return Send(parent, "lost", {"lost": dict(tier.lost)})
    version = lowest_version(endpoint, joins)
    more = {"version": version} if version > 1 else {}
    return Send(parent, "join", _joint_span(tier.scenario, joins) | {"lost": dict(tier.lost)} | more)


def relay_one_round(tier: Tier, half: RelayHalf, order: Message) -> Program[None]:
    """`order` is the parent's answer to the join."""
    scenario, name, parent = tier.scenario, tier.name, order.sender
    plan, attempts = None, 0
    while order.kind == "start":
        plan, attempts = scenario.read_plan(order.fields), attempts + 1
        try:
            yield from tier.start(plan, again=attempts > 1)
            if attempts > 1:
                yield Send(parent, "ready", {"absent": list(plan.absent)})
            yield from half(name, plan)
        except (PeerLost, Malformed) as error:
            if isinstance(error, Unexpected) and error.message.sender == parent:
                order = error.message
                continue
            tier.note_loss(error)
            yield Send(parent, "lost", {"lost": dict(tier.lost)})
        while (order := (yield Receive(parent))).kind not in ("start", "done"):
            pass  # it was sent before the parent learnt of the loss
    if order.kind != "done":
        raise Unexpected(order, "done")
    if plan is not None:
        deeper = yield from tier.dismiss(plan, peers=False)
        own = yield Settle(list(plan.children(name)))
        yield Send(parent, "traffic", {"links": meter.pack(own | deeper)})


def _joint_span(scenario: Scenario, joins: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    timeline = scenario.clock.agree(joins)
    span = {
        "first": min(join["first"] for join in joins.values()),
        "last": max(join["last"] for join in joins.values()),
    }
    span |= timeline.clock.agreed_calendar
    span["rows"] = sum(join["rows"] for join in joins.values())
    return span if timeline.stamps is None else span | {"stamps": timeline.stamps}
