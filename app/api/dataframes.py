"""Readings with times, from arrays or pandas objects. pandas is used only if the caller has imported it."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.errors import Place
from ..inputs.matrices import as_numbers
from ..inputs.scenario.sensors.sensor import CheckedSensor
from ..inputs.tables.recording import Recording, array_recording
from ..inputs.time.schema import TimeSpec
from .arrays import Sensor

Step: TypeAlias = float | str | timedelta | np.timedelta64 | None
Stamps: TypeAlias = Mapping[str, NDArray[Any]]  # int64 nanoseconds for dates, otherwise float64


def _is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _given_times(sensor: Sensor) -> Any:
    readings: Any = sensor.readings
    return readings.index if sensor.times is None and _is_pandas(readings) else sensor.times


def zone_of(sensors: Mapping[str, Sensor]) -> Any:
    """Return the zone of the first sensor whose times have one, or None if none has."""
    return next(filter(None, map(_zone, sensors.values())), None)


def _zone(sensor: Sensor) -> Any:
    return getattr(getattr(_given_times(sensor), "dtype", None), "tz", None)


def stamps_of(sensors: Mapping[str, Sensor]) -> Stamps:
    """Return every sensor's times, or nothing if rows are steps, as they are under pandas' default index."""
    given = {name: times for name, each in sensors.items() if (times := _given_times(each)) is not None}
    stamps = {name: _as_stamps(times, Place().at("sensors", name, "times")) for name, times in given.items()}
    if all(sensors[name].times is None and np.array_equal(t, np.arange(len(t))) for name, t in stamps.items()):
        return {}

    def kind(name: str) -> str:
        if name not in stamps:
            return "no times"
        dates = "dates with a zone" if _zone(sensors[name]) else "dates without a zone"
        return dates if stamps[name].dtype == np.int64 else "plain times"

    if len(kinds := {kind(name): name for name in sensors}) > 1:
        found = ", but ".join(f"{name} has {each}" for each, name in kinds.items())
        raise InputError(f"The sensors' rows cannot be aligned: {found}.")
    return stamps


def _as_stamps(times: Any, place: Place) -> NDArray[Any]:
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = sys.modules["pandas"].DatetimeIndex(times).tz_convert(None)
    times = np.asarray(times)
    if times.ndim != 1 or times.dtype.kind not in "Mmiuf":
        raise place.error("(or the index) should be numbers or datetime64, one for each row. Try pandas.to_datetime.")
    if times.dtype.kind == "M":
        exact = times.astype("M8[ns]")
        if not (exact.astype(times.dtype) == times).all():
            raise place.error("has a date that is missing, or outside the years 1678 to 2261.")
        return np.asarray(exact.view(np.int64))
    numbers = as_numbers(times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times, place)
    if times.dtype.kind in "iu" and np.abs(numbers).max() > 2**53:
        raise place.error("has more digits than a double holds. Pass Unix nanoseconds as datetime64[ns].")
    return numbers


def time_spec(stamps: Stamps, step: Step, continuous: bool) -> TimeSpec | None:
    dates = any(each.dtype == np.int64 for each in stamps.values())
    length: Any = (
        step.item() if isinstance(step, np.floating | np.integer) and np.asarray(step).dtype.kind != "m" else step
    )
    if isinstance(length, timedelta | np.timedelta64):
        nanoseconds = int(np.timedelta64(getattr(length, "asm8", length), "ns").astype(np.int64))
        length = f"{nanoseconds}ns" if dates or not stamps else nanoseconds / 1e9
    if not isinstance(length, int | float | str | None):
        raise InputError(f"step should be a number, a timedelta or text such as '1h', not {step!r}.")
    if not stamps:
        return None if length is None else TimeSpec(step=length)
    if length is None and not continuous:
        length = _evident_step(np.unique(np.concatenate(list(stamps.values()))), dates)
    if length is not None and isinstance(length, str) != dates:
        raise InputError("step needs a unit, as in '1h', if the times are dates, and none if they are numbers.")
    return TimeSpec(column="time", step=length)


def _evident_step(times: NDArray[Any], dates: bool) -> float | str:
    """A transition is for one length of step, so it is taken from the times only where they leave no doubt."""
    intervals = np.diff(times)
    if not len(intervals):
        return "1s" if dates else 1
    if dates and (intervals == intervals[0]).all():
        return f"{intervals[0]}ns"
    if not dates and intervals.min() == 1 and not (intervals % 1).any():
        return 1
    if not dates and np.allclose(intervals, intervals[0], rtol=1e-6, atol=0):
        return float(f"{intervals.mean():.14g}")
    raise InputError(
        "The times are not evenly spaced. Pass the `step` that model.transition is for, or give the model in "
        "continuous time, by its kind or its drift."
    )


def timed_recording(given: Sensor, times: NDArray[Any] | None, sensor: CheckedSensor) -> Recording:
    def read(key: str) -> Recording:
        values: Any = getattr(given, key)
        if values is None:
            raise sensor.place.error(f"needs {key}.")
        if _is_pandas(values):
            if any(dtype.kind in "Mmc" for dtype in (values.dtypes if values.ndim > 1 else [values.dtype])):
                raise sensor.place.at(key).error("should hold only real numbers. Times belong in the index.")
            values = (
                values.to_numpy(object, na_value=np.nan) if values.to_numpy().dtype == object else values.to_numpy()
            )
        return array_recording(values, sensor.place.at(key), sensor.width, sensor.width_in_words)

    recording = read("readings")
    if given.std is not None:
        std = read("std").values
        both: Any = given.readings, given.std
        if std.shape != recording.values.shape or (
            all(map(_is_pandas, both)) and not both[0].index.equals(both[1].index)
        ):
            raise sensor.place.at("std").error("should have the same rows as the readings.")
        for row, _ in np.argwhere(~(std > 0) & ~np.isnan(recording.values))[:1]:
            raise sensor.place.at("std").error(f"should be positive for each reading, but is not in row {row}.")
        recording = replace(recording, std=std)
    if times is None:
        return recording
    if len(times) != len(recording.values):
        raise sensor.place.at("times").error(f"has {len(times):,} values for {len(recording.values):,} rows.")
    return replace(recording, times=times, dates=times.dtype == np.int64)
