"""Which of a sensor's readings are angles: those that it says are, and those that plainly are."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....estimation.algebra.sequence import Array
from ....estimation.models.angles import TURNS
from ....estimation.models.formulas import Formula
from ....estimation.models.functions import Function
from ...errors import Place, suggest
from ..motion.model import CheckedModel, turn_of

_ADDING = {"+", "-", "negate", "argument", "number"}


def with_angles(
    function: Function | None,
    observation: Array,
    given: object,
    labels: Sequence[str],
    place: Place,
    model: CheckedModel,
) -> Function | None:
    """Return the sensor's function with its turns. A linear sensor gets a function only if it reads an angle."""
    width, states = observation.shape[1], np.zeros(len(model.states)) if model.turns is None else model.turns
    if function is None:
        formulas = tuple(map(_sum_of, observation[0] if len(observation) == 1 else np.abs(observation).max(axis=0)))
    else:
        formulas = function.formulas
    constants = {model.scope.position_of_constant(name): value for name, value in model.constants.items()}
    periods = [_period_of(formula, states, constants) for formula in formulas]
    turns = np.array([*map(_as_turn, periods)] or np.zeros(width))
    if isinstance(given, Mapping):
        for label, unit in given.items():
            if label not in labels:
                hint = suggest(str(label), labels) if labels else "For all its readings, write `angles: degrees`."
                raise place.at("angles", str(label)).error(f"is none of the sensor's readings. {hint}")
            turns[list(labels).index(label)] = turn_of(unit, place.at("angles", label))
    elif given is not None:
        turns[:] = turn_of(given, place.at("angles"))
    for formula, period, turn in zip(formulas, periods, turns, strict=False):
        if period > 0 and not turn and not _period_of(formula, 0 * states, constants):  # an atan2 repeats by itself
            warnings.warn(
                f"{place} reads a multiple of an angle, in neither degrees nor radians, so that reading does not wrap. "
                "If it should, give its unit under the sensor's `angles`. If not, take the state out of model.angles.",
                stacklevel=2,
            )
    if not turns.any():
        return function
    if function is not None:
        adds = bool(formulas) and all(kind in _ADDING for formula in formulas for kind, _ in formula)
        return replace(function, turns=turns, is_linear=adds)
    if len(observation) > 1:
        raise place.at("observation").error("should be one matrix for all steps, as it reads an angle.")
    names = tuple(labels or (f"reading {i + 1}" for i in range(width)))
    return Function(str(place), names, len(model.own_states), formulas, turns=turns, is_linear=True)


def _sum_of(row: Array) -> Formula:
    formula: list[tuple[str, float]] = [("number", 0.0)]
    for state in np.flatnonzero(row).tolist():
        formula += [("number", float(row[state])), ("argument", state), ("*", 2), ("+", 2)]
    return tuple(formula)


def _as_turn(period: float) -> float:
    return next((turn for turn in TURNS.values() if math.isclose(period, turn, rel_tol=1e-4)), 0.0)


def _period_of(formula: Formula, states: Array, constants: Mapping[int, float]) -> float:
    """Return what a whole turn adds to a multiple of an angle, which is a state that is one or an atan2; or else 0."""
    stack: list[tuple[float, float]] = []  # each operand's turn or 0, and its value if it is a number, or else NaN
    for kind, n in formula:
        if kind in ("number", "argument", "constant"):
            is_state = kind == "argument" and n < len(states)
            value = n if kind == "number" else constants.get(int(n), math.nan) if kind == "argument" else math.nan
            stack.append((states[int(n)] if is_state else 0.0, value))
            continue
        (turn, value), (other_turn, other) = stack[-int(n)], stack[-1]
        if kind in ("+", "-"):
            result = max(turn, other_turn) if not (turn and other_turn) or turn == other_turn else 0.0, math.nan
        elif kind == "*":
            result = abs(turn * other if turn else other_turn * value if other_turn else 0.0), value * other
        elif kind == "/" and other:
            result = abs(turn / other) if turn else 0.0, value / other
        else:
            result = (turn, -value) if kind == "negate" else (TURNS["radians"] * (kind == "atan2"), math.nan)
        stack[-int(n) :] = [result]
    return stack[0][0]
