"""The table of methods. Validation, `--help`, `compare` and every kind of process read it."""

from collections.abc import Callable
from typing import TypeVar

from msgspec import structs

from ..estimation.record import replace
from ..inputs.errors import InputError, suggest
from ..inputs.scenario.base import Scenario
from ..problems.common.method import Method
from ..problems.registry import PROBLEMS
from . import linear

DEFAULT = "smoother-distributed"
METHODS = {method.name: method for method in (*linear.ROWS, *(row for each in PROBLEMS for row in each.methods))}
_PREFERRED = (DEFAULT, "shares", "raw")

N = TypeVar("N", bound=Scenario)


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. {suggest(name, METHODS)}")
    return METHODS[name]


def fitting_methods(scenario: Scenario) -> list[str]:
    """Name the methods that can run the scenario, the best choice first."""
    return [name for name in dict.fromkeys([*_PREFERRED, *METHODS]) if METHODS[name].unmet_need(scenario) is None]


def settle_method(scenario: N, name: str | None = None, say: Callable[[str], None] = lambda text: None) -> N:
    """Return the scenario with its method fixed: `name`, or else its own, or else the first that fits."""
    own = scenario.fusion.method
    if name is None and own is not None and own not in METHODS:
        raise scenario.place.at("fusion", "method").error(f"cannot be {own!r}. {suggest(own, METHODS)}")
    method = method_named(name or own or DEFAULT)
    if unmet_need := method.unmet_need(scenario):
        fitting = fitting_methods(scenario)
        if name or own or not fitting:
            fitting.sort(key=lambda other: METHODS[other].peers != method.peers)  # suggest its own sort first
            remedy = f"Use {' or '.join(fitting[:3])}." if fitting else "No other method fits this scenario either."
            where = f"{scenario.place.file}: the" if scenario.place.file else "The"
            raise InputError(f"{where} method {method.name} {unmet_need}. {remedy}")
        method = METHODS[fitting[0]]
        say(f"Using the method {method.name}, as the default, {DEFAULT}, {unmet_need}.")
    return (
        scenario
        if own == method.name
        else replace(scenario, fusion=structs.replace(scenario.fusion, method=method.name))
    )
