"""A file of true states, against which a run's errors are measured."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.models.angles import unwrapped, within_one_turn
from ...estimation.record import record
from ..errors import Place
from ..matrices import counted
from ..tables.recording import Recording, read_recording
from ..tables.spill import slices_of
from ..time.schema import listed
from ..time.timeline import Clock, Timeline
from .motion.model import CheckedModel
from .schema import TruthSpec
from .sensors.sensor import RowSettings


@record
class TruthFile:
    place: Place
    spec: TruthSpec
    clock: Clock
    states: list[int]  # the state that each column gives
    size: int
    turns: Array | None  # of its columns

    @classmethod
    def of(cls, spec: TruthSpec, place: Place, clock: Clock, model: CheckedModel) -> TruthFile:
        names = spec.states or listed(spec.columns) or list(model.own_states)
        if not spec.states and (unknown := [name for name in names if name not in model.states]):
            raise place.error(f"needs the key states, to say which state the column {unknown[0]} gives.")
        if len(set(names)) < len(names):
            raise place.error("gives a state twice.")
        for key in RowSettings.of(spec).keys:
            raise place.at(key).error("is for readings, as given. The truth is taken as exact.")
        if spec.columns is None:
            spec = msgspec.structs.replace(spec, columns=[*names])
        states = model.find(names, place.at("states"))
        return cls(place, spec, clock, states, len(model.states), None if model.turns is None else model.turns[states])

    def on(self, timeline: Timeline) -> Array:
        """Return the state at each step, (steps, n), with NaN where the file does not give it."""
        if not timeline.is_part:
            self.check(timeline)
        rows, truth = self._rows, np.full((timeline.steps, self.size), np.nan)
        if rows.columns.times is None:
            truth[:, self.states] = rows.on(timeline)
            return truth
        if rows.dates != timeline.clock.dates:
            raise self.place.error("should have times of the same kind as the sensors': dates, or plain numbers.")
        near = rows.around(timeline)
        assert near.times is not None
        if self.spec.interpolate:
            between = _interpolated(near.times[:], unwrapped(near.values[:], self.turns), timeline)
            truth[:, self.states] = within_one_turn(between, self.turns)
        else:
            truth[:, self.states] = _nearest(near.times[:], near.values[:], timeline)
        return truth

    def check(self, timeline: Timeline) -> None:
        """Refuse a file that gives nothing for the whole run, which no part can tell. It takes little memory."""
        parts = (timeline.part(steps.start, steps.stop) for steps in slices_of(timeline.steps, self.size))
        if all(np.isnan(self.on(part)).all() for part in parts):
            raise self.place.error("has no value at any step's time. If it has its own clock, add interpolate: true.")

    @cached_property
    def _rows(self) -> Recording:
        reason = f"it gives {counted(len(self.states), 'state')}"
        labels = self.spec.states or ()
        return read_recording(self.spec, self.place, self.clock, len(self.states), reason, True, labels, self.turns)

    def __getstate__(self) -> dict[str, Any]:
        """A worker does not get the rows."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _nearest(times: NDArray[Any], values: Array, timeline: Timeline) -> Array:
    """Give each step its nearest row within the tolerance. A truth may have many more rows than the run has steps."""
    steps, near = timeline.locate(times)
    rows = np.flatnonzero(near & (steps >= 0) & (steps < timeline.steps))
    if (np.diff(steps[rows]) == 0).any():
        distance = np.abs(times[rows] - timeline.instants[steps[rows]])
        rows = rows[np.lexsort((distance, steps[rows]))]
        rows = rows[np.append(True, np.diff(steps[rows]) > 0)]
    truth = np.full((timeline.steps, values.shape[1]), np.nan)
    truth[steps[rows]] = values[rows]
    return truth


def _interpolated(times: NDArray[Any], values: Array, timeline: Timeline) -> Array:
    origin = timeline.origin  # the same for every part, so that they all round alike
    wanted, given = (timeline.instants - origin).astype(float), (times - origin).astype(float)
    return np.column_stack([np.interp(wanted, given, column, np.nan, np.nan) for column in values.T])
