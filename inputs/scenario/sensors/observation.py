"""What a sensor reads of the state: rows of a matrix, states by name, or a range and a bearing."""

import math

import numpy as np

from ....estimation.algebra.sequence import Array
from ....estimation.models.range_bearing import RangeBearing
from ...errors import Place, suggest
from ...matrices import as_matrix, as_numbers, as_vector, check_shape, counted
from ..motion.model import CheckedModel
from ..schema import SensorSpec

_PARTS = {"range": ("range",), "bearing": ("bearing",), "range-bearing": ("range", "bearing")}


def estimates_bias(spec: SensorSpec) -> bool:
    return isinstance(spec.bias, str) and spec.bias == "estimate"


def what_is_read(spec: SensorSpec, place: Place, model: CheckedModel) -> tuple[Array, RangeBearing | None, str]:
    """Return the observation (zero for a range or a bearing), any geometry, and the reading's size in words."""
    n = len(model.states)
    if isinstance(spec.bias, str) and not (estimates_bias(spec) or spec.bias.lower().endswith(".npy")):
        raise place.at("bias").error(f"should be numbers or the word estimate, but is {spec.bias!r}.")
    if spec.kind != "linear":
        range_bearing = _range_bearing(spec, place, model)
        width = len(range_bearing.parts)
        return np.zeros((1, width, n)), range_bearing, f"a {spec.kind} sensor reads {counted(width, 'number')}"
    for key in ("position", "degrees"):
        if getattr(spec, key) is not None:
            raise place.at(key).error(f"is for a sensor whose kind is one of {', '.join(_PARTS)}.")
    if (spec.observation is None) == (spec.reads is None):
        raise place.error("needs either the key observation (a matrix) or the key reads (names of states).")
    if spec.reads is not None:
        rows = model.find(spec.reads, place.at("reads"))
        return np.eye(n)[None, rows], None, f"it reads {counted(len(rows), 'state')}"
    observation = as_matrix(spec.observation, place.at("observation"))
    check_shape(observation, place.at("observation"), model.size_in_words, columns=n)
    return observation, None, f"its observation has {counted(observation.shape[1], 'row')}"


def _range_bearing(spec: SensorSpec, place: Place, model: CheckedModel) -> RangeBearing:
    if not isinstance(spec.kind, str) or spec.kind not in _PARTS:
        raise place.at("kind").error(f"cannot be {spec.kind!r}. {suggest(str(spec.kind), ['linear', *_PARTS])}")
    parts = _PARTS[spec.kind]
    if spec.observation is not None:
        raise place.at("observation").error(f"is not for a {spec.kind} sensor. Name its coordinates under reads.")
    if spec.position is None:
        raise place.error(f"needs the key position, as it is a {spec.kind} sensor.")
    if spec.degrees is not None and "bearing" not in parts:
        raise place.at("degrees").error("is for bearings.")
    axes = list(model.axes) if spec.reads is None else model.find(spec.reads, place.at("reads"))
    least = 2 if "bearing" in parts else 1
    if not least <= len(set(axes)) == len(axes) <= 3:
        raise place.error(f"needs reads to name the {least} to 3 states that are the target's coordinates.")
    position = np.atleast_1d(as_numbers(spec.position, place.at("position")))
    if position.ndim > 1 or not len(axes) <= len(position) <= 3:
        names = ", ".join(model.states[axis] for axis in axes)
        raise place.at("position").error(f"should be a point with a coordinate for each of {names}, and 3 at most.")
    known = None if estimates_bias(spec) else spec.bias
    if known is not None and len(parts) > 1 and as_numbers(known, place.at("bias")).ndim == 0:
        raise place.at("bias").error("should be two numbers: that of the range, and that of the bearing.")
    reason = f"the sensor reads {counted(len(parts), 'number')}"
    bias = as_vector(0.0 if known is None else known, place.at("bias"), len(parts), reason)
    per_radian = 180 / math.pi if spec.degrees else 1.0
    return RangeBearing(parts, tuple(axes), np.pad(position, (0, 3 - len(position))), bias, per_radian)
