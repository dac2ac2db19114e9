"""Run one party over ZeroMQ: the only loop that joins sockets and the clock to a program."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import zmq

from .messages import LinkError, PeerLost, Refused, T
from .party import Party
from .sockets import Context, Dialler, Listener
from .switchboard import Switchboard, title

_TICK = 0.1  # seconds between looks at the heartbeats
_KEEPER_PAUSE = 0.25


class Station:
    """A party's sockets. It listens from the moment it is made, so that its port is known before the run."""

    def __init__(self, bind: str | None = None, dial: Mapping[str, str] | None = None) -> None:
        self.context: Context = zmq.Context()
        self._diallers: dict[str, Dialler] = {}
        self._poller = zmq.Poller()
        self._lock = threading.Lock()  # held by whichever thread is using the sockets
        self._started, self._ticked = time.monotonic(), 0.0
        try:
            self._listener = Listener(self.context, bind) if bind else None
            for peer, address in (dial or {}).items():
                self._dial(peer, address)
        except BaseException:
            self.context.destroy(0)
            raise
        if self._listener:
            self._poller.register(self._listener.socket, zmq.POLLIN)

    def __enter__(self) -> Station:
        return self

    def __exit__(self, *_: object) -> None:
        for dialler in self._diallers.values():
            dialler.close()
        self.context.destroy()

    @property
    def address(self) -> str:
        return self._listener.address if self._listener else ""

    def run(self, party: Party[T], watch: Callable[[], None] = lambda: None) -> T:
        """Run the party to its end. `watch` is called ten times a second, and may raise to end the run."""
        board, over = party.board, threading.Event()
        keeper = threading.Thread(target=self._keep_links, args=(board, over), daemon=True)
        self._started = time.monotonic()
        self._lock.acquire()
        keeper.start()
        try:
            self._loop(party, watch)
        except (LinkError, ValueError) as error:  # a ValueError is the program's verdict on its input
            if error is not board.failure or self._listener:
                board.stop(str(error), refused=isinstance(error, Refused | ValueError))
            self._flush(board)
            if isinstance(error, PeerLost) and error.peer in self._diallers:
                address = self._diallers[error.peer].address
                raise LinkError(f"{error} at {address}. Is it running, and is that its address?") from None
            raise
        except BaseException as error:
            if self._listener:  # a node may be started again, but nobody should wait for an interrupted centre
                board.stop(f"{title(party.name)} was interrupted ({type(error).__name__})", refused=False)
                self._flush(board)
            raise
        finally:
            over.set()
            keeper.join()
        return party.result

    def _loop(self, party: Party[Any], watch: Callable[[], None]) -> None:
        watched = 0.0
        while True:
            busy = party.advance(self._computing)
            self._flush(party.board)
            if party.finished:
                return
            self._exchange(party.board, wait=0.0 if busy else _TICK)
            if party.board.now - watched >= _TICK:
                watched = party.board.now
                watch()

    @contextmanager
    def _computing(self) -> Iterator[None]:
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()

    def _keep_links(self, board: Switchboard, over: threading.Event) -> None:
        """Answer the peers during a long computation, so that they do not take us for lost."""
        while not over.wait(_KEEPER_PAUSE):
            if self._lock.acquire(blocking=False):
                try:
                    self._exchange(board, wait=0.0)
                    self._flush(board)
                except LinkError as error:
                    board.failure = error
                finally:
                    self._lock.release()

    def _exchange(self, board: Switchboard, wait: float) -> None:
        stalled = any(dialler.unsent for dialler in self._diallers.values())
        ready = dict(self._poller.poll(min(math.ceil(1000 * wait), 1 if stalled else 1000)))
        board.now = time.monotonic() - self._started
        for peer, dialler in self._diallers.items():
            if dialler.socket in ready:
                for payload in dialler.receive():
                    board.receive(peer, payload)
            if dialler.monitor in ready and dialler.has_reconnected():
                board.connected(peer)
            dialler.flush()
        if self._listener and self._listener.socket in ready:
            for connection, payload in self._listener.receive():
                board.receive(connection, payload)
        if board.now - self._ticked >= _TICK:
            self._ticked = board.now
            for peer in board.tick():
                self._dial(peer, self._diallers[peer].address)

    def _flush(self, board: Switchboard) -> None:
        for connection, payload in board.outgoing():
            if isinstance(connection, str):
                self._diallers[connection].send(payload)
            elif self._listener:
                self._listener.send(cast(bytes, connection), payload)

    def _dial(self, peer: str, address: str) -> None:
        if old := self._diallers.pop(peer, None):
            self._poller.unregister(old.socket)
            self._poller.unregister(old.monitor)
            old.close(linger=0)
        self._diallers[peer] = dialler = Dialler(self.context, address)
        self._poller.register(dialler.socket, zmq.POLLIN)
        self._poller.register(dialler.monitor, zmq.POLLIN)
