"""Run parties in one process. They exchange the same bytes as over TCP, on a clock that moves when all wait."""

from collections.abc import Hashable, Iterable
from itertools import count
from typing import Any, NamedTuple

from ..session.party import Party

ADDRESS = "tcp://127.0.0.1:00000"  # stands for any party's; it has the length of a real one


class Connection(NamedTuple):
    dialler: str
    listener: str
    serial: int


class Packet(NamedTuple):
    connection: Connection
    receiver: str
    payload: bytes


class MemoryNetwork:
    """Delivers each frame at once, so that none waits in memory. A subclass can lose or delay them in `send`."""

    def __init__(self, parties: Iterable[Party[Any]]) -> None:
        self.parties = {party.name: party for party in parties}
        self.connections: dict[tuple[str, str], Connection] = {}
        self._serials = count()

    def dial(self, dialler: str, listener: str) -> None:
        """Open a connection in place of any earlier one, whose frames are then lost."""
        if listener in self.parties:
            self.connections[dialler, listener] = Connection(dialler, listener, next(self._serials))
            self.parties[dialler].endpoint.connected(listener)

    def run(self) -> None:
        while not all(party.finished for party in self.parties.values()):
            # Whoever has just had a frame goes first. So a large tree has only one branch's messages under way.
            due, busy = dict.fromkeys(reversed(self.parties)), False
            while due:
                receivers: list[str] = []
                busy |= self._serve(self.parties[due.popitem()[0]], receivers)
                for name in receivers:
                    due[name] = due.pop(name, None)
            if not busy:
                self.pass_time(1.0)

    def turn(self) -> None:
        """Serve each party once."""
        if not [party for party in self.parties.values() if self._serve(party, [])]:
            self.pass_time(1.0)

    def _serve(self, party: Party[Any], receivers: list[str]) -> bool:
        """Return whether it had anything to do, and list whom it has sent frames."""
        busy = False
        while party.advance():
            busy = True
        while party.endpoint.calls:
            self.dial(party.name, party.endpoint.calls.popitem()[0])
        for connection, payload in party.endpoint.outgoing():
            self.send(packet := self._address(party.name, connection, payload))
            receivers += [packet.receiver] * (packet.receiver in self.parties)
            busy = True
        return busy

    def send(self, packet: Packet) -> None:
        dialler, listener, _ = connection = packet.connection
        if self.connections.get((dialler, listener)) == connection:
            known_as = listener if packet.receiver == dialler else connection
            self.parties[packet.receiver].endpoint.receive(known_as, packet.payload)

    def pass_time(self, seconds: float) -> None:
        for party in self.parties.values():
            party.endpoint.now += seconds
            party.endpoint.tick()

    def _address(self, sender: str, connection: Hashable, payload: bytes) -> Packet:
        if isinstance(connection, Connection):
            return Packet(connection, connection.dialler, payload)
        return Packet(self.connections[sender, str(connection)], str(connection), payload)
