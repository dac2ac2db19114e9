"""Lengths and points of time, as a scenario writes them."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal

from ..errors import Place
from . import calendar
from .zones import DAY

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
_NANOSECONDS |= {"d": 86400 * 10**9}
_UNITS = _NANOSECONDS | {"w": 7 * DAY, "mo": calendar.MONTH, "y": 12 * calendar.MONTH}
_SPELT_OUT = {"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d", "\xb5s": "us"}
_SPELT_OUT |= {"week": "w", "month": "mo", "year": "y", "yr": "y"}
_TOLERANCES_IN_A_STEP = 20  # by default


def duration(value: float | str, place: Place) -> int | float:
    """Return a plain number as it is, and text such as 1h in nanoseconds. A month or a year is an average one."""
    if isinstance(value, str):
        if found := re.fullmatch(r"\s*(\d{1,20}(?:\.\d*)?|\.\d+)\s*(\D+?)\s*", value):
            unit = _SPELT_OUT.get(found[2]) or _SPELT_OUT.get(found[2].removesuffix("s"), found[2])
            if 1 <= (length := int(Decimal(found[1]) * _UNITS.get(unit, 0))) < 2**63:
                return length
    elif 0 < value < float("inf"):
        return int(value) if float(value).is_integer() and value < 2**31 else value
    raise place.error(f"should be a positive number, or a duration such as 1h ({', '.join(_UNITS)}), not {value!r}.")


def tolerance_of(given: float | str | None, step: int | float, dates: bool, place: Place) -> int | float:
    if given is None:
        return step // _TOLERANCES_IN_A_STEP if dates else step / _TOLERANCES_IN_A_STEP
    if given == 0 or (isinstance(given, str) and re.fullmatch(rf"\s*0+(\.0*)?\s*({'|'.join(_NANOSECONDS)})\s*", given)):
        return 0
    tolerance = duration(given, place)
    if isinstance(given, str) != dates:
        raise place.error(f"{'needs a unit, as in 4ms' if dates else 'should have no unit'}, like time.step.")
    if 2 * tolerance >= step:
        raise place.error("should be less than half of time.step, or a time could belong to two steps.")
    return tolerance


def instant(value: float | str, zone: tzinfo | None, place: Place) -> int | float:
    """Return a plain number or, given the `zone` of a date that names none, nanoseconds since 1970."""
    if zone is None:
        if isinstance(value, str) or not math.isfinite(value):
            raise place.error("should be a number. For a date, give time.step a unit, as in 1d.")
        return value
    try:
        moment = datetime.fromisoformat(text + "-01" * (2 - text.count("-")) if len(text := str(value)) < 8 else text)
    except ValueError:
        raise place.error(f"should be a date such as 2024-01-31 or 2024-01-31T06:00, not {value!r}.") from None
    if not 1680 <= moment.year < 2258:
        raise place.error("should lie in the years 1680 to 2257.")
    since = moment.replace(tzinfo=moment.tzinfo or zone) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // timedelta(microseconds=1) * 1000


def spell_duration(nanoseconds: int) -> str:
    unit = next(unit for unit, length in reversed(_NANOSECONDS.items()) if nanoseconds % length == 0)
    return f"{nanoseconds // _NANOSECONDS[unit]}{unit}"
