"""The two kinds of ZeroMQ socket that a party uses, set up so that neither blocks nor loses frames unseen."""

from __future__ import annotations

import errno
import re
from collections import deque
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import parse_monitor_message

from .frames import LARGEST_FRAME
from .messages import Refused
from .meter import wire_size

_LINGER_MS = 2000  # for the last acknowledgement to leave
_BATCH = 256  # frames read from one socket before the others have their turn
_ADDRESS = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[^:/\s\[\]]+):(?P<port>\d{1,5}|\*)")

Context = zmq.Context[zmq.Socket[bytes]]


def host_of(address: str) -> str:
    found = _ADDRESS.fullmatch(address)
    if not found or (found["port"] != "*" and int(found["port"]) > 65535):
        raise Refused(f"{address!r} is not an address of the form tcp://HOST:PORT")
    return found["host"]


def open_socket(context: Context, kind: int, address: str) -> zmq.Socket[bytes]:
    ipv6 = host_of(address).startswith("[")
    socket = context.socket(kind)
    socket.linger, socket.ipv6 = _LINGER_MS, ipv6
    socket.maxmsgsize = wire_size(LARGEST_FRAME, encrypted=True)
    return socket


def bind(socket: zmq.Socket[bytes], address: str) -> str:
    """Bind, and return the address with the port that was chosen."""
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        causes = {
            zmq.EADDRINUSE: "the port is in use. Choose another, or stop the program that holds it",
            zmq.EADDRNOTAVAIL: "this machine does not have that address",
            errno.ENODEV: "this machine has no address or interface of that name",
        }
        cause = causes.get(error.errno or 0, zmq.strerror(error.errno or 0))
        raise Refused(f"cannot listen on {address}: {cause}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


class Listener:
    """A ROUTER socket. Each connection has a routing id of its own, which ZeroMQ chooses."""

    def __init__(self, context: Context, address: str) -> None:
        self.socket = open_socket(context, zmq.ROUTER, address)
        self.socket.backlog = 1024  # hundreds of nodes may dial at once
        self.address = bind(self.socket, address)

    def receive(self) -> Iterator[tuple[bytes, memoryview]]:
        for _ in range(_BATCH):
            try:
                connection, *parts = self.socket.recv_multipart(zmq.DONTWAIT, copy=False)
            except zmq.Again:
                return
            yield connection.bytes, parts[0].buffer if len(parts) == 1 else memoryview(b"")

    def send(self, connection: bytes, payload: bytes) -> None:
        # A frame for a peer that is gone or full is dropped here; its session will send it again.
        self.socket.send_multipart([connection, payload], zmq.DONTWAIT, copy=False)


class Dialler:
    """A DEALER socket. ZeroMQ reconnects it by itself, and its monitor tells us when that has happened."""

    def __init__(self, context: Context, address: str) -> None:
        self.address = address
        self.socket = open_socket(context, zmq.DEALER, address)
        self.socket.immediate = True  # or old frames would go out ahead of the next greeting
        self.socket.reconnect_ivl = 50
        self.monitor = self.socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self.unsent: deque[bytes] = deque()
        self._up = False
        try:
            self.socket.connect(address)
        except zmq.ZMQError as error:
            raise Refused(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None

    def has_reconnected(self) -> bool:
        """Read the monitor, which would stall ZeroMQ if left unread."""
        while self.monitor.poll(0):
            self._up = parse_monitor_message(self.monitor.recv_multipart())["event"] != zmq.EVENT_DISCONNECTED
            self.unsent.clear()
        return self._up

    def receive(self) -> Iterator[memoryview]:
        for _ in range(_BATCH):
            try:
                yield self.socket.recv(zmq.DONTWAIT, copy=False).buffer
            except zmq.Again:
                return

    def send(self, payload: bytes) -> None:
        if self._up:
            self.unsent.append(payload)
            self.flush()

    def flush(self) -> None:
        """The monitor may announce a connection a moment before the socket can use it."""
        try:
            while self.unsent:
                self.socket.send(self.unsent[0], zmq.DONTWAIT, copy=False)
                self.unsent.popleft()
        except zmq.Again:
            pass

    def close(self, linger: int = _LINGER_MS) -> None:
        self.socket.disable_monitor()
        self.monitor.close(0)
        self.socket.close(linger)
