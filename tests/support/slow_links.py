"""A network in memory whose links carry so many bytes a second, on a virtual clock."""

from collections import Counter, defaultdict, deque

import numpy as np

from kalmesh.protocol.messages import Receive, Send
from kalmesh.protocol.session.endpoint import Endpoint
from kalmesh.protocol.session.links import Role
from kalmesh.protocol.session.party import Party
from kalmesh.protocol.transport.memory import ADDRESS, MemoryNetwork
from kalmesh.protocol.wire import frames
from kalmesh.protocol.wire.meter import wire_size
from support.faults import JournalInMemory

TICK = 0.05


class SlowNetwork(MemoryNetwork):
    """Each direction of a link is a queue without limit, as ZeroMQ's and the kernel's buffers nearly are.

    `rate` is in bytes per second, or a function of the network that gives it. An idle link saves up `burst` bytes.
    """

    def __init__(self, parties, rate, latency=0.0, burst=0):
        super().__init__(parties)
        self.rate = rate if callable(rate) else lambda network: rate
        self.latency, self.burst = latency, burst
        self.now, self.dials, self.longest_wait = 0.0, 0, 0.0
        self.carried, self.frames = Counter(), Counter()  # bytes by receiver, and frames by type
        self._queues, self._credit = defaultdict(deque), defaultdict(lambda: burst)

    def dial(self, dialler, listener):
        self.dials += 1
        for receiver in (dialler, listener):
            self._queues[dialler, listener, receiver].clear()
        super().dial(dialler, listener)

    def send(self, packet):
        self._queues[*packet.connection[:2], packet.receiver].append((self.now, packet))

    def pass_time(self, seconds):
        self.now += TICK
        assert self.now < 5000, "the run never ends"
        super().pass_time(TICK)
        for way, queue in self._queues.items():
            self._credit[way] += self.rate(self) * TICK
            while queue and queue[0][0] + self.latency <= self.now:
                sent, packet = queue[0]
                if (size := wire_size(len(packet.payload), False)) > self._credit[way]:
                    break
                queue.popleft()
                self._credit[way] -= size
                self.carried[packet.receiver] += size
                self.frames[type(frames.decode(packet.payload))] += 1
                self.longest_wait = max(self.longest_wait, self.now - sent)
                super().send(packet)
            else:
                self._credit[way] = min(self._credit[way], self.burst)


def numbers(size):
    return np.arange(size // 8, dtype=float)


def exchanging(up, down, timeout, journals=False):
    """Return functions that start a centre and a node, which send each other so many bytes at the same time."""

    def maker(role, peer, size):
        def program():
            yield Send(peer, "numbers", {"y": numbers(size)})
            return (yield Receive(peer, "numbers"))

        journal = JournalInMemory() if journals else None
        return lambda: Party(Endpoint(role, journal), program())

    return {
        "centre": maker(Role("centre", {}, accepts=["a"], timeout=timeout), "a", down),
        "a": maker(Role("a", {}, dials={"centre": ADDRESS}, timeout=timeout), "centre", up),
    }


def assert_exchanged(parties, up, down):
    for name, size in (("centre", up), ("a", down)):
        assert np.array_equal(parties[name].result.fields["y"], numbers(size))
