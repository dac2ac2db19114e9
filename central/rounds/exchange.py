"""Serve one round's half on the links, and give up on the round if a peer cannot finish it."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from ...inputs.scenario.topology import Topology
from ...protocol.errors import Malformed, PeerLost
from ...protocol.messages import Listen, Message, Program, Receive, Send, T, Unexpected
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.ordering import Session
from ...protocol.session.party import explain_silence
from ...protocol.wire import meter

_LOOK_EVERY = 0.1  # seconds
LAST_WAIT = 10.0  # seconds for a peer that may have left already: two heartbeats


class Interrupted(Exception):
    """These parties have restarted, or were too slow. The round must be run again."""

    def __init__(self, peers: Collection[str]) -> None:
        super().__init__(peers)
        self.peers = peers


class RoundExchange:
    """Every message of a round bears its number, `round`, so those of a round that was given up are passed over.

    Each party numbers the rounds for those below it. Messages without a number stay in the inbox.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._number = endpoint, 0
        self._rounds: dict[str, tuple[Session, int]] = {}
        self._asked: set[str] = set()  # whose answer is still to come

    def begin(self, children: Iterable[str], order: Message | None = None) -> None:
        """`order` is the parent's message that began the round."""
        self._number, links = self._number + 1, self._endpoint.links
        self._rounds, self._asked = {child: (links[child].session, self._number) for child in children}, set()
        if order:
            self._rounds[order.sender] = (links[order.sender].session, order.value("round", int))

    def post(self, peer: str, kind: str, fields: dict[str, Any]) -> None:
        session, number = self._rounds[peer]
        if self._endpoint.links[peer].session is session:
            self._asked.add(peer)
            self._endpoint.post(peer, Message(kind, fields | {"round": number}, self._endpoint.role.name))

    def is_current(self, message: Message) -> bool:
        return message.sender in self._rounds and message.fields.get("round") == self._rounds[message.sender][1]

    def run(
        self,
        half: Program[T],
        heading: Callable[[str], dict[str, Any]] = lambda peer: {},
        patience: float = math.inf,
        meanwhile: Callable[[], None] | None = None,
    ) -> Program[T]:
        """`heading` gives the fields to add to a peer's `feedback`. Answers are awaited for `patience` seconds.

        `meanwhile` is called while it waits, first as soon as its own messages have left. It is not called while the
        gaps are awaited, as those come at once, and the nodes are idle until they get the feedback.
        """
        endpoint, answer, until, worked = self._endpoint, None, math.inf, False
        while True:
            try:
                with endpoint.computing():
                    request: Send | Receive = half.send(answer)
            except StopIteration as end:
                result: T = end.value
                return result
            if isinstance(request, Send):
                more = heading(request.peer) if request.kind == "feedback" else {}
                self.post(request.peer, request.kind, {**more, **request.fields})
                answer, until = None, math.inf
                continue
            while (answer := self._take(request)) is None:
                if endpoint.now >= until:
                    raise Interrupted([peer for peer in self._asked if self._find(peer) is None])
                task = meanwhile if request.kind != "gaps" else None
                yield Listen(min(until, endpoint.now + min(patience, 0.0 if task and not worked else _LOOK_EVERY)))
                until = min(until, endpoint.now + patience)  # only now is the clock past our own computing
                if task:
                    worked = True
                    task()

    def _take(self, request: Receive) -> Message | None:
        endpoint, link = self._endpoint, self._endpoint.links[request.peer]
        if link.session is not self._rounds[request.peer][0]:
            raise Interrupted([request.peer])
        if (message := self._find(request.peer)) is None:
            self._check_order()
            if link.lost is not None or endpoint.is_silent(link):
                raise PeerLost(request.peer, link.lost or explain_silence(endpoint, link))
            return None
        link.session.inbox.remove(message)
        self._asked.discard(request.peer)
        if message.kind == "again":  # from a relay
            without = message.fields.get("without")
            raise Interrupted([str(node) for node in without] if isinstance(without, list) else [request.peer])
        if message.kind != request.kind:
            raise Unexpected(message, str(request.kind))
        return message

    def _check_order(self) -> None:
        """A relay gives up a round that its parent has given up."""
        if (parent := self._endpoint.role.parent) in self._rounds:
            session, number = self._rounds[parent]
            newer = any(message.fields.get("round", number) != number for message in session.inbox)
            if newer or self._endpoint.links[parent].session is not session:
                raise Interrupted([parent])

    def _find(self, peer: str) -> Message | None:
        session, number = self._rounds[peer]
        return next((message for message in session.inbox if message.fields.get("round") == number), None)


def patience_of(topology: Topology, party: str, seconds: float) -> float:
    """Each tier waits longer than the one below, so that a relay can still say which of its nodes was too slow."""
    relays = (child for child in topology.children(party) if child in topology.relays)
    return seconds + max((patience_of(topology, relay, seconds) for relay in relays), default=0.0)


def missed_by(error: Interrupted | PeerLost | Malformed, children: Mapping[str, list[str]]) -> list[str]:
    """Return the nodes to leave out when a live round is run again. `children` has the nodes of each party in it."""
    peers = error.peers if isinstance(error, Interrupted) else [str(error.peer)]
    everyone = [node for nodes in children.values() for node in nodes]
    return [node for peer in peers for node in children.get(peer, [peer]) if node in everyone] or everyone


def sweep(endpoint: Endpoint, children: Iterable[str]) -> list[Message]:
    """Empty these inboxes between the rounds of a recorded run. Keep any notes, and return the rest."""
    rest = []
    for child in children:
        inbox = endpoint.links[child].session.inbox
        while inbox:
            if (message := inbox.popleft()).kind == "notes":
                endpoint.take_notes(message)
            else:
                rest.append(message)
    return rest


def await_calls(endpoint: Endpoint, children: Iterable[str]) -> Program[None]:
    """After a restart, a round that began before a child had called would only be interrupted by its call."""
    for link in (endpoint.links[child] for child in children):
        while link.life is None and link.lost is None and not endpoint.is_silent(link):
            yield Listen(endpoint.now + _LOOK_EVERY)


def dismiss(
    endpoint: Endpoint, children: Iterable[str], relays: Collection[str], patience: float = math.inf
) -> Program[dict[tuple[str, str], meter.Meter]]:
    """Say `done`, again after any restart, until each has it or is silent. Return the meters of the links below."""
    staying, told = set(children), dict[str, Session]()
    meters: dict[tuple[str, str], meter.Meter] = {}
    while True:
        for message in sweep(endpoint, sorted(staying)):
            if message.kind == "traffic" and message.sender in relays:
                staying.discard(message.sender)
                try:
                    meters |= meter.unpack(message.value("links", bytes))
                except Malformed as error:  # the estimates are whole without its count
                    endpoint.refuse(error)
        for child in sorted(staying):
            link = endpoint.links[child]
            if link.life is not None and told.get(child) is not link.session:
                told[child] = link.session
                endpoint.post(child, Message("done", {"round": 0, "hurry": patience < math.inf}, endpoint.role.name))
            quiet, has_it = endpoint.now - link.heard, told.get(child) is link.session and link.session.delivered
            # One that has called since our restart has not left, so it gets the whole timeout, if there is one.
            is_there = link.life is not None and not endpoint.live and endpoint.role.timeout < math.inf
            gone = link.lost is not None or endpoint.is_silent(link) or (quiet > patience and not is_there)
            if gone or (has_it and (child not in relays or quiet > LAST_WAIT)):
                staying.discard(child)
        if not staying:
            return meters
        yield Listen(endpoint.now + _LOOK_EVERY)
