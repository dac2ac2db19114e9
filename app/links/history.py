"""Note, in files, when a live centre first had each step and what it knew from second to second."""

import os
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..central.live.rounds import LiveSink
from ..estimation.algebra.sequence import Array
from ..estimation.core.estimate import Estimate
from ..estimation.core.filter_state import FilterState
from ..inputs.time.timeline import Timeline

_READ_AT_ONCE = 2**20  # bytes


class Knowledge(NamedTuple):
    """From this second on, the centre had this filter state, of the step at this time."""

    second: float
    time: int | float
    state: FilterState


class History:
    """A sink that passes everything on. Steps are noted by their times, as a late row may renumber them."""

    def __init__(self, sink: LiveSink, now: Callable[[], float], new_file: Callable[[], IO[bytes]]) -> None:
        self._sink, self._now = sink, now
        self.filter_state: Callable[[], FilterState | None] = lambda: None  # after the latest fused step
        self._arrivals, self._states = new_file(), new_file()
        self._steps, self._revised = 0, False
        self._time_type: Any = None
        self._latest: int | float = 0
        self._noted: FilterState | None = None

    def lay_out(self, timeline: Timeline) -> None:
        self._note_steps(timeline)
        self._sink.lay_out(timeline)

    def publish(self, timeline: Timeline, estimate: Estimate) -> None:
        self._note_steps(timeline)
        self._note_state()
        self._sink.publish(timeline, estimate)

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        if output == "filtered" and step + len(estimate.mean) == self._steps:
            self._note_state()
        self._sink.write(output, step, estimate)

    def revise(self, step: int) -> None:
        self._revised = True
        self._sink.revise(step)

    def whole(self, steps: int) -> Timeline:
        return self._sink.whole(steps)

    def sync(self) -> None:
        """A simulated run is never resumed."""

    def arrivals(self, steps: int) -> Iterator[tuple[NDArray[Any], Array]]:
        """Yield the times of the first steps, piece by piece, and the second at which each was first estimated."""
        self._arrivals.seek(0)
        for first in range(0, steps, size := _READ_AT_ONCE // 16):
            rows = np.frombuffer(self._arrivals.read(16 * min(size, steps - first)), self._arrival_form)
            yield rows["time"], rows["second"]

    def knowledge(self) -> Iterator[Knowledge]:
        assert self._noted is not None
        shape = self._noted.stacked().shape
        form = np.dtype([("second", "f8"), ("time", self._time_type), ("state", "f8", shape)])
        self._states.seek(0)
        while content := self._states.read(form.itemsize * max(_READ_AT_ONCE // form.itemsize, 1)):
            rows = np.frombuffer(content, form)
            states = map(FilterState.unstacked, rows["state"])
            yield from map(Knowledge, rows["second"].tolist(), rows["time"].tolist(), states)

    @property
    def _arrival_form(self) -> np.dtype[Any]:
        return np.dtype([("time", self._time_type), ("second", "f8")])

    def _note_steps(self, timeline: Timeline) -> None:
        stop = timeline.first + timeline.steps
        if stop <= self._steps and not self._revised:
            return
        self._time_type = np.int64 if timeline.clock.dates else np.float64
        rows = np.empty(timeline.steps, self._arrival_form)
        rows["time"], rows["second"] = timeline.instants, self._now()
        if timeline.first < self._steps:
            self._arrivals.seek(16 * timeline.first)
            known = np.frombuffer(self._arrivals.read(), self._arrival_form)
            rows["second"][timeline.locate(known["time"])[0]] = known["second"]
            self._arrivals.seek(-known.nbytes, os.SEEK_END)
        self._arrivals.write(rows.tobytes())
        self._steps, self._revised, self._latest = stop, False, rows["time"][-1]

    def _note_state(self) -> None:
        if (state := self.filter_state()) is not None and state is not self._noted:
            self._noted = state
            self._states.write(np.float64(self._now()).tobytes() + np.array(self._latest, self._time_type).tobytes())
            self._states.write(state.stacked().tobytes())
