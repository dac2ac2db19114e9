"""Validation gates, and the linearisation of ranges and bearings. Both need each step's fused prediction.

A gate rejects a reading whose normalised innovation squared (NIS) exceeds a chi-square quantile.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..algebra.sequence import Array, Mask
from ..models.range_bearing import RangeBearing
from ..record import record

_SHAPES = {"range": 1, "bearing": 2}


@record
class GatedSensor:
    """A sensor with a gate, a nonlinear reading or both. Its noise must be independent of all others."""

    name: str
    columns: slice  # among all readings
    gate: float | None
    range_bearing: RangeBearing | None


@record
class Rejections:
    """The steps at which one sensor's reading fell outside its gate, and its NIS there."""

    steps: Any
    nis: Array


class Gating:
    """Those sensors, tabulated for kernels/forward/gating.py. `width` counts the readings of all sensors."""

    def __init__(self, sensors: Sequence[GatedSensor], width: int) -> None:
        self.sensors = sensors
        self._limits = np.zeros(width)  # a sensor's entry i is for i + 1 components; 0 is no gate
        self._shapes, self._places = np.full((width, 5), -1, np.int32), np.zeros((width, 5))
        # For each reading, `shapes` has its kind, three axes and its bias's state.
        # `places` has a position, its known bias, and units per radian.
        self._shapes[:, 0] = 0
        for sensor in sensors:
            columns, range_bearing = sensor.columns, sensor.range_bearing
            if sensor.gate is not None:
                from scipy.special import gammaincinv

                freedom = np.arange(1, columns.stop - columns.start + 1)
                self._limits[columns] = np.maximum(2 * gammaincinv(freedom / 2, sensor.gate), np.finfo(float).tiny)
            if range_bearing is not None:
                self._shapes[columns, 0] = [_SHAPES[part] for part in range_bearing.parts]
                self._shapes[columns, 1 : 1 + len(range_bearing.axes)] = range_bearing.axes
                self._shapes[columns, 4] = range_bearing.bias_states or -1
                self._places[columns, :3] = range_bearing.position
                self._places[columns, 3], self._places[columns, 4] = range_bearing.bias, range_bearing.per_radian

    @property
    def nonlinear(self) -> Mask:
        """The readings whose row of H changes with the prediction."""
        return np.asarray(self._shapes[:, 0] > 0)

    def tables(self, scalars: dict[str, Any], readings: Array) -> dict[str, Any]:
        """Return the kernel's further arrays, and copies of those in `scalars` that it rewrites."""
        return {name: scalars[name].copy() for name in ("rows", "readings", "observed")} | {
            "spans": np.array([(each.columns.start, each.columns.stop) for each in self.sensors], np.int32),
            "limits": self._limits,
            "shapes": self._shapes,
            "places": self._places,
            "raw": np.ascontiguousarray(readings),
            "excess": np.zeros((len(readings), len(self.sensors))),
        }

    def rejections(self, excess: Array) -> dict[str, Rejections]:
        """`excess` (steps, sensors) has the NIS of each rejected reading, and 0 elsewhere."""
        return {
            sensor.name: Rejections(np.flatnonzero(nis), nis[nis != 0])
            for sensor, nis in zip(self.sensors, excess.T, strict=True)
            if sensor.gate is not None
        }
