"""The ZeroMQ sockets that a party uses, set up so that none blocks or loses frames unseen."""

from __future__ import annotations

import errno
import ipaddress
import math
import re
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator

import zmq

from ..errors import Refused
from ..messages import title
from ..security.keys import Keys
from ..wire.frames import MAX_FRAME_BYTES

_LINGER_MS = 2000  # for the last acknowledgement to leave
_BATCH = 256  # frames read from one socket before the others have their turn
_ADDRESS = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[^:/\s\[\];]+):(?P<port>\d{1,5}|\*)")
# A wrong key or port looks like any connection that is cut in mid-handshake, except that it keeps happening.
_FAILING_SECONDS = 1.5
# Where packets vanish, the kernel's own retries of a connection come too seldom, and an idle one is never given up.
_CONNECT_MS, _KEEPALIVE_SECONDS, _KEEPALIVE_PROBES = 4000, 5, 3
_BAD_KEYS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "its key is not one of those that may call here",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "it has other keys than this side, or only one side uses keys",
}
# pyzmq's flags are enums, whose arithmetic would cost more than sending a frame.
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)

Context = zmq.Context[zmq.Socket[bytes]]


def host_of(address: str) -> str:
    found = _ADDRESS.fullmatch(address)
    if not found or (found["port"] != "*" and int(found["port"]) > 65535):
        raise Refused(f"{address!r} is not an address of the form tcp://HOST:PORT")
    return found["host"]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def needs_ipv6(host: str) -> bool:
    """With IPv6 on, ZeroMQ passes over a name's IPv4 address, so it is only for hosts that have none."""
    if host.startswith("[") or re.fullmatch(r"[\d.*]+", host):
        return host.startswith("[")
    import socket

    try:
        return {each[0] for each in socket.getaddrinfo(host, None)} == {socket.AF_INET6}
    except (OSError, UnicodeError):
        return False


def mechanism_at(address: str) -> bytes | None:
    """Return NULL or CURVE if ZeroMQ answers there. A forwarder with nothing behind it accepts, but says nothing."""
    import socket

    host, _, port = address.removeprefix("tcp://").rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=1) as probe:
            probe.sendall(b"\xff" + bytes(8) + b"\x7f\x03")  # so much of ZMTP's greeting draws out all of theirs
            with probe.makefile("rb") as answer:
                greeting = answer.read(32)
    except OSError:
        return None
    return greeting[12:].rstrip(b"\0") if greeting.startswith(b"\xff") and len(greeting) == 32 else None


def events(monitor: zmq.Socket[bytes]) -> Iterator[int]:
    """Yield a monitor's waiting events. Left unread, they stall ZeroMQ. pyzmq's own parser would load asyncio."""
    while monitor.poll(0):
        yield int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)


def open_socket(context: Context, kind: int, address: str) -> zmq.Socket[bytes]:
    ipv6 = needs_ipv6(host_of(address))
    socket = context.socket(kind)
    socket.linger, socket.ipv6 = _LINGER_MS, ipv6
    socket.connect_timeout, socket.tcp_keepalive, socket.tcp_keepalive_cnt = _CONNECT_MS, 1, _KEEPALIVE_PROBES
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = _KEEPALIVE_SECONDS
    socket.maxmsgsize = 4 * MAX_FRAME_BYTES  # up to here we refuse and count; beyond, ZeroMQ cuts the connection
    return socket


def bind(socket: zmq.Socket[bytes], address: str) -> str:
    """Bind, and return the address with the port that was chosen."""
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        causes = {
            errno.EADDRINUSE: "the port is in use. Choose another, or stop the program that holds it",
            errno.EADDRNOTAVAIL: "this machine does not have that address",
            errno.ENODEV: "this machine has no address or interface of that name",
        }
        cause = causes.get(error.errno or 0, zmq.strerror(error.errno or 0))
        raise Refused(f"cannot listen on {address}: {cause}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def messages(socket: zmq.Socket[bytes]) -> Iterator[list[zmq.Frame]]:
    """Yield the parts of each message that is waiting, but never more than three of one."""
    for _ in range(_BATCH):
        try:
            parts = [socket.recv(_NOW, copy=False)]
        except zmq.Again:
            return
        while parts[-1].more:
            parts[2:] = [socket.recv(_NOW, copy=False)]
        yield parts


class Listener:
    """A ROUTER socket. Each connection has a routing id of its own, which ZeroMQ chooses."""

    def __init__(self, socket: zmq.Socket[bytes], address: str) -> None:
        self.socket, self._with_keys = socket, bool(socket.curve_server)
        socket.backlog = 1024  # hundreds of nodes may dial at once
        self.monitor = socket.get_monitor_socket(sum(_BAD_KEYS))
        self._refused: Counter[int] = Counter()
        self.address = bind(socket, address)

    def refusals(self) -> Iterator[str]:
        """Say why callers failed ZeroMQ's handshake: ever more rarely, as they may try again and again."""
        for event in events(self.monitor):
            self._refused[event] += 1
            if (count := self._refused[event]) in (1, 100, 10_000):
                yield f"refused a caller ({count:,} so far), as {_BAD_KEYS[event]}"

    def receive(self) -> Iterator[tuple[bytes, memoryview, str | None]]:
        """Yield each frame with its connection and, under keys, the proven name of its sender."""
        for connection, frame, *more in messages(self.socket):
            proven = str(frame.get("User-Id")) if self._with_keys else None
            yield connection.bytes, memoryview(b"") if more else frame.buffer, proven

    def send(self, connection: bytes, payload: bytes) -> None:
        # A frame for a peer that is gone or full is dropped here; its session will send it again.
        self.socket.send(connection, _NOW_WITH_MORE)
        self.socket.send(payload, _NOW, copy=False)


class Dialler:
    """A socket that connects. ZeroMQ reconnects it by itself, and its monitor tells us how that goes."""

    def __init__(self, context: Context, address: str, peer: str, keys: Keys | None, kind: int = zmq.DEALER) -> None:
        self.address, self.up, self._keys = address, False, keys
        self.unsent: deque[bytes] = deque()
        self._ever_up, self._last_event = False, 0
        self._failing_since = math.inf
        self._answer: bytes | None = None
        self._whose = f"the {'--publish' if kind == zmq.SUB else '--bind'} address of {title(peer)}"
        self._resolved = time.monotonic()
        self.socket = socket = open_socket(context, kind, address)
        socket.immediate = kind == zmq.DEALER  # or old frames would go out ahead of the next greeting
        socket.reconnect_ivl = 50
        if keys:
            socket.curve_publickey, socket.curve_secretkey = keys.public.encode(), keys.secret.encode()
            socket.curve_serverkey = keys.peer(peer)
        failures = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        changes = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        self.monitor = socket.get_monitor_socket(changes | failures)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise Refused(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None

    def is_outdated(self) -> bool:
        """Whether a name that was not known at first has turned out to need another kind of socket."""
        if self._ever_up or time.monotonic() - self._resolved < _CONNECT_MS / 1000:
            return False
        self._resolved = time.monotonic()
        return needs_ipv6(host_of(self.address)) != bool(self.socket.ipv6)

    def read_monitor(self) -> None:
        """Bring `up` up to date, and raise if the keys or the address are at fault."""
        for event in events(self.monitor):
            self.up = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._ever_up |= self.up
            self.unsent.clear()
            fault, self._last_event = self._fault(event), event
            if fault:
                raise Refused(f"the listener at {self.address} {fault}")

    def _fault(self, event: int) -> str | None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "does not know this key. Use the keys that `kalmesh keys` made for that network"
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            if self._keys:
                return "does not use keys, or is not Kalmesh. Give --keys on both sides, or on neither"
            return "requires keys, or is not Kalmesh. Give --keys"
        if self._ever_up:
            return None
        if event == zmq.EVENT_DISCONNECTED:  # with no failure before it, ZeroMQ has refused the other socket's type
            failed = self._last_event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
            mechanism = None if failed else mechanism_at(self.address)
        else:
            mechanism = self._mechanism_if_it_keeps_failing()
        if not mechanism:
            return None
        if (mechanism == b"CURVE") != bool(self._keys):  # the listener hung up before our side saw that
            return self._fault(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        if self._keys and event != zmq.EVENT_DISCONNECTED:
            return (
                "breaks off every handshake: its key is not the one in our keys, or it is another port. "
                f"Check that all keys were made together, and give {self._whose}"
            )
        return f"is a ZeroMQ port of another kind. Give {self._whose}"

    def _mechanism_if_it_keeps_failing(self) -> bytes | None:
        """It must have answered twice, with failures in between, as it may only just have come up."""
        self._failing_since = min(self._failing_since, time.monotonic())
        if time.monotonic() - self._failing_since < _FAILING_SECONDS:
            return None
        before, self._answer, self._failing_since = self._answer, mechanism_at(self.address), math.inf
        return before and self._answer

    def receive(self) -> Iterator[memoryview]:
        for frame, *more in messages(self.socket):
            yield memoryview(b"") if more else frame.buffer

    def send(self, payload: bytes) -> None:
        if self.up:
            self.unsent.append(payload)
            self.flush()

    def flush(self) -> None:
        """The monitor may announce a connection a moment before the socket can use it."""
        try:
            while self.unsent:
                self.socket.send(self.unsent[0], _NOW, copy=False)
                self.unsent.popleft()
        except zmq.Again:
            pass

    def close(self, linger: int = _LINGER_MS) -> None:
        self.socket.disable_monitor()
        self.monitor.close(0)
        self.socket.close(linger)
