"""Turn the times on a local clock into UTC. All times are nanoseconds since 1970."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..errors import BadCell, InputError, Place, suggest

SECOND = 10**9
DAY = 86_400 * SECOND
_SKIPPED = "does not exist in {}, as the clocks went forward. If the logger's did not, give `zone` as an offset."
_REPEATED = "comes twice in {}, as the clocks went back. Set `repeated_hour` to first or second in `time`."


def find_zone(name: str, place: Place) -> tzinfo:
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if found := re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d)(?::?([0-5]\d))?", name):
        return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
        hint = suggest(name, known) if known else "This machine has no zones: `pip install tzdata`."
        hint = "Give a name such as Europe/Berlin, or an offset such as +01:00." if "Choose" in hint else hint
        raise place.error(f"is {name!r}, which is not a time zone. {hint}") from None


class LocalClock:
    def __init__(self, zone: tzinfo, repeated_hour: str | None) -> None:
        self._zone = zone
        self._repeated_hour = repeated_hour
        self._steady = lru_cache(maxsize=4)(self._steady_offset)

    def next_instant(self, local: int, previous: float | None) -> int:
        """Convert one time of a stream, in which time goes forward."""
        if (offset := self._steady(local // DAY)) is not None:
            return local - offset
        first, second = self._instants(local)
        if first > second:
            raise BadCell(_SKIPPED.format(self._zone))
        if first == second or self._repeated_hour:
            return second if self._repeated_hour == "second" else first
        if previous is None:
            raise BadCell(_REPEATED.format(self._zone))
        return first if first > previous else second

    def instants(self, local: NDArray[np.int64], error: Callable[[int, str], InputError]) -> NDArray[np.int64]:
        """Convert a file's times. Where it runs through the repeated hour twice, its order tells which is which."""
        if isinstance(self._zone, timezone):
            return local - self._offset(0, 0)
        days, day_of_row = np.unique(local // DAY, return_inverse=True)
        offsets = [self._steady_offset(day) for day in days.tolist()]
        result = local - np.array([offset or 0 for offset in offsets], np.int64)[day_of_row]
        for day in (day for day, offset in enumerate(offsets) if offset is None):
            rows = np.flatnonzero(day_of_row == day)
            minutes, minute_of_row = np.unique(local[rows] // (60 * SECOND) * (60 * SECOND), return_inverse=True)
            shifts = np.array([self._instants(minute) for minute in minutes.tolist()]) - minutes[:, None]
            first, second = local[rows] + shifts[minute_of_row].T
            for row in rows[first > second][:1]:
                raise error(row, _SKIPPED.format(self._zone))
            result[rows] = first
            if len(twice := rows[first < second]):
                later = self._second_pass(local, twice)
                if later is None:
                    raise error(twice[0], _REPEATED.format(self._zone))
                result[twice[later]] = second[first < second][later]
        return result

    def comes_twice(self, local: int) -> bool:
        first, second = self._instants(local // (60 * SECOND) * (60 * SECOND))
        return first < second

    def _second_pass(self, local: NDArray[np.int64], twice: NDArray[np.intp]) -> slice | None:
        turns = np.flatnonzero(np.diff(local[twice]) < 0)
        if not len(turns):  # hourly rows show the same time twice
            turns = np.flatnonzero(np.diff(local[twice]) == 0) if len(twice) == 2 else turns
        around = local[max(twice[0] - 1, 0) : twice[-1] + 2]
        if len(turns) == 1 and (np.diff(around) < 0).sum() <= 1 and around[0] <= around[-1]:
            return slice(turns[0] + 1, None)
        return {"first": slice(0), "second": slice(None), None: None}[self._repeated_hour]

    def _instants(self, local: int) -> tuple[int, int]:
        """They differ only in a repeated hour, and in a skipped one, where the first is the later."""
        return local - self._offset(local, 0), local - self._offset(local, 1)

    def _steady_offset(self, day: int) -> int | None:
        """Return the offset from UTC, unless it changes on this day."""
        offsets = {self._offset(time, fold) for time in (day * DAY, (day + 1) * DAY - 1) for fold in (0, 1)}
        return offsets.pop() if len(offsets) == 1 else None

    def _offset(self, local: int, fold: int) -> int:
        moment = (datetime(1970, 1, 1) + timedelta(seconds=local // SECOND)).replace(fold=fold)
        return int((self._zone.utcoffset(moment) or timedelta()).total_seconds()) * SECOND
