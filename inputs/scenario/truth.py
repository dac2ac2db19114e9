"""A file of true states, against which a run's errors are measured."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ..errors import Place
from ..matrices import counted
from ..tables.recording import Recording, read_recording
from ..tables.spill import slices_of
from ..time.schema import listed
from ..time.timeline import Clock, Timeline
from .model import CheckedModel
from .schema import TruthSpec


@record
class TruthFile:
    place: Place
    spec: TruthSpec
    clock: Clock
    states: list[int]  # the state that each column gives
    size: int

    @classmethod
    def of(cls, spec: TruthSpec, place: Place, clock: Clock, model: CheckedModel) -> TruthFile:
        names = spec.states or listed(spec.columns) or list(model.states)
        if not spec.states and (unknown := [name for name in names if name not in model.states]):
            raise place.error(f"needs the key states, to say which state the column {unknown[0]} gives.")
        if len(set(names)) < len(names):
            raise place.error("gives a state twice.")
        if spec.std is not None:
            raise place.at("std").error("is for readings. The truth is taken as exact.")
        if spec.columns is None:
            spec = msgspec.structs.replace(spec, columns=[*names])
        return cls(place, spec, clock, model.find(names, place.at("states")), len(model.states))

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
        rows = rows.around(timeline)
        assert rows.times is not None
        assert rows.lines is not None
        if self.spec.interpolate:
            truth[:, self.states] = _interpolated(rows, timeline)
        else:
            steps, exact = timeline.locate(rows.times, exactly=True)
            kept = exact & (steps >= 0) & (steps < timeline.steps)
            at_steps = replace(rows, values=rows.values[kept], times=rows.times[kept], lines=rows.lines[kept])
            truth[:, self.states] = at_steps.on(timeline)
        return truth

    def check(self, timeline: Timeline) -> None:
        """Refuse a file that gives nothing for the whole run, which no part can tell. It takes little memory."""
        parts = (timeline.part(steps.start, steps.stop) for steps in slices_of(timeline.steps, self.size))
        if all(np.isnan(self.on(part)).all() for part in parts):
            raise self.place.error("has no value at any step's time. If it has its own clock, add interpolate: true.")

    @cached_property
    def _rows(self) -> Recording:
        reason = f"it gives {counted(len(self.states), 'state')}"
        return read_recording(self.spec, self.place, self.clock, len(self.states), reason, may_spill=True)

    def __getstate__(self) -> dict[str, Any]:
        """A worker does not get the rows."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _interpolated(rows: Recording, timeline: Timeline) -> Array:
    assert rows.times is not None
    steps = timeline.times.view(np.int64) if rows.dates else timeline.times
    origin = timeline.origin  # the same for every part, so that they all round alike
    wanted, given = (steps - origin).astype(float), (rows.times - origin).astype(float)
    return np.column_stack([np.interp(wanted, given, column, np.nan, np.nan) for column in rows.values.T])
