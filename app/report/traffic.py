"""The network with the bytes on each link, and what those bytes were."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

from ..formatting import in_units
from ..inputs.scenario.topology import CENTRE, Topology
from .drawing import BLUE, GREY, INK, PALETTE, Trace, bars
from .page import Html, choice, columns, figure, folded, label, section, table, tag
from .words import explained

_MAX_IN_A_ROW = 8  # more nodes stand in a circle
_MAX_LABELS = 24
_MAX_BARS = 12
_WIDTHS = 5

LinkBytes = Mapping[str, Any]


def traffic_section(topology: Topology, traffic: Mapping[str, Any], lost: Mapping[str, str]) -> Html:
    links = sorted(traffic["links"], key=lambda link: -link["total"])
    rows = (
        [f"{link['from']} \u2192 {link['to']}", *(f"{link[key]:,}" for key in ("up", "down", "total"))]
        for link in links
    )
    fields, kinds = (
        _split("Bytes by field", {explained(field): sizes for field, sizes in traffic["by_field"].items()}),
        _split("Bytes by kind of message", traffic["by_kind"]),
    )
    return section(
        "Bytes on the wire",
        columns(_network(topology, links, lost), tag("div", choice({"by field": fields, "by kind of message": kinds}))),
        folded("The bytes of every link", table(["link", "up", "down", "total"], rows)),
    )


def _split(title: str, parts: Mapping[str, Mapping[str, int]]) -> Html:
    names = sorted(parts, key=lambda name: -sum(parts[name].values()))
    groups = {name: [name] for name in names[:_MAX_BARS]} | (
        {"the rest": names[_MAX_BARS:]} if names[_MAX_BARS:] else {}
    )
    return bars(
        title,
        list(groups),
        {way: [sum(parts[name][way] for name in group) for group in groups.values()] for way in ("up", "down")},
    )


def _network(topology: Topology, links: list[LinkBytes], lost: Mapping[str, str]) -> Html:
    nodes = _in_order(topology)
    circle = bool(topology.arrows) or len(nodes) > _MAX_IN_A_ROW
    places = _places(topology, nodes, circle)
    links = [link for link in links if link["from"] in places and link["to"] in places]
    metered = {frozenset((link["from"], link["to"])) for link in links}
    unmetered = [
        pair for pair in (*topology.parents.items(), *sorted(topology.arrows)) if frozenset(pair) not in metered
    ]
    largest = max((link["total"] for link in links), default=0) or 1
    thickest = 7 if len(links) <= _MAX_LABELS else 2.5
    by_width: dict[int, list[tuple[str, str]]] = {}
    for link in links:
        by_width.setdefault(math.ceil(_WIDTHS * link["total"] / largest), []).append((link["from"], link["to"]))
    traces = [_lines(places, unmetered, {"width": 1, "dash": "dot", "color": GREY})]
    traces += [
        _lines(places, pairs, {"width": max(0.5, thickest * width / _WIDTHS), "color": "#a9c3ea"})
        for width, pairs in by_width.items()
    ]
    middles = [0.6 * places[link["from"]] + 0.4 * places[link["to"]] for link in links]
    traces.append(_marks(middles, [_describe(link) for link in links], {"size": 8, "opacity": 0}))
    notes = [
        _record(place, in_units(link["total"]), bgcolor="#fff") for place, link in zip(middles, links, strict=True)
    ]
    notes = notes if len(notes) <= _MAX_LABELS else []
    for names, size, colour in ((nodes, 18, BLUE), (list(topology.relays), 20, PALETTE[2]), ([CENTRE], 26, INK)):
        few = len(names) <= _MAX_LABELS
        marker = {
            "size": size if few else 6,
            "color": [PALETTE[7] if name in lost else colour for name in names],
            "opacity": 1,
        }
        traces.append(_marks([places[name] for name in names], [label(name) for name in names], marker))
        for name in names if few else ():
            below = places[name].imag < 0 if circle else names is nodes
            short = label(name if len(name) <= 20 else name[:19] + "\u2026")
            notes.append(_record(places[name], f"<b>{short}</b>", yshift=-22 if below else 24))
    layout = {
        "height": 460 if circle or topology.relays else 360,
        "showlegend": False,
        "annotations": notes,
        "xaxis": {"visible": False, "range": [-1.2, 1.2]},
        "yaxis": {"visible": False, "range": [-1.2, 1.2]} | ({"scaleanchor": "x"} if circle else {}),
    }
    caption = (
        "Thicker links carried more. Up is from the side that dials. Point near a link's middle for its bytes each way."
    )
    caption += " Dotted links were not metered here." if unmetered else ""
    return figure("The network", traces, layout, caption + (" Red nodes were lost." if lost else ""))


def _in_order(topology: Topology) -> list[str]:
    """List the nodes depth first, so that those under one relay, and peers that talk, stand side by side."""
    near: dict[str, list[str]] = {name: [] for name in (CENTRE, *topology.parents)}
    for name, parent in topology.parents.items():
        near[parent].append(name)
    for one, other in sorted(topology.arrows):
        near[one].append(other)
    seen: dict[str, None] = {}
    stack = [CENTRE]
    while stack:
        if (name := stack.pop()) not in seen:
            seen[name] = None
            stack += reversed(near[name])
    return [name for name in seen if name != CENTRE and name not in topology.relays]


def _places(topology: Topology, nodes: list[str], circle: bool) -> dict[str, complex]:
    """Nodes are outermost. A relay stands at its tier, in the middle of the nodes under it."""

    def tier(name: str) -> int:
        return 0 if name == CENTRE else 1 + tier(topology.parents[name])

    seats = len(nodes) | 1 if topology.arrows else len(nodes)  # if odd, no link between peers crosses the centre
    along = {name: (position + (1 + seats - len(nodes)) / 2) / seats for position, name in enumerate(nodes)}
    out = dict.fromkeys(nodes, 1.0)
    deepest = max(map(tier, nodes))
    for name in (*topology.relays, CENTRE):
        under = topology.nodes_under(name)
        along[name], out[name] = sum(along[node] for node in under) / len(under), tier(name) / deepest
    if circle:
        return {name: cmath.rect(out[name], math.pi * (0.5 - 2 * along[name])) for name in along}
    return {name: complex(2.4 * along[name] - 1.2, 1 - 2 * out[name]) for name in along}


def _lines(places: Mapping[str, complex], pairs: list[tuple[str, str]], line: dict[str, Any]) -> Trace:
    points = [point for one, other in pairs for point in (places[one], places[other], complex(math.nan, math.nan))]
    return _at(points) | {"mode": "lines", "line": line, "hoverinfo": "skip"}


def _marks(points: list[complex], texts: list[str], marker: dict[str, Any]) -> Trace:
    return _at(points) | {"mode": "markers", "marker": marker, "hovertext": texts, "hoverinfo": "text"}


def _at(points: list[complex]) -> Trace:
    return {"x": [round(point.real, 5) for point in points], "y": [round(point.imag, 5) for point in points]}


def _record(place: complex, text: str, **style: Any) -> dict[str, Any]:
    return {"x": place.real, "y": place.imag, "text": text, "showarrow": False, **style}


def _describe(link: LinkBytes) -> str:
    return f"{label(link['from'])} \u2192 {label(link['to'])}<br>{link['up']:,} B up<br>{link['down']:,} B down"
