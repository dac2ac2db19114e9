"""Steps that follow the calendar: months, or days from one local midnight to the next. Times are nanoseconds, UTC."""

from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .zones import DAY, SECOND

MONTH = 2_629_746 * SECOND  # on average


def later(
    origin: int, zone: tzinfo, months: int, days: int, counts: NDArray[Any], same_day: bool = False
) -> NDArray[np.int64]:
    """Return the times so many steps after `origin`. From a month's last day they are last days, unless `same_day`."""
    day, time = divmod(origin + _offset_at(zone, origin), DAY)
    if months:
        month = np.datetime64(day, "D").astype("M8[M]")
        firsts, nexts = (_first_days(month + counts * months + more) for more in (0, 1))
        is_last = day + 1 == _first_days(month + 1) and not same_day
        dates = np.minimum(firsts + (31 if is_last else day - _first_days(month)), nexts - 1)
    else:
        dates = day + counts * days
    local = np.clip(dates, -106_000, 106_000) * DAY + time  # the years that nanoseconds can count
    return np.array([each - _offset_on_the_clock(zone, each) for each in local.tolist()], np.int64)


def are_midnights(times: NDArray[Any], zone: tzinfo) -> bool:
    """Where the clocks skip midnight, the day's first moment counts as that."""
    days = ((time + _offset_at(zone, time)) // DAY * DAY for time in times.tolist())
    return all(day - _offset_on_the_clock(zone, day) == time for day, time in zip(days, times.tolist(), strict=True))


def keep_time_of_day(times: NDArray[Any], zone: tzinfo) -> bool:
    return len({(time + _offset_at(zone, time)) % DAY for time in times.tolist()}) == 1 or are_midnights(times, zone)


def keep_late_day(times: NDArray[Any], zone: tzinfo) -> bool:
    """Whether all are on the 28th, the 29th or the 30th, as far as their months allow, and not all on last days."""
    days = np.array([(time + _offset_at(zone, time)) // DAY for time in times.tolist()])
    months = days.astype("M8[D]").astype("M8[M]")
    dates, lengths = days - _first_days(months) + 1, _first_days(months + 1) - _first_days(months)
    return bool(dates.max() >= 28 and (dates == np.minimum(dates.max(), lengths)).all() and (dates < lengths).any())


def _first_days(months: Any) -> Any:
    return months.astype("M8[D]").astype(np.int64)


def _offset_at(zone: tzinfo, instant: int) -> int:
    return _in_nanoseconds(datetime.fromtimestamp(instant // SECOND, zone))


@lru_cache(maxsize=2**16)
def _offset_on_the_clock(zone: tzinfo, local: int) -> int:
    return _in_nanoseconds(np.datetime64(local // SECOND, "s").item().replace(tzinfo=zone))


def _in_nanoseconds(moment: datetime) -> int:
    offset = moment.utcoffset()
    return int(offset.total_seconds()) * SECOND if offset else 0
