"""The keys of a scenario file, each declared once, and the check of a document against them."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta

from .data_schema import MOST_STEPS, DataSpec, TimeSpec
from .errors import Place
from .sections import Section, parse
from .topology import TopologySpec

FORMAT_VERSION = 1
MOST_SENSORS = 10_000

# A number, a list, a list of rows, or the name of a .npy file. matrices.py checks the shape.
Matrix: TypeAlias = float | str | list[float | list[float]]
Output: TypeAlias = Literal["filtered", "smoothed", "predicted", "noise"]
Estimator: TypeAlias = Literal["paper", "conditional-mean"]
Positive: TypeAlias = Annotated[int, Meta(ge=1, le=MOST_STEPS)]


class PriorSpec(Section, frozen=True):
    mean: Matrix
    covariance: Matrix


class InputSpec(DataSpec, frozen=True, kw_only=True):
    matrix: Matrix | None = None


class ModelSpec(Section, frozen=True):
    transition: Matrix
    process_noise: Matrix
    prior: PriorSpec
    states: list[str] | None = None
    noise_gain: Matrix | None = None
    input: Matrix | InputSpec | None = None
    descriptor: Matrix | None = None


class SensorSpec(Section, frozen=True):
    observation: Matrix
    noise: Matrix
    data: DataSpec | None = None
    count: Annotated[int, Meta(ge=1, le=MOST_SENSORS)] | None = None
    transformation: Matrix | None = None  # T, for a descriptor system


class CorrelationSpec(Section, frozen=True):
    between: tuple[str, str]
    covariance: Matrix


class FusionSpec(Section, frozen=True):
    method: str | None = None
    outputs: Annotated[tuple[Output, ...], Meta(min_length=1)] = ("filtered", "smoothed")
    report_every: Positive = 1
    covariances: Literal["send", "derive"] = "send"
    lag: Annotated[int, Meta(ge=0, le=100_000)] | None = None
    estimator: Estimator | None = None  # of a descriptor system
    deadline: Annotated[float, Meta(ge=0, le=86_400)] = 1.0  # seconds that a live step waits for a slow node
    window: Annotated[int, Meta(ge=0, le=100_000)] = 10_000  # steps by which a live reading may be late


class SimulateSpec(Section, frozen=True):
    steps: Positive
    seed: Annotated[int, Meta(ge=0)] = 0
    gaps: Annotated[float, Meta(ge=0, le=1)] = 0.0
    spikes: Annotated[float, Meta(gt=0, le=1)] = 1.0  # the chance that a step has any process noise


class ScenarioSpec(Section, frozen=True):
    model: ModelSpec
    sensors: Annotated[dict[str, SensorSpec], Meta(min_length=1, max_length=MOST_SENSORS)]
    version: int = FORMAT_VERSION
    time: TimeSpec | None = None
    correlations: tuple[CorrelationSpec, ...] = ()
    fusion: FusionSpec = FusionSpec()
    simulate: SimulateSpec | None = None
    topology: TopologySpec = TopologySpec()


def parse_scenario(document: Any, place: Place) -> ScenarioSpec:
    if isinstance(document, dict):
        if (version := document.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise place.at("version").error(f"is {version!r}, and this release reads version {FORMAT_VERSION}.")
        if isinstance(sensors := document.get("sensors"), dict):
            for name, sensor in sensors.items():  # one by one, as msgspec would not name the sensor at fault
                parse(sensor, SensorSpec, place.at("sensors", name))
    return parse(document, ScenarioSpec, place)
