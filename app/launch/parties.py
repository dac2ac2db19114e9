"""Put a scenario, a method and the protocol together into a node or a relay."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan, chosen_settings
from ..inputs.tables.recording import Recording
from ..methods import method_named
from ..nodes.node import LocalNode, take_part
from ..protocol.errors import PeerLost
from ..protocol.messages import CENTRE, GoneLive, Message, Program, Receive, T
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.fingerprint import Description
from ..protocol.session.links import Role
from ..protocol.session.party import Party, parent_answers
from ..protocol.session.state import StateFolder

TIMEOUT = 60.0
UNCHECKED = "0" * 8  # the identity of a party that has no checksum to show
LiveProgram = Callable[[Endpoint], Program[Any]]


def callers(scenario: Scenario, name: str) -> list[str]:
    """The parties that dial this one: those below it, and its neighbours with later names."""
    topology = scenario.topology
    return topology.children(name) + [peer for peer in topology.neighbours(name) if peer > name]


def role_of(scenario: Scenario, name: str, identity: str, connect: str | None = None, timeout: float = TIMEOUT) -> Role:
    """`connect` is the address of the party's parent."""
    parent = scenario.topology.parents.get(name, CENTRE)
    dials = {} if name == CENTRE else {parent: connect}
    dials |= dict.fromkeys(peer for peer in scenario.topology.neighbours(name) if peer < name)
    return Role(name, _description(scenario), identity, dials, callers(scenario, name), timeout, parent)


def _description(scenario: Scenario) -> Description:
    if Description not in scenario.kept:
        scenario.kept[Description] = Description(scenario.description)
    description: Description = scenario.kept[Description]
    return description


def settings_digest(scenario: Scenario) -> str:
    """The centre's identity: the settings that shape its results."""
    settings = chosen_settings(scenario.fusion)
    settings.pop("deadline", None)
    return f"{zlib.crc32(msgspec.json.encode(settings, order='sorted')):08x}"


def node_party(
    scenario: Scenario,
    role: Role,
    recording: Recording | None,
    address: str | None = None,
    state: StateFolder | None = None,
    live: LiveProgram | None = None,
) -> Party[None]:
    """Without a recording the node is live. With one, it turns to `live` only if the centre's run is live."""
    endpoint = Endpoint(role, state.messages if state else None)

    def half(node: LocalNode, plan: Plan) -> Program[None]:
        return _own_part(party, method_named(str(plan.fusion.method)).node_half(scenario, node, plan))

    def recorded(recording: Recording) -> Program[Message | None]:
        order = yield from take_part(scenario, role.name, recording, half, address)
        if order and order.kind == "start":
            from ..nodes.rounds import LocalRounds, take_rounds

            order = yield from take_rounds(LocalRounds(scenario, role.name, method_named), recording, order)
        if order and order.kind == "done":
            endpoint.links[role.parent].lost = "the run is over"  # so a `join` that it sent again is not waited for
            if state:
                state.rounds.replace(["done"])
        return order

    def program() -> Program[None]:
        if recording is not None:
            order = yield from _unless_over(party, state, recorded(recording))
            if order is None or order.kind == "done":
                return
            endpoint.links[role.parent].session.inbox.appendleft(order)
        assert live is not None
        yield from live(endpoint)

    party = Party(endpoint, program())
    return party


def relay_party(scenario: Scenario, role: Role, state: StateFolder | None = None) -> Party[None]:
    from ..central.relays.one_round import join_for_all, relay_one_round
    from ..central.relays.rounds import RelayInRounds
    from ..central.tier import Tier

    tier, endpoint = Tier(scenario.seen_by(role.name), role.name), Endpoint(role, state.messages if state else None)

    def half(name: str, plan: Plan) -> Program[None]:
        own = method_named(str(plan.fusion.method)).relay_half(tier.scenario, name, plan)
        return own if plan.round else _own_part(party, own)

    def program() -> Program[None]:
        join = None
        if not (state and state.rounds.path.exists()):
            with suppress(GoneLive):
                yield (join := (yield from join_for_all(tier, endpoint)))
                order: Message = yield Receive(role.parent)
                if "round" not in order.fields:
                    return (yield from relay_one_round(tier, half, order))
                endpoint.links[role.parent].session.inbox.appendleft(order)
        yield from RelayInRounds(tier, half, endpoint, state.rounds if state else None, join).run()

    def unless_over() -> Program[None]:
        yield from _unless_over(party, state, program())

    party = Party(endpoint, unless_over())
    return party


def _own_part(party: Party[None], half: Program[None]) -> Program[None]:
    party.has_done_its_part = False
    yield from half
    party.has_done_its_part = True


def _unless_over(party: Party[None], state: StateFolder | None, program: Program[T]) -> Program[T | None]:
    """A party that was dismissed from a run in rounds no longer depends on its parent, who may have left."""
    if not (state and list(state.rounds.read()) == ["done"]):
        return (yield from program)
    party.has_done_its_part = True
    with suppress(PeerLost):
        if (yield from parent_answers(party.endpoint)):
            return (yield from program)
    return None
