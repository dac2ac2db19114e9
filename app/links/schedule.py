"""When each row of a recording falls due, in seconds after the first step."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from msgspec.structs import replace
from numpy.typing import NDArray

from ..estimation.record import record
from ..inputs.scenario.base import Scenario
from ..inputs.streams.rows import Row
from ..inputs.streams.sources import RecordedStream
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Clock
from ..protocol.session.endpoint import Endpoint

Times = TypeVar("Times", float, NDArray[Any])


@record
class Schedule:
    origin: int | float  # the time of the first step; dates are in nanoseconds
    per_second: float  # how much of that time passes in a second
    last: float  # the second of the last step
    steps: int

    @classmethod
    def of(cls, scenario: Scenario, recordings: Mapping[str, Recording], rate: float | None = None) -> Schedule:
        """`rate` is in steps a second, or for irregular times a multiple of their own pace."""
        timeline = scenario.clock.agree({name: each.span(scenario.clock) for name, each in recordings.items()})
        for part in (timeline.part(k, min(k + 2**15, timeline.steps)) for k in range(0, timeline.steps, 2**15)):
            for recording in recordings.values():
                recording.on(part)  # a fault in a file ends the run at once, as it does without links
        second = 10**9 if timeline.clock.dates else 1
        per_second = second if rate is None else rate * (timeline.clock.step or second)
        last = (timeline.time_at(timeline.steps - 1) - timeline.origin) / per_second
        return cls(timeline.origin, per_second, last, timeline.steps)

    def second(self, time: Times) -> Times:
        second: Times = (time - self.origin) / self.per_second
        return second


class WallClock:
    """The seconds of a run over TCP. Its processes share the machine's clock, and are told when second 0 is."""

    zero = math.inf

    def __call__(self) -> float:
        return time.monotonic() - self.zero


class TimedStream(RecordedStream):
    """Gives each row at its second, whether or not the link can take it, as a sensor does."""

    def __init__(self, recording: Recording, clock: Clock, schedule: Schedule, now: Callable[[], float]) -> None:
        super().__init__(recording)
        self._clock, self._schedule, self._now = clock, schedule, now
        self._ahead: deque[tuple[float, Row]] = deque()
        self._number = 0

    def next_second(self) -> float:
        """Return when there is next something to read, be it only the end."""
        if not self._ahead:
            self._ahead += self._timed(super().read() or ())
        return self._ahead[0][0] if self._ahead else -math.inf

    def read(self) -> list[Row] | None:
        if self.next_second() == -math.inf:
            return None
        rows, now = [], self._now()
        while self._ahead and self._ahead[0][0] <= now:
            rows.append(self._ahead.popleft()[1])
        return rows

    def _timed(self, rows: Sequence[Row]) -> list[tuple[float, Row]]:
        clock, first = self._clock, self._number
        self._number += len(rows)
        times = (clock.after(clock.start, k) if time is None else time for k, (time, _) in enumerate(rows, first))
        return [(self._schedule.second(time), row) for time, row in zip(times, rows, strict=True)]


class Patience:
    """While the readings last, parties outlast any outage, as services do. Then the timeout begins to count."""

    def __init__(self, endpoints: Sequence[Endpoint], schedule: Schedule, timeout: float) -> None:
        self._endpoints, self._last, self._timeout = list(endpoints), schedule.last, timeout
        for endpoint in endpoints:
            endpoint.role = replace(endpoint.role, timeout=math.inf)

    def look(self, second: float) -> None:
        while second > self._last and self._endpoints:
            self._endpoints.pop().wait_at_most(self._timeout)
