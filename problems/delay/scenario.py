"""A scenario of subsystems that drive each other with delays. Each is a node, and talks to those that it drives."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ...inputs.errors import Place, suggest
from ...inputs.matrices import MAX_STATES, as_matrix, check_shape, counted
from ...inputs.scenario.motion.building import build_model
from ...inputs.scenario.motion.model import CheckedModel
from ...inputs.scenario.schema import ModelSpec, SensorSpec
from ...inputs.scenario.sensors.sensor import CheckedSensor, build_sensor
from ...inputs.scenario.topology import TopologySpec, build_topology
from ...inputs.sections import parse
from ...inputs.time.timeline import Clock, Timeline
from ..common.scenario import NodeData, ProblemScenario, constant, definite, parse_nodes, prefixed
from .filter import DelaySystem, Subsystem, Term
from .schema import DelaySpec, SubsystemSpec


@record
class DelayScenario(ProblemScenario):
    kind: ClassVar[str] = "subsystems"
    system: DelaySystem
    models: dict[str, CheckedModel]  # for their names, priors and inputs; the system has the transitions
    sensors: dict[str, CheckedSensor]

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(state for model in self.models.values() for state in model.states)

    def inputs(self, name: str, timeline: Timeline) -> Array:
        return self.models[name].dynamics(timeline).inputs

    def sampled(self, timeline: Timeline) -> tuple[CheckedModel, dict[str, CheckedSensor]]:
        """The system that stacks all the states at all lags."""
        system = self.system
        whole = system.dynamics(timeline.steps, np.hstack([self.inputs(name, timeline) for name in self.models]))
        matrices = (whole.transition.table, whole.noise_gain.table, whole.process_noise.table)
        model = CheckedModel(self.place, self.states, *matrices, whole.input, whole.prior_mean, whole.prior_covariance)
        C = system.measurement(1).observation.table
        return model, {
            name: replace(each, observation=C[:, system.columns[name]]) for name, each in self.sensors.items()
        }

    def values(self) -> dict[str, Any]:
        values: dict[str, Any] = {"states": self.states, "simulate": self.simulate}
        for name, part in self.system.parts.items():
            terms = {f"driven_by.{source}[{lag - 1}]": matrix for source, lag, matrix in part.terms}
            values |= prefixed(
                f"subsystems.{name}", self.models[name].describe() | self.sensors[name].describe() | terms
            )
        return values


def from_document(document: Any, place: Place) -> DelayScenario:
    spec, where = parse(document, DelaySpec, place), place.at("subsystems")
    clock, specs = Clock.of(spec.time, place.at("time")), parse_nodes(spec.subsystems, SubsystemSpec, where)
    models = {name: _model(name, each, where.at(name), clock) for name, each in specs.items()}
    columns = [column for model in models.values() for state in model.states for column in (state, f"{state}_std")]
    if len(set(columns)) < len(columns):
        raise where.error(f"would give the results a second column {max(columns, key=columns.count)!r}.")
    parts, sensors = {}, {}
    for name, each in specs.items():
        model, at = models[name], where.at(name)
        sensor = build_sensor(SensorSpec(observation=each.observation, noise=each.noise, data=each.data), at, model)
        sensors[name], parts[name] = (
            sensor,
            Subsystem(
                _terms(each, model, models),
                constant(model.process_noise, at.at("process_noise")),
                constant(sensor.observation, at.at("observation")),
                constant(definite(sensor.noise, at.at("noise")), at.at("noise")),
                model.prior_mean,
                model.prior_covariance,
            ),
        )
    system = DelaySystem(parts)
    if system.states * system.lags > MAX_STATES:
        raise where.error(f"has {system.states:,} states and {system.lags:,} lags; their product may be {MAX_STATES}.")
    arrows = tuple((term.source, name) for name, part in parts.items() for term in part.terms if term.source != name)
    topology = build_topology(TopologySpec(arrows=arrows), parts, place)
    sources = {name: NodeData.of(sensor) for name, sensor in sensors.items()}
    return DelayScenario(place, clock, spec.fusion, topology, sources, spec.simulate, system, models, sensors)


def _model(name: str, spec: SubsystemSpec, place: Place, clock: Clock) -> CheckedModel:
    n = as_matrix(spec.observation, place.at("observation")).shape[2] if spec.states is None else len(spec.states)
    if not 0 < n <= MAX_STATES:
        raise place.error(f"should have 1 to {MAX_STATES} states.")
    states = spec.states or ([name] if n == 1 else [f"{name}.{i}" for i in range(n)])
    noise: Any = spec.process_noise
    given = ModelSpec(
        transition=[[0.0] * n] * n, process_noise=noise, prior=spec.prior, states=states, input=spec.input
    )
    return build_model(given, place, clock)


def _terms(spec: SubsystemSpec, model: CheckedModel, models: dict[str, CheckedModel]) -> list[Term]:
    terms, n = [], len(model.states)
    for source, lags in spec.driven_by.items():
        place = model.place.at("driven_by", source)
        if source not in models:
            raise place.error(f"is not a subsystem. {suggest(source, models)}")
        if not isinstance(lags, list):
            raise place.error("should be a list with a matrix for each lag, from lag 1.")
        for position, given in enumerate(lags):
            matrix, at, size = as_matrix(given, place.at(position)), place.at(position), len(models[source].states)
            if matrix.shape != (1, 1, 1) or matrix.any():  # a plain 0 skips a lag
                check_shape(matrix, at, f"this subsystem has {counted(n, 'state')}", rows=n)
                check_shape(matrix, at, f"{source} has {counted(size, 'state')}", columns=size)
                terms += [Term(source, position + 1, constant(matrix, at))] if matrix.any() else []
    return terms
