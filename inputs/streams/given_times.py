"""Check the time that a program gives with a row, and count it as the run's clock does."""

import math
from datetime import date
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import BadCell, InputError, Place
from ..tables.cells import NumberReader
from ..tables.schema import DataSpec
from ..tables.stamps import StampReader
from ..time.schema import UNIX_DIGITS, StampSpec
from ..time.timeline import Clock


class GivenTimes:
    """Text, and numbers that stand for dates, are read as in the sensor's file."""

    def __init__(self, clock: Clock, style: StampSpec, place: Place) -> None:
        numbers = NumberReader(DataSpec(file="", decimal="."), ",")
        self._clock, self._numbers_are_dates = clock, style.format in (*UNIX_DIGITS, "excel")
        self._written = StampReader(style, True, numbers, place)
        self._written.monthly = clock.months > 0
        self._iso = StampReader(StampSpec(zone=style.zone), True, numbers, place)
        self._dates: bool | None = clock.dates
        if clock.irregular:  # without a format, the first row shows whether there are dates
            self._dates = None if style.format is None else style.format != "number"
        self._timed = True if clock.column else None
        self._previous: int | float | None = None

    def read(self, time: Any) -> int | float | None:
        """Return nanoseconds since 1970 for a date, a float for a number, and None where the row is the step."""
        if time is None and self._timed:
            reason = "the scenario has a time.column" if self._clock.column else "earlier rows had one"
            raise InputError(f"time is needed, as {reason}.")
        if time is None:
            return None
        if self._timed is False:
            raise InputError("time should be left out, as earlier rows had none.")
        if isinstance(time, date | np.datetime64):
            text = np.datetime_as_string(time) if isinstance(time, np.datetime64) else time.isoformat()
            return self._date(time, self._iso, _with_a_day(str(text)))
        if isinstance(time, bool | np.timedelta64) or not isinstance(time, str | Real):
            raise InputError(f"time should be a number or a date, not {time!r:.60}.")
        if isinstance(time, str):
            return self._date(time, self._written, time.strip())
        exact = int(time) if isinstance(time, Integral) else float(time)
        if isinstance(exact, float) and not math.isfinite(exact):
            raise InputError(f"time should be finite, not {exact}.")
        if self._numbers_are_dates:
            return self._date(exact, self._written, repr(exact))
        if self._dates:
            raise InputError(f"time should be a date, as this run's times are, not {exact!r}.")
        if isinstance(exact, int) and abs(exact) > 2**53:
            raise InputError("time has more digits than a plain number holds. Give a date, or set time.format.")
        return float(exact)

    def taken(self, time: int | float | None) -> None:
        """Only a row that was sent binds those after it."""
        self._timed, self._previous = time is not None, time
        if time is not None:
            self._dates = isinstance(time, int)

    def _date(self, given: Any, reader: StampReader, text: str) -> int:
        if self._dates is False:
            raise InputError(f"time should be a plain number, as this run's times are, not {given!r:.60}.")
        try:
            instant, is_local = reader.read(text)
            zone = reader.local if is_local else None
            return zone.next_instant(int(instant), self._previous) if zone else int(instant)
        except BadCell as error:
            raise InputError(f"time {text!r:.60} {'is no date.' if text == 'NaT' else error}") from None


def _with_a_day(text: str) -> str:
    """NumPy writes a year or a month without one."""
    return text + "-01-01"[len(text) - 4 :] if text[:4].isdigit() and len(text) in (4, 7) else text
