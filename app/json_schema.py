"""The JSON Schema of scenario files, made from the sections that check them."""

from __future__ import annotations

import json
from typing import Any

import msgspec

from .inputs.kinds import continuous, delay, exchange, gradient, grid, identification, team
from .inputs.kinds.glossary import GLOSSARY
from .inputs.loader import KINDS
from .inputs.schema import ScenarioSpec, SensorSpec
from .methods import METHODS

# The whole document of each kind, or the section that it adds to an ordinary one.
_DOCUMENTS = {
    "subsystems": delay.DelaySpec,
    "identification": identification.IdentificationSpec,
    "continuous": continuous.ContinuousSpec,
    "grid": grid.GridSpec,
    "unknowns": gradient.GradientSpec,
    "model": ScenarioSpec,
}
_ADDED = {"team": team.TeamSpec, "exchange": exchange.Exchange}
# Mappings whose entries are declared as Any, so that they can be checked one by one.
_ENTRIES = {
    ("DelaySpec", "subsystems"): delay.SubsystemSpec,
    ("ContinuousSpec", "sensors"): SensorSpec,
    ("GridSpec", "sensors"): grid.GridSensorSpec,
    ("GridSpec", "grid"): grid.AxisSpec,
    ("GradientSpec", "unknowns"): gradient.UnknownSpec,
}
_BORROWED_FROM = ("ScenarioSpec", "ModelSpec", "SensorSpec")  # for a key that means the same in another kind


def scenario_schema() -> dict[str, Any]:
    sections = [*_DOCUMENTS.values(), *_ADDED.values(), *_ENTRIES.values()]
    definitions = msgspec.json.schema_components(sections, ref_template="#/definitions/{name}")[1]
    for (name, key), section in _ENTRIES.items():
        definitions[name]["properties"][key]["additionalProperties"] = _reference(section)
    ordinary = definitions["ScenarioSpec"]["properties"]
    for key, section in _ADDED.items():
        ordinary[key] = {"allOf": [_reference(section)]}
    definitions["FusionSpec"]["properties"]["method"]["anyOf"] = [{"enum": [*METHODS, None]}]
    common = {key: each for name in _BORROWED_FROM for key, each in definitions[name]["properties"].items()}
    for name, definition in definitions.items():
        for key, each in definition["properties"].items():
            if description := GLOSSARY.get(f"{name}.{key}") or common.get(key, {}).get("description"):
                each.setdefault("description", description)
    choice = _reference(ScenarioSpec)
    for key in reversed([key for key in KINDS if key != "model" and key not in _ADDED]):
        choice = {"if": {"required": [key]}, "then": _reference(_DOCUMENTS[key]), "else": choice}
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Kalmesh scenario", "type": "object"}
    schema: dict[str, Any] = _as_draft_7(heading | choice | {"definitions": definitions})
    return schema


def schema_text() -> str:
    return json.dumps(scenario_schema(), indent=1) + "\n"


def _reference(section: type) -> dict[str, Any]:
    return {"$ref": f"#/definitions/{section.__name__}"}


def _as_draft_7(value: Any) -> Any:
    """Editors know this draft best. It spells tuples differently, and ignores what stands beside a reference."""
    if isinstance(value, list):
        return [_as_draft_7(each) for each in value]
    if not isinstance(value, dict):
        return value
    value = {key: _as_draft_7(each) for key, each in value.items()}
    if "prefixItems" in value:
        value["items"] = value.pop("prefixItems")
    if "$ref" in value and len(value) > 1:
        value["allOf"] = [{"$ref": value.pop("$ref")}]
    return value
