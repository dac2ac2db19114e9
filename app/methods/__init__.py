"""The table of methods. Validation, `--help`, `compare` and every kind of process read it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ..inputs.errors import InputError, suggest
from ..inputs.network import Network
from . import linear, survey
from .method import Method

DEFAULT = "smoother-distributed"
METHODS = {method.name: method for method in (*linear.ROWS, *survey.ROWS)}
_PREFERRED = (DEFAULT, "shares", "raw")

N = TypeVar("N", bound=Network)


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. {suggest(name, METHODS)}")
    return METHODS[name]


def fitting_methods(scenario: Network) -> list[str]:
    """Name the methods that can run the scenario, the best choice first."""
    return [name for name in dict.fromkeys([*_PREFERRED, *METHODS]) if METHODS[name].objection(scenario) is None]


def settle_method(scenario: N, name: str | None = None, say: Callable[[str], None] = lambda text: None) -> N:
    """Return the scenario with its method fixed: `name`, or else its own, or else the first that fits."""
    own = scenario.fusion.method
    if name is None and own is not None and own not in METHODS:
        raise scenario.place.at("fusion", "method").error(f"cannot be {own!r}. {suggest(own, METHODS)}")
    method = method_named(name or own or DEFAULT)
    if objection := method.objection(scenario):
        fitting = fitting_methods(scenario)
        if name or own or not fitting:
            fitting.sort(key=lambda other: METHODS[other].peers != method.peers)  # suggest its own sort first
            remedy = f"Use {' or '.join(fitting[:3])}." if fitting else "No other method fits this scenario either."
            where = f"{scenario.place.file}: the" if scenario.place.file else "The"
            raise InputError(f"{where} method {method.name} {objection}. {remedy}")
        method = METHODS[fitting[0]]
        say(f"Using the method {method.name}, as the default, {DEFAULT}, {objection}.")
    return scenario.with_fusion(method=method.name)
