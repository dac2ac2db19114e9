"""Run one party over ZeroMQ: the only loop that joins sockets and the clock to a program."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import zmq

from ..errors import LinkError, PeerLost, Refused
from ..messages import Listen, T
from ..security.keys import Keys
from ..session.endpoint import Endpoint
from ..session.party import Party
from ..session.state import StateError
from ..wire.meter import DOWN, UP
from .sockets import Context, Dialler, Listener, host_of, is_loopback, open_socket

if TYPE_CHECKING:
    from ..security.authenticator import Authenticator
    from .shaper import Shaper

_TICK = 0.1  # seconds between looks at the heartbeats
_TURN = 0.005  # how long the program may go on before the sockets have their turn
_HEARTBEAT_PAUSE = 0.25
_STOP_WAIT = 2.0  # seconds
_READABLE = int(zmq.POLLIN)


class TcpTransport:
    """A party's sockets. With `keys`, all are encrypted; without, it listens only on loopback unless `insecure`."""

    def __init__(self, keys: Keys | None = None, insecure: bool = False) -> None:
        self.context: Context = zmq.Context()
        self.shaper: Shaper | None = None  # simulates the links on which this party listens, both ways
        self._keys, self._insecure = keys, insecure
        self._authenticator: Authenticator | None = None
        self._listener: Listener | None = None
        self._diallers: dict[str, Dialler] = {}
        self._sockets: list[tuple[Any, int]] = []
        self._lock = threading.Lock()  # held by whichever thread is using the sockets
        self._started, self._ticked = time.monotonic(), 0.0

    def __enter__(self) -> TcpTransport:
        return self

    def __exit__(self, *_: object) -> None:
        for dialler in self._diallers.values():
            dialler.close()
        if self._listener:
            self._listener.socket.disable_monitor()
        if self._authenticator:
            self._authenticator.stop()
        self.context.destroy()

    def listen(self, address: str, callers: Collection[str]) -> str:
        """Return the address, with the port that was chosen if it was given as *."""
        allow_open_files(2 * len(callers))  # a peer's old connection may linger beside its new one
        self._listener = Listener(self.open_to(callers, zmq.ROUTER, address), address)
        self._list_sockets()
        return self._listener.address

    def open_to(self, callers: Collection[str], kind: int, address: str) -> zmq.Socket[bytes]:
        """Return a socket that is ready to bind to `address`."""
        if not (self._keys or self._insecure or is_loopback(host_of(address))):
            raise Refused(
                f"listening on {address} without keys would let anyone who reaches it read and send. "
                "Make keys with `kalmesh keys` and give --keys, or give --insecure"
            )
        socket = open_socket(self.context, kind, address)
        if self._keys:
            from ..security.authenticator import Authenticator  # it brings in asyncio, which a plain node does not need

            for caller in callers:
                self._keys.peer(caller)
            self._authenticator = self._authenticator or Authenticator(self.context, self._keys)
            self._authenticator.guard(socket, f"kalmesh-{kind}", callers)
        return socket

    def run(self, party: Party[T], watch: Callable[[], None] = lambda: None) -> T:
        """Run the party to its end. `watch` is called ten times a second, and may raise to end the run."""
        endpoint, over = party.endpoint, threading.Event()
        heartbeats = threading.Thread(target=self._send_heartbeats, args=(endpoint, over), daemon=True)
        for link in endpoint.links.values():
            link.meter.encrypted = self._keys is not None
        self._started, endpoint.computing = time.monotonic(), partial(_Released, self._lock)
        self._lock.acquire()
        heartbeats.start()
        try:
            self._loop(party, watch)
        except StateError:
            raise  # the peers wait for us to come back
        except (LinkError, ValueError) as error:  # a ValueError is the program's verdict on its input
            if not endpoint.live or self._listener or error is endpoint.failure:  # a live run goes on without a node
                self._stop(endpoint, str(error), refused=isinstance(error, Refused | ValueError))
            if isinstance(error, PeerLost) and error.peer in self._diallers:
                address = self._diallers[error.peer].address
                raise LinkError(f"{error} at {address}. Is it running, and is that its address?") from None
            raise
        except BaseException as error:
            if not (endpoint.role.dials or endpoint.resumable):  # nobody should wait for a centre that will not be back
                self._stop(endpoint, f"it was interrupted ({type(error).__name__})", refused=False)
            raise
        finally:
            over.set()
            heartbeats.join()
        return party.result

    def _loop(self, party: Party[Any], watch: Callable[[], None]) -> None:
        endpoint, watched = party.endpoint, 0.0
        while True:
            turn_ends = time.monotonic() + _TURN
            while (busy := party.advance()) and time.monotonic() < turn_ends and not party.is_awaited:
                pass
            self._flush(endpoint)
            if party.finished:
                return
            if isinstance(waiting := party.waiting, Listen) and not busy:
                self._exchange(endpoint, min(waiting.until - self._now(), _TICK), waiting.descriptor)
            else:
                self._exchange(endpoint, 0.0 if busy else _TICK)
            if endpoint.now - watched >= _TICK:
                watched = endpoint.now
                watch()

    def _stop(self, endpoint: Endpoint, reason: str, refused: bool) -> None:
        """Wait for the callers' answers, as their sockets drop any frame that is unread when ours closes."""
        endpoint.stop(reason, refused)
        self._flush(endpoint)
        told = [link for link in endpoint.links.values() if link.connection and not (link.dialled or link.lost)]
        until = self._now() + _STOP_WAIT
        with suppress(LinkError):
            while self._now() < until and not all(link.stopped for link in told):
                self._exchange(endpoint, _TICK)

    def _now(self) -> float:
        return time.monotonic() - self._started

    def _send_heartbeats(self, endpoint: Endpoint, over: threading.Event) -> None:
        """Answer the peers during a long computation, so that they do not take us for lost."""
        while not over.wait(_HEARTBEAT_PAUSE) and not endpoint.failure:
            if self._lock.acquire(blocking=False):
                try:
                    self._exchange(endpoint, wait=0.0)
                    self._flush(endpoint)
                except LinkError as error:
                    endpoint.failure = error
                finally:
                    self._lock.release()

    def _exchange(self, endpoint: Endpoint, wait: float, descriptor: int | None = None) -> None:
        if self.shaper:
            wait = min(wait, self.shaper.until_next_arrival())
        stalled = any(dialler.unsent for dialler in self._diallers.values())
        watched = self._sockets if descriptor is None else [*self._sockets, (descriptor, _READABLE)]
        milliseconds = min(max(math.ceil(1000 * wait), 0), 1 if stalled else 1000)
        ready: dict[Any, int] = dict(zmq.zmq_poll(watched, milliseconds))
        endpoint.now = self._now()
        endpoint.news |= descriptor in ready
        for peer, dialler in self._diallers.items():
            if dialler.socket in ready:
                for payload in dialler.receive():
                    endpoint.receive(peer, payload)
            if dialler.monitor in ready:
                dialler.read_monitor()
                if dialler.up:
                    endpoint.connected(peer)
            dialler.flush()
            if dialler.is_outdated():
                endpoint.calls[peer] = dialler.address
        if self._listener and self._listener.socket in ready:
            for connection, payload, proven in self._listener.receive():
                if self.shaper:
                    self.shaper.identify(connection, bytes(payload))
                    self.shaper.send(UP, connection, bytes(payload))
                else:
                    endpoint.receive(connection, payload, proven)
        self._release(endpoint)
        if self._listener and self._listener.monitor in ready:
            for refusal in self._listener.refusals():
                endpoint.on_notice(refusal)
        if endpoint.now - self._ticked >= _TICK:
            self._ticked = endpoint.now
            endpoint.tick()

    def _flush(self, endpoint: Endpoint) -> None:
        while endpoint.calls:
            peer, address = endpoint.calls.popitem()
            if old := self._diallers.pop(peer, None):
                old.close(linger=0)
            self._diallers[peer] = Dialler(self.context, address, peer, self._keys)
            self._list_sockets()
        for connection, payload in endpoint.outgoing():
            if isinstance(connection, str):
                self._diallers[connection].send(payload)
            elif self.shaper:
                self.shaper.send(DOWN, connection, payload)
            elif self._listener:
                self._listener.send(cast(bytes, connection), payload)

    def _release(self, endpoint: Endpoint) -> None:
        for way, connection, payload in self.shaper.arrivals() if self.shaper else ():
            if way == UP:
                endpoint.receive(connection, payload)
            elif self._listener:
                self._listener.send(cast(bytes, connection), payload)

    def _list_sockets(self) -> None:
        ends: list[Dialler | Listener] = [*self._diallers.values(), *filter(None, [self._listener])]
        self._sockets = [(socket, _READABLE) for end in ends for socket in (end.socket, end.monitor)]


class _Released:
    """Lets the heartbeat thread have the sockets meanwhile."""

    def __init__(self, lock: threading.Lock) -> None:
        self._lock = lock

    def __enter__(self) -> None:
        self._lock.release()

    def __exit__(self, *_: object) -> None:
        self._lock.acquire()


def allow_open_files(count: int) -> None:
    """Raise this process's limit, which is often 1,024, as far as the system allows."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count + 256:
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(count + 256, hard) if hard > 0 else count + 256, hard))
