"""Hold frames back as their simulated links would. The same shaper serves simulated time and real sockets."""

import heapq
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import count

from ..errors import Malformed
from ..wire import frames
from ..wire.meter import DOWN, UP, Meter, wire_size
from .channel import ChannelCounts, LinkChannel, LinkModel

LinkCounts = dict[str, dict[str, ChannelCounts]]  # by the name of the side that dials, and by direction


class Shaper:
    """A link has the name of the party that dials it, and one connection at a time. `clock` gives the second."""

    def __init__(self, models: Mapping[str, LinkModel], clock: Callable[[], float]) -> None:
        self.clock = clock
        self._channels = {
            name: {way: LinkChannel(model, f"{name} {way}") for way in (UP, DOWN)} for name, model in models.items()
        }
        self._names: dict[Hashable, str] = {}  # of the links, by their present connections
        self._connections: dict[str, Hashable] = {}
        self._on_the_way: list[tuple[float, int, str, str, Hashable, bytes, float]] = []
        self._order, self._is_cut = count(), False
        (opening := Meter()).count_connection()
        self._handshake = {way: size for (way, *_), size in opening.counts.items()}

    @property
    def counts(self) -> LinkCounts:
        return {name: {way: each.counts for way, each in own.items()} for name, own in self._channels.items()}

    @property
    def next_arrival(self) -> float:
        return self._on_the_way[0][0] if self._on_the_way else math.inf

    def until_next_arrival(self) -> float:
        arrival, now = self.next_arrival, self.clock()
        return arrival - now if arrival > now else 0.0

    def connect(self, name: str, connection: Hashable) -> None:
        """Whatever the link's earlier connection still holds is lost."""
        self._names.pop(self._connections.get(name), None)
        self._names[connection], self._connections[name] = name, connection
        for way, channel in self._channels[name].items():
            channel.clear()
            if (now := self.clock()) >= 0:
                channel.occupy(now, self._handshake[way])

    def identify(self, connection: Hashable, payload: bytes) -> None:
        """At a listening socket, only its `hello` shows which link a new connection belongs to."""
        if connection not in self._names:
            try:
                frame = frames.decode(payload)
            except Malformed:
                return
            if isinstance(frame, frames.Hello) and frame.name in self._channels:
                self.connect(frame.name, connection)

    def send(self, way: str, connection: Hashable, payload: bytes) -> None:
        if (name := self._names.get(connection)) is None or self._is_cut:
            return
        if fate := self._channels[name][way].carry(self.clock(), wire_size(len(payload), False), payload):
            heapq.heappush(self._on_the_way, (fate[0], next(self._order), name, way, connection, payload, fate[1]))

    def arrivals(self) -> Iterator[tuple[str, Hashable, bytes]]:
        """Yield the direction, the connection and the bytes of each frame that has got through by now."""
        now = self.clock()
        while self._on_the_way and self._on_the_way[0][0] <= now:
            arrival, _, name, way, connection, payload, wait = heapq.heappop(self._on_the_way)
            channel = self._channels[name][way]
            if connection in self._names:
                if arrival >= 0:
                    channel.note_arrival(wait)
                yield way, connection, payload
            else:
                channel.counts.lost_frames += 1

    def cut(self) -> None:
        """Let nothing pass any more."""
        self._is_cut = True
        self._on_the_way.clear()
