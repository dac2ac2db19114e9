"""How a live centre reaches each node, directly or through a relay, and whether the node is there."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ...inputs.scenario.topology import Topology
from ...protocol.errors import Malformed
from ...protocol.messages import CENTRE, Message
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.links import Link
from ...protocol.session.ordering import Session
from ...protocol.session.party import explain_silence

ARRIVED = "arrived"  # the kind of message that stands for a node's new session


class Roster:
    """A node's messages count only once it has been told where to resume.

    Below a relay, a node's session may outlast ours. So it must first show, by a token, that it has been told.
    """

    def __init__(self, topology: Topology, endpoint: Endpoint) -> None:
        self._topology, self._endpoint = topology, endpoint
        self.routes = {node: child for child in endpoint.links for node in topology.nodes_under(child)}
        self.joined: set[str] = set()
        self.resumed: set[str] = set()
        self._sessions: dict[str, Session] = {}
        self._tokens: dict[str, str] = {}
        self._silent: dict[str, str] = {}  # as their relays have said, and why

    def link(self, name: str) -> Link:
        return self._endpoint.links[self.routes[name]]

    def is_silent(self, name: str) -> bool:
        return name in self._silent or self._endpoint.is_silent(self.link(name))

    def why_silent(self, name: str) -> str:
        return self._silent.get(name) or self.link(name).lost or explain_silence(self._endpoint, self.link(name))

    def heard(self, name: str) -> float:
        """When the node last showed that it is alive, as far as the centre can tell."""
        return self.link(name).heard if self.routes[name] == name else 0.0

    def post(self, name: str, kind: str, fields: Mapping[str, Any]) -> None:
        if (child := self.routes[name]) != name:
            fields = {**fields, "node": name}
            if kind == "resume":
                fields["token"] = self._tokens[name] = os.urandom(4).hex()
        elif kind == "resume":
            self.resumed.add(name)
        self._endpoint.post(child, Message(kind, fields, CENTRE))

    def read(self, is_awaited: Callable[[Message], bool]) -> Iterator[tuple[str, Message]]:
        """Yield each node's messages. Those of rounds are passed over, or stay in the inbox if they are awaited."""
        for child, link in self._endpoint.links.items():
            is_relay = child in self._topology.relays
            if link.life is not None and self._sessions.get(child) is not link.session:
                self._sessions[child] = link.session
                for name in self._topology.nodes_under(child):
                    self.resumed.discard(name)
                    self._tokens.pop(name, None)
                if is_relay:
                    self._endpoint.post(child, Message("live", {"round": 0}, CENTRE))
                else:
                    self.joined.add(child)
                    yield child, Message(ARRIVED)
            awaited: list[Message] = []
            while link.session.inbox:
                if "round" in (message := link.session.inbox.popleft()).fields:
                    awaited += [message] * is_awaited(message)
                elif message.kind in ("join", "lost", "notes"):
                    continue  # a recorded party sends these, before it learns that the run is live
                elif is_relay:
                    yield from self._read_relayed(child, message)
                elif message.kind != ARRIVED:
                    yield child, message
            link.session.inbox += awaited

    def _read_relayed(self, relay: str, message: Message) -> Iterator[tuple[str, Message]]:
        name = message.fields.get("node")
        if not isinstance(name, str) or self.routes.get(name) != relay:
            self._endpoint.refuse(Malformed(f"'{message.kind}' from {relay} names no node below it"))
        elif message.kind == ARRIVED:
            self.joined.add(name)
            self.resumed.discard(name)
            self._tokens.pop(name, None)
            self._silent.pop(name, None)
            yield name, message
        elif message.kind == "silent":
            self._silent[name] = str(message.fields.get("why"))[:1000]
        elif message.kind == "resumed":
            if name in self._tokens and self._tokens[name] == message.fields.get("token"):
                self.resumed.add(name)
        elif name in self.resumed:
            yield name, message
