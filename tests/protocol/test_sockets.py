"""What a dialler says of a listener that it cannot talk to."""

import socketserver
import threading

import pytest
import zmq

from kalmesh.protocol.errors import Refused
from kalmesh.protocol.transport import sockets


@pytest.mark.parametrize(("mechanism", "words"), [(b"CURVE", "requires keys"), (b"NULL", "port of another kind")])
def test_the_cause_is_named_though_the_listener_always_hangs_up_first(mechanism, words, monkeypatch):
    class HangsUp(socketserver.StreamRequestHandler):
        def handle(self):
            if self.rfile.read(10)[8:9] == b"\0":  # our probe; ZeroMQ's own greeting has a length there
                self.wfile.write(b"\xff" + bytes(8) + b"\x7f\x03\x01" + mechanism.ljust(52, b"\0"))

    def dial(dialler):
        while dialler.monitor.poll():
            dialler.read_monitor()

    monkeypatch.setattr(sockets, "_FAILING_SECONDS", 0)
    with socketserver.TCPServer(("127.0.0.1", 0), HangsUp) as server, zmq.Context() as context:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        dialler = sockets.Dialler(context, f"tcp://127.0.0.1:{server.server_address[1]}", "centre", None, zmq.SUB)
        try:
            with pytest.raises(Refused, match=words):
                dial(dialler)
        finally:
            dialler.close(linger=0)
            server.shutdown()
