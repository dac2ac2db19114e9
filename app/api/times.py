"""The times of rows, from numbers, dates, periods or timedeltas in any container."""

import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.record import record
from ..inputs.errors import Place
from ..inputs.matrices import as_floats
from ..inputs.time.zones import find_zone
from .containers import is_a, is_temporal

_TIMES = (date, timedelta, np.datetime64, np.timedelta64)
_KINDS = "(or the index) should be numbers, dates or timedeltas, one for each row. For text, try pandas.to_datetime."


@record
class Times:
    stamps: NDArray[Any]  # int64 nanoseconds since 1970 for dates, otherwise float64
    missing: NDArray[np.bool_]
    zone: tzinfo | None = None
    period: Any = None  # the frequency of pandas periods, each of which counts as its start
    months: int = 0  # in the unit of datetime64[M] or [Y]
    elapsed: bool = False  # they were timedeltas, and are seconds
    whole_index: bool = False  # an index of integers, which may only count the rows
    named: bool = False

    @property
    def dates(self) -> bool:
        return bool(self.stamps.dtype == np.int64)

    @property
    def kind(self) -> str:
        return "plain times" if not self.dates else "dates with a zone" if self.zone else "dates without a zone"

    @property
    def row_numbers(self) -> bool:
        """Whether it looks like pandas' default index, perhaps filtered or shuffled."""
        return self.whole_index and not self.named

    def take(self, rows: Any) -> "Times":
        return replace(self, stamps=self.stamps[rows], missing=self.missing[rows])


def holds_times(column: Any) -> bool:
    """Whether a column, of any container, has dates, periods or timedeltas."""
    kind = getattr(getattr(column, "dtype", None), "kind", None)
    if is_temporal(column) or kind in ("M", "m"):
        return True
    if kind != "O" and not isinstance(column, list | tuple):
        return False
    first = next((each for each in column if not _is_missing(each)), None)
    return isinstance(first, _TIMES) or is_a(first, "pandas", "Period")


def index_times(index: Any, place: Place) -> Times:
    times = read_times(index, place)
    whole = np.asarray(index[:1]).dtype.kind in "iu"
    return replace(times, whole_index=whole, named=getattr(index, "name", None) is not None)


def read_times(given: Any, place: Place) -> Times:
    if is_a(given, "pandas", "MultiIndex"):
        raise place.error(
            "would come from a MultiIndex with several levels that vary. Give each sensor its own rows, as with "
            "frame.xs(name), or pass the times."
        )
    if is_a(given, "polars", "Series"):
        name = getattr(given.dtype, "time_zone", None)
        return replace(read_times(given.to_numpy(), place), zone=name and find_zone(name, place))
    dtype = getattr(given, "dtype", None)
    if is_a(dtype, "pandas", "CategoricalDtype"):
        return read_times(list(given), place)
    if is_a(dtype, "pandas", "PeriodDtype"):
        periods = sys.modules["pandas"].PeriodIndex(given)
        return replace(read_times(periods.start_time, place), period=periods.freq)
    if (zone := getattr(dtype, "tz", None)) is not None:
        return replace(read_times(sys.modules["pandas"].DatetimeIndex(given).tz_convert(None), place), zone=zone)
    listed = isinstance(given, list | tuple) or getattr(dtype, "kind", None) == "O"
    if listed and holds_times(given):
        return _of_objects(list(given), place)
    array = as_floats(given, place) if listed and any(map(_is_missing, given)) else np.asarray(given)
    if array.dtype == object and not any(isinstance(each, str) for each in array.flat):
        array = as_floats(given, place)
    if array.ndim != 1 or array.dtype.kind not in "Mmiuf":
        raise place.error(_KINDS)
    missing = np.isnan(array)
    if is_a(given, "numpy.ma", "MaskedArray"):
        missing |= np.ma.getmaskarray(given)
    return _of_array(np.where(missing, np.zeros((), array.dtype), array), missing, place)


def _of_array(array: NDArray[Any], missing: NDArray[np.bool_], place: Place) -> Times:
    months = 0
    if array.dtype.kind in "Mm":
        unit, count = np.datetime_data(array.dtype)
        months = {"M": 1, "Y": 12}.get(unit, 0) * count
    if array.dtype.kind == "M":
        exact = array.astype("M8[ns]")
        if not (exact.astype(array.dtype) == array).all():
            raise place.error("has a date outside the years 1678 to 2261.")
        return Times(exact.view(np.int64), missing, months=months)
    if array.dtype.kind == "m":
        if months:
            raise place.error("counts months or years, which differ in length. Add them to a datetime64[M].")
        return Times(array / np.timedelta64(1, "s"), missing, elapsed=True)
    numbers = array.astype(np.float64)
    if np.isinf(numbers).any():
        raise place.error(f"has a value that is not finite, at [{np.isinf(numbers).argmax()}].")
    if array.dtype.kind in "iu" and np.abs(numbers).max(initial=0) > 2**53:
        raise place.error("has more digits than a double holds. Pass Unix nanoseconds as datetime64[ns].")
    return Times(numbers, missing)


def _is_missing(item: Any) -> bool:
    if isinstance(item, float):
        return item != item
    pandas, ma = sys.modules.get("pandas"), sys.modules.get("numpy.ma")
    return item is None or bool(pandas and (item is pandas.NA or item is pandas.NaT)) or bool(ma and item is ma.masked)


def _of_objects(items: list[Any], place: Place) -> Times:
    missing = np.array([_is_missing(each) for each in items])
    first = items[int(missing.argmin())]
    items = [first if absent else each for each, absent in zip(items, missing, strict=True)]
    if all(is_a(each, "pandas", "Period") and each.freq == getattr(first, "freq", None) for each in items):
        return replace(read_times(sys.modules["pandas"].PeriodIndex(items), place), missing=missing)
    if len({getattr(each, "tzinfo", None) is None for each in items}) > 1:
        raise place.error("has dates with a zone and dates without one. Give them all a zone.")
    if not any(all(isinstance(each, kinds) for each in items) for kinds in (_TIMES[::2], _TIMES[1::2])):
        raise place.error(_KINDS)
    times = read_times(np.array([_as_numpy(each) for each in items]), place)
    return replace(times, missing=times.missing | missing, zone=getattr(first, "tzinfo", None))


def _as_numpy(item: Any) -> Any:
    if hasattr(item, "asm8"):  # pandas keeps nanoseconds
        return item.asm8
    if isinstance(item, datetime) and item.tzinfo is not None:
        item = item.astimezone(UTC).replace(tzinfo=None)
    return np.timedelta64(item) if isinstance(item, timedelta | np.timedelta64) else np.datetime64(item)
