"""In a live run, a relay passes each node's own messages up and down. Above it they bear the field `node`."""

from ...inputs.scenario.topology import Topology
from ...protocol.errors import Malformed
from ...protocol.messages import Message
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.ordering import Session
from ...protocol.session.party import explain_silence
from ..rounds.exchange import LAST_WAIT


class Router:
    """It also tells the centre when a node has `arrived` in a new session, and when one is `silent`."""

    def __init__(self, topology: Topology, endpoint: Endpoint) -> None:
        self._topology, self._endpoint = topology, endpoint
        self._children = topology.children(endpoint.role.name)
        self._routes = {node: child for child in self._children for node in topology.nodes_under(child)}
        self._reported: dict[str, Session | None] = {}  # None for a child that is silent
        self._dismissed: dict[str, Session] = {}

    def go_live(self) -> None:
        if not self._endpoint.live:
            self._endpoint.go_live()
            for child in self._children:  # one that was too late for a recorded run may still join a live one
                self._endpoint.links[child].lost = None

    def report_all(self) -> None:
        """The parent has a new session, and knows nothing of the nodes below."""
        self._reported.clear()
        self.pass_up()

    def has_left(self, child: str) -> bool:
        session = self._endpoint.links[child].session
        return self._dismissed.get(child) is session and session.delivered

    def is_leaving(self, child: str) -> bool:
        link = self._endpoint.links[child]
        is_heard = self._endpoint.now - link.heard < LAST_WAIT
        return self._dismissed.get(child) is link.session and not link.session.delivered and is_heard

    def pass_down(self, message: Message) -> None:
        endpoint, fields = self._endpoint, dict(message.fields)
        if (child := self._routes.get(message.value("node", str))) is None:
            raise Malformed(f"'{message.kind}' is for a node that is not below this relay", message.sender)
        if child not in self._topology.relays:
            del fields["node"]
            if message.kind == "done":
                self._dismissed[child] = endpoint.links[child].session
        if self._reported.get(child) is endpoint.links[child].session:  # otherwise it is for an earlier process
            endpoint.post(child, Message(message.kind, fields, endpoint.role.name))

    def pass_up(self) -> None:
        """Pass on all but the messages of a round."""
        for child in self._children:
            self._report(child)
            inbox = self._endpoint.links[child].session.inbox
            for _ in range(len(inbox)):
                if "round" in (message := inbox.popleft()).fields:
                    inbox.append(message)
                elif child not in self._topology.relays:
                    self._up(message.kind, {**message.fields, "node": child})
                elif isinstance(node := message.fields.get("node"), str) and self._routes.get(node) == child:
                    self._up(message.kind, dict(message.fields))

    def _report(self, child: str) -> None:
        endpoint, link = self._endpoint, self._endpoint.links[child]
        if endpoint.is_silent(link):
            if self._reported.get(child, link.session) is not None:
                self._reported[child] = None
                for node in self._topology.nodes_under(child):
                    self._up("silent", {"node": node, "why": explain_silence(endpoint, link)})
        elif link.life is not None and self._reported.get(child) is not link.session and not self.has_left(child):
            self._reported[child] = link.session
            if child in self._topology.relays:
                endpoint.post(child, Message("live", {"round": 0}, endpoint.role.name))
            else:
                self._up("arrived", {"node": child})

    def _up(self, kind: str, fields: dict[str, object]) -> None:
        self._endpoint.post(self._endpoint.role.parent, Message(kind, fields, self._endpoint.role.name))
