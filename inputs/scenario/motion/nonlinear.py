"""A model whose motion is given by formulas, or by a function: `next` for each step, or `rates` in continuous time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....estimation.algebra.sequence import Array, MatrixSequence
from ....estimation.models.functions import Function
from ....estimation.record import record
from ...errors import InputError, Place, suggest
from ...matrices import as_covariance, as_numbers, counted
from ...tables.recording import Recording, column_names, read_recording
from ...time.timeline import Clock, Timeline
from ..formulas.scope import PythonFunction, Scope, check_names
from ..schema import InputSpec, ModelSpec


class NamedInputs(NamedTuple):
    names: tuple[str, ...]
    rows: Array | Recording  # (1 or steps, inputs), or rows with their times


@record
class NoiseFormulas:
    """The entries of `process_noise` that are formulas. Each multiplies a 1 in the model's matrix."""

    place: Place
    function: Function
    entries: Array  # (formulas, p, p): where each stands

    def over(self, matrix: Array, times: Array, constants: Array, timeline: Timeline) -> MatrixSequence:
        """`times` has t and dt of each step, and a column for each input."""
        n = self.function.states
        if self.function.uses(range(n, n + 1)):
            firsts = index = np.arange(len(times))
        elif (times[:, 1] == times[0, 1]).all():
            firsts, index = np.zeros(1, int), np.zeros(len(times), int)
        else:
            _, firsts, index = np.unique(times[:, 1], return_index=True, return_inverse=True)
        values = self.function.at(np.zeros((len(firsts), n)), times[firsts], constants)
        table = np.tile(matrix, (len(firsts), 1, 1))
        formula, row, column = np.nonzero(self.entries)
        table[:, row, column] *= values[:, formula]
        return MatrixSequence(self._checked(table, firsts, timeline), index.astype(np.int32))

    def _checked(self, table: Array, steps: Any, timeline: Timeline) -> Array:
        try:
            return as_covariance(table if len(table) > 1 else table[0], self.place, table.shape[1], "")
        except InputError as error:
            if (half := len(table) // 2) == 0:
                complaint = str(error).partition(" Only readings")[0]
                raise InputError(f"{complaint} That is for the step from {timeline.label(steps[0])}.") from None
        parts = (slice(half), slice(half, None))
        return np.concatenate([self._checked(table[part], steps[part], timeline) for part in parts])


@record
class NonlinearMotion:
    function: Function
    has_rates: bool
    noise: NoiseFormulas | None


def nonlinear_states(spec: ModelSpec, place: Place, form: str) -> Sequence[Any]:
    written, where = getattr(spec, form), place.at(form)
    if isinstance(written, PythonFunction):
        assert spec.states
        return spec.states
    if not written:
        raise where.error("should have a formula for each state.")
    states = spec.states or list(written)
    for name in written:
        if name not in states:
            raise where.at(name).error(f"is no state. {suggest(str(name), states)}")
    for name in states:
        if name not in written:
            still = name if form == "next" else 0
            raise where.error(f"has no formula for the state {name}. If it only drifts, write `{name}: {still}`.")
    return states


def constant_turn(states: Sequence[str], place: Place) -> Function:
    """The velocity turns from the first axis towards the second, at a rate in radians."""
    rates = {"x": "vx", "y": "vy", "vx": "-turn_rate * vy", "vy": "turn_rate * vx", "turn_rate": 0}
    return replace(Scope(tuple(rates), (), ()).function(rates, place, has_dt=False), labels=tuple(states))


def motion_function(spec: ModelSpec, place: Place, form: str, scope: Scope) -> Function:
    if form == "kind":
        return constant_turn(scope.states, place.at("kind"))
    written = getattr(spec, form)
    in_order = {name: written[name] for name in scope.states} if isinstance(written, Mapping) else written
    return scope.function(in_order, place.at(form), has_dt=form == "next")


def noise_formulas(value: Any, place: Place, scope: Scope, size: int, reason: str) -> tuple[Array, NoiseFormulas]:
    """Return the matrix (1, p, p) with a 1 for each formula, and those."""
    written = np.array(value, object)
    is_formula = np.vectorize(lambda entry: isinstance(entry, str), otypes=[bool])(written)
    numbers = as_numbers(np.where(is_formula, 1.0, written).tolist(), place)
    if numbers.shape not in ((), (size,), (size, size)):
        found = counted(len(numbers), "value") if numbers.ndim == 1 else f"shape {numbers.shape}"
        raise place.error(f"has {found}, but {reason}.")

    def whole(entries: Array) -> Array:
        return entries if entries.ndim == 2 else np.diag(np.broadcast_to(entries, size))

    spots = [tuple(spot) for spot in np.argwhere(is_formula).tolist()]
    formulas = tuple(scope.of_noise(written[spot], place.at(*spot)) for spot in spots)
    entries = np.zeros((len(spots), *numbers.shape), bool)
    for number, spot in enumerate(spots):
        entries[(number, *spot)] = True
    function = Function(str(place), ("",) * len(spots), len(scope.states), formulas)
    return whole(numbers)[None], NoiseFormulas(place, function, np.array([whole(each) for each in entries]))


def named_inputs(value: Any, place: Place, clock: Clock, taken: Sequence[str]) -> NamedInputs:
    if value is None:
        return NamedInputs((), np.zeros((1, 0)))
    if isinstance(value, NamedInputs):
        check_names(value.names, taken, place)
        return value
    if not isinstance(value, InputSpec) or not (names := value.names or column_names(value)):
        raise place.error("should name a `file` and its `columns`, as formulas use inputs by name.")
    for key in ("matrix", "std", "covariance"):
        if getattr(value, key) is not None:
            raise place.at(key).error("is not for the inputs of formulas, which are exact and go by name.")
    if value.duplicates == "all":
        raise place.at("duplicates").error("is for readings, as given. An input is taken as exact.")
    check_names(names, taken, place, " Give the columns other names, under `names`.")
    rows = read_recording(value, place, clock, len(names), f"it has {counted(len(names), 'name')}", labels=names)
    return NamedInputs(tuple(names), rows)
