"""The usual kind of scenario: a linear Gaussian model, and a sensor at each node."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import msgspec

from ..estimation.stepwise import Array
from .correlations import Correlation, build_correlations
from .data_schema import DataSpec
from .errors import InputError, Place
from .model import Model, build_model
from .network import Network
from .plan import Plan
from .recording import Recording, read_recording
from .schema import MOST_SENSORS, FusionSpec, ScenarioSpec, SimulateSpec, parse_scenario
from .sensor import Sensor, build_sensor, check_name
from .simulator import Simulation
from .timeline import Clock, Timeline
from .topology import build_topology


@dataclass(frozen=True, eq=False)
class Scenario(Network):
    model: Model
    sensors: dict[str, Sensor]
    simulate: SimulateSpec | None
    correlations: tuple[Correlation, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.states

    def recording(self, name: str, file: str | None = None) -> Recording:
        self.check_node(name)
        sensor = self.sensors[name]
        if file is not None:
            if not Path(file).exists():
                raise InputError(f"{file}: no such file.")
            named = sensor.data if isinstance(sensor.data, DataSpec) else DataSpec(file=file)
            sensor = replace(sensor, data=msgspec.structs.replace(named, file=str(Path(file).absolute())))
        if isinstance(sensor.data, Recording):
            return sensor.data
        if sensor.data is not None:
            place = sensor.place.at("data")
            return read_recording(sensor.data, place, self.clock, sensor.width, sensor.width_in_words)
        if self.simulation is None:
            raise sensor.place.error("has no data. Name its file under `data`, or add a `simulate` section.")
        return Recording(self.simulation.readings(name), f"simulated {name}")

    @cached_property
    def simulation(self) -> Simulation | None:
        if self.simulate is None:
            return None
        timeline = Timeline(self.clock, 0, self.simulate.steps)
        return Simulation(self.simulate, timeline, self.model, self.sensors, self.correlations)

    @cached_property
    def truth(self) -> Array | None:
        return None if self.simulation is None else self.simulation.truth

    def plan(self, fusion: FusionSpec, timeline: Timeline, absent: tuple[str, ...] = ()) -> Plan:
        return Plan(self, fusion, timeline, absent)

    def seen_by(self, name: str) -> Self:
        sensors = {key: each if key == name else replace(each, data=None) for key, each in self.sensors.items()}
        return replace(self, sensors=sensors)

    def values(self) -> dict[str, Any]:
        values: dict[str, Any] = {"model.states": self.states, "simulate": self.simulate, **self.model.describe()}
        values |= {f"correlations between {entry}": entry.covariance for entry in self.correlations}
        for name, sensor in self.sensors.items():
            values |= {f"sensors.{name}.{key}": value for key, value in sensor.describe().items()}
        return values


def from_document(document: Any, place: Place) -> Scenario:
    return build_scenario(parse_scenario(document, place), place)


def build_scenario(spec: ScenarioSpec, place: Place) -> Scenario:
    clock = Clock.of(spec.time, place.at("time"))
    model = build_model(spec.model, place.at("model"), clock)
    sensors: dict[str, Sensor] = {}
    for name, sensor_spec in spec.sensors.items():
        where = place.at("sensors", name)
        if sensor_spec.data and spec.simulate:
            raise where.at("data").error("cannot be used together with `simulate`. Remove one of them.")
        if sensor_spec.count and not spec.simulate:
            raise where.at("count").error("is for simulated sensors, but there is no `simulate` section.")
        sensor = build_sensor(sensor_spec, where, model)
        for each in [f"{name}-{i + 1}" for i in range(sensor_spec.count)] if sensor_spec.count else [name]:
            check_name(each, where)
            if each in sensors:
                raise where.error(f"makes a second sensor called {each}.")
            sensors[each] = sensor
        if len(sensors) > MOST_SENSORS:
            raise where.error(f"takes the number of sensors past the limit of {MOST_SENSORS:,}.")
    topology = build_topology(spec.topology, sensors, place.at("topology"))
    correlations = build_correlations(spec.correlations, place.at("correlations"), model, sensors)
    return Scenario(place, clock, spec.fusion, topology, model, sensors, spec.simulate, correlations)
