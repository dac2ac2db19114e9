"""Who talks to whom: relays between the nodes and the centre, and links between peers."""

import re
import sys
from bisect import bisect_left
from collections.abc import Collection, Mapping
from dataclasses import field
from fnmatch import fnmatchcase
from typing import Annotated, Any

import msgspec

from ...estimation.record import cached_property, record
from ..errors import Place, suggest
from ..sections import Section, about

CENTRE = "centre"


class TopologySpec(Section, frozen=True):
    relays: Annotated[
        dict[str, list[str | int]], about("Each relay's children, by name or by a pattern such as east-*.")
    ] = msgspec.field(default_factory=dict)
    links: Annotated[tuple[tuple[str | int, str | int], ...], about("Pairs of peers that talk both ways.")] = ()
    arrows: Annotated[
        tuple[tuple[str | int, str | int], ...], about("Pairs of peers of which only the first talks to the second.")
    ] = ()


@record
class Topology:
    parents: Mapping[str, str]  # of every node and relay
    relays: tuple[str, ...] = ()
    arrows: frozenset[tuple[str, str]] = field(default_factory=frozenset)  # (sender, receiver); a link is two

    @property
    def nodes(self) -> list[str]:
        relays = set(self.relays)
        return [name for name in self.parents if name not in relays]

    def without(self, absent: tuple[str, ...]) -> list[str]:
        """The other nodes, in the order of their names. Every party of a run in memory asks for the same."""
        if self._without[0] != absent:
            self._without[:] = absent, sorted(set(self.nodes) - set(absent))
        members: list[str] = self._without[1]
        return members

    @cached_property
    def _without(self) -> list[Any]:
        return [None, []]

    def children(self, parent: str) -> list[str]:
        return self._children.get(parent, [])

    def nodes_under(self, name: str) -> list[str]:
        """The nodes whose readings come through `name`, which may be a node itself."""
        if name != CENTRE and name not in self._children:
            return [name]
        if not self.relays:
            return sorted(self.parents)
        return sorted(node for child in self.children(name) for node in self.nodes_under(child))

    def hears(self, name: str) -> list[str]:
        return sorted(sender for sender, receiver in self.arrows if receiver == name)

    def tells(self, name: str) -> list[str]:
        return sorted(receiver for sender, receiver in self.arrows if sender == name)

    def neighbours(self, name: str) -> list[str]:
        return sorted({*self.hears(name), *self.tells(name)})

    def hops_from(self, start: str) -> dict[str, int]:
        """Return the number of arrows that lead from `start` to each node that it reaches."""
        told: dict[str, list[str]] = {}
        for sender, receiver in self.arrows:
            told.setdefault(sender, []).append(receiver)
        hops, queue = {start: 0}, [start]
        for sender in queue:
            for receiver in told.get(sender, ()):
                if receiver not in hops:
                    hops[receiver] = hops[sender] + 1
                    queue.append(receiver)
        return hops

    def describe(self) -> dict[str, str]:
        """Return the values on which all parties must agree."""
        under = {f"the parent of {name}": parent for name, parent in self.parents.items() if parent != CENTRE}
        return under | {f"the link from {sender} to {receiver}": "present" for sender, receiver in self.arrows}

    @cached_property
    def _children(self) -> dict[str, list[str]]:
        children: dict[str, list[str]] = {}
        for name in sorted(self.parents):
            children.setdefault(self.parents[name], []).append(name)
        return children


def build_topology(spec: TopologySpec, nodes: Collection[str], place: Place) -> Topology:
    arrows = set()
    for key, pairs in (("links", spec.links), ("arrows", spec.arrows)):
        for position, pair in enumerate(pairs):
            one, other = map(str, pair)
            for end in {one, other}.difference(nodes):
                raise place.at(key, position).error(f"names {end!r}, which is not a node. {suggest(end, nodes)}")
            if one == other:
                raise place.at(key, position).error(f"joins {one} to itself.")
            arrows |= {(one, other), (other, one)} if key == "links" else {(one, other)}
    if arrows and spec.relays:
        raise place.error("has both relays and links between peers, and no method uses both.")
    return Topology(_parents(spec.relays, nodes, place.at("relays")), tuple(spec.relays), frozenset(arrows))


def _matching(in_order: list[str], pattern: str) -> list[str]:
    """Only the names that begin as the pattern does are tried."""
    start = re.split(r"[*?[]", pattern)[0]
    candidates = in_order[bisect_left(in_order, start) : bisect_left(in_order, start + chr(sys.maxunicode))]
    return [name for name in candidates if fnmatchcase(name, pattern)]


def _parents(relays: Mapping[str, list[str | int]], nodes: Collection[str], place: Place) -> dict[str, str]:
    parents = dict.fromkeys([*nodes, *relays], CENTRE)
    in_order = sorted(nodes)
    for relay, children in relays.items():
        if relay in nodes or relay == CENTRE or not (relay.isprintable() and 0 < len(relay) <= 64):
            raise place.at(relay).error("needs a name of its own, of 1 to 64 printable characters.")
        if not children:
            raise place.at(relay).error("has no children.")
        for pattern in map(str, children):
            found = [pattern] if pattern in parents else _matching(in_order, pattern)
            if not found:
                raise place.at(relay).error(f"names {pattern!r}, which fits no node. {suggest(pattern, parents)}")
            for child in found:
                if parents[child] != CENTRE:
                    raise place.at(relay).error(f"takes {child}, which is already under {parents[child]}.")
                parents[child] = relay
    for relay in relays:
        above = relay
        for _ in range(16):
            above = parents.get(above, CENTRE)
        if above != CENTRE:
            raise place.at(relay).error("does not lead up to the centre within 16 tiers. Do the relays form a loop?")
    return parents
