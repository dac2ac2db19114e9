"""A sensor of a scenario: what it reads of the state, how noisily, and where its readings are."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....estimation.algebra.covariance import is_diagonal
from ....estimation.algebra.sequence import Array
from ....estimation.models.descriptor import is_invertible
from ....estimation.models.measurement import MeasurementModel
from ....estimation.record import record
from ...errors import Place
from ...matrices import as_covariance, as_vector, check_shape, counted
from ...tables.recording import Recording, column_names
from ...tables.schema import DataSpec
from ...time.timeline import Timeline
from ..motion.model import CheckedModel, as_columns, spread
from ..schema import SensorSpec
from .observation import estimates_bias, what_is_read
from .rows import RowForm

if TYPE_CHECKING:  # a linear sensor needs none of these
    from ....estimation.models.functions import Function
    from ....estimation.models.range_bearing import RangeBearing
    from ....estimation.models.tangent_plane import TangentPlane
    from .kinds import Site

_NAME = re.compile(r"[^\x00-\x1f\x7f]{1,64}")
_RESERVED = ("centre", "process")
_OWN_NOISE: dict[str | None, str] = {
    "std": "has a standard deviation for each reading",
    "covariance": "has a covariance for each row",
    "counts": "takes all the rows of one time",
}


class RowSettings(NamedTuple):
    """What a sensor's rows bring besides their readings, and whether all those of one time count."""

    std: bool = False
    covariance: bool = False
    pools: bool = False

    @classmethod
    def of(cls, data: DataSpec | None) -> RowSettings:
        return cls(data.std is not None, data.covariance is not None, data.duplicates == "all") if data else cls()

    @property
    def keys(self) -> list[str]:
        return [key for key, given in zip(("std", "covariance", "duplicates"), self, strict=True) if given]


@record
class CheckedSensor:
    """A scenario's sensor, once checked. `observation` is (1 or steps, m, n), and `noise` (1 or steps, m, m)."""

    place: Place
    observation: Array
    noise: Array
    data: DataSpec | Recording | None  # None when it is simulated, or when only its node knows
    form: RowForm  # if its rows bring their own std or covariance, `noise` is the identity
    transformation: Array | None = None  # T, where it is given
    gate: float | None = None
    range_bearing: RangeBearing | None = None  # of a range or a bearing
    width_in_words: str = ""
    labels: tuple[str, ...] = ()  # the names of its readings, where the scenario gives any
    offset_states: tuple[int, ...] = ()  # with `bias: estimate`
    function: Function | None = None  # if it is nonlinear or reads an angle. `observation` then shows what is linear
    site: Site | None = None

    @property
    def width(self) -> int:
        return int(self.observation.shape[1])

    @property
    def row_width(self) -> int:
        return self.form.width

    @property
    def gated(self) -> bool:
        return self.gate is not None or self.function is not None

    @property
    def turns(self) -> Array | None:
        """A whole turn for each reading that is an angle, and 0 for the others."""
        return self.function.turns if self.function else None

    @property
    def file_turns(self) -> Array | None:
        """Likewise, for the readings as they are written."""
        return np.array([0.0, 360.0]) if self.form.plane else self.turns

    @property
    def needs_centre(self) -> str | None:
        """Say, in words that follow its name, why its gains do not follow from the scenario and the gaps."""
        if self.range_bearing is not None:
            return f"reads a {' and a '.join(self.range_bearing.parts)}"
        if self.function is not None:
            return "reads an angle" if self.function.is_linear else "is nonlinear"
        return "has a gate" if self.gate else _OWN_NOISE.get(self.form.own_noise)

    def with_offsets(self, states: int, own: tuple[int, ...]) -> CheckedSensor:
        """Return it for a model that has grown to so many states, of which these are its `own` offsets."""
        observation = np.pad(self.observation, [(0, 0), (0, 0), (0, states - self.observation.shape[2])])
        range_bearing = self.range_bearing and replace(self.range_bearing, bias_states=own)
        if own and range_bearing is None:
            observation[:, range(self.width), own] = 1.0
        return replace(self, observation=observation, range_bearing=range_bearing, offset_states=own)

    def expected(
        self, states: Array, model: CheckedModel, timeline: Timeline, steps: Any, slopes: bool = False
    ) -> Array:
        """Return its function's values for the states at these steps, with any offsets, as `Function.at` does."""
        assert self.function
        known = model.known(timeline, self.uses_inputs(model))[steps]
        values = self.function.at(states, known, model.constant_values, slopes)
        if self.offset_states:
            values[:, : self.width] += states[:, self.offset_states]
        return values

    def uses_inputs(self, model: CheckedModel) -> bool:
        first = len(model.own_states) + 2
        inputs = range(first, first + len(model.input_names))
        return bool(inputs and self.function and self.function.uses(inputs))

    def measurement(self, timeline: Timeline) -> MeasurementModel:
        return MeasurementModel.of(
            spread(self.observation, timeline, self.place.at("observation")),
            spread(self.noise, timeline, self.place.at("noise")),
        )

    @property
    def is_simple(self) -> bool:
        """Whether its matrices are constant, and its noises independent."""
        return len(self.observation) == len(self.noise) == 1 and is_diagonal(self.noise)

    def describe(self) -> dict[str, Any]:
        """Return the values on which all parties must agree."""
        form, geometry = self.form, self.range_bearing
        given = {"transformation": self.transformation, "gate": self.gate, "duplicates": "all" if form.pools else None}
        values: dict[str, Any] = {"observation": self.observation, "bias": form.offset}
        if geometry is not None:
            values = vars(geometry) | {"bias_states": geometry.bias_states or None}
        elif self.function is not None:
            from ..formulas.scope import describe_function

            values |= {"measures": describe_function(self.function), "angles": self.turns}
        values["kind"] = form.plane and "lat-lon"
        own = {"std": "that of each reading", "covariance": "that of each row"}.get(str(form.own_noise))
        return values | given | {"noise": own or self.noise}


def build_sensor(spec: SensorSpec, place: Place, model: CheckedModel, rows: RowSettings | None = None) -> CheckedSensor:
    """Without `rows`, it is for a kind of scenario that takes only plain readings."""
    observation, reason, labels, function, site, range_bearing = what_is_read(spec, place, model)
    width = observation.shape[1]
    if spec.data and (columns := column_names(spec.data)) is not None and len(columns) != width:
        raise place.at("data", "columns").error(f"names {counted(len(columns), 'column')}, but {reason}.")
    if rows is None:
        for key in RowSettings.of(spec.data).keys:
            raise place.at("data", key).error("is not for this kind of scenario.")
        if spec.bias is not None:
            raise place.at("bias").error("is not for this kind of scenario.")
        if function and not range_bearing:
            raise place.error("should be a linear sensor of no angle, in this kind of scenario.")
        rows = RowSettings()
    own = ["std"] * rows.std + ["covariance"] * rows.covariance
    if len(own) + (spec.noise is not None) > 1:
        where = place.at("noise") if spec.noise is not None else place
        raise where.error(f"cannot be used together with {' and '.join(own)}, which gives each reading's. Remove one.")
    if not own and spec.noise is None:
        raise place.error("needs the key noise.")
    if rows.pools and function and function.turns is not None:
        what = "a bearing" if site else "an angle"
        raise place.error(f"reads {what}, so `duplicates` cannot be all. Give the second row a sensor of its own.")
    if spec.gate is not None and not (isinstance(spec.gate, float) and 0 < spec.gate < 1):
        raise place.at("gate").error(f"should be a probability between 0 and 1, such as 0.999, not {spec.gate!r}.")
    noise = as_covariance(1.0 if own else spec.noise, place.at("noise"), width, reason)
    gate = None if spec.gate is None else float(spec.gate)
    known = spec.bias is not None and range_bearing is None and not estimates_bias(spec)
    form = RowForm(
        place,
        width,
        "covariance" if rows.covariance else "std" if rows.std else "counts" if rows.pools else None,
        as_vector(spec.bias, place.at("bias"), width, reason) if known else None,
        rows.pools,
        not is_diagonal(noise),
        _plane(model) if spec.kind == "lat-lon" else None,
    )
    labels = _picked_states(observation, model.states) if labels is None else labels
    sensor = CheckedSensor(
        place, observation, noise, spec.data, form, None, gate, range_bearing, reason, labels, (), function, site
    )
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


def _plane(model: CheckedModel) -> TangentPlane:
    from ....estimation.models.tangent_plane import TangentPlane

    assert model.origin
    return TangentPlane(*model.origin)


def check_name(name: object, place: Place) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name != name.strip():
        raise place.error("needs a name of 1 to 64 printable characters, with no space at either end.")
    if name in _RESERVED:
        raise place.error(f"cannot be a sensor's name: {name!r} has a meaning of its own.")


def _picked_states(observation: Array, states: Sequence[str]) -> tuple[str, ...]:
    """An observation with one state in each of several rows says what `reads` would."""
    if observation.shape[1] == 1 or np.count_nonzero(observation[0]) > observation.shape[1]:
        return ()
    seen = np.asarray(observation.any(axis=0))
    picked = tuple(states[i] for i in seen.argmax(axis=1))
    return picked if len(set(picked)) == len(seen) > 1 and (seen.sum(axis=1) == 1).all() else ()
