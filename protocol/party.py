"""A party to a run: a program, and the links that serve its requests. No I/O."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Generic

from msgspec.structs import replace

from .links import Link
from .messages import CENTRE, GoneLive, Listen, Meet, Message, PeerLost, Program, Receive, Send, Settle, T, Unexpected
from .meter import Meter
from .switchboard import Switchboard, title

# A party that restarts only to find its run over calls for this long, in case its last word was not heard.
_FAREWELL_SECONDS = 3.0


class Party(Generic[T]):
    result: T  # what the program returned

    def __init__(self, board: Switchboard, program: Program[T]) -> None:
        self.name, self.board = board.role.name, board
        self.returned = False
        self.waiting: Receive | Settle | Listen | None = None
        self._program = program

    @property
    def finished(self) -> bool:
        """The program has returned, and each peer has all its messages or has gone."""
        return self.returned and all(map(self._is_settled, self.board.links.values()))

    def meters(self) -> dict[tuple[str, str], Meter]:
        """Return the meters of the links on which this party listens."""
        return {(peer, self.name): link.meter for peer, link in self.board.links.items() if not link.dialled}

    def advance(self, computing: Callable[[bool], AbstractContextManager[Any]] = nullcontext) -> bool:
        """Run the program up to its next request, inside `computing`. Return False if it has to wait."""
        if self.returned:
            return False
        if self.board.failure:
            raise self.board.failure
        answer = self._answer(self.waiting) if self.waiting else None
        if self.waiting and answer is None:
            return False
        resume: Callable[[Any], Any] = self._program.throw if isinstance(answer, Exception) else self._program.send
        try:
            with computing(self.board.live):
                request = resume(answer)
        except StopIteration as end:
            self.result, self.returned, self.waiting = end.value, True, None
            return True
        if isinstance(request, Send | Receive) and request.peer == CENTRE != self.board.role.parent:
            request = replace(request, peer=self.board.role.parent)
        self.waiting = None if isinstance(request, Send | Meet) else request
        if isinstance(request, Send):
            self.board.post(request.peer, Message(request.kind, request.fields, self.name))
        elif isinstance(request, Meet):
            self.board.meet(request.addresses)
        return True

    def _answer(self, request: Receive | Settle | Listen) -> Any:
        board = self.board
        if isinstance(request, Listen):
            news, board.news = board.news, False
            return True if news or board.now >= request.until else None
        if isinstance(request, Settle):
            return self.meters() if all(self._is_settled(board.links[peer]) for peer in request.peers) else None
        if board.live_caller and not board.live:
            return GoneLive()
        link = board.links[request.peer]
        if link.session.inbox:
            message = link.session.inbox.popleft()
            return message if request.kind in (None, message.kind) else Unexpected(message, str(request.kind))
        if link.lost is None and board.is_silent(link):
            board.give_up(link, explain_silence(board, link))
        return None if link.lost is None else PeerLost(request.peer, link.lost)

    def _is_settled(self, link: Link) -> bool:
        if link.lost is not None or self.board.is_silent(link):
            return True
        if link.dialled and link.life is None and link.identity is not None:
            return self.board.now > _FAREWELL_SECONDS
        return link.session.delivered


def explain_silence(board: Switchboard, link: Link) -> str:
    who, seconds = title(link.session.peer), f"{board.role.timeout:g} s"
    if link.identity is not None:
        return f"{who} has been silent for {seconds}"
    if link.dialled:
        return f"{who} did not answer within {seconds}"
    return f"{who} did not join within {seconds}" + (f" ({link.refusal})" if link.refusal else "")
