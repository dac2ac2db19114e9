"""What a sensor reads of the state: rows of a matrix, states by name, formulas, or what its kind says."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....estimation.algebra.sequence import Array
from ...errors import Place, suggest
from ...matrices import MAX_READINGS, as_matrix, check_shape, counted
from ...tables.labels import COMPASS, mentioned
from ...tables.recording import column_names
from ..motion.model import CheckedModel
from ..schema import SENSOR_PARTS, SensorSpec

if TYPE_CHECKING:  # a linear sensor needs none of these
    from ....estimation.models.functions import Function
    from ....estimation.models.range_bearing import RangeBearing
    from .kinds import Site

_KINDS = ("linear", *SENSOR_PARTS, "lat-lon")


class Read(NamedTuple):
    observation: Array  # (1 or steps, m, n); zero for formulas
    width_in_words: str
    labels: tuple[str, ...] | None = None
    function: Function | None = None
    site: Site | None = None
    range_bearing: RangeBearing | None = None


def estimates_bias(spec: SensorSpec) -> bool:
    return isinstance(spec.bias, str) and spec.bias == "estimate"


def what_is_read(spec: SensorSpec, place: Place, model: CheckedModel) -> Read:
    _check_keys(spec, place)
    if spec.kind in SENSOR_PARTS:
        from .kinds import ready_made

        function, site, geometry = ready_made(spec, place, model, None if estimates_bias(spec) else spec.bias)
        width, labels = len(function.labels), SENSOR_PARTS[spec.kind]
        words = f"a {spec.kind} sensor reads {counted(width, 'number')}"
        return Read(np.zeros((1, width, len(model.states))), words, labels, function, site, geometry)
    if spec.kind == "lat-lon":
        return _fixes(spec, place, model)
    if [spec.observation is None, spec.reads is None, spec.measures is None].count(False) != 1:
        raise place.error(
            "needs either the key observation (a matrix) or the key reads (names of states), or measures (formulas)."
        )
    read = _linear(spec, place, model) if spec.measures is None else _measured(spec.measures, place, model)
    if read.function is None and spec.angles is None and model.turns is None:
        return read
    from .angles import with_angles

    labels = read.labels or tuple((spec.data and column_names(spec.data)) or ())
    return read._replace(function=with_angles(read.function, read.observation, spec.angles, labels, place, model))


def _check_keys(spec: SensorSpec, place: Place) -> None:
    if isinstance(spec.bias, str) and not (estimates_bias(spec) or spec.bias.lower().endswith(".npy")):
        raise place.at("bias").error(f"should be numbers or the word estimate, but is {spec.bias!r}.")
    if not isinstance(spec.kind, str) or spec.kind not in _KINDS:
        raise place.at("kind").error(f"cannot be {spec.kind!r}. {suggest(str(spec.kind), _KINDS)}")
    if spec.speed is not None and spec.kind != "time-difference":
        raise place.at("speed").error("is for a time-difference sensor.")
    for key in () if spec.kind in SENSOR_PARTS else ("position", "degrees"):
        if getattr(spec, key) is not None:
            raise place.at(key).error(f"is for a sensor whose kind is one of {', '.join(SENSOR_PARTS)}.")
    for key in () if spec.kind == "linear" else ("observation", "measures", "angles"):
        if getattr(spec, key) is not None:
            remedy = "A bearing is one already." if key == "angles" else "Name its coordinates under reads."
            raise place.at(key).error(f"is not for a {spec.kind} sensor. {remedy}")


def _linear(spec: SensorSpec, place: Place, model: CheckedModel) -> Read:
    n = len(model.states)
    if isinstance(spec.reads, str) and spec.reads not in model.states and set(spec.reads) & set("(*/^+"):
        raise place.at("reads").error(f"names {spec.reads[:60]!r}, which is no state. A formula goes under `measures`.")
    if spec.reads is not None:
        rows = model.find(spec.reads, place.at("reads"))
        labels = tuple(model.states[row] for row in rows)
        return Read(np.eye(n)[None, rows], f"it reads {counted(len(rows), 'state')}", labels)
    observation = as_matrix(spec.observation, place.at("observation"))
    check_shape(observation, place.at("observation"), model.size_in_words, columns=n)
    if observation.shape[1] > MAX_READINGS:
        raise place.at("observation").error(f"has {observation.shape[1]:,} rows, and the limit is {MAX_READINGS:,}.")
    return Read(observation, f"its observation has {counted(observation.shape[1], 'row')}")


def _measured(measures: Any, place: Place, model: CheckedModel) -> Read:
    written = {"": measures} if isinstance(measures, str) else measures
    if isinstance(written, Mapping) and not 0 < len(written) <= MAX_READINGS:
        raise place.at("measures").error(f"should have a formula for each reading, and {MAX_READINGS:,} at most.")
    function = model.scope.function(written, place.at("measures"), has_dt=False)
    width, labels = len(function.labels), () if isinstance(measures, str) else function.labels
    return Read(np.zeros((1, width, len(model.states))), f"it measures {counted(width, 'number')}", labels, function)


def _fixes(spec: SensorSpec, place: Place, model: CheckedModel) -> Read:
    """Its node turns latitude and longitude into metres north and east, so it is a linear sensor."""
    if model.origin is None:
        raise place.error("needs model.origin: a latitude and a longitude nearby, such as those of its first fix.")
    axes = east_and_north(model, None if spec.reads is None else model.find(spec.reads, place.at("reads")))
    if not len(set(axes)) == len(axes) == 2:
        raise place.error("needs reads to name the 2 states that are metres east and north, in this order.")
    return Read(np.eye(len(model.states))[None, axes[::-1]], "a fix is 2 numbers", ("latitude", "longitude"))


def east_and_north(model: CheckedModel, read: list[int] | None = None) -> list[int]:
    """Return the states that are metres east and north. Names that say which is which count for more than the order."""
    states = model.states
    if read is None:
        named = ([*map(states.index, pair)] for pair in (("x", "y"), ("east", "north")) if set(pair) <= set(states))
        read = next(named, list(model.axes[:2]))
    return read[::-1] if any(mentioned(way, [states[i] for i in read]) == [0, 1] for way in COMPASS) else read
