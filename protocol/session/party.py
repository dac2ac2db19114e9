"""A party to a run: a program, and the links that serve its requests. No I/O."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Generic

from msgspec.structs import replace

from ..errors import PeerLost
from ..messages import (
    CENTRE,
    Flush,
    GoneLive,
    InRounds,
    Listen,
    Meet,
    Message,
    Program,
    Receive,
    Renewed,
    Send,
    Settle,
    T,
    TakeOver,
    Unexpected,
    title,
)
from ..wire.meter import Meter
from .endpoint import Endpoint
from .links import Link
from .ordering import Session

# A party that restarts only to find its run over calls for this long, in case its last frame was lost.
_CLOSING_SECONDS = 3.0
_LAST_WAIT = 10.0  # seconds that a service whose run is over gives a silent peer: two heartbeats


class Party(Generic[T]):
    result: T  # what the program returned

    def __init__(self, endpoint: Endpoint, program: Program[T]) -> None:
        self.name, self.endpoint = endpoint.role.name, endpoint
        self.returned = False
        self.waiting: Receive | Settle | Listen | None = None
        self.has_done_its_part = False  # all that the program lacks is its parent's `done`
        self._program, self._timeout = program, endpoint.role.timeout
        self._service = self._closing = self._taken_over = False
        self._answering: Session | None = None  # the session with the parent in which the program is at work

    def serve(self, over: bool = False) -> None:
        """Outlast any silence. Once the run is `over`, a silent peer may have left for good, so wait only briefly."""
        self._service = True
        timeout = min(self._timeout, _LAST_WAIT) if over else math.inf
        self.endpoint.role = replace(self.endpoint.role, timeout=timeout)

    @property
    def finished(self) -> bool:
        """The program has returned, and each peer has all its messages or has gone."""
        return self.returned and all(map(self._is_settled, self.endpoint.links.values()))

    @property
    def is_awaited(self) -> bool:
        """In rounds, a peer is idle until it gets what we have just posted. So that should leave before we go on."""
        return self.endpoint.renews and self.endpoint.has_posted

    def meters(self) -> dict[tuple[str, str], Meter]:
        """Return the meters of the links on which this party listens."""
        return {(peer, self.name): link.meter for peer, link in self.endpoint.links.items() if not link.dialled}

    def advance(self) -> bool:
        """Run the program up to its next request. Return False if it has to wait."""
        if self.returned:
            return False
        if self.endpoint.failure:
            raise self.endpoint.failure
        answer = self._answer(self.waiting) if self.waiting else None
        if self.waiting and answer is None:
            return False
        resume: Callable[[Any], Any] = self._program.throw if isinstance(answer, Exception) else self._program.send
        try:
            with nullcontext() if self._taken_over else self.endpoint.computing():
                request = resume(answer)
        except StopIteration as end:
            self.result, self.returned, self.waiting = end.value, True, None
            self._close()
            return True
        if type(request) is Listen:
            self.waiting = request
            return True
        if isinstance(request, Send | Receive) and request.peer == CENTRE != self.endpoint.role.parent:
            request = replace(request, peer=self.endpoint.role.parent)
        self.waiting = None if isinstance(request, Send | Meet | InRounds | TakeOver | Flush) else request
        if isinstance(request, Send):
            if not self._is_renewed(request.peer):
                self.endpoint.post(request.peer, Message(request.kind, request.fields, self.name))
        elif isinstance(request, InRounds | TakeOver):
            self._taken_over = isinstance(request, TakeOver)
            self.endpoint.go_in_rounds()
        elif isinstance(request, Meet):
            self.endpoint.meet(request.addresses)
        elif isinstance(request, Settle) or (isinstance(request, Receive) and request.kind == "traffic"):
            self._close()
        return True

    def _is_renewed(self, peer: str) -> bool:
        endpoint = self.endpoint
        current = self._answering in (None, endpoint.links[peer].session)
        return endpoint.renews and peer == endpoint.role.parent and not (current or self._taken_over)

    def _close(self) -> None:
        """Only acknowledgements and counts of bytes are still to come. The program may have set its own limit."""
        if self._service and self.endpoint.role.timeout == math.inf:
            self._closing = True
            self.serve(over=True)
            for link in self.endpoint.links.values():
                link.heard = self.endpoint.now

    def _missed_the_end(self, link: Link) -> bool:
        """The parent may have finished while we were down. If it has not, its journal holds all that it needs of us."""
        return (
            self._service
            and self.has_done_its_part
            and link.session.peer == self.endpoint.role.parent
            and self.endpoint.now - link.heard > self._timeout
            and all(each.session.delivered for each in self.endpoint.links.values())
        )

    def _answer(self, request: Receive | Settle | Listen) -> Any:
        """Return the answer to the request that the program waits on, an exception to throw into it, or None."""
        endpoint = self.endpoint
        if isinstance(request, Listen):
            news, endpoint.news = endpoint.news, False
            return True if news or endpoint.now >= request.until else None
        if isinstance(request, Settle):
            return self.meters() if all(self._is_settled(endpoint.links[peer]) for peer in request.peers) else None
        if endpoint.live_caller and not endpoint.live:
            return GoneLive()
        link, renewed = endpoint.links[request.peer], self._is_renewed(request.peer)
        if request.peer == endpoint.role.parent:
            self._answering = link.session
        if renewed:
            return Renewed()
        while link.session.inbox and link.session.inbox[0].kind == "notes":
            endpoint.take_notes(link.session.inbox.popleft())
        if link.session.inbox:
            message = link.session.inbox.popleft()
            return message if request.kind in (None, message.kind) else Unexpected(message, str(request.kind))
        if self._missed_the_end(link):
            return Message("done", {}, request.peer)
        if link.lost is None and endpoint.is_silent(link):
            if self._closing:  # it is not shut out, so that it can still be dismissed if we are started again
                return PeerLost(request.peer, explain_silence(endpoint, link))
            endpoint.give_up(link, explain_silence(endpoint, link))
        return None if link.lost is None else PeerLost(request.peer, link.lost)

    def _is_settled(self, link: Link) -> bool:
        if link.lost is not None or self.endpoint.is_silent(link):
            return True
        if link.dialled and link.life is None and link.identity is not None:
            return self.endpoint.now > _CLOSING_SECONDS
        return link.session.delivered


def parent_answers(endpoint: Endpoint) -> Program[bool]:
    """For a party that has restarted after its run was over, and whose parent has probably left."""
    link = endpoint.links[endpoint.role.parent]
    while link.life is None and endpoint.now <= _CLOSING_SECONDS:
        yield Listen(endpoint.now + 0.1)
    return link.life is not None


def explain_silence(endpoint: Endpoint, link: Link) -> str:
    who, seconds = title(link.session.peer), f"{endpoint.role.timeout:g} s"
    if link.identity is not None:
        return f"{who} has been silent for {seconds}"
    if link.dialled:
        return f"{who} did not answer within {seconds}"
    return f"{who} did not join within {seconds}" + (f" ({link.refusal})" if link.refusal else "")
