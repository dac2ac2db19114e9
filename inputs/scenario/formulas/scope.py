"""The names that a model's formulas may use, and the functions that are made from such formulas."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from ....estimation.algebra.sequence import Array
from ....estimation.models.formulas import Formula
from ....estimation.models.functions import Function
from ....estimation.record import record
from ...errors import Place
from .parsing import NAME, Names, parse_formula

MAX_TERMS = 100_000  # numbers, names and operators in all the formulas of the motion, or of one sensor
_NO_DT = {"dt": "Only `next` and `process_noise` have a dt."}


@record
class PythonFunction:
    """What the Python interface puts in the place of formulas. Both of its functions take (x, t, dt)."""

    call: Callable[[Array, float, float], Any]
    jacobian: Callable[[Array, float, float], Any] | None
    labels: tuple[str, ...] = ()  # of a sensor's readings


@record
class Scope:
    """A function's arguments are the states, t, dt, the inputs and the constants, in this order."""

    states: Sequence[str]
    inputs: Sequence[str]
    constants: Sequence[str]

    def position_of_input(self, name: str) -> int:
        return len(self.states) + 2 + self.inputs.index(name)

    def position_of_constant(self, name: str) -> int:
        return len(self.states) + 2 + len(self.inputs) + self.constants.index(name)

    def function(self, written: Mapping[str, Any] | PythonFunction, place: Place, has_dt: bool) -> Function:
        """`written` has a formula for each label. A lone formula has the label ''."""
        if isinstance(written, PythonFunction):
            labels = written.labels or tuple(self.states)
            return Function(str(place), labels, len(self.states), call=written.call, jacobian=written.jacobian)
        formulas: list[Formula] = []
        terms = 0
        for label, text in written.items():
            formulas.append(self._parsed(text, place.at(label) if label else place, has_dt))
            if (terms := terms + len(formulas[-1])) > MAX_TERMS:
                raise place.error(f"goes past the limit of {MAX_TERMS:,} numbers, names and operators.")
        labels = tuple(label or "its reading" for label in written)
        return Function(str(place), labels, len(self.states), tuple(formulas))

    def of_noise(self, text: str, place: Place) -> Formula:
        """A noise depends on neither the state nor the inputs."""
        why = "A noise may use only the constants, t and dt."
        return parse_formula(text, {**self._names, **dict.fromkeys([*self.states, *self.inputs], why)}, place)

    def _parsed(self, text: Any, place: Place, has_dt: bool) -> Formula:
        """Aliases can repeat a long formula very many times."""
        if not isinstance(text, str) or (text, has_dt) not in self._known:
            formula = parse_formula(text, self._names if has_dt else self._names_without_dt, place)
            self._known[text, has_dt] = formula
        return self._known[text, has_dt]

    @cached_property
    def _known(self) -> dict[tuple[Any, bool], Formula]:
        return {}

    @cached_property
    def _names(self) -> Names:
        names: dict[str, tuple[str, float] | str] = {}
        for position, name in enumerate([*self.states, "t", "dt", *self.inputs, *self.constants]):
            twice = f"It could be the time or the state {name}. Rename the state."
            names[name] = twice if name in names else ("argument", position)
        return {"pi": ("number", math.pi)} | names

    @cached_property
    def _names_without_dt(self) -> Names:
        return self._names if "dt" in self.states else {**self._names, **_NO_DT}


def check_names(names: Sequence[Any], taken: Sequence[str], place: Place, remedy: str = "") -> None:
    """For the names of constants and of inputs."""
    seen = {*taken, "t", "dt"}
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(NAME, name)):
            raise place.error(f"has the name {name!r}, but a formula's names are letters, digits and _.{remedy}")
        if name in seen:
            raise place.error(f"has the name {name}, which is taken.{remedy}")
        seen.add(name)


def describe_function(function: Function) -> Any:
    """Return what all parties must agree on. Of a Python function, only the name can be compared."""
    if function.call:
        return f"the Python function {getattr(function.call, '__name__', '')}"
    return [function.formulas, function.constants]
