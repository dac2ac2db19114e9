"""Put a scenario, a method and the protocol together into the parties of a run."""

from __future__ import annotations

import zlib
from typing import TYPE_CHECKING

from .inputs.network import Network
from .inputs.recording import Recording
from .methods import method_named
from .protocol.messages import CENTRE
from .protocol.party import Party
from .protocol.switchboard import Role

if TYPE_CHECKING:
    from .central.centre import Outcome

TIMEOUT = 60.0


def node_party(
    scenario: Network, name: str, recording: Recording, timeout: float = TIMEOUT, may_restart: bool = True
) -> Party[None]:
    """A node that may be started again shows the centre a checksum, as it must come back with the same data."""
    from .nodes.node import take_part

    role = Role(
        name, scenario.description, recording.checksum() if may_restart else "0" * 8, dials=[CENTRE], timeout=timeout
    )
    return Party(role, take_part(scenario, name, recording, lambda method: method_named(method).node_half))


def centre_party(scenario: Network, timeout: float = TIMEOUT, quorum: int | None = None) -> Party[Outcome]:
    """The scenario's method must be settled. The centre is given no readings."""
    from .central.centre import coordinate

    settings = f"{zlib.crc32(repr(scenario.fusion).encode()):08x}"
    role = Role(CENTRE, scenario.description, settings, accepts=list(scenario.nodes), timeout=timeout)
    half = method_named(str(scenario.fusion.method)).centre_half
    return Party(role, coordinate(scenario.seen_by(CENTRE), half, quorum))
