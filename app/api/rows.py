"""A sensor's rows with all that goes with them, from the order in which they were given to a recording."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.algebra.sequence import Array
from ..estimation.core import row_noise
from ..estimation.record import record
from ..inputs.errors import Place
from ..inputs.matrices import FEW_DIGITS
from ..inputs.scenario.sensors.sensor import CheckedSensor, RowSettings
from ..inputs.tables.ordering import in_order
from ..inputs.tables.recording import Recording, array_recording
from ..inputs.tables.schema import DataSpec
from ..inputs.tables.spill import Columns, is_rising
from ..inputs.time.timeline import Clock
from .labels import Names
from .times import Times

STACKS = ("observation", "noise")  # the keys of a sensor that may vary


@record
class SensorRows:
    place: Place
    keys: dict[str, Any]  # those of the sensor in a scenario
    readings: Names
    values: Array
    times: Times | None
    given: int  # how many rows the caller gave
    by_index: bool  # any times are those of its index
    duplicates: Any = None
    index: Any = None  # as it was given
    std: Array | None = None
    covariance: Array | None = None
    source: NDArray[np.intp] | None = None  # where each row was among those given, once any has moved

    @property
    def settings(self) -> RowSettings:
        return RowSettings(self.std is not None, self.covariance is not None, self.duplicates == "all")

    @property
    def is_in_order(self) -> bool:
        moved = self.source is not None and not is_rising(self.source)
        return not moved and (self.times is None or is_rising(self.times.stamps))

    @property
    def has_default_index(self) -> bool:
        """Whether its index is 0, 1, 2, ... in any order."""
        if self.times is None or not self.by_index or self.times.dates or self.times.elapsed:
            return False
        return bool(np.array_equal(np.sort(self.times.stamps), np.arange(len(self.values))))

    def take(self, rows: NDArray[np.intp]) -> "SensorRows":
        own = {
            key: getattr(self, key)[rows] for key in ("values", "std", "covariance") if getattr(self, key) is not None
        }
        source = rows if self.source is None else self.source[rows]
        return replace(self, times=self.times and self.times.take(rows), source=source, **own)

    def as_steps(self) -> "SensorRows":
        """Put the rows in the order of their default index, and drop that."""
        if self.times is None:
            return self
        return replace(self if self.is_in_order else self.take(np.argsort(self.times.stamps)), times=None)

    def checked(self) -> "SensorRows":
        """Check what goes with each row. A row with neither a time nor a reading is dropped."""
        if self.std is None and self.covariance is None and self.times is None:
            return self
        rows = self
        present = ~np.isnan(self.values.reshape(self.given, -1))
        if self.std is not None:
            rows = replace(rows, std=_checked_std(self.std, present, self.place.at("std")))
        if self.covariance is not None:
            rows = replace(rows, covariance=checked_covariance(self.covariance, present, self.place.at("covariance")))
        if self.times is None or not self.times.missing.any():
            return rows
        for row in np.flatnonzero(self.times.missing & (present.any(axis=1) | self.times.missing.all()))[:1]:
            raise self.place.at("times").error(f"is missing or masked in row {row}. Give that row a time, or drop it.")
        return rows.take(np.flatnonzero(~self.times.missing))

    def span(self, clock: Clock) -> dict[str, Any]:
        return self._recording(self.values).span(clock)

    def recording(self, sensor: CheckedSensor, clock: Clock) -> Recording:
        values = self.values
        if values.shape[1:] != (sensor.width,):
            values = array_recording(values, self.place.at("readings"), sensor.width, sensor.width_in_words).values
        std = self.std if self.covariance is None else row_noise.triangles(self.covariance)
        if self.times is None or self.duplicates in (None, "all") or is_rising(self.times.stamps):
            return self._recording(values, std)
        times, source = self.times.stamps, str(self.place.at("readings"))
        rule = DataSpec(source, duplicates=self.duplicates, covariance=None if self.covariance is None else [])
        given = Columns(values, times, np.arange(len(times)), std)
        columns = in_order(given, [""] * sensor.width, clock, source, rule, sensor.file_turns)
        return Recording.of(replace(columns, lines=None), source, self.times.dates)

    def _recording(self, values: Array, std: Array | None = None) -> Recording:
        times, dates = (None, False) if self.times is None else (self.times.stamps, self.times.dates)
        return Recording(values, str(self.place.at("readings")), times, std=std, dates=dates)


def _checked_std(std: Array, present: NDArray[np.bool_], place: Place) -> Array:
    std = std[:, None] if std.ndim == 1 else std
    if std.shape != present.shape:
        raise place.error(f"should have the same rows as the readings: shape {present.shape}, not {std.shape}.")
    for row, _ in np.argwhere(~((std > 0) & (std < np.inf)) & present)[:1]:
        raise place.error(f"should be positive for each reading, but is not in row {row}.")
    return std


def checked_covariance(matrices: Array, present: NDArray[np.bool_], place: Place) -> Array:
    """What belongs to a gap is not looked at."""
    count, m = present.shape
    if m == 1 and matrices.shape in ((count,), (count, 1)):
        matrices = matrices.reshape(count, 1, 1)
    if matrices.shape != (count, m, m):
        raise place.error(f"has shape {matrices.shape}, but needs {(count, m, m)}: a matrix for each row.")
    matrices = np.where(present[:, :, None] & present[:, None, :], matrices, np.eye(m))
    rows = np.hstack([np.where(present, 0.0, np.nan), row_noise.triangles(matrices)])
    for row in np.flatnonzero(row_noise.lacks_covariance(rows, m) | ~np.isfinite(matrices).all(axis=(1, 2)))[:1]:
        raise place.error(f"is missing or not positive definite in row {row}.")
    std = np.sqrt(np.diagonal(matrices, 0, 1, 2))
    for row, _, _ in np.argwhere(np.abs(matrices - matrices.mT) > FEW_DIGITS * std[:, :, None] * std[:, None, :])[:1]:
        raise place.error(f"is not symmetric in row {row}.")
    return np.asarray(matrices / 2 + matrices.mT / 2)
