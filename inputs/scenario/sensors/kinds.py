"""The ready-made sensors that stand at a place: ranges, bearings, their rates, and differences of arrival times."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....estimation.algebra.sequence import Array
from ....estimation.models.angles import TURNS
from ....estimation.models.functions import Function
from ....estimation.models.range_bearing import RangeBearing
from ...errors import Place
from ...matrices import MAX_READINGS, as_numbers, as_vector, counted
from ..formulas.parsing import parse_formula
from ..motion.model import CheckedModel
from ..schema import SENSOR_PARTS, SensorSpec

_DISTANCE = "sqrt((x - x{0})^2 + (y - y{0})^2 + (z - z{0})^2)"
_FORMULAS = {
    "range": _DISTANCE.format(0),
    "bearing": "factor * atan2(y - y0, x - x0)",
    "range_rate": f"((x - x0) * vx + (y - y0) * vy + (z - z0) * vz) / {_DISTANCE.format(0)}",
}
_AT_THE_SENSOR = "The predicted position is exactly that of a range or bearing sensor. Move the prior's mean a little"


class Site(NamedTuple):
    axes: tuple[int, ...]  # the states that are the target's coordinates
    positions: Array  # (points, 3)


def ready_made(
    spec: SensorSpec, place: Place, model: CheckedModel, bias: object
) -> tuple[Function, Site, RangeBearing | None]:
    """`bias` is any that is known. It is part of a range's or a bearing's function; others' nodes take it off."""
    parts = SENSOR_PARTS[spec.kind]
    if spec.position is None:
        raise place.error(f"needs the key position, as it is a {spec.kind} sensor.")
    if spec.degrees is not None and "bearing" not in parts:
        raise place.at("degrees").error("is for bearings.")
    axes, velocities = _states_read(spec, place, model, parts)
    positions = _positions(spec, place, [model.states[axis] for axis in axes])
    factor, geometry = 180 / math.pi if spec.degrees else 1.0, None
    if parts:
        texts = {part: _FORMULAS[part] for part in parts}
    else:
        factor = _speed(spec, place)
        texts = {
            f"difference_{i}": f"({_DISTANCE.format(i)} - {_DISTANCE.format(0)}) / factor"
            for i in range(1, len(positions))
        }
    constants = {
        f"{axis}{i}": value for i, point in enumerate(positions) for axis, value in zip("xyz", point, strict=True)
    }
    if parts and not velocities:
        if bias is not None and len(parts) > 1 and as_numbers(bias, place.at("bias")).ndim == 0:
            raise place.at("bias").error("should be two numbers: that of the range, and that of the bearing.")
        reason = f"the sensor reads {counted(len(parts), 'number')}"
        known = as_vector(0.0 if bias is None else bias, place.at("bias"), len(parts), reason)
        geometry = RangeBearing(parts, tuple(axes), positions[0], known, factor)
        texts = {part: f"{text} + {part}_bias" for part, text in texts.items()}
        constants |= {f"{part}_bias": value for part, value in zip(parts, known, strict=True)}
    constants["factor"] = factor
    names: dict[str, tuple[str, float]] = dict.fromkeys(("x", "y", "z", "vx", "vy", "vz"), ("number", 0.0))
    names |= {name: ("argument", state) for name, state in zip("xyz", axes, strict=False)}
    names |= {f"v{name}": ("argument", state) for name, state in zip("xyz", velocities, strict=False)}
    names |= {name: ("constant", number) for number, name in enumerate(constants)}
    formulas = tuple(parse_formula(text, names, place) for text in texts.values())
    values = tuple(map(float, constants.values()))
    function = Function(str(place), tuple(texts), len(model.own_states), formulas, values, hint=_AT_THE_SENSOR)
    if "bearing" in parts:
        turn = TURNS["degrees" if spec.degrees else "radians"]
        function = replace(function, turns=np.array([turn * (part == "bearing") for part in parts]))
    return function, Site(tuple(axes), positions), geometry


def _states_read(
    spec: SensorSpec, place: Place, model: CheckedModel, parts: tuple[str, ...]
) -> tuple[list[int], list[int]]:
    """Return the coordinates, and their velocities if it reads a rate."""
    least, read = (
        2 if "bearing" in parts else 1,
        None if spec.reads is None else model.find(spec.reads, place.at("reads")),
    )
    if "range_rate" not in parts:
        axes = list(model.axes) if read is None else read
        if not least <= len(set(axes)) == len(axes) <= 3:
            raise place.error(f"needs reads to name the {least} to 3 states that are the target's coordinates.")
        return axes, []
    if read is None:
        rates = ([f"v{model.states[axis]}", f"{model.states[axis]}_rate"] for axis in model.axes)
        velocities = [model.states.index(name) for names in rates for name in names if name in model.states]
        read = [*model.axes, *velocities] if len(velocities) == len(model.axes) else []
    if len(read) % 2 or not 2 * least <= len(set(read)) == len(read) <= 6:
        raise place.error(
            f"needs reads to name the target's {least} to 3 coordinates and then their velocities, as in "
            "[x, y, vx, vy]. For a model with a speed and a heading, write the formulas under `measures`."
        )
    return read[: len(read) // 2], read[len(read) // 2 :]


def _positions(spec: SensorSpec, place: Place, coordinates: list[str]) -> Array:
    given, several = np.atleast_1d(as_numbers(spec.position, place.at("position"))), spec.kind == "time-difference"
    if given.ndim != 1 + several or not len(coordinates) <= given.shape[-1] <= 3 or (several and len(given) < 2):
        what = "two or more points, the reference first, each" if several else "a point"
        raise place.at("position").error(
            f"should be {what} with a coordinate for each of {', '.join(coordinates)}, and 3 at most."
        )
    if several and len(given) > MAX_READINGS:
        raise place.at("position").error(f"has {len(given):,} points, and the limit is {MAX_READINGS:,}.")
    return np.pad(np.atleast_2d(given), [(0, 0), (0, 3 - given.shape[-1])])


def _speed(spec: SensorSpec, place: Place) -> float:
    if spec.speed is None:
        raise place.error("needs the key speed: that of the signal, such as 343, or 1 if the readings are distances.")
    speed = as_numbers(spec.speed, place.at("speed"))
    if speed.ndim or speed <= 0:
        raise place.at("speed").error("should be a positive number.")
    return float(speed)
