"""One number that a sensor reads, gathered over a run beside what the estimate predicts for it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..central.assessment.base import Assessment
from ..central.assessment.charts import Curve
from ..central.assessment.sampling import EvenSample
from ..central.assessment.sketch import Sketch
from ..estimation.algebra.sequence import Array
from ..estimation.core.estimate import Estimate
from ..estimation.core.row_noise import covariances
from ..estimation.models.angles import wrapped
from ..inputs.scenario.motion.model import CheckedModel
from ..inputs.scenario.sensors.sensor import CheckedSensor
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import column_names
from ..inputs.tables.schema import DataSpec
from ..inputs.time.timeline import Timeline
from . import thinning


class Dots:
    """An even sample of some points, which shows where most lie, and their extremes, which show the outliers."""

    def __init__(self, rows: int, most: int) -> None:
        self._most, self._sample, self._extremes = most, EvenSample(2 * most), Sketch(rows)

    @property
    def count(self) -> int:
        return self._sample.count

    def add(self, x: NDArray[Any], y: Array, chosen: NDArray[np.bool_]) -> None:
        if len(rows := np.flatnonzero(chosen & np.isfinite(y))):
            self._sample.add(x := x[rows], y := y[rows])
            self._extremes.add(x, y[None])

    def curves(self, name: str, **looks: Any) -> list[Curve]:
        if not self.count:
            return []
        x, y = self._sample.columns
        curve = Curve(name, x, y, "points", **looks)
        if self.count <= self._most:
            return [curve]
        far = self._extremes.curve(0, name)
        even = np.linspace(0, len(x) - 1, 3 * self._most // 4).astype(np.intp)
        ends = thinning.extremes(far.y, self._most // 4 - 4)
        x, rows = np.unique(np.concatenate([far.x[ends], x[even]]), return_index=True)
        return [replace(curve, x=x, y=np.concatenate([far.y[ends], y[even]])[rows])]


class Channel:
    """Component `number` of a sensor's readings. `state` is the state that it reads as it is, if there is one."""

    def __init__(self, assessment: Assessment[StandardScenario], name: str, number: int, most: int) -> None:
        self.name, self.number, self._sensor = name, number, assessment.scenario.sensors[name]
        sensor, steps = self._sensor, assessment.plan.steps
        self.state = _state_read(sensor, number)
        estimated = self.state is not None and bool(sensor.offset_states)
        # Readings of one state share a picture, so each is drawn less its offset. That is a constant, best known last.
        self._offset = (assessment.last_estimate["mean"][sensor.offset_states[number]] or 0.0) if estimated else 0.0
        self.less_offset = estimated or sensor.form.offset is not None
        self._turn = None if sensor.turns is None else float(sensor.turns[number]) or None
        self._middle: float | None = None  # of the turn in which angles are drawn
        if self._turn and self.state is not None:  # as the results have them
            self._middle = 180.0 if self._turn == 360 else 0.0
        self.used, self.rejected, self.used_misses, self.rejected_misses = (Dots(steps, most) for _ in range(4))
        self.predicted = Sketch(len(assessment.rows))

    @property
    def title(self) -> str:
        sensor = self._sensor
        columns = column_names(sensor.data) if isinstance(sensor.data, DataSpec) else None
        own = ("north", "east") if sensor.form.plane else sensor.labels
        labels = own or columns or [f"reading {i + 1}" for i in range(sensor.width)]
        return f"{self.name}, {labels[self.number]}"

    def add_readings(self, times: NDArray[Any], rows: Array, rejected: NDArray[np.bool_]) -> None:
        values = rows[:, self.number] - self._offset
        if self._turn and self._middle is None and len(present := values[~np.isnan(values)]):
            self._middle = float(present[0])
        values = self._within_a_turn(values, self._middle)
        self.used.add(times, values, ~rejected)
        self.rejected.add(times, values, rejected)

    def add_estimate(self, times: NDArray[Any], predicted: Array, misses: Array, rejected: NDArray[np.bool_]) -> None:
        """`predicted` and `misses` are (rows, m), from `against_estimate`."""
        if self.state is None:
            self.predicted.add(times, self._within_a_turn(predicted[:, self.number], self._middle)[None])
        self.used_misses.add(times, misses[:, self.number], ~rejected)
        self.rejected_misses.add(times, misses[:, self.number], rejected)

    def _within_a_turn(self, angles: Array, middle: float | None) -> Array:
        if self._turn is None or middle is None:
            return angles
        return np.asarray(angles - self._turn * np.rint((angles - middle) / self._turn))


def against_estimate(
    model: CheckedModel, sensor: CheckedSensor, part: Timeline, steps: Any, rows: Array, estimate: Estimate
) -> tuple[Array, Array]:
    """Return what the estimate predicts for `rows` at those steps, and their misses in standard deviations.

    Both are (rows, m), with NaN where a state that is read is undetermined. An exact reading has no miss either.
    """
    measurement, m, undetermined = sensor.measurement(part), sensor.width, np.isinf(estimate.std)
    if sensor.function:
        predicted = sensor.expected(estimate.mean, model, part, steps)
        predicted[undetermined[:, [*sensor.function.reads, *sensor.offset_states]].any(axis=1)] = np.nan
        misses = wrapped(rows[:, :m] - predicted, sensor.turns)
    else:
        H = measurement.observation[steps]
        predicted = H @ estimate.mean
        if undetermined.any():
            predicted[H.map(np.abs) @ undetermined.astype(float) > 0] = np.nan
        misses = rows[:, :m] - predicted
    if sensor.form.own_noise == "covariance":
        std = np.sqrt(np.diagonal(covariances(rows, m), 0, 1, 2))
    else:
        std = np.sqrt(measurement.band.table[:, :, 0])[measurement.band.index[steps]]
        std = std * rows[:, m:] if sensor.form.own_noise else std
    return predicted, misses / np.where(std > 0, std, np.nan)


def _state_read(sensor: CheckedSensor, number: int) -> int | None:
    rows = sensor.observation[:, number]
    states = [int(state) for state in np.flatnonzero(rows.any(axis=0)) if state not in sensor.offset_states]
    return states[0] if len(states) == 1 and (rows[:, states[0]] == 1).all() else None
