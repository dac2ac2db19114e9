"""A scenario on a grid of one or two dimensions, whose sensors need not be linear."""

import math
from typing import Any, ClassVar

import msgspec
import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ...inputs.errors import Place
from ...inputs.matrices import as_covariance, as_matrix, as_numbers, check_shape, counted
from ...inputs.scenario.motion.building import build_model
from ...inputs.scenario.motion.model import CheckedModel
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.schema import FusionSpec
from ...inputs.scenario.sensors.rows import RowForm
from ...inputs.scenario.sensors.sensor import CheckedSensor
from ...inputs.scenario.topology import TopologySpec, build_topology
from ...inputs.sections import parse
from ...inputs.time.timeline import Clock, Timeline
from ..common.scenario import NodeData, ProblemScenario, constant, definite, parse_nodes, prefixed, refuse_keys
from .filter import Grid, GridSensor
from .schema import MAX_POINTS, AxisSpec, GridSensorSpec, GridSpec

MAX_CELLS = 250_000
MAX_VALUES = 50_000_000  # cells times steps times nodes, all of which may be in the centre's memory


@record
class GridScenario(ProblemScenario):
    kind: ClassVar[str] = "grid"
    model: CheckedModel
    grid: Grid
    sensors: dict[str, GridSensor]

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.states

    def plan(self, fusion: FusionSpec, timeline: Timeline, absent: tuple[str, ...] = ()) -> Plan:
        if (values := len(self.grid.points) * timeline.steps * len(self.sensors)) > MAX_VALUES:
            raise self.place.at("grid").error(
                f"would send {values:,} numbers (cells times steps times nodes), and the limit is {MAX_VALUES:,}."
            )
        return super().plan(fusion, timeline, absent)

    def sampled(self, timeline: Timeline) -> tuple[CheckedModel, dict[str, CheckedSensor]]:
        """These sensors read only their noise."""
        sensors = {}
        for name, sensor in self.sensors.items():
            blind = np.zeros((1, len(sensor.noise), len(self.states)))
            sensors[name] = CheckedSensor(
                self.place, blind, sensor.noise[None], None, RowForm(self.place, len(sensor.noise))
            )
        return self.model, sensors

    def simulated(self, name: str) -> Array | None:
        if self.simulation is None:
            return None
        sensor, truth, noise = self.sensors[name], self.simulation.truth, self.simulation.readings(name)
        if sensor.kind == "range":  # `expected` may differ in the last bit, and state folders hold these bits' checksum
            return np.asarray(np.hypot.reduce(sensor.range_bearing(truth.shape[1]).offsets(truth), 1)[:, None] + noise)
        return sensor.expected(truth) + noise

    def values(self) -> dict[str, Any]:
        values = {f"grid.{state}": axis for state, axis in zip(self.states, self.grid.axes, strict=True)}
        for name, sensor in self.sensors.items():
            values |= prefixed(f"sensors.{name}", vars(sensor))
        return {**values, **self.model.describe(), "model.states": self.states, "simulate": self.simulate}


def from_document(document: Any, place: Place) -> GridScenario:
    spec = parse(document, GridSpec, place)
    clock, where = Clock.of(spec.time, place.at("time")), place.at("model")
    refuse_keys(spec.model, ("states", "transition", "process_noise", "noise_gain", "input", "prior"), where)
    if spec.model.states not in (None, list(spec.grid)):
        raise where.at("states").error(f"should be left out, or be the grid's axes: {', '.join(spec.grid)}.")
    model = build_model(msgspec.structs.replace(spec.model, states=list(spec.grid)), where, clock)
    grid = _build_grid([_axis(each, place.at("grid", name)) for name, each in spec.grid.items()], model, place)
    sensors, sources = {}, {}
    for name, each in parse_nodes(spec.sensors, GridSensorSpec, place.at("sensors")).items():
        sensors[name], sources[name] = _build_sensor(each, place.at("sensors", name), model)
    topology = build_topology(TopologySpec(), sensors, place)
    return GridScenario(place, clock, spec.fusion, topology, sources, spec.simulate, model, grid, sensors)


def _axis(entry: Any, place: Place) -> Array:
    spec = parse(entry, AxisSpec, place)
    if not 0 < spec.to - spec.start < math.inf:
        raise place.error("should run from a finite number to a larger one.")
    return np.linspace(spec.start, spec.to, spec.points)


def _build_grid(axes: list[Array], model: CheckedModel, place: Place) -> Grid:
    where = model.place
    F, G, Qw = (constant(getattr(model, key), where.at(key)) for key in ("transition", "noise_gain", "process_noise"))
    if not isinstance(model.input, np.ndarray):
        raise where.at("input").error("should be the same at every step in this kind of scenario.")
    b, Q = constant(model.input, where.at("input")), G @ Qw @ G.T
    definite(model.prior_covariance[None], where.at("prior", "covariance"))
    grid = Grid(axes, F, b, Q, model.prior_mean, model.prior_covariance)
    cells, limit = math.prod(map(len, axes)), MAX_CELLS if grid.separable else MAX_POINTS
    if cells > limit:
        reason = "" if grid.separable else " when the transition or the process noise couples the axes"
        raise place.at("grid").error(f"has {cells:,} cells, and the limit is {limit:,}{reason}.")
    if not grid.separable:
        definite(Q[None], where.at("process_noise"))
    for i in np.flatnonzero((np.diag(Q) == 0) & ((np.diag(F) != 1) | (b != 0))):
        raise where.at("process_noise").error(
            f"is 0 for {model.states[i]}, which would then move off the grid's points."
        )
    return grid


def _build_sensor(spec: GridSensorSpec, place: Place, model: CheckedModel) -> tuple[GridSensor, NodeData]:
    key, n = "observation" if spec.kind == "linear" else "position", len(model.states)
    refuse_keys(spec, ("kind", "noise", "data", key), place, f"a {spec.kind} sensor")
    if (given := getattr(spec, key)) is None:
        raise place.error(f"needs the key {key}, as it is a {spec.kind} sensor.")
    if spec.kind == "linear":
        geometry = constant(as_matrix(given, place.at(key)), place.at(key))
        check_shape(geometry[None], place.at(key), model.size_in_words, columns=n)
        width, reason = len(geometry), f"its observation has {counted(len(geometry), 'row')}"
    else:
        geometry, width, reason = np.atleast_1d(as_numbers(given, place.at(key))), 1, f"a {spec.kind} is one number"
        if spec.kind == "bearing" and n != 2:
            raise place.at("kind").error("cannot be bearing, as that needs a grid of two dimensions.")
        if geometry.ndim > 1 or not n <= len(geometry) <= (3 if spec.kind == "range" else 2):
            raise place.at(key).error(f"should be a point with a coordinate for each axis, as {model.size_in_words}.")
    noise = definite(as_covariance(spec.noise, place.at("noise"), width, reason), place.at("noise"))
    return GridSensor(spec.kind, geometry, constant(noise, place.at("noise"))), NodeData(
        place, spec.data, width, reason
    )
