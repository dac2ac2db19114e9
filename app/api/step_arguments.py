"""Check the arguments of a `Filter`'s steps. The usual ones take a short way, as a step costs only microseconds."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..central.stepwise.general import Position
from ..central.stepwise.stepping import Stepwise
from ..errors import InputError
from ..estimation.algebra.blocks import slices
from ..estimation.algebra.sequence import Array
from ..inputs.errors import Place, suggest
from ..inputs.matrices import as_covariance, as_matrix, as_numbers, as_vector
from ..inputs.streams.given_rows import GivenRows
from ..inputs.streams.given_times import GivenTimes
from ..inputs.time.schema import MAX_STEPS, StampSpec
from ..inputs.time.timeline import Clock, Timeline
from .arguments import wrong
from .arrays import Model
from .containers import labelled
from .labels import Names, arranged

_SEQUENCES = frozenset({list, tuple, np.ndarray})
_INPUT = Place(keys=("input",))
_NUMBERS = frozenset({float, int, np.float64})


class StepClock:
    def __init__(self, clock: Clock, has_step: bool) -> None:
        self._clock, self._takes_times, self._irregular = clock, has_step or clock.irregular, clock.irregular
        self._even = 0 if clock.may_follow_calendar else clock.step

    def position(self, last: Position | None, time: Any, steps: int = 1) -> Position:
        """Without a `time`, it lies so many steps on."""
        if time is None and last and self._even and steps == 1:  # in a third of the time of its own constructor
            return tuple.__new__(Position, (last[0] + 1, last[2] + self._even * (last[0] + 1), last[2]))
        if time is None:
            return self._later(last, steps)
        if not self._takes_times:
            raise InputError("time needs the filter's `step`: the time between steps, for which its model is.")
        is_plain = type(time) is float and math.isfinite(time) and last and type(last[1]) is float
        instant = time if is_plain else self._instant(last, time)
        if last is None:
            return Position(0, instant, instant)
        if self._irregular:
            step = last[0] + (instant > last[1]) if instant >= last[1] else -1
        else:
            step = self._step_at(last, instant)
            instant = self._clock.after(last.origin, step)
        if step < last[0]:
            now, then = self._clock_of(last).label(instant), self._clock_of(last).label(last.time)
            raise InputError(f"time is {now}, before that of the latest step, {then}. A filter cannot go back.")
        return Position(step, instant, last[2])

    def shown(self, time: int | float) -> Any:
        is_date = type(time) is int and (self._irregular or self._clock.dates)
        return np.datetime64(int(time), "ns") if is_date else time

    def _later(self, last: Position | None, steps: int) -> Position:
        if last is None:
            if steps == 0 or (steps > 1 and self._irregular):
                raise InputError("steps counts from the latest step, and the filter has taken none.")
            start = 0.0 if self._irregular else 0
            return Position(steps - 1, self._clock.after(start, steps - 1), start)
        if not self._irregular:
            step = self._checked(last, last[0] + steps)
            return Position(step, self._clock.after(last.origin, step), last.origin)
        if last[1] != last[0] or last[2] != 0 or type(last[1]) is int:
            raise InputError("time is needed, as the earlier steps had one and the filter has no `step`.")
        return Position(last[0] + (steps > 0), last[1] + steps, last[2])

    def _step_at(self, last: Position, instant: int | float) -> int:
        clock = self._clock
        count = (instant - last.origin) / clock.step
        self._checked(last, count)
        step = round(count)
        if abs(instant - clock.after(last.origin, step)) > clock.tolerance + 1e-6 * clock.step:
            raise InputError(
                f"time {clock.label(instant)} falls between steps, which are counted from {clock.label(last.origin)}."
            )
        return step

    def _checked(self, last: Position, step: Any) -> Any:
        if step - last[0] > MAX_STEPS:
            raise InputError(f"time or steps goes {step - last[0]:,.0f} steps on, and the limit is {MAX_STEPS:,}.")
        return step

    def _clock_of(self, last: Position) -> Clock:
        return Timeline.at(self._clock, np.array([last.time])).clock if self._irregular else self._clock

    def _instant(self, last: Position | None, time: Any) -> int | float:
        reader = GivenTimes(self._clock, StampSpec(), Place(keys=("time",)))
        if last and self._irregular:
            reader.taken(last.time)
        instant = reader.read(time)
        assert instant is not None
        return instant


class StepArguments:
    """`noiseless` names the sensors that have no noise of their own, so that each row must bring one."""

    def __init__(self, engine: Stepwise, model: Model, noiseless: Collection[str]) -> None:
        self._scenario, self._row, self.noiseless = engine.scenario, engine.row, noiseless
        sensors = self._scenario.sensors
        self._columns = slices({name: sensors[name].width for name in sorted(sensors)})
        plain = {name: own for name, own in self._columns.items() if sensors[name].form.is_plain}
        self._places = {name: (own.start, own, own.stop - own.start) for name, own in plain.items()}
        self._tied = {name for entry in self._scenario.correlations for name in (entry.first, entry.second)}
        self._readers: dict[str, GivenRows] = {}
        is_divided_out = model.descriptor is not None and self._scenario.model.pencil is None
        self._descriptor = model.descriptor if is_divided_out else None

    def fill(self, readings: Any) -> None:
        """Put the readings into the engine's row."""
        row, places = self._row, self._places
        row.fill(math.nan)
        if type(readings) is not dict:
            if readings is not None and not hasattr(readings, "items"):
                raise wrong("readings", "a mapping from sensors' names to their readings", readings)
            readings = {} if readings is None else dict(readings.items())
        for name, value in readings.items():
            if (place := places.get(name)) is not None:
                if type(value) in _NUMBERS:
                    if place[2] == 1 and -1e300 < value < 1e300:
                        row[place[0]] = value
                        continue
                elif type(value) in _SEQUENCES:
                    entries = value.tolist() if type(value) is np.ndarray else value
                    try:  # a sum fails for what is no number, and is not finite if any entry is not
                        if len(entries) == place[2] and -1e300 < sum(entries, 0.0) < 1e300:
                            row[place[1]] = value
                            continue
                    except (TypeError, ValueError, OverflowError):
                        pass
            self._read(name, value)

    def _read(self, name: Any, value: Any) -> None:
        self._check_name("readings", name)
        if name not in self._readers:
            self._readers[name] = GivenRows(name, self._scenario.sensors[name], Clock(), "sensor")
        self._row[self._columns[name]] = self._readers[name].row(value, None, None, None)[1]

    def _check_name(self, key: str, name: Any) -> None:
        if name not in self._columns:
            raise InputError(f"{key} names {name!r}, which is no sensor. {suggest(str(name), self._columns)}")

    def further(
        self, inputs: Any, noise: Any, is_again: bool, predicts: bool = False
    ) -> tuple[Array | None, dict[str, Array]]:
        """Return the input and the noises. `is_again` says that the step has had readings already."""
        scenario, noises, tied = self._scenario, {}, self._tied
        if is_again and (tied or scenario.model.pencil):
            raise InputError("time is that of the latest step. With this model, one call must have all its readings.")
        if noise is not None and type(noise) is not dict and not isinstance(noise, Mapping):
            raise wrong("noise", "a mapping from sensors' names to covariances", noise)
        for name, value in noise.items() if noise else ():
            self._check_name("noise", name)
            noises[name] = self._noise(name, value)
        for name in () if predicts else self.noiseless:
            if name not in noises and not np.isnan(self._row[self._columns[name]]).all():
                raise InputError(f"noise is needed for this row of {name}, as that sensor has none of its own.")
        return None if inputs is None else self._input(inputs), noises

    def _noise(self, name: str, given: Any) -> Array:
        """Return positive variances as they are, and anything else as a checked matrix."""
        sensor = self._scenario.sensors[name]
        if name in self._tied:
            raise InputError(f"noise.{name} cannot be given for one row, as that sensor's noise is in `correlations`.")
        entries = (
            [given] * sensor.width
            if type(given) in _NUMBERS
            else given.tolist()
            if type(given) is np.ndarray
            else given
        )
        is_list = type(entries) is list and len(entries) == sensor.width
        if is_list and all(type(each) in _NUMBERS and 1e-300 < each < 1e300 for each in entries):
            return np.array(entries, float)
        place, own = Place(keys=("noise", name)), Names("its readings", (sensor.labels,) if sensor.labels else ())
        return as_covariance(_in_order(given, place, own, own), place, sensor.width, sensor.width_in_words)[:1]

    def _input(self, given: Any) -> Array:
        model, place = self._scenario.model, _INPUT
        if model.pencil is not None:
            raise place.error("cannot be given step by step, as the descriptor is singular. Give it in the model.")
        if model.motion is not None:
            if not (names := model.input_names):
                raise place.error("needs a model with named inputs, such as Model(input={'throttle': 0}).")
            if isinstance(given, Mapping) and given.keys() == set(names):
                if (values := as_numbers([given[name] for name in names], place)).size != len(names):
                    raise wrong("input", "a mapping with one number for each name", given)
                return values.reshape(len(names))
            if hasattr(given, "keys") and set(given.keys()) != set(names):
                raise wrong("input", f"a mapping with the keys {', '.join(names)}", given)
            ordered = _in_order(given, place, Names("the inputs", (names,)))
            return as_vector(np.atleast_1d(ordered), place, len(names), f"the model has the inputs {', '.join(names)}")
        own = model.own_states
        is_plain = type(given) is np.ndarray and given.shape == (len(own),) and given.dtype == float
        if not (is_plain and math.isfinite(sum(given.tolist()))):
            ordered = _in_order(given, place, Names("the states", (own,), partial=True))
            given = as_vector(np.atleast_1d(ordered), place, len(own), f"the model has the states {', '.join(own[:8])}")
        if self._descriptor is not None:
            given = np.linalg.solve(
                as_matrix(_in_order(self._descriptor, place, *[Names("", (own,))] * 2), place)[0], given
            )
        return np.append(given, np.zeros(model.offsets)) if model.offsets else given


def _in_order(value: Any, place: Place, *axes: Names) -> Any:
    """A label that would go unused is an error here, as a loop would repeat the warning."""
    notes: list[str] = []
    ordered = arranged(labelled(value, place), place, notes, *axes)
    if notes:
        raise InputError(notes[0])
    return ordered
