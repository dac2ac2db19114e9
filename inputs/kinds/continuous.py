"""A scenario in continuous time: `continuous` takes the place of `model`, and the readings sample signals."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta

from ...estimation.continuous import Flow, refined
from ...estimation.information import information_pairs
from ...estimation.record import record
from ...estimation.stepwise import Array
from ..errors import Place
from ..matrices import as_matrix, check_shape, counted
from ..model import Model, build_model
from ..schema import InputSpec, Matrix, ModelSpec, PriorSpec, SensorSpec, SimulateSpec
from ..sections import Section, parse
from ..sensor import Sensor, build_sensor
from ..timeline import Clock, Timeline
from ..topology import TopologySpec, build_topology
from .common import Kind, KindSpec, Source, definite, parse_nodes, prefixed, refuse_keys

MOST_VALUES = 4_000_000  # steps of integration times the states squared


class FlowSpec(Section, frozen=True):
    drift: Matrix
    process_noise: Matrix
    prior: PriorSpec
    states: list[str] | None = None
    noise_gain: Matrix | None = None
    input: Matrix | InputSpec | None = None
    substeps: Annotated[int, Meta(ge=1, le=MOST_VALUES)] = 1


class ContinuousSpec(KindSpec, frozen=True, kw_only=True):
    continuous: FlowSpec
    sensors: dict[str, Any]
    simulate: SimulateSpec | None = None


@record
class ContinuousScenario(Kind):
    kind: ClassVar[str] = "continuous"
    model: Model  # its transition is the drift, and its noise an intensity
    sensors: dict[str, Sensor]
    substeps: int

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.states

    @property
    def dt(self) -> float:
        return self.clock.step / (1e9 if self.clock.dates else 1)

    def flow(self, timeline: Timeline) -> Flow:
        if (steps := timeline.steps * self.substeps) * len(self.states) ** 2 > MOST_VALUES:
            raise self.model.place.error(
                f"needs {steps:,} steps of integration, and those times the states squared may be {MOST_VALUES:,}."
            )
        model = self.model.dynamics(timeline)
        A, Q, b = (
            refined(each, self.substeps) for each in (model.transition.dense(), model.state_noise.dense(), model.inputs)
        )
        return Flow(A, Q, b, model.prior_mean, model.prior_covariance, self.dt / self.substeps, self.substeps)

    def rates(self, name: str, timeline: Timeline, readings: Array) -> tuple[Array, Array]:
        """Return S_i and g_i at each step of integration."""
        pairs = refined(information_pairs(self.sensors[name].sensing(timeline), readings), self.substeps)
        return pairs[:, :, :-1], pairs[:, :, -1]

    def sampled(self, timeline: Timeline) -> tuple[Model, dict[str, Sensor]]:
        """The model as the trapezoid rule samples it."""
        model, dt, eye = self.model.dynamics(timeline), self.dt, np.eye(len(self.states))
        if np.abs(np.linalg.eigvals(model.transition.table)).max() * dt > 1:
            raise self.place.at("time", "step").error("is longer than a time constant of the drift. Shorten it.")
        spread = model.transition.map(lambda A: np.asarray(np.linalg.inv(eye - dt / 2 * A), float))
        discrete = replace(
            self.model,
            transition=2 * spread.table - eye,
            noise_gain=spread.table,
            process_noise=dt * model.state_noise.dense(),
            input=spread @ (dt * model.inputs),
        )
        return discrete, {name: replace(each, noise=each.noise / dt) for name, each in self.sensors.items()}

    def values(self) -> dict[str, Any]:
        values = prefixed("continuous", {"states": self.states, "substeps": self.substeps, **self.model.describe()})
        values["continuous.drift"] = values.pop("continuous.transition")
        for name, sensor in self.sensors.items():
            values |= prefixed(f"sensors.{name}", sensor.describe())
        return values | {"simulate": self.simulate}


def from_document(document: Any, place: Place) -> ContinuousScenario:
    spec = parse(document, ContinuousSpec, place)
    if spec.time is None or spec.time.step is None:
        raise place.error("needs time.step, the time between samples.")
    clock, flow, where = Clock.of(spec.time, place.at("time")), spec.continuous, place.at("continuous")
    drift = as_matrix(flow.drift, where.at("drift"))
    n = drift.shape[1] if flow.states is None else len(flow.states)
    check_shape(drift, where.at("drift"), f"the model has {counted(n, 'state')}", rows=n, columns=n)
    shared = {key: getattr(flow, key) for key in ("process_noise", "prior", "states", "noise_gain", "input")}
    model = build_model(ModelSpec(transition=flow.drift, **shared), where, clock)
    definite(model.prior_covariance[None], where.at("prior", "covariance"))
    sensors = {}
    for name, each in parse_nodes(spec.sensors, SensorSpec, place.at("sensors")).items():
        refuse_keys(each, ("observation", "noise", "data"), place.at("sensors", name))
        sensors[name] = build_sensor(each, place.at("sensors", name), model)
        definite(sensors[name].noise, place.at("sensors", name, "noise"))
    sources = {name: Source.of(sensor) for name, sensor in sensors.items()}
    topology = build_topology(TopologySpec(), sensors, place)
    return ContinuousScenario(
        place, clock, spec.fusion, topology, sources, spec.simulate, model, sensors, flow.substeps
    )
