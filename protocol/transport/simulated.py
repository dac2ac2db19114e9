"""Run parties in one process, over simulated links, on a clock that jumps from one event to the next."""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, cast

from ..errors import LinkError, Refused
from ..messages import Listen
from ..session.links import Link
from ..session.party import Party
from ..wire.meter import DOWN, UP
from .channel import LinkModel
from .memory import Connection
from .shaper import Shaper

START = -1.0  # the parties meet before second 0, when the links are still perfect
_TICK = 0.1  # seconds between looks at the heartbeats, as over TCP
_PHASE = 0.0371  # so that ticks no more coincide with rows and round delays than they do in real time
_DROWSY_TICK = 1.0
# A program looks at all its links whenever it wakes, so one with many takes frames in batches, as a busy one does.
_MANY_LINKS, _BATCH = 16, 0.01


@dataclass(slots=True)
class _Runner:
    party: Party[Any]
    next_input: Callable[[], float] | None
    batches: bool
    wake: float = START
    tick: float = math.inf
    active: float = START  # when it last sent or got a block
    is_gone: bool = False


class SimulatedNetwork:
    """Computing takes no time. `inputs` tells the second at which a party's own input next has something.

    A party whose links are at rest looks at the clock only once a second, if it waits for its input, or has had no
    message for `settling` seconds and so has no deadline pending. Long waits then cost little more than heartbeats.
    """

    def __init__(self, models: Mapping[str, LinkModel], settling: float = math.inf) -> None:
        self.now, self._settling = START, settling
        self.shaper = Shaper(models, self.clock)
        self.on_failure: Callable[[str, LinkError], None] = lambda name, error: None
        self._runners: dict[str, _Runner] = {}
        self._connections: dict[str, Connection] = {}
        self._wakes: list[tuple[float, int, int, _Runner]] = []
        self._serials = count()

    def clock(self) -> float:
        return self.now

    def add(self, parties: Iterable[Party[Any]], inputs: Mapping[str, Callable[[], float]] = {}) -> None:
        for party in parties:
            runner = _Runner(party, inputs.get(party.name), len(party.endpoint.links) > _MANY_LINKS, wake=math.inf)
            self._runners[party.name] = runner
            self._wake(runner, self.now)

    def run(self, last: Party[Any], watch: Callable[[], None] = lambda: None) -> None:
        """Run until `last` has finished, and raise what it raises. `watch` is called every simulated second."""
        shaper, wakes, runners, watched = self.shaper, self._wakes, self._runners, self.now
        while not runners[last.name].is_gone:
            if shaper.next_arrival <= wakes[0][0]:
                self.now = max(self.now, shaper.next_arrival)
                for way, connection, payload in shaper.arrivals():
                    self._deliver(way, cast(Connection, connection), payload)
                continue
            second, _, _, runner = heapq.heappop(wakes)
            if second != runner.wake:  # something woke it earlier
                continue
            self.now, runner.wake = second, math.inf
            try:
                self._turn(runner)
            except LinkError as error:
                if runner.party is last or isinstance(error, Refused):
                    raise
                runner.is_gone = True
                self.on_failure(runner.party.name, error)
            if second - watched >= 1:
                watched = second
                watch()

    def _deliver(self, way: str, connection: Connection, payload: bytes) -> None:
        receiver, peer = (connection.listener, connection.dialler)[:: 1 if way == UP else -1]
        runner = self._runners[receiver]
        if runner.is_gone:
            return
        endpoint = runner.party.endpoint
        session = endpoint.links[peer].session
        endpoint.now, received = self.now - START, session.received
        endpoint.receive(connection if way == UP else peer, payload)
        if session.received != received:
            runner.active = self.now
        self._wake(runner, max(math.ceil(self.now / _BATCH) * _BATCH, self.now) if runner.batches else self.now)

    def _turn(self, runner: _Runner) -> None:
        party, now = runner.party, self.now
        endpoint = party.endpoint
        endpoint.now = now - START
        if isinstance(waiting := party.waiting, Listen):
            if waiting.until + START <= now:
                endpoint.now = max(endpoint.now, waiting.until)  # whatever the rounding
            if waiting.descriptor is not None and runner.next_input and runner.next_input() <= now:
                endpoint.news = True
        if now == runner.tick:
            endpoint.news = True
            endpoint.tick()
        while party.advance():
            pass
        if endpoint.has_posted:
            runner.active = now
        self._flush(party)
        if party.finished:
            runner.is_gone = True
        else:
            self._wake(runner, self._next_turn(runner))

    def _flush(self, party: Party[Any]) -> None:
        endpoint = party.endpoint
        while endpoint.calls:
            listener = endpoint.calls.popitem()[0]
            self._connections[party.name] = Connection(party.name, listener, next(self._serials))
            self.shaper.connect(party.name, self._connections[party.name])
            endpoint.connected(listener)
        for connection, payload in endpoint.outgoing():
            if isinstance(connection, str):
                self.shaper.send(UP, self._connections[party.name], payload)
            else:
                self.shaper.send(DOWN, connection, payload)

    def _next_turn(self, runner: _Runner) -> float:
        waiting, endpoint, second = runner.party.waiting, runner.party.endpoint, math.inf
        runner.tick = _tick_after(self.now)
        links = endpoint.links.values()
        next_input = runner.next_input if isinstance(waiting, Listen) and waiting.descriptor is not None else None
        # To wait for as long as a tick is only to look again, which the party does with the next tick.
        if isinstance(waiting, Listen) and waiting.until < endpoint.now + _TICK - 1e-6:
            second = waiting.until + START
        elif (next_input or self.now - runner.active > self._settling) and all(map(_is_at_rest, links)):
            beat = min((link.spoke + link.beat for link in links if link.connection is not None), default=math.inf)
            runner.tick = _tick_after(max(min(beat + START, self.now + _DROWSY_TICK), self.now))
        return max(min(second, runner.tick, next_input() if next_input else math.inf), self.now)

    def _wake(self, runner: _Runner, second: float) -> None:
        """At one instant the listeners come last, so that they find all that was sent to them by then."""
        if second < runner.wake:
            runner.wake, role = second, runner.party.endpoint.role
            heapq.heappush(self._wakes, (second, bool(role.accepts) + (not role.dials), next(self._serials), runner))


def _tick_after(second: float) -> float:
    return (math.floor((second - _PHASE) / _TICK + 1e-6) + 1) * _TICK + _PHASE


def _is_at_rest(link: Link) -> bool:
    return link.session.delivered and not link.unanswered
