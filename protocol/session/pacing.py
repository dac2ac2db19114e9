"""How large a frame a link can carry between two heartbeats, and how many bytes may be on their way.

A frame arrives whole or not at all, so a long one on a slow link looks like silence. The pace is learnt from
acknowledgements alone. On a fast link the sizes do not depend on their timing, so byte counts are repeatable.
"""

import math
from collections import deque

SLOWEST = 1000  # bytes per second that a new connection is trusted with
SMALLEST = 256  # bytes; a frame up to this size is never cut

Position = tuple[int, int]  # whole blocks, then bytes of the next one


class Pace:
    """`size` is the most for one frame, and `room` says whether another may go now."""

    def __init__(self, beat: float) -> None:
        # Seconds within which all that is on its way should arrive. It is two frames, so that the link never idles.
        self._horizon = min(max(1.5 * beat, 0.5), 4.0)
        self._first = int(SLOWEST * self._horizon)
        self._growth = 4
        self._flight: deque[tuple[Position, int, int, float]] = deque()  # end, size, bytes up to its end, when sent
        self._start()

    def _start(self) -> None:
        self.size, self._window = self._first, 2.0 * self._first
        self._tried = self._proven = self._first // self._growth  # the largest frame sent, and acknowledged
        self._growing = True  # `size` is held back by what is proven, and not by the link's speed
        self.forget()

    def restart(self, now: float) -> None:
        """Begin with small frames again, as a slow link may be why the last connection ended."""
        if self._flight:
            _, size, _, sent = self._flight[0]
            if size > SMALLEST and now - sent > self._horizon:
                self._first = max(min(self._first, size // 2), SMALLEST)
                self._growth = 2  # a shaper lets a burst through at full speed, which misleads
        self._start()

    def forget(self) -> None:
        """What was on its way is lost."""
        self._flight.clear()
        self._bytes, self._tried, self._waiting_since, self.room = 0, self._proven, math.inf, True

    @property
    def testing(self) -> bool:
        """Whether the largest frame so far is on its way. Its acknowledgement will change `size`."""
        return self._growing and self._tried > self._proven

    def add(self, end: Position, size: int, now: float) -> None:
        self._bytes += size
        self._flight.append((end, size, self._bytes, now))
        if size > self._tried:
            self._tried = size
        self.room = self._bytes < 0.75 * self._window

    def confirm(self, position: Position, now: float) -> None:
        flight, carried = self._flight, 0
        while flight and flight[0][0] <= position:
            _, size, carried, sent = flight.popleft()
            self._bytes -= size
            if size > self._proven:
                self._proven = size
        if carried > SMALLEST:  # the time of less is all latency
            self._measure(carried, now - sent)
        if carried:
            self._waiting_since, self.room = math.inf, self._bytes < 0.75 * self._window

    def _measure(self, carried: int, seconds: float) -> None:
        fits = carried * self._horizon / max(seconds, 1e-9)
        if seconds > self._horizon:
            self._window = max(fits, 2 * SMALLEST)
        else:  # a sender with little to say learns nothing against the link
            self._window = max(self._window, min(fits, 2 * self._growth * carried))
        trusted = max(self._first, self._growth * self._proven)
        self.size = min(trusted, int(self._window / 2))
        self._growing = self.size == trusted

    def waited(self, now: float) -> float:
        """Return for how long, as seen by these calls, a frame that could have been smaller has held up the link."""
        if not self._flight or self._flight[0][1] <= SMALLEST:
            return 0.0
        self._waiting_since = min(self._waiting_since, now)
        return now - self._waiting_since
