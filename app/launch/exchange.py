"""Pass messages between a centre half and its node halves as they are, with the nodes in threads where that pays."""

import os
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

from ..protocol.messages import CENTRE, Message, Program, Receive, Send, T
from .resources import cores


def threads_allowed() -> int:
    """Return the cores that this process may use. OMP_NUM_THREADS limits them, as it does for numpy."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores(), int(limit)) if limit.isdecimal() and int(limit) else cores()


def exchange(centre: Program[T], nodes: Mapping[str, Program[Any]], threads: int) -> T:
    pool = ThreadPoolExecutor(threads, "kalmesh-node") if threads > 1 else None
    try:
        running = {name: _RunningHalf(name, half, pool) for name, half in nodes.items()}
        answer: Message | None = None
        while True:
            try:
                request: Send | Receive = centre.send(answer)
            except StopIteration as end:
                result: T = end.value
                return result
            if isinstance(request, Send):
                running[request.peer].give(Message(request.kind, request.fields, CENTRE))
            answer = None if isinstance(request, Send) else running[request.peer].take()
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


class _RunningHalf:
    """Each message sets the half going until it waits for another."""

    def __init__(self, name: str, half: Program[Any], pool: ThreadPoolExecutor | None) -> None:
        self._name, self._half, self._pool = name, half, pool
        self._sent: SimpleQueue[Message | Exception] = SimpleQueue()
        self._at_work: Future[None] | None = None
        self.give(None)

    def give(self, message: Message | None) -> None:
        if self._at_work:
            self._at_work.result()
        if self._pool:
            self._at_work = self._pool.submit(self._run, message)
        else:
            self._run(message)

    def take(self) -> Message:
        if isinstance(sent := self._sent.get(), Exception):
            raise sent
        return sent

    def _run(self, message: Message | None) -> None:
        try:
            request: Send | Receive = self._half.send(message)
            while isinstance(request, Send):
                self._sent.put(Message(request.kind, request.fields, self._name))
                request = next(self._half)
        except StopIteration:
            pass
        except Exception as error:  # the centre meets it in place of the next message
            self._sent.put(error)
