"""Time: how a scenario counts it, what span a node has, and the steps on which all nodes agree."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, timezone, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimation.record import record
from ..errors import InputError, Place
from . import calendar
from .durations import duration, instant, tolerance_of
from .schema import MAX_STEPS, StampSpec, TimeSpec, check_style, listed
from .zones import DAY, find_zone

_MOSTLY_EMPTY = 1_000_000, 100  # a run past this many steps must have a row for one step in so many
_NUMBER = int | float


def mostly_empty(steps: float, rows: int) -> bool:
    """Whether a run has so many more steps than rows that a time is probably wrong."""
    return steps > min(MAX_STEPS, max(_MOSTLY_EMPTY[0], _MOSTLY_EMPTY[1] * rows))


@record
class Clock:
    """Dates are counted in whole nanoseconds since 1970, UTC. Other times are plain numbers.

    A `step` of 0 makes time irregular. Only the data then show whether they have dates, so ask the timeline's clock.
    """

    column: str | None = None
    step: int | float = 1
    dates: bool = False
    style: StampSpec = StampSpec()
    tolerance: int | float = 0  # a time this near to a step belongs to it; in the unit of `step`
    months: int = 0  # in a step that follows the calendar. `step` is then its average length
    local_days: bool = False  # steps keep the local time of day, as the data's times do
    same_day: bool = False  # months keep the day's number, even if the first step is on a month's last day
    start: int | float = 0  # the time of step 0, where the rows have none

    @classmethod
    def of(cls, spec: TimeSpec | None, place: Place) -> Clock:
        if spec is None:
            return cls()
        check_style(spec, place)
        column = " ".join(listed(spec.column)) or None
        if spec.longest_gap is not None:
            duration(spec.longest_gap, place.at("longest_gap"))
        dated = spec.format not in (None, "number") or spec.zone is not None or spec.day_first is not None
        if spec.step is None and spec.tolerance is not None:
            raise place.at("tolerance").error("needs a time.step, as it says how far from a step a time may lie.")
        if spec.start is not None and column:
            raise place.at("start").error("is for rows that have no times, but time.column gives them. Remove one.")
        if spec.step is None and column:
            return cls(column, 0, spec.format not in (None, "number"), spec)
        step, dates = duration(1 if spec.step is None else spec.step, place.at("step")), isinstance(spec.step, str)
        if dated and not dates:
            raise place.at("step").error("needs a unit, as in 1s, and `time` a column, as the times are dates.")
        if dates and spec.format == "number":
            raise place.at("step").error("should have no unit, as the times are plain numbers.")
        months, rest = divmod(step, calendar.MONTH) if re.search(r"\d\s*(mo|y)", str(spec.step)) else (0, 0)
        if rest:
            raise place.at("step").error("should be a whole number of months.")
        tolerance = tolerance_of(spec.tolerance, step, dates, place.at("tolerance"))
        clock = cls(column, step, dates, spec, tolerance, int(months))
        if spec.start is None:
            return clock
        start = instant(spec.start, clock.zone if dates else None, place.at("start"))
        local = dates and not months and step % DAY == 0 and clock.are_midnights(np.array([start]))
        return replace(clock, start=start, local_days=local and not isinstance(clock.zone, timezone))

    @cached_property
    def zone(self) -> tzinfo:
        return UTC if self.style.zone is None else find_zone(self.style.zone, Place(keys=("time", "zone")))

    @cached_property
    def has_local_days(self) -> bool:
        """Whether a step is whole days, in a zone where days differ in length."""
        whole = self.dates and self.step > 0 and self.step % DAY == 0 and not self.months
        return whole and self.column is not None and not isinstance(self.zone, timezone)

    @property
    def may_follow_calendar(self) -> bool:
        return self.follows_calendar or self.has_local_days

    @property
    def follows_calendar(self) -> bool:
        return bool(self.months) or self.local_days

    def are_midnights(self, times: NDArray[Any]) -> bool:
        return calendar.are_midnights(times, self.zone)

    def calendar_fields(self, times: NDArray[Any]) -> dict[str, bool]:
        """Return what a node's times say of the calendar, for its `join`."""
        if self.months:
            return {"same_day": True} if calendar.keep_late_day(times, self.zone) else {}
        return {"local_days": True} if self.has_local_days and calendar.keep_time_of_day(times, self.zone) else {}

    @property
    def agreed_calendar(self) -> dict[str, bool]:
        return {key: True for key in ("local_days", "same_day") if getattr(self, key)}

    def on_calendar_of(self, spans: Collection[Mapping[str, Any]]) -> Clock:
        local_days = self.has_local_days and all(span.get("local_days") is True for span in spans)
        same_day = bool(self.months) and any(span.get("same_day") is True for span in spans)
        return replace(self, local_days=local_days, same_day=same_day) if local_days or same_day else self

    def after(self, origin: int | float, steps: int) -> int | float:
        """Return the time so many even steps after `origin`."""
        return (
            self.by_calendar(origin, np.array([steps])).item() if self.follows_calendar else origin + self.step * steps
        )

    def by_calendar(self, origin: int | float, steps: NDArray[Any]) -> NDArray[np.int64]:
        return calendar.later(int(origin), self.zone, self.months, int(self.step // DAY), steps, self.same_day)

    def describe(self) -> dict[str, str]:
        """Return what all parties must agree on. A tolerance that is not given follows from the step."""
        unit = " ns" if self.dates else ""
        given = isinstance(self.style, TimeSpec) and self.style.tolerance is not None
        step = f"{self.months} months in {self.zone}" if self.months else f"{self.step}{unit}"
        start = {"time.start": self.label(self.start) + f" in {self.zone}" * self.local_days} if self.start else {}
        return {"time.step": step} | start | ({"time.tolerance": f"{self.tolerance}{unit}"} if given else {})

    @property
    def irregular(self) -> bool:
        """Whether the steps are the times at which any node has a row."""
        return self.step == 0

    def label(self, time: float) -> str:
        if not (self.dates and abs(time) < 2**63):
            return f"{time:.15g}"
        return f"{np.datetime64(int(time), 'ns')}".removesuffix(".000000000") + "Z"

    def exact(self, time: int | float) -> int | float:
        """Another program may send a date as a float, which holds it only to the microsecond."""
        return round(int(time), -3) if self.dates and isinstance(time, float) else time

    def agree(self, spans: Mapping[str, Mapping[str, Any]]) -> Timeline:
        """Return the timeline that covers the times in every node's `join`."""
        for name, span in spans.items():
            for key in ("first", "last", "rows"):
                if not isinstance(span.get(key), _NUMBER):
                    raise InputError(f"Node {name} did not state its first time, its last time and its rows.")
        if self.irregular:
            return self._unite(spans)
        first = min(spans, key=lambda name: spans[name]["first"])
        last = max(spans, key=lambda name: spans[name]["last"])
        origin, end = self.exact(spans[first]["first"]), self.exact(spans[last]["last"])
        steps = (end - origin) / self.step + 1
        rows = sum(span["rows"] for span in spans.values())
        if not steps >= 1 or mostly_empty(steps, rows) or (self.dates and end - origin >= 2**63):
            raise InputError(
                f"The readings run from {self.label(origin)} ({spans[first].get('first_at', first)}) to "
                f"{self.label(end)} ({spans[last].get('last_at', last)}). That is {steps:,.0f} steps for {rows:,} "
                "rows, past the limit. Check those times, and time.step; without it, only times with a row are steps."
            )
        origin = self.start or origin  # rows without times count from 0
        return Timeline(self.on_calendar_of(spans.values()), origin, round(steps))

    def _unite(self, spans: Mapping[str, Mapping[str, Any]]) -> Timeline:
        kinds = {_are_dates(span.get("stamps"), f"Node {name}"): name for name, span in spans.items()}
        if len(kinds) > 1:
            raise InputError(
                f"The times of {kinds[True]} are dates, but those of {kinds[False]} are plain numbers. If they count "
                "from 1970, set `time: {format: unix}` in that sensor's `data`."
            )
        stamps = np.sort(np.concatenate([span["stamps"] for span in spans.values()]), kind="stable")  # merges runs
        stamps = stamps[np.append(True, stamps[1:] != stamps[:-1])]
        if len(stamps) > MAX_STEPS:
            raise InputError(f"The readings have {len(stamps):,} different times, and the limit is {MAX_STEPS:,}.")
        return Timeline.at(self, stamps)


def _are_dates(stamps: Any, sender: str) -> bool:
    valid = isinstance(stamps, np.ndarray) and stamps.ndim == 1 and len(stamps) and stamps.dtype in (np.int64, float)
    if not (valid and (stamps[1:] > stamps[:-1]).all()):
        raise InputError(f"{sender} did not state its times in rising order, as a scenario without time.step needs.")
    return bool(stamps.dtype == np.int64)


@record
class Timeline:
    """The steps of a run, or a `part` of them. Its methods count steps from its own first one."""

    clock: Clock
    origin: int | float  # the time of the run's step 0
    steps: int
    stamps: NDArray[Any] | None = None  # the time of each step, if irregular: int64 for dates, otherwise float64
    first: int = 0  # the number of its first step in the run
    previous: int | float | None = None  # the time of the step before that, if irregular
    is_part: bool = False
    own_stamps: Mapping[str, NDArray[Any]] | None = None  # each node's in the whole run, if it is told of no others

    def part(self, start: int, stop: int) -> Timeline:
        stamps = None if self.stamps is None else self.stamps[start:stop]
        previous = self.stamps[start - 1].item() if start and self.stamps is not None else self.previous
        return Timeline(
            self.clock, self.origin, stop - start, stamps, self.first + start, previous, True, self.own_stamps
        )

    def told_to(self, name: str) -> Timeline:
        """Return the steps that a node is asked for. If it has none among these, it is asked for one beside them."""
        if self.own_stamps is None or self.stamps is None:
            return self
        own = self.own_stamps[name]
        start = min(int(np.searchsorted(own, self.stamps[0])), len(own) - 1)
        stop = max(int(np.searchsorted(own, self.stamps[-1], "right")), start + 1)
        return Timeline.at(self.clock, own).part(start, stop)

    def fields_for(self, name: str) -> dict[str, Any]:
        if (told := self.told_to(name)) is self:
            return self.as_fields()
        return {"origin": told.origin, "steps": told.steps, "first": told.first, "own": True}

    def extended(self, forecast: float | str, place: Place) -> Timeline:
        """Go on for so many steps, or for a span of time. With irregular times, its end is the one further step."""
        clock, length = self.clock, duration(forecast, place)
        if isinstance(forecast, str) and not clock.dates:
            raise place.error("should have no unit, as the times are plain numbers.")
        if self.stamps is not None:
            if clock.dates and not isinstance(forecast, str):
                raise place.error("needs a unit, as in 10min: without time.step, there are no steps to count.")
            if not self.time_at(-1) < (end := self.time_at(-1) + length) < (2**63 if clock.dates else np.inf):
                raise place.error("ends at a time that cannot be written.")
            return replace(self, steps=self.steps + 1, stamps=np.append(self.stamps, end))
        more = -(-length // clock.step) if isinstance(forecast, str) else length
        if more % 1:
            raise place.error(f"should be a whole number of steps, not {forecast}.")
        end = self.origin + clock.step * (self.first + self.steps + more)
        if self.steps + more > MAX_STEPS or (clock.dates and end >= 9.1e18):
            raise place.error(f"goes past the limit of {MAX_STEPS:,} steps, or past the year 2258.")
        return replace(self, steps=self.steps + int(more))

    @classmethod
    def end_to_end(cls, parts: Sequence[Timeline]) -> Timeline:
        stamps = [part.stamps for part in parts if part.stamps is not None]
        return replace(
            parts[0], steps=sum(part.steps for part in parts), stamps=np.concatenate(stamps) if stamps else None
        )

    def with_step_before(self) -> Timeline:
        stamps = None if self.stamps is None else np.append(np.array(self.previous, self.stamps.dtype), self.stamps)
        return Timeline(self.clock, self.origin, self.steps + 1, stamps, self.first - 1, None, True)

    @classmethod
    def at(cls, clock: Clock, stamps: NDArray[Any]) -> Timeline:
        """Return the timeline whose steps are at these rising times."""
        return cls(replace(clock, step=0, dates=stamps.dtype == np.int64), stamps[0].item(), len(stamps), stamps)

    def as_fields(self) -> dict[str, Any]:
        fields = {"origin": self.origin, "steps": self.steps, "stamps": self.stamps}
        fields |= {"first": self.first, "previous": self.previous} if self.is_part else {}
        fields |= self.clock.agreed_calendar
        return {key: value for key, value in fields.items() if value is not None}

    @classmethod
    def from_fields(cls, clock: Clock, fields: Mapping[str, Any]) -> Timeline:
        origin, steps = fields.get("origin"), fields.get("steps")
        if not (isinstance(origin, int | float) and isinstance(steps, int) and 0 < steps <= MAX_STEPS):
            raise InputError("The centre did not state a valid origin and number of steps.")
        first, previous, is_part = fields.get("first", 0), fields.get("previous"), "first" in fields
        placed = isinstance(previous, int | float) or not (first and clock.irregular)
        if not (isinstance(first, int) and first >= 0 and placed):
            raise InputError("The centre did not state where its round lies in the run.")
        if not clock.irregular:
            return cls(clock.on_calendar_of([fields]), clock.exact(origin), steps, None, first, None, is_part)
        _are_dates(fields.get("stamps"), "The centre")
        return replace(cls.at(clock, fields["stamps"]), first=first, previous=previous, is_part=is_part)

    @cached_property
    def intervals(self) -> NDArray[np.float64]:
        """The time from each step to the next, in seconds for dates. Dates are subtracted before any rounding."""
        if self.clock.follows_calendar:
            return np.diff(self.instants) / 1e9
        if self.stamps is None:
            return np.broadcast_to(self.clock.step / (10**9 if self.clock.dates else 1), self.steps - 1)
        seconds = np.diff(self.stamps.view(np.uint64)) / 1e9 if self.clock.dates else np.diff(self.stamps)
        return np.asarray(seconds, np.float64)

    @cached_property
    def times(self) -> NDArray[Any]:
        """The time of each step: datetime64[ns] for dates, otherwise numbers."""
        if self.stamps is not None:
            return self.stamps.view("datetime64[ns]") if self.clock.dates else self.stamps
        origin, step, numbers = self.origin, self.clock.step, np.arange(self.first, self.first + self.steps)
        if self.clock.follows_calendar:
            return self.clock.by_calendar(origin, numbers).view("datetime64[ns]")
        if self.clock.dates:
            return np.asarray(origin + step * numbers).astype("datetime64[ns]")
        if isinstance(step, int) and float(origin).is_integer() and abs(origin) < 2**62:
            return int(origin) + step * numbers
        per_unit = round(1 / step)  # dividing gives 0.3 where multiplying gives 0.30000000000000004
        if per_unit and 1 / per_unit == step:
            return (origin * per_unit + numbers) / per_unit
        return origin + step * numbers.astype(np.float64)

    @property
    def instants(self) -> NDArray[Any]:
        """As `times`, with dates in nanoseconds."""
        return self.times.view(np.int64) if self.clock.dates else self.times

    def time_at(self, step: int) -> int | float:
        """Dates are in nanoseconds."""
        if self.stamps is None:
            return self.clock.after(self.origin, self.first + int(step))
        time: int | float = self.stamps[step].item()
        return time

    def label(self, step: int) -> str:
        return self.clock.label(self.time_at(step))

    def locate(self, times: NDArray[Any], exactly: bool = False) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Return a step next to each time, and whether the time is within the tolerance of it, or else `exactly` on it.

        A time outside these steps gets a step below 0 or past the last.
        """
        if self.stamps is not None:
            steps = np.searchsorted(self.stamps, times) - (times < self.stamps[0])
            outside = (steps < 0) | (steps == self.steps)
            return steps, outside | (self.stamps.take(steps, mode="clip") == times)
        tolerance = 0 if exactly else self.clock.tolerance
        if self.clock.follows_calendar:
            steps, index = np.unique(
                np.rint((times - self.origin) / self.clock.step).astype(np.int64), return_inverse=True
            )
            return steps[index] - self.first, np.abs(
                times - self.clock.by_calendar(self.origin, steps)[index]
            ) <= tolerance
        if self.clock.dates:
            steps, rest = np.divmod(times - self.origin, self.clock.step)
            early = rest >= self.clock.step - tolerance
            return steps + early - self.first, early | (rest <= tolerance)
        exact = (times - self.origin) / self.clock.step
        nearest = np.rint(exact)
        slack = 1e-6 + (tolerance + 4 * np.spacing(np.abs(times))) / self.clock.step
        return np.clip(nearest - self.first, -1, self.steps).astype(np.int64), np.abs(exact - nearest) <= slack
