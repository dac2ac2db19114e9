"""What a forward pass needs to linearise a model as it goes, and the words for what can then go wrong."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from ..algebra.sequence import Array
from ..errors import IllConditioned
from ..kernels.forward.sweep import Forward
from ..models.dynamics import Dynamics
from ..models.functions import Calls, Function
from ..record import record

Rule: TypeAlias = Literal["extended", "unscented", "cubature"]
_NO_VALUE, _NO_SLOPE, _RAISED = 1, 2, 3  # as in kernels/forward/small.py
_SHOWN = 8  # states


@record
class Linearisation:
    """`known` has t, dt and the inputs of each step. `label` says which step of the run that is, and its time."""

    rule: Rule
    states: Sequence[str]  # those that the functions take
    constants: Array
    known: Array
    label: Callable[[int], str]

    def tables(self, moves: Dynamics, sensors: Sequence[Function], steps: int, predicted: bool) -> dict[str, Any]:
        """Return the kernel's arrays. The motion's function, if it has one, comes before the sensors'."""
        n, own, motion = moves.states, len(self.states), moves.motion
        functions = (motion.function, *sensors) if motion else tuple(sensors)
        calls, kept = Calls(functions, self.known.shape[1], self.constants), steps * bool(predicted and motion)
        tables = calls.tables | {
            "calls": calls,
            "all_functions": functions,
            "spread_squared": {"extended": 0.0, "unscented": 3.0, "cubature": float(own)}[self.rule],
            "step_arguments": self.known,
            "present": np.empty(max(len(each.labels) for each in functions), bool),
            "predicted_mean": np.empty((kept, n)),
            "predicted_covariance": np.empty((kept, n, n)),
        }
        if motion is None:
            return tables
        turns = motion.function.turns
        return tables | {
            "has_rates": motion.has_rates,
            "pieces": motion.pieces,
            "first_piece": motion.first_piece,
            "state_turns": np.zeros(own) if turns is None else turns,
        }

    def explain(self, sweep: Forward, arrays: dict[str, Any], step: int) -> NoReturn:
        """Raise the fault that has stopped a pass at this step."""
        calls, function = arrays["calls"], arrays["all_functions"][sweep.faulty_function]
        x = calls.arguments[: len(self.states)]
        values = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.states[:_SHOWN], x, strict=False))
        values += ", ..." * (len(x) > _SHOWN)
        place = f"at the sigma point {values}" if sweep.at_a_point else f"where {values}"
        start, label = f"at {self.label(step)}, {function.name}", function.labels[sweep.faulty_output]
        if sweep.fault == _RAISED:
            raise IllConditioned(f"{start} {calls.complaint()}, {place}") from calls.raised
        if not np.abs(x).max() < 1e100:
            raise IllConditioned(f"{start} cannot go on, as the state has diverged to {values}")
        if sweep.fault == _NO_VALUE:
            value = arrays["results"][sweep.faulty_output]
            remedy = (
                "Narrow the prior, or use extended" if sweep.at_a_point else "Keep it within its domain, as max can"
            )
            raise IllConditioned(f"{start} gives {'NaN' if value != value else value} for {label} {place}. {remedy}")
        if sweep.fault == _NO_SLOPE:
            remedy = (
                function.hint or "A root has none at 0. Move the prior's mean a little, or add a small number there"
            )
            raise IllConditioned(f"{start} has no slope for {label} {place}. {remedy}")
        raise IllConditioned(
            f"{start} cannot be integrated for {label}, from {place.removeprefix('where ')}. On the way it gives NaN "
            "or grows without bound, or else it is too stiff for so long a step"
        )
