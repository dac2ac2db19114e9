"""The table of methods. Validation, `--help`, `compare` and both kinds of process read it."""

from __future__ import annotations

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

from .inputs.errors import InputError, suggest

if TYPE_CHECKING:
    from .central.centre import CentreHalf
    from .inputs.scenario import Scenario
    from .nodes.node import NodeHalf

DEFAULT = "smoother-distributed"


@dataclass(frozen=True)
class Method:
    """The halves are named, not imported, so that a node loads only the one that it runs."""

    name: str
    sends: str
    node: str  # module:function in kalmesh.nodes
    centre: str  # module:function in kalmesh.central
    exact: bool = True

    @property
    def node_half(self) -> NodeHalf:
        return cast("NodeHalf", resolve_name(f"kalmesh.nodes.{self.node}"))

    @property
    def centre_half(self) -> CentreHalf:
        return cast("CentreHalf", resolve_name(f"kalmesh.central.{self.centre}"))


def _two_tier(name: str, sends: str) -> Method:
    half = f"two_tier:{name.replace('-', '_')}"
    return Method(name, sends, half, half)


METHODS = {
    method.name: method
    for method in (
        Method("raw", "the readings", "raw:forward", "raw:fuse_readings"),
        _two_tier("filter-central", "local filtered estimates"),
        _two_tier("filter-distributed", "local filtered estimates and their corrections"),
        _two_tier("smoother-central", "local smoothed estimates"),
        _two_tier("smoother-distributed", "local smoothed estimates and their corrections"),
        Method("shares", "each node's share of the fused estimate", "shares:send_shares", "shares:add_shares"),
    )
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. {suggest(name, METHODS)}")
    return METHODS[name]


def settle_method(scenario: Scenario, name: str | None = None) -> Scenario:
    """Return the scenario with its method fixed: `name`, or else its own, or else the default."""
    own = scenario.fusion.method
    if name is None and own is not None and own not in METHODS:
        raise scenario.place.at("fusion", "method").error(f"cannot be {own!r}. {suggest(own, METHODS)}")
    return scenario.with_fusion(method=method_named(name or own or DEFAULT).name)
