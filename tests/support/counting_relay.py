"""A TCP relay on loopback that counts bytes and can cut its connections. It knows nothing of Kalmesh or ZeroMQ."""

import socket
import threading
from contextlib import suppress


class CountingRelay:
    """Dial `address` to reach `target`. `up` counts the bytes from whoever dials, and `down` the answers.

    With `cut_after`, the relay cuts itself once, as soon as so many bytes have gone up.
    """

    def __init__(self, target, cut_after=None):
        host, _, port = target.removeprefix("tcp://").rpartition(":")
        self._target = host, int(port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.up = self.down = self.connections = 0
        self.is_cut = False
        self._cut_after = cut_after
        self._closing = False
        self._open = set()
        self._changed = threading.Condition()
        self._acceptor = _in_thread(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing = True
        self.cut()
        with suppress(OSError):  # wakes the acceptor
            socket.create_connection(self._listener.getsockname()).close()
        self._acceptor.join()
        self._listener.close()
        self.wait_until_idle()

    def cut(self):
        """Break every connection, losing what is in flight, and turn new ones away until `restore`."""
        with self._changed:
            self.is_cut = True
            for end in self._open:
                _shut(end, socket.SHUT_RDWR)
            self._changed.notify_all()

    def restore(self, cut_after=None):
        with self._changed:
            self.is_cut, self._cut_after = False, cut_after

    def wait_until(self, condition, timeout=120):
        """Wait for something such as `lambda: relay.up > 1000` or `lambda: relay.is_cut`."""
        with self._changed:
            assert self._changed.wait_for(condition, timeout), "the relay never saw what the test waited for"

    def wait_until_idle(self):
        """Wait for every connection to end, so that the counts are final."""
        self.wait_until(lambda: not self._open)

    def _accept(self):
        while not self._closing:
            _in_thread(self._serve, self._listener.accept()[0])

    def _serve(self, near):
        with near, socket.socket() as far:
            with self._changed:
                if self.is_cut or far.connect_ex(self._target):
                    return
                self._open |= {near, far}
                self.connections += 1
                self._changed.notify_all()
            answers = _in_thread(self._pump, far, near, "down")
            self._pump(near, far, "up")
            answers.join()
            with self._changed:
                self._open -= {near, far}
                self._changed.notify_all()

    def _pump(self, source, sink, direction):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(2**16):
                with self._changed:
                    setattr(self, direction, getattr(self, direction) + len(chunk))
                    if self._cut_after is not None and self.up >= self._cut_after:
                        self._cut_after = None
                        self.cut()
                    self._changed.notify_all()
                sink.sendall(chunk)
        _shut(sink, socket.SHUT_WR)


def _shut(end, how):
    with suppress(OSError):
        end.shutdown(how)


def _in_thread(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
