"""One row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, cast

from ..estimation.record import record
from ..inputs.network import Network

if TYPE_CHECKING:
    from ..assessment import Assessment
    from ..central.centre import CentreHalf
    from ..central.relay import RelayHalf
    from ..nodes.node import NodeHalf

Need = Callable[[Any], str | None]  # given a scenario: what the method needs and does not find there, if anything


@record
class Method:
    """Code is named here, not imported, so that a process loads only what it runs."""

    name: str
    sends: str
    node: str  # module:function in kalmesh.nodes
    centre: str  # module:function in kalmesh.central
    needs: tuple[Need, ...]  # checked in order, so a later one may rely on an earlier one
    exact: bool = True  # it gives the centralized optimum
    peers: bool = False  # nodes talk to their neighbours in the topology
    spares: bool = True  # it can begin again without a node that is lost; peers never can
    relay: str | None = None  # module:function in kalmesh.central, if it can run through relays
    judge: str = "linear:LinearAssessment"  # module:class in kalmesh.assessment

    @property
    def node_half(self) -> NodeHalf:
        return cast("NodeHalf", resolve_name(f"kalmesh.nodes.{self.node}"))

    @property
    def centre_half(self) -> CentreHalf:
        return cast("CentreHalf", resolve_name(f"kalmesh.central.{self.centre}"))

    @property
    def relay_half(self) -> RelayHalf:
        return cast("RelayHalf", resolve_name(f"kalmesh.central.{self.relay}"))

    @property
    def assessment(self) -> type[Assessment[Any]]:
        return cast("type[Assessment[Any]]", resolve_name(f"kalmesh.assessment.{self.judge}"))

    def objection(self, scenario: Network) -> str | None:
        """Say why this method cannot be right for the scenario, in words that follow its name."""
        if unmet := next(filter(None, (need(scenario) for need in self.needs)), None):
            return unmet
        return "cannot run through relays" if scenario.topology.relays and self.relay is None else None
