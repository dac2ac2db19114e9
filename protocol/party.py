"""A party to a run: a program, and the links that serve its requests. No I/O."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Generic

from .messages import Message, PeerLost, Program, Receive, Send, T, Unexpected
from .meter import Meter
from .switchboard import Link, Role, Switchboard, title


class Party(Generic[T]):
    result: T  # what the program returned

    def __init__(self, role: Role, program: Program[T]) -> None:
        self.name = role.name
        self.board = Switchboard(role)
        self.returned = False
        self._program = program
        self._waiting: Receive | None = None

    @property
    def finished(self) -> bool:
        """The program has returned, and each peer has all its messages or has gone."""
        return self.returned and all(
            link.session.delivered or link.lost is not None or self.board.is_silent(link)
            for link in self.board.links.values()
        )

    def meters(self) -> dict[tuple[str, str], Meter]:
        """Return the meters of the links on which this party listens."""
        return {(peer, self.name): link.meter for peer, link in self.board.links.items() if not link.dialled}

    def advance(self, computing: Callable[[], AbstractContextManager[Any]] = nullcontext) -> bool:
        """Run the program up to its next request, inside `computing`. Return False if it has to wait."""
        if self.returned:
            return False
        if self.board.failure:
            raise self.board.failure
        answer = self._answer(self._waiting) if self._waiting else None
        if self._waiting and answer is None:
            return False
        try:
            with computing():
                request = self._program.throw(answer) if isinstance(answer, Exception) else self._program.send(answer)
        except StopIteration as end:
            self.result, self.returned = end.value, True
            return True
        self._waiting = None if isinstance(request, Send) else request
        if isinstance(request, Send):
            self.board.post(request.peer, Message(request.kind, request.fields, self.name))
        return True

    def _answer(self, request: Receive) -> Message | Exception | None:
        link = self.board.links[request.peer]
        if link.session.inbox:
            message = link.session.inbox.popleft()
            return message if request.kind in (None, message.kind) else Unexpected(message, str(request.kind))
        if link.lost is None and self.board.is_silent(link):
            self.board.give_up(link, self._explain_silence(request.peer, link))
        return None if link.lost is None else PeerLost(request.peer, link.lost)

    def _explain_silence(self, peer: str, link: Link) -> str:
        seconds = f"{self.board.role.timeout:g} s"
        if link.identity is not None:
            return f"{title(peer)} has been silent for {seconds}"
        if link.dialled:
            return f"{title(peer)} did not answer within {seconds}"
        return f"{title(peer)} did not join within {seconds}" + (f" ({link.refusal})" if link.refusal else "")
