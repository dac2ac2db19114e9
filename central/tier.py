"""What the centre and a relay both do with the parties directly below them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan
from ..protocol.errors import LinkError, Malformed, PeerLost
from ..protocol.messages import Message, Program, Receive, Send, Unexpected
from ..protocol.session.endpoint import Endpoint
from ..protocol.wire import meter
from ..protocol.wire.frames import LATEST


@dataclass
class Tier:
    scenario: Scenario
    name: str
    lost: dict[str, str] = field(default_factory=dict)  # the nodes whose readings are left out, and why

    def gather_joins(self) -> Program[dict[str, Mapping[str, Any]]]:
        joins = {}
        for child in self.scenario.topology.children(self.name):
            try:
                joins[child] = (message := (yield Receive(child, "join"))).fields
                self._take_losses(message)
            except (PeerLost, Unexpected) as error:
                self.note_loss(error)
        return joins

    def note_loss(self, error: LinkError) -> None:
        """Leave out the nodes behind a peer that is silent or breaks the protocol, or that a relay has lost."""
        if isinstance(error, Unexpected) and error.message.kind == "lost":
            self._take_losses(error.message)
            return
        peer = error.peer if isinstance(error, PeerLost | Malformed) else None
        if peer is None or self.scenario.topology.parents.get(peer) != self.name:
            raise error
        for node in self.scenario.topology.nodes_under(peer):
            self.lost.setdefault(node, str(error))

    def start(self, plan: Plan, again: bool, addresses: Mapping[str, str] | None = None) -> Program[None]:
        """Hand out the plan. With `addresses`, each node also learns where its neighbours are."""
        fields, below = plan.as_fields(), plan.children(self.name)
        for child in below:
            steps = plan.timeline.fields_for(child)
            if addresses is None:
                yield Send(child, "start", fields | steps)
            else:
                known = {each: addresses[each] for each in self.scenario.topology.neighbours(child) if each < child}
                yield Send(child, "start", fields | steps | {"peers": known})
        for child in below if again else ():
            message = Message("")
            while message.kind != "ready" or message.fields.get("absent") != fields["absent"]:
                message = yield Receive(child)  # what was sent under the earlier plan is of no use
                if message.kind == "lost" and not set(message.value("lost", dict)) <= set(plan.absent):
                    raise Unexpected(message, "ready")

    def dismiss(self, plan: Plan, peers: bool) -> Program[dict[tuple[str, str], meter.Meter]]:
        """End the run below. Return the meters of the links that this party does not see itself."""
        topology, below = self.scenario.topology, plan.children(self.name)
        meters: dict[tuple[str, str], meter.Meter] = {}
        for child in topology.children(self.name):
            if child in below or child in topology.relays:
                yield Send(child, "done")
        for child in below:
            try:
                if peers or child in topology.relays:
                    meters |= meter.unpack((yield Receive(child, "traffic")).value("links", bytes))
            except (PeerLost, Malformed):
                continue  # the estimates are whole without its count
        return meters

    def _take_losses(self, message: Message) -> None:
        if message.sender in self.scenario.topology.relays:
            own = set(self.scenario.topology.nodes_under(message.sender))
            self.lost |= {node: str(why) for node, why in message.value("lost", dict).items() if node in own}
        elif message.kind == "lost":
            self.lost[message.sender] = f"node {message.sender} withdrew"


def lowest_version(endpoint: Endpoint, joins: Mapping[str, Mapping[str, Any]]) -> int:
    """Return the version of the protocol that all who have joined speak. A relay states that of its own part."""
    stated = (join.get("version", 1) for join in joins.values() if "lost" in join)
    return min(
        *(endpoint.links[child].version for child in joins),
        *(each if type(each) is int else 1 for each in stated),
        LATEST,
    )


def list_losses(lost: Mapping[str, str]) -> str:
    reasons = list(dict.fromkeys(lost.values()))
    return "; ".join(reasons[:5]) + (f"; and {len(reasons) - 5} more" if len(reasons) > 5 else "")
