"""The step between rows: as the caller gave it, or as the times show it."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.errors import Place
from ..inputs.time import calendar
from ..inputs.time.durations import duration, spell_duration
from ..inputs.time.schema import TimeSpec
from ..inputs.time.zones import DAY, SECOND, find_zone
from .containers import is_a
from .times import Times

Span: TypeAlias = float | str | timedelta | np.timedelta64 | None  # or a pandas offset
Length: TypeAlias = float | str | None  # as a scenario file writes it

_MONTHS = {f"{unit}{edge}": n for unit, n in (("Month", 1), ("Quarter", 3), ("Year", 12)) for edge in ("Begin", "End")}
_DAYS = {"Day": 1, "Week": 7}


def length_of(given: Any, key: str) -> Length:
    """Return a number or text as it is, and a timedelta or a pandas offset as text with a unit."""
    if isinstance(given, np.floating | np.integer) and not isinstance(given, np.timedelta64):
        given = given.item()
    if isinstance(given, int | float | str | None):
        return given
    if (length := _spelt(given)) is None:
        raise InputError(
            f"{key} should be a number, a timedelta, or text such as '1h' or '1mo', not {given!r}. For business "
            "days and the like, number the rows."
        )
    return length


def _spelt(given: Any) -> Length:
    if isinstance(given, timedelta | np.timedelta64):
        if isinstance(given, timedelta) and not hasattr(given, "asm8"):
            return _fixed(given // timedelta(microseconds=1) * 1000)
        given = getattr(given, "asm8", given)
        if np.datetime_data(given.dtype)[0] in ("M", "Y"):
            return f"{given.astype('m8[M]').astype(np.int64)}mo"
        return None if np.isnat(given) else _fixed(int(given.astype("m8[ns]").astype(np.int64)))
    if not is_a(given, "pandas.tseries.offsets", "BaseOffset"):
        return None
    kind, parts = type(given).__name__, given.kwds
    if kind in _MONTHS:
        return f"{given.n * _MONTHS[kind]}mo"
    if kind in _DAYS:
        return _fixed(given.n * _DAYS[kind] * DAY)
    if is_a(given, "pandas.tseries.offsets", "Tick"):
        return _fixed(given.nanos)
    if kind == "DateOffset" and parts and parts.keys() <= {"years", "months"}:
        return f"{given.n * (12 * parts.get('years', 0) + parts.get('months', 0))}mo"
    if kind == "DateOffset" and parts.keys() <= {"weeks", "days", "hours", "minutes", "seconds"}:
        return _spelt(given.n * timedelta(**parts or {"days": 1}))
    return None


def _fixed(nanoseconds: int) -> Length:
    return spell_duration(nanoseconds) if nanoseconds else 0


def time_spec(
    times: Sequence[Times], step: Span, continuous: bool, notes: list[str], may_vary: bool = False
) -> TimeSpec | None:
    """`times` has every sensor's, which are of one kind, or none if rows are steps.

    With `may_vary`, times that show no step are irregular, as they always are for a `continuous` model.
    """
    length = length_of(step, "step")
    if not times:
        return None if length is None else TimeSpec(step=length)
    dates = times[0].dates
    if isinstance(length, str) and not dates and (not isinstance(step, str) or all(each.elapsed for each in times)):
        length = _in_seconds(length, "step")
    if length is not None and isinstance(length, str) != dates:
        raise InputError("step needs a unit, as in '1h', if the times are dates, and none if they are numbers.")
    length = _shortest_period(times) if length is None else length
    if length is None and continuous:
        return TimeSpec(column="time")
    stamps = np.unique(np.concatenate([each.stamps for each in times]))
    intervals, zone = np.diff(stamps), _calendar_zone(times, stamps)
    if length is None:
        length = _evident_span(stamps, zone, times) if dates else _evident_step(intervals)
    if length is None and may_vary:
        return TimeSpec(column="time")
    if length is None:
        hint = " If the index only counts rows, some of which were dropped, that is step=1." * times[0].row_numbers
        raise InputError(
            "The times are not evenly spaced. Pass the `step` that model.transition is for, or give the model in "
            f"continuous time, by its kind or its drift.{hint}"
        )
    could_be_rows = all(each.row_numbers for each in times) and length != 1 and len(intervals)
    if could_be_rows and (step is None or length != np.gcd.reduce(intervals.astype(np.int64))):
        notes.append(
            f"The index was taken as times, with a step every {length:g}. If it only counts rows, some of which were "
            "dropped, keep those rows as NaN. If it does hold times, pass it as `times`."
        )
    long = dates and duration(length, Place(keys=("step",))) >= DAY
    return TimeSpec(column="time", step=length, zone=_zone_name(zone) if long else None)


def forecast_of(forecast: Span, spec: TimeSpec | None, times: Sequence[Times]) -> Length:
    """Timedeltas count in seconds, so a span must be put in their terms."""
    length = length_of(forecast, "forecast")
    if not (isinstance(length, str) and spec and times and all(each.elapsed for each in times)):
        return length
    seconds = _in_seconds(length, "forecast")
    return seconds if spec.step is None else math.ceil(seconds / float(spec.step) * (1 - 1e-12))


def _in_seconds(length: str, key: str) -> float:
    nanoseconds = duration(length, Place(keys=(key,)))
    if nanoseconds % calendar.MONTH == 0:
        raise InputError(f"{key} is in months, so the times should be dates.")
    return nanoseconds / SECOND


def _shortest_period(times: Iterable[Times]) -> Length:
    lengths = [None if each.period is None else _spelt(each.period) for each in times]
    spans = [length for length in lengths if length]
    return min(spans, key=lambda length: duration(length, Place())) if len(spans) == len(lengths) else None


def _evident_step(intervals: NDArray[Any]) -> Length:
    """A transition is for one length of step, so it is taken from the times only where they leave no doubt."""
    if not len(intervals) or (intervals.min() == 1 and not (intervals % 1).any()):
        return 1
    return float(f"{intervals.mean():.14g}") if np.allclose(intervals, intervals[0], rtol=1e-6, atol=0) else None


def _evident_span(stamps: NDArray[Any], zone: tzinfo, times: Sequence[Times]) -> Length:
    intervals, unit = np.diff(stamps), math.gcd(*(each.months for each in times))
    if not len(intervals):
        return f"{unit}mo" if unit else "1s"
    if intervals.min() > 27 * DAY:
        counts = np.rint((stamps - stamps[0]) / calendar.MONTH).astype(np.int64)
        same_day = calendar.keep_late_day(stamps, zone)
        if np.array_equal(calendar.later(int(stamps[0]), zone, 1, 0, counts, same_day), stamps):
            months = np.diff(counts)
            if months.min() == 1 or (months == months[0]).all():
                return f"{months.min()}mo"
            if unit:
                return f"{unit}mo"
    days = np.rint(intervals / DAY)
    if days[0] and (days == days[0]).all() and zone is not UTC and calendar.keep_time_of_day(stamps, zone):
        return f"{days[0]:.0f}d"
    return f"{intervals[0]}ns" if (intervals == intervals[0]).all() else None


def _calendar_zone(times: Sequence[Times], stamps: NDArray[Any]) -> tzinfo:
    """Of several zones, prefer one in which the times are midnights."""
    zones = list({_zone_name(each.zone): each.zone for each in times if each.zone is not None}.values())
    zones = [zone for zone in zones if zones[1:] and calendar.are_midnights(stamps[:400], zone)] or zones
    name = _zone_name(zones[0]) if zones else None
    return UTC if name is None else find_zone(name, Place(keys=("times",)))


def _zone_name(zone: tzinfo) -> str | None:
    """The name by which every node finds the zone: that of zoneinfo, pytz or dateutil, or else a fixed offset."""
    path = str(getattr(zone, "_filename", ""))
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or path.partition("zoneinfo/")[2]:
        return None if name == "UTC" else str(name)
    offsets = {datetime(2024, month, 1, tzinfo=UTC).astimezone(zone).strftime("%z") for month in (1, 7)}
    return offsets.pop() if len(offsets) == 1 and "+0000" not in offsets else None
