"""The plan as it travels from the centre, in the fields of the message `start`."""

from collections.abc import Mapping
from typing import Any

import msgspec

from .errors import InputError, Place
from .network import Network, Schedule
from .schema import FusionSpec
from .sections import parse
from .timeline import Timeline


def chosen_settings(fusion: FusionSpec) -> dict[str, Any]:
    """Leave out the defaults, so that a new setting troubles no older node or state folder."""
    defaults = msgspec.to_builtins(FusionSpec())
    return {key: value for key, value in msgspec.to_builtins(fusion).items() if value != defaults[key]}


def start_fields(plan: Schedule[Any]) -> dict[str, Any]:
    return {"fusion": chosen_settings(plan.fusion), "absent": list(plan.absent), **plan.timeline.as_fields()}


def read_start(scenario: Network, fields: Mapping[str, Any]) -> Schedule[Any]:
    fusion = parse(fields.get("fusion"), FusionSpec, Place(keys=("the centre's fusion",)))
    absent = fields.get("absent")
    if not (isinstance(absent, list) and all(isinstance(name, str) for name in absent)):
        raise InputError("The centre did not state which nodes are absent.")
    return scenario.plan(fusion, Timeline.from_fields(scenario.clock, fields), tuple(absent))
