"""A sensor of a scenario: what it reads of the state, how noisily, and where its readings are."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..estimation.descriptor import is_invertible
from ..estimation.stepwise import Array
from ..estimation.system import Sensing
from .data_schema import DataSpec
from .errors import Place
from .matrices import MOST_READINGS, as_covariance, as_matrix, check_shape, counted
from .model import Model, as_columns, spread
from .recording import Recording, column_names
from .schema import SensorSpec
from .timeline import Timeline

_RESERVED = ("centre", "process")


@dataclass(frozen=True, eq=False)
class Sensor:
    place: Place
    observation: Array
    noise: Array
    data: DataSpec | Recording | None  # None when it is simulated, or when only its node knows
    transformation: Array | None = None  # T, where it is given

    @property
    def width(self) -> int:
        return int(self.observation.shape[1])

    @property
    def width_in_words(self) -> str:
        return f"its observation has {counted(self.width, 'row')}"

    def sensing(self, timeline: Timeline) -> Sensing:
        return Sensing.of(
            spread(self.observation, timeline.steps, self.place.at("observation")),
            spread(self.noise, timeline.steps, self.place.at("noise")),
        )

    def describe(self) -> dict[str, Array]:
        """Return the values on which all parties must agree."""
        given = {} if self.transformation is None else {"transformation": self.transformation}
        return {"observation": self.observation, "noise": self.noise} | given


def build_sensor(spec: SensorSpec, place: Place, model: Model) -> Sensor:
    observation = as_matrix(spec.observation, place.at("observation"))
    check_shape(observation, place.at("observation"), model.size_in_words, columns=len(model.states))
    width = observation.shape[1]
    if width > MOST_READINGS:
        raise place.at("observation").error(f"has {width:,} rows, and the limit is {MOST_READINGS:,}.")
    reason = f"its observation has {counted(width, 'row')}"
    if spec.data and (columns := column_names(spec.data)) is not None and len(columns) != width:
        raise place.at("data", "columns").error(f"names {counted(len(columns), 'column')}, but {reason}.")
    noise = as_covariance(spec.noise, place.at("noise"), width, reason)
    if spec.transformation is None:
        return Sensor(place, observation, noise, spec.data)
    where = place.at("transformation")
    if model.pencil is None:
        raise where.error("is for a model with a singular descriptor. Remove it.")
    T = as_columns(spec.transformation, where, len(model.states), model.size_in_words)
    check_shape(T, where, reason, columns=width)
    if len(T) > 1:
        raise where.error("should be one matrix for all steps.")
    if not is_invertible(model.pencil.descriptor + T @ observation):
        raise where.error("leaves descriptor + transformation * observation singular. Remove it to have one chosen.")
    return Sensor(place, observation, noise, spec.data, T[0])


def check_name(name: object, place: Place) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[^\x00-\x1f\x7f]{1,64}", name) or name != name.strip():
        raise place.error("needs a name of 1 to 64 printable characters, with no space at either end.")
    if name in _RESERVED:
        raise place.error(f"cannot be a sensor's name: {name!r} has a meaning of its own.")
