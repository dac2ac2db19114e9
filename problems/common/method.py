"""The rows that make a method, and a problem, known to every command."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from ...estimation.record import record
from ...inputs.scenario.base import Scenario
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.schema import FusionSpec
from ...protocol.messages import Program

if TYPE_CHECKING:
    from ...central.assessment.base import Assessment
    from ...inputs.scenario.codings import Coding
    from ...nodes.node import LocalNode

Need = Callable[[Any], str | None]  # given a scenario: what the method needs and does not find there, if anything


@record
class Method:
    """Code is named as module:attribute within kalmesh, not imported, so that a process loads only what it runs.

    A half gets just what its parameters name: any of `Scenario.offers` and `coding`, a node half also `node`, and a
    relay `name`.
    """

    name: str
    node: str
    centre: str
    assessment: str
    needs: tuple[Need, ...]  # checked in order, so a later one may rely on an earlier one
    exact: bool = True  # it gives the centralized optimum
    peers: bool = False  # nodes talk to their neighbours in the topology
    tolerates_loss: bool = True  # it can begin again without a node that is lost; peers never can
    relay: str | None = None  # the half that a relay runs, if the method can go through relays
    in_rounds: bool = False  # its halves also take a round of a run, and so it can run live
    own_filter: bool = False  # its node half runs a filter that goes on from round to round
    forwards: bool = False  # the centre gets the readings, or what is left of them
    linearises: bool = False  # its nodes do, about the centre's predictions, or else about their own
    coding: str | None = None  # the `Coding` that they go through

    def coded(self, scenario: Scenario, fusion: FusionSpec) -> Coding | None:
        return _coding(self.coding, scenario, fusion) if self.coding else None

    def _offers(self, scenario: Scenario, plan: Plan) -> dict[str, object]:
        return scenario.offers(plan) | {"coding": self.coded(scenario, plan.fusion)}

    def node_half(self, scenario: Scenario, node: LocalNode, plan: Plan) -> Program[Any]:
        offers = {} if [*_half(self.node)[1]] == ["node"] else self._offers(scenario, plan)
        return _start(self.node, offers | {"node": node})

    def centre_half(self, scenario: Scenario, plan: Plan) -> Program[Any]:
        return _start(self.centre, self._offers(scenario, plan))

    def halves(
        self, scenario: Scenario, nodes: Sequence[LocalNode], plan: Plan
    ) -> tuple[Program[Any], dict[str, Program[Any]]]:
        """Return the centre's half and the nodes', for one process. They share what is worked out from the model."""
        offers = self._offers(scenario, plan)
        return _start(self.centre, offers), {node.name: _start(self.node, offers | {"node": node}) for node in nodes}

    def relay_half(self, scenario: Scenario, name: str, plan: Plan) -> Program[None]:
        return _start(str(self.relay), scenario.offers(plan) | {"name": name})

    @property
    def assessment_class(self) -> type[Assessment[Any]]:
        found: type[Assessment[Any]] = resolve(self.assessment)
        return found

    def unmet_need(self, scenario: Scenario) -> str | None:
        """Say why this method cannot be right for the scenario, in words that follow its name."""
        if unmet := next(filter(None, (need(scenario) for need in self.needs)), None):
            return unmet
        return "cannot run through relays" if scenario.topology.relays and self.relay is None else None


@record
class Problem:
    """A folder of problems/. Its scenario.py has `from_document`, which builds its scenario."""

    room: str  # the folder's name
    key: str  # the top-level key that marks its scenario files
    spec: str  # the `Section` that declares those files or, with `extends`, that key
    rows: tuple[Method, ...]  # which name attributes of the folder's node.py, centre.py and assessment.py
    extends: bool = False  # its key is added to a standard scenario

    @property
    def methods(self) -> list[Method]:
        parts = ("node", "centre", "assessment")
        paths: list[Any] = [{p: f"problems.{self.room}.{p}:{getattr(row, p)}" for p in parts} for row in self.rows]
        return [replace(row, **each) for row, each in zip(self.rows, paths, strict=True)]


@cache
def resolve(name: str) -> Any:
    return resolve_name(f"kalmesh.{name}")


def _coding(name: str, scenario: Scenario, fusion: FusionSpec) -> Coding:
    """Each round would otherwise work out the same again."""
    key = name, fusion.loss, fusion.trigger
    if key not in scenario.kept:
        scenario.kept[key] = resolve(name)(scenario, fusion)
    coding: Coding = scenario.kept[key]
    return coding


def _start(name: str, offers: Mapping[str, object]) -> Program[Any]:
    half, parameters = _half(name)
    return half(**{key: offers[key] for key in parameters if key in offers})


@cache
def _half(name: str) -> tuple[Callable[..., Program[Any]], list[str]]:
    half = resolve(name)
    return half, list(inspect.signature(half).parameters)
