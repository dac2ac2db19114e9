"""What the parties of the method `information` agree on: who needs the prediction, and how information travels."""

from typing import Any

from ...estimation.algebra.sequence import Array
from .plan import Plan
from .schema import FusionSpec
from .sensors.sensor import CheckedSensor


def needs_covariance(sensor: CheckedSensor, fusion: FusionSpec) -> bool:
    """Whether the prediction's mean alone would not do for this sensor."""
    function = sensor.function
    by_points = function is not None and not function.is_linear and fusion.linearise != "extended"
    return sensor.gate is not None or by_points or bool(function and function.call and not function.jacobian)


def sends_rows_too(plan: Plan) -> bool:
    """A late reading moves the later predictions, and their readings must then be linearised again.

    Their nodes may have died by then. So where readings can be late, those that needed a prediction come along.
    """
    return plan.live and plan.fusion.window > 0


def information_fields(information: Array) -> dict[str, Any]:
    """Zeros are left out: those of missing rows, and of states that are not read."""
    zeros = information == 0
    return {} if zeros.all() else {"zeros": zeros.reshape(len(zeros), -1), "information": information[~zeros]}
