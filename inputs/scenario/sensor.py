"""A sensor of a scenario: what it reads of the state, how noisily, and where its readings are."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.models.descriptor import is_invertible
from ...estimation.models.measurement import MeasurementModel
from ...estimation.models.range_bearing import RangeBearing
from ...estimation.record import record
from ..errors import Place
from ..matrices import MAX_READINGS, as_covariance, check_shape, counted
from ..tables.recording import Recording, column_names
from ..tables.schema import DataSpec
from ..tables.spill import blocks, gather
from ..time.timeline import Timeline
from .model import CheckedModel, as_columns, spread
from .observation import what_is_read
from .schema import SensorSpec

_RESERVED = ("centre", "process")


@record
class CheckedSensor:
    """A scenario's sensor, once checked. `observation` is (1 or steps, m, n), and `noise` (1 or steps, m, m)."""

    place: Place
    observation: Array
    noise: Array
    data: DataSpec | Recording | None  # None when it is simulated, or when only its node knows
    transformation: Array | None = None  # T, where it is given
    gate: float | None = None
    range_bearing: RangeBearing | None = None  # of a range or a bearing; `observation` is then zero
    own_std: bool = False  # each reading brings its standard deviation; `noise` then only holds its place
    width_in_words: str = ""

    @property
    def width(self) -> int:
        return int(self.observation.shape[1])

    @property
    def row_width(self) -> int:
        return self.width * (1 + self.own_std)

    @property
    def gated(self) -> bool:
        return self.gate is not None or self.range_bearing is not None

    @property
    def needs_centre(self) -> str | None:
        """Say, in words that follow its name, why its gains do not follow from the scenario and the gaps."""
        if self.range_bearing is not None:
            return f"reads a {' and a '.join(self.range_bearing.parts)}"
        return "has a gate" if self.gate else "has a standard deviation for each reading" if self.own_std else None

    def as_rows(self, recording: Recording) -> Recording:
        """Put any standard deviations beside their readings, so that they travel as readings do."""
        columns = recording.columns
        if columns.std is None:
            return recording
        pairs = zip(blocks(columns.values), blocks(columns.std), strict=True)
        joined = (np.hstack([values, np.where(np.isnan(values), np.nan, std)]) for values, std in pairs)
        rows = gather(joined, may_spill=columns.spilled)
        return Recording.of(replace(columns, values=rows, std=None), recording.source, recording.dates)

    def measurement(self, timeline: Timeline) -> MeasurementModel:
        return MeasurementModel.of(
            spread(self.observation, timeline, self.place.at("observation")),
            spread(self.noise, timeline, self.place.at("noise")),
        )

    def describe(self) -> dict[str, Any]:
        """Return the values on which all parties must agree."""
        given = {"transformation": self.transformation, "gate": self.gate}
        values: dict[str, Any] = (
            {"observation": self.observation} if self.range_bearing is None else vars(self.range_bearing)
        )
        noise = {"noise": "that of each reading" if self.own_std else self.noise}
        return values | noise | {key: value for key, value in given.items() if value is not None}


def build_sensor(spec: SensorSpec, place: Place, model: CheckedModel, own_std: bool = False) -> CheckedSensor:
    """`own_std` says that its readings bring their standard deviations."""
    observation, range_bearing, reason = what_is_read(spec, place, model)
    width = observation.shape[1]
    if width > MAX_READINGS:
        raise place.at("observation").error(f"has {width:,} rows, and the limit is {MAX_READINGS:,}.")
    if spec.data and (columns := column_names(spec.data)) is not None and len(columns) != width:
        raise place.at("data", "columns").error(f"names {counted(len(columns), 'column')}, but {reason}.")
    if spec.data and spec.data.std is not None and not own_std:
        raise place.at("data", "std").error("is not for this kind of scenario.")
    if own_std and spec.noise is not None:
        raise place.at("noise").error("cannot be used together with std, which gives each reading's. Remove one.")
    if not own_std and spec.noise is None:
        raise place.error("needs the key noise.")
    if spec.gate is not None and not (isinstance(spec.gate, float) and 0 < spec.gate < 1):
        raise place.at("gate").error(f"should be a probability between 0 and 1, such as 0.999, not {spec.gate!r}.")
    noise = as_covariance(1.0 if own_std else spec.noise, place.at("noise"), width, reason)
    gate = None if spec.gate is None else float(spec.gate)
    sensor = CheckedSensor(place, observation, noise, spec.data, None, gate, range_bearing, own_std, reason)
    if model.pencil is not None and sensor.needs_centre:
        raise place.error(f"{sensor.needs_centre}, which a model with a singular descriptor cannot take.")
    if spec.transformation is None:
        return sensor
    where = place.at("transformation")
    if model.pencil is None:
        raise where.error("is for a model with a singular descriptor. Remove it.")
    T = as_columns(spec.transformation, where, len(model.states), model.size_in_words)
    check_shape(T, where, reason, columns=width)
    if len(T) > 1:
        raise where.error("should be one matrix for all steps.")
    if not is_invertible(model.pencil.descriptor + T @ observation):
        raise where.error("leaves descriptor + transformation * observation singular. Remove it to have one chosen.")
    return replace(sensor, transformation=T[0])


def check_name(name: object, place: Place) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[^\x00-\x1f\x7f]{1,64}", name) or name != name.strip():
        raise place.error("needs a name of 1 to 64 printable characters, with no space at either end.")
    if name in _RESERVED:
        raise place.error(f"cannot be a sensor's name: {name!r} has a meaning of its own.")
