"""Models in continuous time: those given by a drift, and the named ones."""

from typing import Any

import numpy as np

from ....estimation.algebra.sequence import Array, MatrixSequence
from ....estimation.models.discretisation import Sampled, discretise
from ....estimation.record import record
from ...errors import Place, suggest
from ...matrices import MAX_STATES
from ...time.timeline import Clock, Timeline

ORDERS = {"random-walk": 1, "constant-velocity": 2, "constant-acceleration": 3}
TURNING = "constant-turn"


@record
class ContinuousModel:
    """dx/dt = drift x + input + noise_gain w, where w is white with this `density`."""

    place: Place
    drift: Array
    noise_gain: Array
    density: Array
    unit: int | None  # the model's unit of time in nanoseconds, where it is given

    def over(self, intervals: Array) -> Sampled:
        """`intervals` are in the timeline's unit, which for dates is the second."""
        scale = 1.0 if self.unit is None else self.unit / 1e9
        return discretise(self.drift, self.noise_gain @ self.density @ self.noise_gain.T, intervals / scale)

    def sampled(self, timeline: Timeline) -> list[MatrixSequence]:
        """Return the transition, the process noise and the input's gain that lead from each step."""
        clock = timeline.clock
        check_unit(self.unit, clock, self.place)
        if (clock.irregular or clock.follows_calendar) and timeline.steps > 1:
            intervals, index = np.unique(timeline.intervals, return_inverse=True)
            index = np.append(index, index[-1]).astype(np.int32)  # the last step leads nowhere
        else:
            intervals, index = np.array([clock.step / (1e9 if clock.dates else 1)]), np.zeros(timeline.steps, np.int32)
        tables = self.over(intervals)
        if not all(np.isfinite(table).all() for table in tables):
            raise self.place.error(
                f"overflows over an interval of {intervals[-1]:g}. Check its unit of time, which for dates is the "
                "second unless time_unit says otherwise."
            )
        return [MatrixSequence(table, index.astype(np.int32, copy=False)) for table in tables]

    def describe(self) -> dict[str, Any]:
        """The declared values: matrices derived from them may differ in the last digit between machines."""
        return {
            "drift": self.drift,
            "noise_gain": self.noise_gain,
            "process_noise": self.density,
            "time_unit": self.unit,
        }


def check_unit(unit: int | None, clock: Clock, place: Place) -> None:
    if unit is not None and not clock.dates:
        raise place.at("time_unit").error("is for times that are dates. Plain times are their own unit.")


def named_model(kind: str, axes: Any, place: Place) -> tuple[list[str], Array, Array]:
    """Return the states, the drift and the noise gain. All positions come first, then all velocities."""
    if not isinstance(kind, str) or kind not in (*ORDERS, TURNING):
        raise place.at("kind").error(f"cannot be {kind!r}. {suggest(str(kind), [*ORDERS, TURNING])}")
    if kind == TURNING:  # its motion is no drift, but formulas
        states = named_model("constant-velocity", 2 if axes is None else axes, place)[0]
        if len(states) != 4:
            raise place.at("axes").error("should be two, as a constant turn lies in a plane.")
        return [*states, "turn_rate"], np.zeros((5, 5)), np.eye(5, 3, -2)
    order, axes = ORDERS[kind], 1 if axes is None else [axes] if isinstance(axes, str) else axes
    named = isinstance(axes, list | tuple) and all(isinstance(axis, str) for axis in axes)
    count = len(axes) if named else axes
    if not (isinstance(count, int | np.integer) and 0 < count * order <= MAX_STATES):
        raise place.at("axes").error(f"should be names or a number, for 1 to {MAX_STATES // order} axes.")
    names = list(axes) if named else list("xyz"[:count]) if count <= 3 else [f"x{i}" for i in range(count)]
    short = not named or set(names) <= set("xyz")
    patterns = ("{}", "v{}", "a{}") if short else ("{}", "{}_rate", "{}_acceleration")
    n = int(count) * order
    states = [pattern.format(name) for pattern in patterns[:order] for name in names]
    return states, np.eye(n, k=len(names)), np.eye(n, len(names), len(names) - n)
