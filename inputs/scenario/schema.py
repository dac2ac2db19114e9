"""The keys of a scenario file, each declared once, and the check of a document against them."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta

from ..errors import Place
from ..sections import Section, about, parse
from ..tables.schema import DataSpec
from ..time.schema import MAX_STEPS, TimeSpec
from .links import LinkSpec
from .topology import TopologySpec

FORMAT_VERSION = 1
MAX_SENSORS = 10_000

# A number, a list, a list of rows, or the name of a .npy file. matrices.py checks the shape.
Matrix: TypeAlias = float | str | list[float | list[float]]
Output: TypeAlias = Literal["filtered", "smoothed", "predicted", "noise"]
DescriptorEstimator: TypeAlias = Literal["paper", "conditional-mean"]
ModelKind: TypeAlias = Literal["random-walk", "constant-velocity", "constant-acceleration", "constant-turn"]
SensorKind: TypeAlias = Literal[
    "linear", "range", "bearing", "range-bearing", "range-rate", "range-bearing-rate", "time-difference", "lat-lon"
]
AngleUnit: TypeAlias = Literal["degrees", "radians"]
Linearise: TypeAlias = Literal["extended", "unscented", "cubature"]
Formulas: TypeAlias = dict[str, float | str]
NoiseMatrix: TypeAlias = float | str | list[float | str | list[float | str]]
Positive: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_STEPS)]
Count: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_SENSORS)]
Outages: TypeAlias = dict[str, list[tuple[Annotated[int, Meta(ge=0)], Annotated[int, Meta(ge=0)]]]]
StepCount: TypeAlias = Annotated[int, Meta(ge=0, le=100_000)]

# What each kind of sensor that stands at a place reads. The readings of a time-difference have no names.
SENSOR_PARTS: dict[str, tuple[str, ...]] = {
    "range": ("range",),
    "bearing": ("bearing",),
    "range-bearing": ("range", "bearing"),
    "range-rate": ("range_rate",),
    "range-bearing-rate": ("range", "bearing", "range_rate"),
    "time-difference": (),
}


class PriorSpec(Section, frozen=True):
    mean: Annotated[Matrix, about("A value for each state, or one for all.")]
    covariance: Annotated[Matrix, about("A matrix, a diagonal or a number. A variance may be .inf.")]


class InputSpec(DataSpec, frozen=True, kw_only=True):
    matrix: Annotated[Matrix | None, about("Multiplies the file's columns.")] = None
    names: Annotated[list[str] | None, about("What formulas call the columns. By default, their names.")] = None


class TruthSpec(DataSpec, frozen=True, kw_only=True):
    states: Annotated[list[str] | None, about("The state that each column gives. By default, its name.")] = None
    interpolate: Annotated[bool, about("Join the rows by straight lines, for steps between them.")] = False


class ModelSpec(Section, frozen=True):
    process_noise: Annotated[NoiseMatrix, about("The covariance of w; with kind, drift or rates, its density.")]
    prior: Annotated[PriorSpec, about("The state at step 0, before its readings.")]
    kind: Annotated[ModelKind | None, about("A named model in continuous time.")] = None
    axes: Annotated[int | str | list[str] | None, about("The names or the number of a named model's axes.")] = None
    transition: Annotated[Matrix | None, about("Phi in x(k+1) = Phi x(k) + b + G w(k).")] = None
    drift: Annotated[Matrix | None, about("A in dx/dt = A x + b + G w, discretised exactly for each interval.")] = None
    time_unit: Annotated[str | None, about("A continuous model's unit for dates, such as 1h. By default 1s.")] = None
    states: Annotated[list[str] | None, about("The names of the states.")] = None
    noise_gain: Annotated[Matrix | None, about("G, through which w drives the states.")] = None
    input: Annotated[Matrix | InputSpec | None, about("b: a vector, a .npy file, or columns of a file.")] = None
    descriptor: Annotated[Matrix | None, about("A matrix, possibly singular, that multiplies x(k+1).")] = None
    next: Annotated[Formulas | None, about("For each state, a formula for its value at the next step.")] = None
    rates: Annotated[Formulas | None, about("For each state, a formula for its derivative in time.")] = None
    constants: Annotated[dict[str, float] | None, about("Numbers that formulas use by name.")] = None
    angles: Annotated[dict[str, AngleUnit] | None, about("The states that are angles, and their units.")] = None
    origin: Annotated[list[float] | None, about("The latitude and longitude at which x and y are 0.")] = None


class SensorSpec(Section, frozen=True):
    observation: Annotated[Matrix | None, about("H in y = H x + v.")] = None
    noise: Annotated[Matrix | None, about("The covariance of v. Leave it out if the data give it.")] = None
    reads: Annotated[str | list[str] | None, about("The states that it reads, or a target's coordinates.")] = None
    kind: Annotated[SensorKind, about("What it measures.")] = "linear"
    position: Annotated[Matrix | None, about("Where a range or bearing sensor stands.")] = None
    bias: Annotated[Matrix | None, about("What it adds to the true value, or the word estimate.")] = None
    degrees: Annotated[bool | None, about("Bearings, their bias and their noise are in degrees.")] = None
    gate: Annotated[float | None, about("A probability, such as 0.999. Readings outside it are rejected.")] = None
    data: Annotated[DataSpec | None, about("Where its readings are.")] = None
    count: Annotated[Count | None, about("Simulate this many alike.")] = None
    transformation: Annotated[Matrix | None, about("T, in the estimator of a descriptor system.")] = None
    measures: Annotated[Formulas | str | None, about("For each reading, named as its column, a formula.")] = None
    angles: Annotated[dict[str, AngleUnit] | AngleUnit | None, about("Its angles' units, by reading or for all.")] = (
        None
    )
    speed: Annotated[float | None, about("Of the signal whose arrival a time-difference sensor times.")] = None


class CorrelationSpec(Section, frozen=True):
    between: Annotated[tuple[str, str], about("Two sensors, or process and a sensor.")]
    covariance: Annotated[Matrix, about("E[first second'] of their noises.")]


class FusionSpec(Section, frozen=True):
    method: Annotated[str | None, about("By default smoother-distributed, or else the first that fits.")] = None
    outputs: Annotated[tuple[Output, ...], Meta(min_length=1), about("What to estimate.")] = ("filtered", "smoothed")
    report_every: Annotated[Positive, about("M: results at steps M-1, 2M-1, ... and the last.")] = 1
    covariances: Annotated[Literal["send", "derive", "sum"], about("How parties learn them.")] = "send"
    lag: Annotated[StepCount | None, about("Smooth with the readings up to this many steps later.")] = None
    estimator: Annotated[DescriptorEstimator | None, about("The estimator of a descriptor system.")] = None
    deadline: Annotated[float, Meta(ge=0, le=86_400), about("Seconds that a live round waits for a slow node.")] = 1.0
    window: Annotated[StepCount, about("Steps by which a live reading may be late.")] = 10_000
    round: Annotated[Positive | None, about("Steps in a round. Live, 1; recorded, what suits the memory.")] = None
    forecast: Annotated[int | float | str | None, about("Steps, or a span of time, past the last reading.")] = None
    loss: Annotated[float, Meta(ge=0, le=100), about("For compressed: by how much a variance may grow.")] = 0.01
    trigger: Annotated[float, Meta(gt=0, le=1000), about("For event-triggered: the tolerance, in noise stds.")] = 2.0
    linearise: Annotated[Linearise, about("How a nonlinear model is made linear at each step.")] = "extended"
    feedback: Annotated[bool, about("For information: whether the centre sends its prediction down.")] = True


class SimulateSpec(Section, frozen=True):
    steps: Annotated[Positive, about("The length of the run.")]
    seed: Annotated[int, Meta(ge=0), about("The same seed gives the same truth and readings.")] = 0
    gaps: Annotated[float, Meta(ge=0, le=1), about("The chance that a reading is missing.")] = 0.0
    spikes: Annotated[float, Meta(gt=0, le=1), about("The chance that a step has any process noise.")] = 1.0


class SensorsSimulateSpec(SimulateSpec, frozen=True):
    outages: Annotated[Outages | None, about("For a sensor, [first, stop] of steps with no readings.")] = None


class ScenarioSpec(Section, frozen=True):
    model: Annotated[ModelSpec, about("How the state moves, and what is known of it at the start.")]
    sensors: Annotated[
        dict[str, SensorSpec], Meta(min_length=1, max_length=MAX_SENSORS), about("Each node's sensor, by name.")
    ]
    version: Annotated[int, about("The version of this format.")] = FORMAT_VERSION
    time: Annotated[TimeSpec | None, about("How rows become steps. Without it, row k is step k.")] = None
    correlations: Annotated[tuple[CorrelationSpec, ...], about("Noises that are not independent.")] = ()
    fusion: Annotated[FusionSpec, about("The method and its settings.")] = FusionSpec()
    simulate: Annotated[SensorsSimulateSpec | None, about("Draw the readings from the model, in place of data.")] = None
    truth: Annotated[TruthSpec | None, about("A file of true states, which gives RMSE and NEES.")] = None
    topology: Annotated[TopologySpec, about("Relays, or links between peers.")] = TopologySpec()
    links: Annotated[dict[str, LinkSpec] | None, about("Simulated links, by a party's name or a pattern.")] = None


def parse_scenario(document: Any, place: Place) -> ScenarioSpec:
    if isinstance(document, dict):
        if (version := document.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
            miswritten = version is None or str(version).strip() == str(FORMAT_VERSION)
            remedy = f" Write `version: {FORMAT_VERSION}`, without quotes." if miswritten else ""
            raise place.at("version").error(f"is {version!r}, and this release reads version {FORMAT_VERSION}.{remedy}")
        if isinstance(sensors := document.get("sensors"), dict):
            for name, sensor in sensors.items():  # one by one, as msgspec would not name the sensor at fault
                parse(sensor, SensorSpec, place.at("sensors", name))
        if isinstance(links := document.get("links"), dict):
            for name, link in links.items():
                if name in LinkSpec.__struct_fields__ and not isinstance(link, dict):
                    raise place.at("links", name).error(f'needs a name above it. For all, write "*": {{{name}: ...}}.')
                parse(link, LinkSpec, place.at("links", name))
    return parse(document, ScenarioSpec, place)
