"""One sensor's rows, and their place on the run's timeline."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.stepwise import Array
from .data_schema import DataSpec, listed
from .errors import InputError, Place
from .matrices import as_numbers, counted
from .table import read_table
from .timeline import Clock, Timeline


@dataclass(frozen=True, eq=False)
class Recording:
    """`values` has NaN for a gap. Without `times`, row k is step k."""

    values: Array
    source: str
    times: NDArray[Any] | None = None
    lines: NDArray[np.int64] | None = None

    def span(self, clock: Clock) -> dict[str, Any]:
        """Return what the centre needs in order to lay out the steps."""
        rows = len(self.values)
        if self.times is None:
            return {"first": 0, "last": (rows - 1) * clock.step, "rows": rows}
        span = {"first": self.times.min().item(), "last": self.times.max().item(), "rows": rows}
        return span | {"stamps": np.unique(self.times)} if clock.irregular else span

    def checksum(self) -> str:
        value = zlib.crc32(np.ascontiguousarray(self.values).data)
        return f"{value if self.times is None else zlib.crc32(self.times.tobytes(), value):08x}"

    def on(self, timeline: Timeline) -> Array:
        """Return a row for every step, with NaN where the recording has none."""
        if self.times is None and len(self.values) >= timeline.steps:
            return self.values[: timeline.steps]
        readings = np.full((timeline.steps, self.values.shape[1]), np.nan)
        if self.times is None:
            readings[: len(self.values)] = self.values
            return readings
        steps, on_a_step = timeline.locate(self.times)
        for row in np.flatnonzero(~on_a_step)[:1]:
            raise InputError(
                f"{self._where(row)}: the time {timeline.clock.label(self.times[row])} falls between steps, which "
                f"are counted from {timeline.label(0)}. Choose a time.step that divides every interval."
            )
        order = np.argsort(steps, kind="stable")
        for twice in np.flatnonzero(np.diff(steps[order]) == 0)[:1]:
            first, second = order[twice : twice + 2]
            raise InputError(
                f"{self._where(second)}: the time {timeline.label(steps[second])} is also at {self._where(first)}."
            )
        inside = (steps >= 0) & (steps < timeline.steps)
        readings[steps[inside]] = self.values[inside]
        return readings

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
        return array_recording(data.file, place.at("file"), width, reason)
    table = read_table(path, clock, column_names(data), place.at("columns"))
    if table.values.shape[1] != width:
        found = counted(table.values.shape[1], "column")
        raise place.error(f"takes {found} from {path} ({', '.join(table.names)}), but {reason}.")
    return Recording(table.values, str(path), table.times, table.lines)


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
