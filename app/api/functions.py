"""Take `next`, `rates` and `measures` as the caller gives them: formulas, or a Python function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..estimation.algebra.sequence import Array
from ..estimation.record import record
from ..inputs.errors import Place
from ..inputs.scenario.formulas.scope import PythonFunction


@record
class _WithArguments:
    """Calls a function with as many of x, t and dt as it takes."""

    function: Callable[..., Any]
    count: int

    @property
    def __name__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def __call__(self, x: Array, t: float, dt: float) -> Any:
        return self.function(*(x, t, dt)[: self.count])


def as_written(value: Any, jacobian: Any, place: Place, labels: tuple[str, ...] = ()) -> Any:
    """Return it as a scenario has it. `place` names the argument."""
    of_jacobian, most = Place(keys=(*place.keys[:-1], "jacobian")), 3 if place.keys[-1] == "next" else 2
    if callable(value):
        slopes = None if jacobian is None else _checked(jacobian, of_jacobian, most)
        return PythonFunction(_checked(value, place, most), slopes, labels)
    if jacobian is not None:
        raise of_jacobian.error("goes with a Python function. The derivatives of formulas are automatic.")
    is_lone = isinstance(value, str) and place.keys[-1] == "measures"
    if not (value is None or is_lone or (isinstance(value, Mapping) and all(isinstance(key, str) for key in value))):
        raise place.error(f"should map names to formulas, or be a function, not {type(value).__name__}.")
    return value


def _checked(function: Any, place: Place, most: int) -> _WithArguments:
    wanted = "(x, t, dt)" if most == 3 else "(x, t)"
    if not callable(function):
        raise place.error(f"should be a function of {wanted}, not {type(function).__name__}.")
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # as with numpy's own functions
        return _WithArguments(function, 1)
    ordered = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    # An argument with a default keeps it, as in `lambda x, anchor=anchor`, unless it is called t or dt.
    count = sum(each.default is each.empty or (i, each.name) in ((1, "t"), (2, "dt")) for i, each in enumerate(ordered))
    if any(each.kind == each.VAR_POSITIONAL for each in parameters):
        count = max(count, most)
    if not 0 < count <= most:
        raise place.error(f"should be a function of {wanted}, or of the first of those, but takes {count} arguments.")
    if count > 1 and ordered and ordered[0].name in ("t", "time"):  # the order of scipy's solve_ivp
        raise place.error(f"takes {ordered[0].name} first, but would get the state. Make it a function of {wanted}.")
    if most == 3 and count == 2 and ordered[1].name == "dt":
        raise place.error("takes (x, dt), but its second argument would be the time. Make it a function of (x, t, dt).")
    return _WithArguments(function, count)
