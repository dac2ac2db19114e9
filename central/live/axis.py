"""How a live centre counts time. A *tick* is an integer that stands for a time, and that keeps the order of times.

A late reading may come before the first step or, if time is irregular, between two steps. That renumbers the steps,
and leaves the ticks as they are.
"""

import math
import struct
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...inputs.errors import InputError
from ...inputs.time.timeline import Clock, Timeline

Time: TypeAlias = int | float


class EvenAxis:
    """Ticks are steps, counted from the first time that the centre saw."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.anchor: Time | None = None if clock.column else clock.start  # the time of tick 0
        self.first: int | None = None if clock.column else 0  # the tick of step 0

    def place(self, name: str, time: Time) -> tuple[int | None, bool]:
        """Return a time's tick, or None if it falls between steps, and whether the tolerance has moved it."""
        clock = self.clock
        if self.anchor is None:
            self.anchor, self.first = time, 0
            clock = self._settle_clock()
        exact = (time - self.anchor) / clock.step
        if not abs(exact) < 2**53:
            return None, False
        if clock.follows_calendar:
            off = abs(time - self.time(round(exact)))
            return (round(exact), off > 0) if off <= clock.tolerance else (None, False)
        if clock.dates:
            tick, rest = divmod(time - self.anchor + clock.tolerance, clock.step)
            return (int(tick), rest != clock.tolerance) if rest <= 2 * clock.tolerance else (None, False)
        off = abs(exact - round(exact)) - 1e-6 - 4 * math.ulp(time) / clock.step
        return (round(exact), off > 0) if off <= clock.tolerance / clock.step else (None, False)

    def time(self, tick: int) -> Time:
        return self.clock.after(self.anchor or 0, tick)

    def _settle_clock(self) -> Clock:
        """Days follow the calendar if the first time is a local midnight."""
        if self.anchor is not None and self.clock.has_local_days:
            self.clock = replace(self.clock, local_days=self.clock.are_midnights(np.array([int(self.anchor)])))
        return self.clock

    def begin_at(self, time: Time) -> None:
        """Give the first step this time, which is within the tolerance of its own."""
        self.anchor = self.clock.after(time, -(self.first or 0))

    def add(self, tick: int) -> None:
        """Make a step of this tick."""
        self.first = min(tick, self.first or 0)

    def step(self, tick: int) -> int:
        """Return how many steps come before a tick. It is negative before the first."""
        return tick - (self.first or 0)

    def after(self, steps: int) -> int:
        """Return the lowest tick that has so many steps before it."""
        return (self.first or 0) + steps

    def ticks(self, start: int, stop: int) -> Sequence[int]:
        return range(self.after(start), self.after(stop))

    def timeline(self, start: int, stop: int) -> Timeline:
        return Timeline(self.clock, self.time(self.after(0)), stop - start, None, start, None, True)

    def covering(self, ticks: Sequence[int]) -> tuple[Timeline, Sequence[int]] | None:
        """Return some steps that hold these rising ticks, and all their ticks, unless they lie before the run."""
        start, stop = self.step(ticks[0]), self.step(ticks[-1]) + 1
        return (self.timeline(start, stop), self.ticks(start, stop)) if start >= 0 else None

    def forget(self, stop: int) -> None:
        """The steps before this one are no longer needed."""

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        self.anchor, self.first = saved["position"][:2]
        self._settle_clock()


class UnevenAxis:
    """Every time that has a row is a step. A tick is a date's nanoseconds, or the bits of a number."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.anchor: Time | None = None  # the first time that the centre saw, which shows whether they are dates
        self.first: int | None = None
        self._ticks: list[int] = []
        self._forgotten, self._before = 0, 0  # the number of steps before those, and the tick of the last of them

    def place(self, name: str, time: Time) -> tuple[int | None, bool]:
        time = float(time) if self.clock.style.format == "number" else time
        if self.anchor is None:
            self.anchor, self.clock = time, replace(self.clock, dates=isinstance(time, int))
        if isinstance(time, int) != self.clock.dates:
            theirs, ours = ("plain numbers", "dates") if self.clock.dates else ("dates", "plain numbers")
            raise InputError(
                f"The times of node {name} are {theirs}, but those of the run are {ours}. If they count from 1970, "
                "set `time: {format: unix}` in that sensor's `data`."
            )
        if isinstance(time, int):
            return (time if abs(time) < 2**63 - 1 else None), False
        bits: int = struct.unpack("<q", struct.pack("<d", abs(time)))[0]
        return (bits if time > 0 else -bits) if math.isfinite(time) else None, False

    def time(self, tick: int) -> Time:
        return tick if self.clock.dates else math.copysign(struct.unpack("<d", struct.pack("<q", abs(tick)))[0], tick)

    def add(self, tick: int) -> None:
        place = bisect_left(self._ticks, tick)
        if self._ticks[place : place + 1] != [tick]:
            self._ticks.insert(place, tick)
        self.first = tick if self.first is None else min(tick, self.first)

    def step(self, tick: int) -> int:
        if self._forgotten and tick <= self._before:
            return -1
        return self._forgotten + bisect_left(self._ticks, tick)

    def after(self, steps: int) -> int:
        if kept := min(steps - self._forgotten, len(self._ticks)):
            return self._ticks[kept - 1] + 1
        return self._before + 1 if self._forgotten else self.first or 0

    def ticks(self, start: int, stop: int) -> Sequence[int]:
        return self._ticks[start - self._forgotten : stop - self._forgotten]

    def timeline(self, start: int, stop: int) -> Timeline:
        return self._at(self.ticks(start, stop), start)

    def covering(self, ticks: Sequence[int]) -> tuple[Timeline, Sequence[int]] | None:
        return (self._at(ticks, start), ticks) if (start := self.step(ticks[0])) >= 0 else None

    def _at(self, ticks: Sequence[int], start: int) -> Timeline:
        stamps = np.array([self.time(tick) for tick in ticks], np.int64 if self.clock.dates else np.float64)
        previous = self.time(self.after(start) - 1) if start else None
        return Timeline(self.clock, self.time(self.first or 0), len(stamps), stamps, start, previous, True)

    def forget(self, stop: int) -> None:
        if (count := stop - self._forgotten) > 0:
            self._forgotten, self._before = stop, self._ticks[count - 1]
            del self._ticks[:count]

    def snapshot(self) -> dict[str, Any]:
        return {"steps": [self._forgotten, self._before, self._ticks]}

    def restore(self, saved: dict[str, Any]) -> None:
        (self.anchor, self.first), (self._forgotten, self._before, self._ticks) = saved["position"][:2], saved["steps"]
        self.clock = self.clock if self.anchor is None else replace(self.clock, dates=isinstance(self.anchor, int))


Axis: TypeAlias = EvenAxis | UnevenAxis
