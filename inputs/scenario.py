"""A checked scenario. Loading one reads no sensor's data: only `recording` does, for one sensor."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..estimation.stepwise import Array
from .errors import InputError, Place, suggest
from .model import Model, build_model
from .recording import Recording, read_recording
from .schema import MOST_SENSORS, DataSpec, FusionSpec, ScenarioSpec, SimulateSpec, parse, parse_scenario
from .sensor import Sensor, build_sensor, check_name
from .simulator import simulate_readings, simulate_truth
from .timeline import Clock, Timeline

_LARGEST_SHOWN = 16  # values of a matrix that a description spells out


@dataclass(frozen=True, eq=False)
class Scenario:
    place: Place
    model: Model
    sensors: dict[str, Sensor]
    clock: Clock
    fusion: FusionSpec
    simulate: SimulateSpec | None

    @property
    def name(self) -> str:
        return self.place.file.stem if self.place.file else "kalmesh"

    def sensor(self, name: str) -> Sensor:
        if name not in self.sensors:
            raise self.place.at("sensors").error(f"has no sensor {name!r}. {suggest(name, self.sensors)}")
        return self.sensors[name]

    def recording(self, name: str, file: str | None = None) -> Recording:
        """Read, or simulate, one sensor's readings. `file` takes the place of the scenario's."""
        sensor = self.sensor(name)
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
        if self.simulate is None or self.truth is None:
            raise sensor.place.error("has no data. Name its file under `data`, or add a `simulate` section.")
        sensing = sensor.sensing(Timeline(self.clock, 0, self.simulate.steps))
        return Recording(simulate_readings(self.truth, sensing, self.simulate, name), f"simulated {name}")

    @cached_property
    def truth(self) -> Array | None:
        """The true state at each step, where it is known."""
        if self.simulate is None:
            return None
        return simulate_truth(self.model.dynamics(Timeline(self.clock, 0, self.simulate.steps)), self.simulate)

    def with_fusion(self, **settings: Any) -> Scenario:
        """Return the scenario with those of its fusion settings replaced that are not None."""
        given = {
            key: value.item() if isinstance(value, np.generic) else value
            for key, value in settings.items()
            if value is not None
        }
        fusion = parse(msgspec.to_builtins(self.fusion) | given, FusionSpec, Place(keys=("fusion",)))
        return replace(self, fusion=fusion)

    def seen_by(self, name: str) -> Scenario:
        """Return the scenario without the data of any sensor but this one."""
        sensors = {key: each if key == name else replace(each, data=None) for key, each in self.sensors.items()}
        return replace(self, sensors=sensors)

    @cached_property
    def description(self) -> dict[str, str]:
        """All that the parties must agree on. The fusion settings are left out, as the centre hands them out."""
        values = self.model.describe()
        for name, sensor in self.sensors.items():
            values |= {f"sensors.{name}.{key}": value for key, value in sensor.describe().items()}
        description = {key: _spell(value) for key, value in values.items()}
        description["model.states"] = ", ".join(self.model.states)[:1000]
        description["time.step"] = f"{self.clock.step}{' ns' if self.clock.dates else ''}"
        if self.simulate:
            description["simulate"] = msgspec.json.encode(self.simulate).decode()
        return description


def _spell(value: NDArray[Any]) -> str:
    value = (value[0] if value.ndim == 3 and len(value) == 1 else value) + 0  # adding 0 turns -0.0 into 0.0
    if value.size <= _LARGEST_SHOWN:
        return str(value.tolist())
    digest = hashlib.sha256(np.ascontiguousarray(value, value.dtype.newbyteorder("<")).data).hexdigest()
    return f"an array of shape {value.shape} with digest {digest[:16]}"


def examples() -> dict[str, Path]:
    folder = Path(str(resources.files("kalmesh.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Load a scenario from a path, or a shipped example by its name."""
    from .document import read_document  # a node that is handed its scenario needs no YAML

    path = Path(source)
    if not path.is_file():
        if str(source) in examples():
            path = examples()[str(source)]
        elif not path.exists():
            raise InputError(f"{source}: no such file or shipped example. {suggest(path.stem, examples())}")
    document, place = read_document(path)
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
    return Scenario(place, model, sensors, clock, spec.fusion, spec.simulate)
