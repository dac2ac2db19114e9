"""Find the step of a file's times, if they have one."""

import numpy as np
from msgspec.structs import replace

from ..errors import Place
from . import calendar
from .durations import spell_duration
from .schema import TimeSpec
from .timeline import Clock, Timeline, mostly_empty
from .zones import DAY

_CLOCK_CHANGES = (0, DAY // 48, DAY // 24)


def likely_step(times: np.ndarray, style: TimeSpec) -> float | str | None:
    """Return the shortest interval if the rising `times` lie on its grid, and fill a tenth of it or more."""
    if len(times) < 2:
        return None
    dates, shortest = times.dtype == np.int64, np.diff(times).min().item()
    steps = (times[-1].item() - times[0].item()) / shortest
    if steps > 10 * len(times) or mostly_empty(steps, len(times)):
        return None
    if dates and (months := round(shortest / calendar.MONTH)):
        spelt = f"{months}mo" if months % 12 else f"{months // 12}y"
        if _on_the_calendar(times, replace(style, step=spelt)):
            return spelt
    step = shortest if dates else float(f"{(times[-1] - times[0]) / round(steps):.9g}")
    even = Timeline(Clock("", step, dates), times[0].item(), round(steps) + 1).locate(times)[1].all()
    if not even:
        days = round(shortest / DAY) if dates else 0
        return f"{days}d" if days and _on_the_calendar(times, replace(style, step=f"{days}d")) else None
    return spell_duration(int(step)) if dates else int(step) if step.is_integer() else step


def _on_the_calendar(times: np.ndarray, spec: TimeSpec) -> bool:
    """Dates that carry their offset from UTC miss the steps by a change of the clocks, which the tolerance takes."""
    clock, origin = Clock.of(spec, Place(keys=("time",))), times[0].item()
    counts = np.rint((times - origin) / clock.step).astype(np.int64)
    clock = clock.on_calendar_of([clock.calendar_fields(times)])
    steps = clock.by_calendar(origin, counts) if clock.months else origin + counts * int(clock.step)
    misses = times - steps
    # The clocks change twice a year. Times that miss more often than that just jitter.
    changes = np.count_nonzero(np.diff(misses)) <= 2 + 2 * (times[-1].item() - origin) / (365 * DAY)
    return bool(changes and np.isin(np.abs(misses), _CLOCK_CHANGES).all())
