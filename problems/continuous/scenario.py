"""A scenario in continuous time: `continuous` takes the place of `model`, and the readings sample signals."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.fusion.information import information_pairs
from ...estimation.record import record
from ...inputs.errors import Place
from ...inputs.matrices import as_matrix, check_shape, counted
from ...inputs.scenario.motion.building import build_model
from ...inputs.scenario.motion.model import CheckedModel
from ...inputs.scenario.schema import ModelSpec, SensorSpec
from ...inputs.scenario.sensors.sensor import CheckedSensor, build_sensor
from ...inputs.scenario.topology import TopologySpec, build_topology
from ...inputs.sections import parse
from ...inputs.time.timeline import Clock, Timeline
from ..common.scenario import NodeData, ProblemScenario, definite, parse_nodes, prefixed, refuse_keys
from .kalman_bucy import KalmanBucy, refined
from .schema import MAX_VALUES, ContinuousSpec


@record
class ContinuousScenario(ProblemScenario):
    kind: ClassVar[str] = "continuous"
    model: CheckedModel  # its transition is the drift, and its noise an intensity
    sensors: dict[str, CheckedSensor]
    substeps: int

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.states

    @property
    def dt(self) -> float:
        return self.clock.step / (1e9 if self.clock.dates else 1)

    def kalman_bucy(self, timeline: Timeline) -> KalmanBucy:
        if (steps := timeline.steps * self.substeps) * len(self.states) ** 2 > MAX_VALUES:
            raise self.model.place.error(
                f"needs {steps:,} steps of integration, and those times the states squared may be {MAX_VALUES:,}."
            )
        model = self.model.dynamics(timeline)
        A, Q, b = (
            refined(each, self.substeps) for each in (model.transition.dense(), model.state_noise.dense(), model.inputs)
        )
        return KalmanBucy(A, Q, b, model.prior_mean, model.prior_covariance, self.dt / self.substeps, self.substeps)

    def rates(self, name: str, timeline: Timeline, readings: Array) -> tuple[Array, Array]:
        """Return S_i and g_i at each step of integration."""
        pairs = refined(information_pairs(self.sensors[name].measurement(timeline), readings), self.substeps)
        return pairs[:, :, :-1], pairs[:, :, -1]

    def sampled(self, timeline: Timeline) -> tuple[CheckedModel, dict[str, CheckedSensor]]:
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
    clock, model_spec, where = Clock.of(spec.time, place.at("time")), spec.continuous, place.at("continuous")
    drift = as_matrix(model_spec.drift, where.at("drift"))
    n = drift.shape[1] if model_spec.states is None else len(model_spec.states)
    check_shape(drift, where.at("drift"), f"the model has {counted(n, 'state')}", rows=n, columns=n)
    shared = {key: getattr(model_spec, key) for key in ("process_noise", "prior", "states", "noise_gain", "input")}
    if clock.months:
        raise place.at("time", "step").error("should have one length in this kind of scenario, and months differ.")
    model = build_model(ModelSpec(transition=model_spec.drift, **shared), where, clock)
    definite(model.prior_covariance[None], where.at("prior", "covariance"))
    sensors = {}
    for name, each in parse_nodes(spec.sensors, SensorSpec, place.at("sensors")).items():
        refuse_keys(each, ("observation", "noise", "data"), place.at("sensors", name))
        sensors[name] = build_sensor(each, place.at("sensors", name), model)
        definite(sensors[name].noise, place.at("sensors", name, "noise"))
    sources = {name: NodeData.of(sensor) for name, sensor in sensors.items()}
    topology = build_topology(TopologySpec(), sensors, place)
    return ContinuousScenario(
        place, clock, spec.fusion, topology, sources, spec.simulate, model, sensors, model_spec.substeps
    )
