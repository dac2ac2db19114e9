"""Put a scenario, a method and the protocol together into the parties of a run."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import msgspec

from .inputs.network import Network
from .inputs.recording import Recording
from .inputs.start import chosen_settings
from .methods import method_named
from .protocol.links import Role
from .protocol.messages import CENTRE, GoneLive, Program
from .protocol.party import Party
from .protocol.state import StateFolder
from .protocol.switchboard import Switchboard

if TYPE_CHECKING:
    from .central.centre import Outcome

TIMEOUT = 60.0
UNCHECKED = "0" * 8  # the identity of a party that has no checksum to show
LiveProgram = Callable[[Switchboard], Program[Any]]


def callers(scenario: Network, name: str) -> list[str]:
    """The parties that dial this one: those below it, and its neighbours with later names."""
    topology = scenario.topology
    return topology.children(name) + [peer for peer in topology.neighbours(name) if peer > name]


def role_of(scenario: Network, name: str, identity: str, connect: str | None = None, timeout: float = TIMEOUT) -> Role:
    """`connect` is the address of the party's parent."""
    parent = scenario.topology.parents.get(name, CENTRE)
    dials = {} if name == CENTRE else {parent: connect}
    dials |= dict.fromkeys(peer for peer in scenario.topology.neighbours(name) if peer < name)
    return Role(name, scenario.description, identity, dials, callers(scenario, name), timeout, parent)


def settings_digest(scenario: Network) -> str:
    """The centre's identity: the settings that shape its results."""
    settings = chosen_settings(scenario.fusion)
    settings.pop("deadline", None)
    return f"{zlib.crc32(msgspec.json.encode(settings, order='sorted')):08x}"


def node_party(
    scenario: Network,
    role: Role,
    recording: Recording | None,
    address: str | None = None,
    state: StateFolder | None = None,
    live: LiveProgram | None = None,
) -> Party[None]:
    """Without a recording the node is live. With one, it turns to `live` only if the centre's run is live."""
    from .nodes.node import take_part

    board = Switchboard(role, state.messages if state else None)

    def program() -> Program[None]:
        if recording is not None:
            answer = yield from take_part(scenario, role.name, recording, lambda m: method_named(m).node_half, address)
            if answer is None:
                return
            board.links[CENTRE].session.inbox.appendleft(answer)
        assert live is not None
        yield from live(board)

    return Party(board, program())


def relay_party(scenario: Network, role: Role, state: StateFolder | None = None) -> Party[None]:
    from .central.relay import relay

    program = relay(scenario.seen_by(role.name), role.name, lambda method: method_named(method).relay_half)
    return Party(Switchboard(role, state.messages if state else None), program)


def centre_party(
    scenario: Network,
    timeout: float = TIMEOUT,
    quorum: int | None = None,
    state: StateFolder | None = None,
    live: LiveProgram | None = None,
) -> Party[Outcome]:
    """The scenario's method must be settled. The centre turns to `live` when a live node calls."""
    from .central.centre import coordinate

    method = method_named(str(scenario.fusion.method))
    role = role_of(scenario, CENTRE, settings_digest(scenario), timeout=timeout)
    board = Switchboard(role, state.messages if state else None)

    def program() -> Program[Outcome]:
        if not (state and state.live.path.exists()):
            with suppress(GoneLive):
                spares = method.spares and not method.peers
                return (
                    yield from coordinate(scenario.seen_by(CENTRE), method.centre_half, quorum, method.peers, spares)
                )
        assert live is not None
        outcome: Outcome = yield from live(board)
        return outcome

    return Party(board, program())
