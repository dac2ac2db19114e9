"""The keys of a scenario file, each declared once, and the check of a document against them."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import msgspec
from msgspec import Meta

from .errors import Place, suggest

FORMAT_VERSION = 1
MOST_STEPS = 100_000_000
MOST_SENSORS = 10_000

# A number, a list, a list of rows, or the name of a .npy file. matrices.py checks the shape.
Matrix: TypeAlias = float | str | list[float | list[float]]
Output: TypeAlias = Literal["filtered", "smoothed"]
Positive: TypeAlias = Annotated[int, Meta(ge=1, le=MOST_STEPS)]


class Section(msgspec.Struct, forbid_unknown_fields=True, frozen=True, kw_only=True):
    pass


class PriorSpec(Section, frozen=True):
    mean: Matrix
    covariance: Matrix


class DataSpec(Section, frozen=True):
    file: str
    columns: list[str | int] | str | None = None


class InputSpec(Section, frozen=True):
    file: str
    columns: list[str | int] | str | None = None
    matrix: Matrix | None = None


class ModelSpec(Section, frozen=True):
    transition: Matrix
    process_noise: Matrix
    prior: PriorSpec
    states: list[str] | None = None
    noise_gain: Matrix | None = None
    input: Matrix | InputSpec | None = None


class TimeSpec(Section, frozen=True):
    column: str | None = None
    step: float | str = 1.0


class SensorSpec(Section, frozen=True):
    observation: Matrix
    noise: Matrix
    data: DataSpec | None = None
    count: Annotated[int, Meta(ge=1, le=MOST_SENSORS)] | None = None


class FusionSpec(Section, frozen=True):
    method: str | None = None
    outputs: Annotated[tuple[Output, ...], Meta(min_length=1)] = ("filtered", "smoothed")
    report_every: Positive = 1
    covariances: Literal["send", "derive"] = "send"


class SimulateSpec(Section, frozen=True):
    steps: Positive
    seed: Annotated[int, Meta(ge=0)] = 0
    gaps: Annotated[float, Meta(ge=0, le=1)] = 0.0


class ScenarioSpec(Section, frozen=True):
    model: ModelSpec
    sensors: Annotated[dict[str, SensorSpec], Meta(min_length=1, max_length=MOST_SENSORS)]
    version: int = FORMAT_VERSION
    time: TimeSpec | None = None
    fusion: FusionSpec = FusionSpec()
    simulate: SimulateSpec | None = None


S = TypeVar("S", bound=Section)
_WORDS = {"float": "a number", "int": "a whole number", "str": "text", "array": "a list", "object": "a mapping"}
_WORDS |= {"null": "nothing", "bool": "true or false"}


def parse_scenario(document: Any, place: Place) -> ScenarioSpec:
    if isinstance(document, dict):
        if (version := document.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise place.at("version").error(f"is {version!r}, and this release reads version {FORMAT_VERSION}.")
        if isinstance(sensors := document.get("sensors"), dict):
            for name, sensor in sensors.items():  # one by one, as msgspec would not name the sensor at fault
                parse(sensor, SensorSpec, place.at("sensors", name))
    return parse(document, ScenarioSpec, place)


def parse(document: Any, section: type[S], place: Place) -> S:
    """Check plain values against a section, and say in the user's terms what does not fit."""
    try:
        return msgspec.convert(document, section)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
    keys = [name or int(position) for name, position in re.findall(r"\.(\w+)|\[(\d+)\]", path)]
    place, expected = place.at(*keys), _types_at(section, keys)
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        known = [field.encode_name for each in expected for field in getattr(each, "fields", ())]
        raise place.at(found[1]).error(f"is not a known key. {suggest(found[1], known)}")
    if found := re.fullmatch(r"Object missing required field `(.*)`", problem):
        raise place.error(f"needs the key {found[1]}.")
    if found := re.fullmatch(r"Invalid enum value '?(.*?)'?", problem, re.DOTALL):
        choices = [str(value) for each in expected for value in getattr(each, "values", ())]
        raise place.error(f"cannot be {found[1]!r}. {suggest(found[1], choices)}")
    problem = re.sub(r"`([a-z| ]+)`", lambda types: _in_words(types[1]), problem)
    raise place.error(problem.replace("Expected", "should be").replace(", got", ", but is") + ".")


def _in_words(types: str) -> str:
    names = types.split(" | ")
    return " or ".join(_WORDS.get(name, name) for name in names if name != "null" or len(names) == 1)


def _types_at(section: type[Section], keys: list[str | int]) -> list[Any]:
    """Return the declared types that the value at `keys` may have."""
    import msgspec.inspect

    def alternatives(info: Any) -> list[Any]:
        if isinstance(info, msgspec.inspect.Metadata):
            return alternatives(info.type)
        return [inner for each in info.types for inner in alternatives(each)] if hasattr(info, "types") else [info]

    found: list[Any] = [msgspec.inspect.type_info(section)]
    for key in keys:
        inner = [each.item_type for each in found if hasattr(each, "item_type")]
        inner += [field.type for each in found for field in getattr(each, "fields", ()) if field.encode_name == key]
        found = [each for info in inner for each in alternatives(info)]
    return found
