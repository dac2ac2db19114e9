"""Validation gates and nonlinear sensors. Both need each step's fused prediction.

A gate rejects a reading whose normalised innovation squared (NIS) exceeds a chi-square quantile.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.sequence import Array, Mask
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from ..record import record

if TYPE_CHECKING:  # a linear model needs neither
    from ..models.functions import Function
    from .linearisation import Linearisation


@record
class GatedSensor:
    """A sensor with a gate, a nonlinear reading or both. Its noise must be independent of all others."""

    name: str
    columns: slice  # among all readings
    gate: float | None
    function: Function | None = None
    offset_states: Sequence[int] = ()  # they are added to the function's values


@record
class Rejections:
    """The steps at which one sensor's reading fell outside its gate, and its NIS there."""

    steps: Any
    nis: Array


class Gating:
    """Those sensors, tabulated for kernels/forward/gating.py. `columns` places the readings of all sensors.

    `linearisation` is needed if any of them has a function, or if the motion is nonlinear. The `open_columns` follow
    those of the sensors, and their rows are filled in later, some only when the pass has stopped at one of `pauses`.
    """

    def __init__(
        self,
        sensors: Sequence[GatedSensor],
        columns: Mapping[str, slice],
        linearisation: Linearisation | None = None,
        open_columns: int = 0,
        pauses: Mask | None = None,
    ) -> None:
        self.sensors, self.columns, self.linearisation = sensors, columns, linearisation
        self._pauses = {} if pauses is None else {"pauses": pauses}
        width = max((each.stop for each in columns.values()), default=0) + open_columns
        self._limits = np.zeros(width)  # a sensor's entry i is for i + 1 components; 0 is no gate
        self.nonlinear: Mask = np.arange(width) >= width - open_columns  # the readings whose rows are rewritten
        self._turns, self._offset_states = np.zeros(width), np.full(width, -1, np.int32)
        for sensor in sensors:
            own, function = sensor.columns, sensor.function
            if sensor.gate is not None:
                from scipy.special import gammaincinv

                freedom = np.arange(1, own.stop - own.start + 1)
                self._limits[own] = np.maximum(2 * gammaincinv(freedom / 2, sensor.gate), np.finfo(float).tiny)
            if function is not None:
                self.nonlinear[own], self._offset_states[own] = True, sensor.offset_states or -1
                self._turns[own] = 0.0 if function.turns is None else function.turns

    def tables(self, scalars: dict[str, Any], readings: Array) -> dict[str, Any]:
        """Return the kernel's further arrays, and copies of those in `scalars` that it rewrites."""
        return {name: scalars[name].copy() for name in ("rows", "readings", "observed")} | {
            **self._pauses,
            "spans": np.array([(each.columns.start, each.columns.stop) for each in self.sensors], np.int32),
            "limits": self._limits,
            "raw": np.ascontiguousarray(readings),
            "excess": np.zeros((len(readings), len(self.sensors))),
            "prediction": np.zeros(2 * scalars["rows"].shape[2]),
        }

    def function_tables(self, moves: Dynamics, measurement: MeasurementModel, predicted: bool) -> dict[str, Any]:
        """Likewise, for a nonlinear model. With `predicted`, the pass keeps a nonlinear motion's predictions."""
        assert self.linearisation
        functions = list(dict.fromkeys(each.function for each in self.sensors if each.function))
        numbers = {function: number for number, function in enumerate(functions, int(moves.motion is not None))}
        own = [(numbers[f], f.is_linear) if (f := each.function) else (-1, 0) for each in self.sensors]
        steps = len(measurement.band)
        return self.linearisation.tables(moves, functions, steps, predicted) | {
            "sensor_functions": np.array(own, np.int32),
            "turns": self._turns,
            "offset_states": self._offset_states,
            "noise_band": np.ascontiguousarray(measurement.band.table),
            "band_index": measurement.band.index,
            "astray": np.zeros((steps, measurement.width), bool),
        }

    def rejections(self, excess: Array) -> dict[str, Rejections]:
        """`excess` (steps, sensors) has the NIS of each rejected reading, and 0 elsewhere."""
        return {
            sensor.name: Rejections(np.flatnonzero(nis), nis[nis != 0])
            for sensor, nis in zip(self.sensors, excess.T, strict=True)
            if sensor.gate is not None
        }
