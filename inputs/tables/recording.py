"""One sensor's rows, and their place on the run's timeline."""

import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ..errors import InputError, Place
from ..matrices import as_numbers, counted
from ..time.schema import listed
from ..time.timeline import Clock, Timeline, duration, mostly_empty
from .ordering import check_gaps, check_years, in_order
from .rows import time_style
from .schema import DataSpec
from .table import read_table

_BETWEEN_STEPS = (
    "If the times jitter, raise time.tolerance. Otherwise choose a time.step that divides every interval, or leave it "
    "out for irregular times."
)


@record
class Recording:
    """`values` is (rows, m), with NaN for a gap, and `times` is (rows,). Without `times`, row k is step k.

    `dates` says that the times are nanoseconds since 1970. With a time step, `Clock.dates` says that too.
    """

    values: Array
    source: str
    times: NDArray[Any] | None = None
    lines: NDArray[np.int64] | None = None
    std: Array | None = None  # of each value, if the readings bring their own
    dates: bool = False

    def span(self, clock: Clock) -> dict[str, Any]:
        """Return the fields of `join`, from which the centre lays out the steps."""
        rows = len(self.values)
        if self.times is None:
            if clock.irregular:
                raise InputError(f"{self.source} has no times, so the scenario's `time` needs a `step`.")
            return {"first": 0, "last": (rows - 1) * clock.step, "rows": rows}
        first, last = int(self.times.argmin()), int(self.times.argmax())
        span = {"first": self.times[first].item(), "last": self.times[last].item(), "rows": rows}
        if clock.irregular:
            stamps = self.times.astype(np.int64 if self.dates or clock.dates else np.float64, copy=False)
            return span | {"stamps": stamps if (stamps[1:] > stamps[:-1]).all() else np.unique(stamps)}
        if mostly_empty((span["last"] - span["first"]) / clock.step, rows):  # the centre may have to name the lines
            return span | {"first_at": self._where(first), "last_at": self._where(last)}
        return span

    def checksum(self) -> str:
        value = 0
        for array in (self.values, self.times, self.std):
            value = value if array is None else zlib.crc32(np.ascontiguousarray(array).view(np.uint8).data, value)
        return f"{value:08x}"

    def on(self, timeline: Timeline) -> Array:
        """Return the readings of every step, (steps, m), with NaN where the recording has none."""
        rows = self.values[timeline.first : timeline.first + timeline.steps]
        if self.times is None and len(rows) == timeline.steps:
            return rows
        readings = np.full((timeline.steps, self.values.shape[1]), np.nan)
        if self.times is None:
            readings[: len(rows)] = rows
            return readings
        clock = timeline.clock
        if clock.irregular and (self.dates or clock.dates) and (self.times.dtype.kind == "f" or not clock.dates):
            kinds = ("plain numbers", "dates") if clock.dates else ("dates", "plain numbers")
            raise InputError(f"The times of {self.source} are {kinds[0]}, but those of the run are {kinds[1]}.")
        steps, on_a_step = timeline.locate(self.times)
        for row in np.flatnonzero(~on_a_step)[:1]:
            remedy = _BETWEEN_STEPS
            raise InputError(
                f"{self._where(row)}: the time {clock.label(self.times[row])} falls between steps, which "
                + ("are the sensors' times." if clock.irregular else f"are counted from {timeline.label(0)}. {remedy}")
            )
        if not (steps[1:] > steps[:-1]).all():
            order = np.argsort(steps, kind="stable")
            ordered = steps[order]
            for twice in np.flatnonzero((np.diff(ordered) == 0) & (ordered[1:] >= 0) & (ordered[1:] < timeline.steps))[
                :1
            ]:
                first, second = order[twice : twice + 2]
                if self.times[first] != self.times[second]:
                    raise InputError(
                        f"{self._where(second)}: the time {clock.label(self.times[second])} belongs to the step at "
                        f"{timeline.label(steps[second])}, and so does {self._where(first)}. Remove one of the rows, "
                        "or choose a shorter time.step."
                    )
                raise InputError(
                    f"{self._where(second)}: the time {timeline.label(steps[second])} is also at {self._where(first)}."
                )
        elif len(steps) == timeline.steps and steps[0] == 0 and steps[-1] == timeline.steps - 1:
            return self.values
        inside = (steps >= 0) & (steps < timeline.steps)
        readings[steps[inside]] = self.values[inside]
        return readings

    def moved(self, timeline: Timeline) -> int:
        """Return how many rows `time.tolerance` puts on a step of the run."""
        if self.times is None or timeline.clock.irregular:
            return 0
        steps, near = timeline.locate(self.times)
        exact = timeline.locate(self.times, exactly=True)[1]
        return int((near & ~exact & (steps >= 0) & (steps < timeline.steps)).sum())

    def _where(self, row: int) -> str:
        return f"{self.source}, row {row}" if self.lines is None else f"{self.source}:{self.lines[row]}"


def read_recording(data: DataSpec, place: Place, clock: Clock, width: int, reason: str) -> Recording:
    """Read the `width` columns that `data` names. `reason` says why that many are needed."""
    path = place.path(data.file)
    if not path.exists():
        raise place.at("file").error(f"names {path}, but there is no such file.")
    if path.suffix.lower() == ".npy":
        if clock.column:
            raise place.at("file").error("names a .npy file, which has no time column.")
        for key in ("std", "where", "missing"):
            if getattr(data, key) not in (None, {}):
                raise place.at(key).error("is for text files. A .npy file has only readings, and NaN for a gap.")
        return array_recording(data.file, place.at("file"), width, reason)
    table = read_table(path, data, clock, place)
    if table.values.shape[1] != width:
        found = f"{counted(table.values.shape[1], 'column')} from {path} ({', '.join(table.names[:12])})"
        raise place.error(f"takes {found}, but {reason}. Name those to read under `columns`.")
    clock = replace(clock, dates=table.times is not None and table.times.dtype == np.int64)
    longest = _longest_gap(data, clock, place) if clock.column else None
    if table.times is not None and clock.dates and longest is None:
        check_years(table.times, table.lines, clock, str(path))
    table = in_order(table, clock, str(path), data.duplicates)
    if table.times is not None:
        check_gaps(table.times, table.lines, clock, str(path), longest)
    return Recording(table.values, str(path), table.times, table.lines, table.std, clock.dates)


def _longest_gap(data: DataSpec, clock: Clock, place: Place) -> float | None:
    longest = time_style(data, clock, place).longest_gap
    if longest is None:
        return None
    if isinstance(longest, str) != clock.dates:
        need = (
            "dates, so `longest_gap` needs a unit, as in 400d"
            if clock.dates
            else "plain times, so `longest_gap` takes no unit"
        )
        raise place.error(f"has {need}.")
    return duration(longest, place.at("time", "longest_gap"))


def column_names(data: DataSpec) -> list[str] | None:
    if data.columns is None:
        return None
    return listed(data.columns)


def array_recording(readings: Any, place: Place, width: int, reason: str) -> Recording:
    values = as_numbers(readings, place, gaps=True)
    if values.ndim == 1 and width == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width:
        raise place.error(f"has shape {values.shape}, but needs (steps, {width}), as {reason}.")
    return Recording(values, str(place))


def from_file(data: DataSpec | Recording | None, file: str) -> DataSpec:
    """Return a node's settings with a file from the command line in place of the scenario's."""
    if not Path(file).exists():
        raise InputError(f"{file}: no such file.")
    named = data if isinstance(data, DataSpec) else DataSpec(file=file)
    return msgspec.structs.replace(named, file=str(Path(file).absolute()))
