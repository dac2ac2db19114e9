"""One direction of a simulated link: a queue, a transmitter of limited rate, and a lossy path behind it."""

import math
from bisect import bisect_right
from collections import deque
from random import Random

from msgspec import Struct

from ..errors import Malformed
from ..wire import frames
from ..wire.frames import Data, Fragment


class LinkModel(Struct, frozen=True):
    rate: float = math.inf  # bytes a second
    delay: float = 0.0  # seconds, as are all times
    jitter: float = 0.0
    loss: float = 0.0  # the chance for each frame
    outages: tuple[tuple[float, float], ...] = ()
    seed: int = 0


class ChannelCounts(Struct):
    """Bytes are those on the wire. Frames count when they join the queue, and their waits when they arrive."""

    frames: int = 0
    bytes: int = 0
    lost_frames: int = 0
    resent_bytes: int = 0
    max_queue: int = 0  # bytes, with the frame that is being sent
    max_wait: float = 0.0  # from joining the queue to having left it
    total_wait: float = 0.0
    arrived: int = 0


class LinkChannel:
    """Frames leave one after another, and never overtake. Before second 0 it is perfect, and counts nothing."""

    def __init__(self, model: LinkModel, name: str) -> None:
        self.counts, self._model = ChannelCounts(), model
        self._random = Random(f"{model.seed} {name}")  # its own, so that no other link changes its luck
        self._queue: deque[tuple[float, int]] = deque()  # when each frame will have left, and its size
        self._queued, self._last_arrival = 0, -math.inf
        self._furthest = (0, 0)  # of all that was ever sent: whole blocks, then bytes of the next
        self._outage_starts: list[float] = []
        self._outage_ends: list[float] = []
        for start, end in sorted(model.outages):
            if self._outage_ends and start <= self._outage_ends[-1]:
                self._outage_ends[-1] = max(end, self._outage_ends[-1])
            else:
                self._outage_starts.append(start)
                self._outage_ends.append(end)

    def carry(self, now: float, size: int, payload: bytes) -> tuple[float, float] | None:
        """Return when a frame of `size` bytes on the wire arrives and how long it waits, or None if it is lost."""
        is_resent = self._is_resent(payload)
        if now < 0:
            return now, 0.0
        model, counts = self._model, self.counts
        counts.frames += 1
        counts.resent_bytes += size * is_resent
        start, left = self.occupy(now, size)
        delay = max(model.delay + model.jitter * self._random.uniform(-1, 1), 0.0)
        arrival = max(left + delay, self._last_arrival)
        if self._random.random() < model.loss or self._is_out(start, arrival):
            counts.lost_frames += 1
            return None
        self._last_arrival = arrival
        return arrival, left - now

    def occupy(self, now: float, size: int) -> tuple[float, float]:
        """Queue so many bytes. Return when the first of them leaves, and when the last has left."""
        queue, counts = self._queue, self.counts
        while queue and queue[0][0] <= now:
            self._queued -= queue.popleft()[1]
        start = queue[-1][0] if queue else now
        queue.append((left := start + size / self._model.rate, size))
        self._queued += size
        counts.bytes += size
        if left > now:
            counts.max_queue = max(counts.max_queue, self._queued)
        return start, left

    def note_arrival(self, wait: float) -> None:
        counts = self.counts
        counts.arrived += 1
        counts.total_wait += wait
        counts.max_wait = max(counts.max_wait, wait)

    def clear(self) -> None:
        """The connection has ended, and its queue with it."""
        self._queue.clear()
        self._queued, self._last_arrival = 0, -math.inf

    def _is_out(self, start: float, end: float) -> bool:
        following = bisect_right(self._outage_ends, start)
        return following < len(self._outage_starts) and self._outage_starts[following] <= end

    def _is_resent(self, payload: bytes) -> bool:
        try:
            frame = frames.decode(payload)
        except Malformed:  # the receiver counts it
            return False
        if isinstance(frame, Data):
            start, end = (frame.number - 1, 0), (frame.number, 0)
        elif isinstance(frame, Fragment) and frame.data:
            start, reach = (frame.number - 1, frame.offset), frame.offset + len(frame.data)
            end = (frame.number - 1, reach) if reach < frame.total else (frame.number, 0)
        else:
            return False
        is_resent, self._furthest = start < self._furthest, max(self._furthest, end)
        return is_resent
