"""What the problems' scenarios share: their common keys, their nodes' data, and checks of their matrices."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeVar

import msgspec

from ...estimation.algebra.covariance import is_definite
from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ...inputs.errors import Place
from ...inputs.scenario.base import Scenario
from ...inputs.scenario.motion.model import CheckedModel
from ...inputs.scenario.schema import FusionSpec, SimulateSpec
from ...inputs.scenario.sensors.sensor import CheckedSensor, check_name
from ...inputs.scenario.simulator import Simulation
from ...inputs.scenario.standard import from_document
from ...inputs.sections import Section, parse
from ...inputs.tables.recording import Recording, from_file, read_recording
from ...inputs.tables.schema import DataSpec
from ...inputs.time.schema import TimeSpec
from ...inputs.time.timeline import Timeline
from .needs import MAX_NODES

S = TypeVar("S", bound=Section)


class ProblemSpec(Section, frozen=True, kw_only=True):
    # The section of each entry of a mapping. Those are declared as Any, so that they can be checked one by one.
    entries: ClassVar[dict[str, type[Section]]] = {}
    version: Literal[1] = 1
    time: TimeSpec | None = None
    fusion: FusionSpec = FusionSpec()


@record
class NodeData:
    """Where a node's readings are. `reason` says why it needs `width` columns."""

    place: Place
    data: DataSpec | Recording | None
    width: int
    reason: str

    @classmethod
    def of(cls, sensor: CheckedSensor) -> NodeData:
        return cls(sensor.place, sensor.data, sensor.width, sensor.width_in_words)


@record
class ProblemScenario(Scenario):
    """A scenario whose nodes each read a file, or all simulate."""

    sources: dict[str, NodeData]
    simulate: SimulateSpec | None

    def __post_init__(self) -> None:
        if self.clock.irregular:
            raise self.place.at("time").error("needs the key step, as this kind of scenario has evenly spaced steps.")
        for source in self.sources.values():
            if source.data is not None and self.simulate is not None:
                raise source.place.at("data").error("cannot be used together with `simulate`. Remove one of them.")
            if isinstance(source.data, DataSpec) and source.data.std is not None:
                raise source.place.at("data", "std").error("is not for this kind of scenario.")

    def sampled(self, timeline: Timeline) -> tuple[CheckedModel, Mapping[str, CheckedSensor]] | None:
        """Return an ordinary model, whose first states are this scenario's, and its sensors, to simulate with."""
        return None

    @cached_property
    def simulation(self) -> Simulation | None:
        if (
            self.simulate is None
            or (linear := self.sampled(run := Timeline(self.clock, 0, self.simulate.steps))) is None
        ):
            return None
        return Simulation(self.simulate, run, *linear, ())

    @cached_property
    def truth(self) -> Array | None:
        return None if self.simulation is None else self.simulation.truth[:, : len(self.states)]

    def simulated(self, name: str) -> Array | None:
        return None if self.simulation is None else self.simulation.readings(name)

    def recording(self, name: str, file: str | None = None) -> Recording:
        self.check_node(name)
        source = self.sources[name]
        data = source.data
        if file is not None:
            data = from_file(data, file)
        if isinstance(data, Recording):
            return data
        if data is not None:
            return read_recording(data, source.place.at("data"), self.clock, source.width, source.reason)
        if (readings := self.simulated(name)) is None:
            raise source.place.error("has no data. Name its file under `data`.")
        return Recording(readings, f"simulated {name}")


def parse_nodes(entries: dict[str, Any], section: type[S], place: Place) -> dict[str, S]:
    """Check a mapping from the nodes' names to their sections, one by one so that an error names the node."""
    if not 0 < len(entries) <= MAX_NODES:
        raise place.error(f"should name 1 to {MAX_NODES:,} nodes.")
    for name, entry in entries.items():
        check_name(name, place.at(name))
        if isinstance(entry, dict) and "count" in entry:
            raise place.at(name, "count").error("is not for this kind of scenario. List each node.")
    return {name: parse(entry, section, place.at(name)) for name, entry in entries.items()}


def standard_fields(document: dict[str, Any], place: Place, section: str, method: str) -> dict[str, Any]:
    """Return the fields of the standard scenario around an added `section`, with `method` as the default."""
    scenario = from_document({key: value for key, value in document.items() if key != section}, place)
    scenario = scenario.with_fusion(method=scenario.fusion.method or method)
    return {field.name: getattr(scenario, field.name) for field in fields(scenario)}


def definite(covariances: Array, place: Place) -> Array:
    if not is_definite(covariances):
        raise place.error("should be positive definite here, as the method needs its inverse.")
    return covariances


def constant(matrices: Array, place: Place) -> Array:
    if len(matrices) > 1:
        raise place.error("should be the same at every step in this kind of scenario.")
    return matrices[0]  # type: ignore[no-any-return]


def refuse_keys(spec: Section, known: Collection[str], place: Place, what: str = "this kind of scenario") -> None:
    """Refuse what is set in a borrowed section beyond the keys that this kind of scenario honours."""
    for field in msgspec.structs.fields(spec):
        if field.name not in known and getattr(spec, field.name) != field.default:
            raise place.at(field.encode_name).error(f"is not for {what}.")


def prefixed(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{key.removeprefix('model.')}": value for key, value in values.items()}
