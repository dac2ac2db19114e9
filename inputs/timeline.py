"""Time: how a scenario counts it, what span a node has, and the steps on which all nodes agree."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .data_schema import MOST_STEPS, TimeSpec
from .errors import InputError, Place

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
_NANOSECONDS |= {"d": 86400 * 10**9}
_MOSTLY_EMPTY = 1_000_000, 100  # a run past this many steps must have a row for one step in so many


@dataclass(frozen=True)
class Clock:
    """Dates are counted in whole nanoseconds since 1970, UTC. Other times are plain numbers."""

    column: str | None = None
    step: int | float = 1
    dates: bool = False

    @classmethod
    def of(cls, spec: TimeSpec | None, place: Place) -> Clock:
        if spec is None:
            return cls()
        if isinstance(spec.step, str):
            found = re.fullmatch(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(_NANOSECONDS)})\s*", spec.step)
            if found and 1 <= (step := int(Decimal(found[1]) * _NANOSECONDS[found[2]])) < 2**62:
                return cls(spec.column, step, dates=True)
        elif 0 < spec.step < float("inf"):
            return cls(spec.column, int(spec.step) if spec.step.is_integer() and spec.step < 2**31 else spec.step)
        raise place.at("step").error(
            f"should be a positive number, or a duration such as 1h ({', '.join(_NANOSECONDS)}), not {spec.step!r}."
        )

    def label(self, time: float) -> str:
        return f"{np.datetime64(int(time), 'ns')}".removesuffix(".000000000") + "Z" if self.dates else f"{time:.15g}"

    def agree(self, spans: Mapping[str, Mapping[str, Any]]) -> Timeline:
        """Return the timeline that covers every node's span."""
        for name, span in spans.items():
            if not all(isinstance(span.get(key), int | float) for key in ("first", "last", "rows")):
                raise InputError(f"Node {name} did not state its first time, its last time and its rows.")
        first = min(spans, key=lambda name: spans[name]["first"])
        last = max(spans, key=lambda name: spans[name]["last"])
        origin, end = spans[first]["first"], spans[last]["last"]
        steps = round((end - origin) / self.step) + 1
        rows = sum(span["rows"] for span in spans.values())
        if steps > min(MOST_STEPS, max(_MOSTLY_EMPTY[0], _MOSTLY_EMPTY[1] * rows)):
            raise InputError(
                f"The readings run from {self.label(origin)} ({first}) to {self.label(end)} ({last}). That is "
                f"{steps:,} steps for {rows:,} rows, past the limit. Check those two times, and time.step."
            )
        return Timeline(self, origin, steps)


@dataclass(frozen=True, eq=False)
class Timeline:
    clock: Clock
    origin: int | float
    steps: int

    def as_fields(self) -> dict[str, Any]:
        return {"origin": self.origin, "steps": self.steps}

    @classmethod
    def from_fields(cls, clock: Clock, fields: Mapping[str, Any]) -> Timeline:
        origin, steps = fields.get("origin"), fields.get("steps")
        if not (isinstance(origin, int | float) and isinstance(steps, int) and 0 < steps <= MOST_STEPS):
            raise InputError("The centre did not state a valid origin and number of steps.")
        return cls(clock, origin, steps)

    @cached_property
    def times(self) -> NDArray[Any]:
        """The time of each step: datetime64[ns] for dates, otherwise numbers."""
        origin, step = self.origin, self.clock.step
        if self.clock.dates:
            return np.asarray(origin + step * np.arange(self.steps)).astype("datetime64[ns]")
        if isinstance(step, int) and float(origin).is_integer() and abs(origin) < 2**62:
            return int(origin) + step * np.arange(self.steps)
        per_unit = round(1 / step)  # dividing gives 0.3 where multiplying gives 0.30000000000000004
        if per_unit and 1 / per_unit == step:
            return (origin * per_unit + np.arange(self.steps)) / per_unit
        return origin + step * np.arange(self.steps, dtype=np.float64)

    def label(self, step: int) -> str:
        return self.clock.label(self.origin + self.clock.step * int(step))

    def locate(self, times: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Return the nearest step to each time, and whether the time falls on that step."""
        if self.clock.dates:
            steps, rest = np.divmod(times - self.origin, self.clock.step)
            return steps, rest == 0
        exact = (times - self.origin) / self.clock.step
        nearest = np.rint(exact)
        slack = 1e-6 + 4 * np.spacing(np.abs(times)) / self.clock.step
        return np.clip(nearest, -1, self.steps).astype(np.int64), np.abs(exact - nearest) <= slack
