"""Lay stacks of matrices over the steps. One with an entry for each row follows its rows to their steps."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.algebra.sequence import Array
from ..estimation.record import record
from ..inputs.errors import Place
from ..inputs.time.timeline import Clock, Timeline
from .motion import VARYING, Motion
from .rows import STACKS, SensorRows, checked_covariance
from .steps import Length


def is_stack(value: Any, ndim: int = 3) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == ndim and len(value) > 1


@record
class StackLayout:
    """The steps that the run will have. They are worked out only if something varies."""

    sensors: Mapping[str, SensorRows]
    clock: Clock
    forecast: Length
    notes: list[str]

    @cached_property
    def recorded(self) -> Timeline:
        return self.clock.agree({name: rows.span(self.clock) for name, rows in self.sensors.items()})

    @cached_property
    def timeline(self) -> Timeline:
        place = Place(keys=("fusion", "forecast"))
        return self.recorded.extended(self.forecast, place) if self.forecast else self.recorded

    def steps_of(self, rows: SensorRows) -> NDArray[np.int64]:
        """A time between steps gets a step next to it. The run refuses that row."""
        if rows.times is None:
            return np.arange(len(rows.values))
        return self.recorded.locate(rows.times.stamps)[0].clip(0, self.recorded.steps - 1)

    def sensor(self, rows: SensorRows) -> SensorRows:
        for key in STACKS:
            if is_stack(stack := rows.keys[key]):
                place = rows.place.at(key)
                if len(stack) == rows.given:
                    rows = self._follow_rows(rows, key, stack if rows.source is None else stack[rows.source], place)
                else:
                    rows = replace(rows, keys=rows.keys | {key: self._for_each_step(stack, place, rows.given)})
        return rows

    def _follow_rows(self, rows: SensorRows, key: str, stack: Array, place: Place) -> SensorRows:
        present, steps = ~np.isnan(rows.values.reshape(len(stack), -1)), self.steps_of(rows)
        if present.shape[1] != stack.shape[1] or (key == "noise" and stack.shape[1] != stack.shape[2]):
            return rows  # the checks of the scenario name the fault
        stack, read = _without_gaps(stack, present, key), present.any(axis=1) | ~present.any()
        usable = stack[read]
        # A step with no row needs a matrix all the same. The widest noise is the likeliest to go with a correlation.
        filler = usable[np.trace(usable, 0, 1, 2).argmax() if key == "noise" else 0]
        laid = np.tile(filler, (self.timeline.steps, 1, 1))
        laid[steps[~read]], laid[steps[read]] = stack[~read], usable
        if rows.duplicates is not None and np.bincount(steps).max() > 1:
            if rows.given == self.recorded.steps:
                self.notes.append(f"{place} has as many entries as rows and as steps. They were taken as the rows'.")
            unlike = not np.array_equal(laid[steps[read]], usable, equal_nan=True)
            if key == "observation" and unlike:
                raise place.error("differs between rows of one time. Give those rows sensors of their own.")
            if key == "noise" and (unlike or rows.duplicates == "mean") and not any(rows.settings[:2]):
                covariance = checked_covariance(stack, present, place)
                return replace(rows, keys=rows.keys | {key: None}, covariance=covariance)
        return replace(rows, keys=rows.keys | {key: laid})

    def correlation(self, stack: Any, names: tuple[str, str], place: Place) -> Any:
        """It follows the rows if it has an entry for each, and the sensors agree on where those go."""
        if not is_stack(stack):
            return stack
        owners = [self.sensors[name] for name in names if name in self.sensors]
        placings = []
        for rows in (rows for rows in owners if rows.given == len(stack)):
            placings.append(np.full(rows.given, -1))
            placings[-1][slice(None) if rows.source is None else rows.source] = self.steps_of(rows)
        agreed = placings and all(np.array_equal(each, placings[0]) for each in placings)
        if agreed and (len(placings) == len(owners) or len(stack) != self.recorded.steps):
            laid, kept = np.zeros((self.timeline.steps, *stack.shape[1:])), placings[0] >= 0
            laid[placings[0][kept]] = stack[kept]
            if not np.array_equal(laid[placings[0][kept]], stack[kept], equal_nan=True):
                raise place.error("differs between rows of one time. Keep one of those rows.")
            return laid
        if placings and len(stack) != self.recorded.steps:
            raise place.error("has an entry for each row, but the two sensors' rows differ. Give one for each step.")
        if not all(rows.is_in_order for rows in owners if rows.given == len(stack)):
            self._note_steps(place)
        return self._for_each_step(stack, place)

    def check_motion(self, motion: Motion) -> None:
        """The model's stacks belong to no sensor, so they always count the steps."""
        for key in VARYING:
            value = motion.keys[key]
            if not (is_stack(value, 2) and motion.input_times is None if key == "input" else is_stack(value)):
                continue
            place = Place(keys=("model", key))
            if self.recorded.steps - 1 <= len(value) < self.timeline.steps - 1:
                raise place.error(
                    f"is given for {len(value):,} steps, but with the forecast the run has {self.timeline.steps:,}. "
                    "Give it for those too."
                )
            alike = [rows for rows in self.sensors.values() if rows.given - len(value) in (0, 1)]
            if alike and not any(rows.is_in_order for rows in alike):
                self._note_steps(place)

    def _note_steps(self, place: Place) -> None:
        self.notes.append(
            f"The entries of {place} were taken as those of the steps, earliest first, though the readings come in "
            "another order. Sort the readings by time to leave no doubt."
        )

    def _for_each_step(self, stack: Array, place: Place, rows: int | None = None) -> Array:
        """A forecast has no readings, so it needs no entries."""
        steps = self.timeline.steps
        if len(stack) not in (self.recorded.steps, steps):
            own = "" if rows in (None, steps) else f", and the sensor has {rows:,} rows. Give one for each of either"
            raise place.error(f"is given for {len(stack):,} steps, but the run has {steps:,}{own}.")
        return stack if len(stack) == steps else stack[np.minimum(np.arange(steps), len(stack) - 1)]


def _without_gaps(stack: Array, present: NDArray[np.bool_], key: str) -> Array:
    """Where a reading is missing, what goes with it may be missing too."""
    if not (faulty := np.isnan(stack).any(axis=(1, 2), keepdims=True)).any():
        return stack
    if key == "observation":
        return np.where(np.isnan(stack) & ~present[:, :, None], 0.0, stack)
    unread = ~(present[:, :, None] & present[:, None, :]) & faulty
    widest = np.fmax.reduce(np.diagonal(stack, 0, 1, 2), axis=0)
    return np.where(unread, np.diag(np.nan_to_num(widest, nan=1.0)), stack)
