"""What needs the fused prediction before a step's updates: gates, and sensors of range and bearing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .record import record
from .stepwise import Array, Mask

_SHAPES = {"range": 1, "bearing": 2}


@record
class Geometry:
    """y = h(x) + bias + v. A bearing turns from the first axis towards the second."""

    parts: tuple[str, ...]  # "range" or "bearing", for each component of the reading
    axes: tuple[int, ...]  # the states that are the target's coordinates; any further coordinate is 0
    position: Array  # of the sensor, in three coordinates
    bias: Array
    per_radian: float

    def expected(self, states: Array) -> Array:
        """Return h(x) + bias for each row of `states`."""
        apart = np.pad(states[:, self.axes], [(0, 0), (0, 3 - len(self.axes))]) - self.position
        each = {
            "range": np.linalg.norm(apart, axis=1),
            "bearing": self.per_radian * np.arctan2(apart[:, 1], apart[:, 0]),
        }
        return np.asarray(np.column_stack([each[part] for part in self.parts]) + self.bias)


@record
class Screened:
    """One sensor's columns among the readings. Its noise must be independent of all others."""

    name: str
    columns: slice
    gate: float | None
    geometry: Geometry | None


@record
class Rejections:
    """The steps at which one sensor's reading fell outside its gate, and its NIS there."""

    steps: Any
    nis: Array


class Screen:
    def __init__(self, sensors: Sequence[Screened], width: int) -> None:
        self.sensors = sensors
        self._limits = np.zeros(width)  # a sensor's entry i is for i + 1 components; 0 is no gate
        self._shapes, self._places = np.full((width, 4), -1, np.int32), np.zeros((width, 5))
        self._shapes[:, 0] = 0
        for sensor in sensors:
            columns, geometry = sensor.columns, sensor.geometry
            if sensor.gate is not None:
                from scipy.special import gammaincinv

                freedom = np.arange(1, columns.stop - columns.start + 1)
                self._limits[columns] = np.maximum(2 * gammaincinv(freedom / 2, sensor.gate), np.finfo(float).tiny)
            if geometry is not None:
                self._shapes[columns, 0] = [_SHAPES[part] for part in geometry.parts]
                self._shapes[columns, 1 : 1 + len(geometry.axes)] = geometry.axes
                self._places[columns, :3] = geometry.position
                self._places[columns, 3], self._places[columns, 4] = geometry.bias, geometry.per_radian

    @property
    def curved(self) -> Mask:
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
        return {
            sensor.name: Rejections(np.flatnonzero(nis), nis[nis != 0])
            for sensor, nis in zip(self.sensors, excess.T, strict=True)
            if sensor.gate is not None
        }
