"""What every kind of scenario tells the code that runs it."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.record import record, replace
from ..errors import InputError, Place, suggest
from ..sections import parse
from ..tables.recording import Recording
from ..time.timeline import Clock, Timeline
from .plan import Plan
from .schema import FusionSpec
from .topology import Topology

_LARGEST_SHOWN = 16  # values of a matrix that a description spells out


@record
class Scenario(ABC):
    """A checked scenario. Loading one reads no node's data: only `recording` does, for one node."""

    place: Place
    clock: Clock
    fusion: FusionSpec
    topology: Topology

    @property
    def name(self) -> str:
        return self.place.file.stem if self.place.file else "kalmesh"

    @property
    def nodes(self) -> list[str]:
        return self.topology.nodes

    @property
    @abstractmethod
    def states(self) -> tuple[str, ...]:
        """The names of the quantities that are estimated."""

    @abstractmethod
    def recording(self, name: str, file: str | None = None) -> Recording:
        """Read, or simulate, one node's readings. `file` takes the place of the scenario's."""

    @abstractmethod
    def values(self) -> dict[str, Any]:
        """Return, by their keys, the arrays and settings on which all parties must agree."""

    @cached_property
    def truth(self) -> Array | None:
        """The true state, (steps, n), where it is simulated."""
        return None

    def truth_on(self, timeline: Timeline) -> Array | None:
        """Return the true state, (steps, n), on a timeline or a part of one, with NaN where it is not known."""
        return None if self.truth is None else Recording(self.truth, "the truth").on(timeline)

    def timeline(self, spans: Mapping[str, Mapping[str, Any]]) -> Timeline:
        """Return the steps that cover the times in every node's `join`, and any forecast."""
        return self.with_forecast(self.clock.agree(spans))

    def with_forecast(self, timeline: Timeline) -> Timeline:
        forecast = self.fusion.forecast
        return timeline.extended(forecast, self.place.at("fusion", "forecast")) if forecast else timeline

    def plan(self, fusion: FusionSpec, timeline: Timeline, absent: tuple[str, ...] = ()) -> Plan:
        return Plan(self.topology, fusion, timeline, absent)

    def read_plan(self, fields: Mapping[str, Any]) -> Plan:
        """Return the plan in the fields of the centre's message `start`."""
        fusion, absent = read_fusion(fields.get("fusion")), read_absent(fields)
        return self.plan(fusion, Timeline.from_fields(self.clock, fields), absent)

    @cached_property
    def kept(self) -> dict[object, Any]:
        """What the layers above have worked out from it, for its parties and its rounds to share."""
        return {}

    def offers(self, plan: Plan) -> dict[str, object]:
        """Return what a method's half may ask for, by the name of its parameter."""
        return {"scenario": self, "plan": plan}

    def seen_by(self, name: str) -> Self:
        """Return the scenario without the readings that it holds for any party but `name`."""
        return self

    def check_node(self, name: str) -> None:
        if name not in self.topology.parents or name in self.topology.relays:
            raise self.place.error(f"has no node {name!r}. {suggest(name, self.nodes)}")

    def with_fusion(self, **settings: Any) -> Self:
        """Return the scenario with those of its fusion settings replaced that are not None."""
        given = {
            key: value.item() if isinstance(value, np.generic) else value
            for key, value in settings.items()
            if value is not None
        }
        if not given:
            return self
        fusion = parse(msgspec.to_builtins(self.fusion) | given, FusionSpec, Place(keys=("fusion",)))
        return replace(self, fusion=fusion)

    @cached_property
    def description(self) -> dict[str, str]:
        """All that the parties must agree on. The fusion settings are left out, as the centre hands them out."""
        spelt = {key: _spell(value) for key, value in self.values().items() if value is not None}
        return spelt | self.clock.describe() | self.topology.describe()


def read_fusion(settings: Any) -> FusionSpec:
    return parse(settings, FusionSpec, Place(keys=("the centre's fusion",)))


def read_absent(fields: Mapping[str, Any]) -> tuple[str, ...]:
    absent = fields.get("absent")
    if not (isinstance(absent, list) and all(isinstance(name, str) for name in absent)):
        raise InputError("The centre did not state which nodes are absent.")
    return tuple(absent)


def _spell(value: NDArray[Any] | object) -> str:
    if not isinstance(value, np.ndarray):
        text = msgspec.json.encode(value)
        return text.decode() if len(text) < 200 else f"a value with digest {hashlib.sha256(text).hexdigest()[:16]}"
    array = (value[0] if value.ndim == 3 and len(value) == 1 else value) + 0  # adding 0 turns -0.0 into 0.0
    if array.size <= _LARGEST_SHOWN:
        return str(array.tolist())
    digest = hashlib.sha256(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data).hexdigest()
    return f"an array of shape {array.shape} with digest {digest[:16]}"
