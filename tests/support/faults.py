"""A network in memory that loses, delays, repeats and reorders frames, cuts links, and kills and restarts parties."""

import random
from collections import defaultdict, deque
from types import SimpleNamespace

import msgpack

from kalmesh.protocol.transport.memory import MemoryNetwork


class JournalInMemory:
    """Like a disk, it keeps through a crash only what has been synced."""

    def __init__(self):
        self.safe, self.unsynced = [], []
        self.path = SimpleNamespace(exists=lambda: bool(self.safe))

    def read(self):
        self.unsynced = []
        return [msgpack.unpackb(record, strict_map_key=False) for record in self.safe]

    def append(self, record):
        self.unsynced.append(msgpack.packb(record))

    def sync(self):
        self.safe, self.unsynced = self.safe + self.unsynced, []

    def replace(self, records):
        self.safe, self.unsynced = [msgpack.packb(record) for record in records], []

    def remove(self):
        self.replace([])


def state_in_memory():
    journals = {name: JournalInMemory() for name in ("messages", "live", "rounds", "timeline")}
    return SimpleNamespace(**journals, block=defaultdict(JournalInMemory).__getitem__)


class FaultyNetwork(MemoryNetwork):
    """`makers` gives each party a function that starts it, or starts it again. A party that finishes exits."""

    def __init__(self, makers, seed, restarts=3, doomed=None):
        self.random = random.Random(seed)
        super().__init__(make() for make in makers.values())
        self.makers, self.restarts, self.exited = makers, restarts, {}
        self.loss, self.repeats, self.crashes = (self.random.choice([0, 0.1, 0.3]) for _ in range(3))
        self.doomed = doomed  # (names, frames): those parties die for good once so many frames have been delivered
        self.delays = 0  # the chance that a second passes with frames still on their way
        self.in_flight, self.delivered, self.faults = deque(), 0, 0

    def run(self):
        for _ in range(50_000):
            self.turn()
            if self.in_flight:
                self.carry()
            self.let_exit()
            if not self.parties:
                return self.exited
        raise AssertionError(f"{list(self.parties)} never finish")

    def let_exit(self):
        for name in [name for name, party in self.parties.items() if party.finished]:
            self.exited[name] = self.parties.pop(name)

    def send(self, packet):
        self.in_flight.append(packet)

    def pass_time(self, seconds):
        if not self.in_flight:
            super().pass_time(seconds)

    def carry(self):
        self.let_exit()
        chance = self.random.random
        if self.delays and chance() < self.delays:
            super().pass_time(1.0)
        for _ in range(self.random.randint(1, len(self.in_flight))):
            packet = self.in_flight[self.random.randrange(min(len(self.in_flight), 4))]
            if chance() >= self.repeats:
                self.in_flight.remove(packet)
            if chance() < self.loss:
                self.faults += 1
            elif packet.receiver in self.parties:
                super().send(packet)
                self.delivered += 1
            if not self.in_flight:
                break
        if self.doomed and self.delivered >= self.doomed[1]:
            for name in self.doomed[0]:
                self.parties.pop(name, None)
        if self.restarts and self.parties and chance() < self.crashes:
            self.restarts, self.faults = self.restarts - 1, self.faults + 1
            self.disturb(self.random.choice(sorted(self.parties)), restart=chance() < 0.7)

    def disturb(self, name, restart):
        if restart:
            self.parties[name] = self.makers[name]()
        for dialler, listener in [ends for ends in self.connections if name in ends]:
            if dialler in self.parties and listener in self.parties:
                del self.connections[dialler, listener]
                if not (restart and dialler == name):
                    self.dial(dialler, listener)

    def dial(self, dialler, listener):
        self.connections.pop((dialler, listener), None)
        super().dial(dialler, listener)

    def _address(self, sender, connection, payload):
        if isinstance(connection, str):
            self.connections.setdefault((sender, connection), None)
        packet = super()._address(sender, connection, payload)
        return packet if packet.connection else packet._replace(connection=(sender, connection, -1))
