"""Draw error against cost, with the settings that nothing beats joined and named."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle
from operator import attrgetter
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array
from ..report import scales
from ..report.drawing import GREY, INK, RED, Trace, axis, tint
from ..report.page import Html, figure, join, label, tag
from .repeats import CONFIDENCE
from .trials import Comparison, Setting, Trial, link_rate

_SYMBOLS = {  # plotly's names, and their outlines for the key
    "circle": "M1 7a6 6 0 1 0 12 0a6 6 0 1 0-12 0",
    "diamond": "M7 1l6 6-6 6-6-6z",
    "square": "M2 2h10v10H2z",
    "triangle-up": "M7 2l6 10H1z",
    "triangle-down": "M7 12l6-10H1z",
    "pentagon": "M7 1l6 4.5-2.3 7H3.3L1 5.5z",
    "hourglass": "M2 2h10L2 12h10z",
}
_DATA_HEIGHT, _ROW, _MARGINS = 320, 17, 70  # pixels: of the points, of a name below them, and of the axis
_NARROWEST = 280  # pixels across the plot, on a phone
_SIZE, _GROWTH, _NEAR = 8, 6, 3  # pixels: of a marker, of each one more at the same place, and what is the same place
_MOST_RINGS, _MOST_NAMES = 8, 16


def frontiers(comparison: Comparison, setting: Setting, colours: Mapping[str, str]) -> Iterator[Html]:
    if not comparison.errors(setting):
        return
    yield _chart(comparison, setting, colours, "Error against bytes", "bytes on all links", attrgetter("total"))
    if comparison.budget is not None:
        x_label = "bytes a second on the busiest link"
        yield _chart(comparison, setting, colours, "Error against the budget", x_label, link_rate, comparison.budget)


def key(colours: Mapping[str, str]) -> Html:
    """Plotly's own legend would take half the chart's height on a phone, and push the names together."""
    entries = []
    for (method, colour), outline in zip(colours.items(), cycle(_SYMBOLS.values())):
        path = f'<path d="{outline}" fill="none" stroke="{colour}" stroke-width="1.6"/>'
        symbol = Html(f'<svg width="14" height="14" style="vertical-align:-2px">{path}</svg> ')
        entries.append(Html(f'<span style="display:inline-block;margin-right:14px">{join([symbol, method])}</span>'))
    return tag("p", *entries, kind="remark")


def _chart(
    comparison: Comparison,
    setting: Setting,
    colours: Mapping[str, str],
    title: str,
    x_label: str,
    cost: Callable[[Trial], float],
    budget: float | None = None,
) -> Html:
    errors, best = comparison.errors(setting), comparison.frontier(setting, cost)
    recommended = comparison.recommended(setting)
    spread = np.array(list(errors.values()))
    log = bool(0 < 4 * spread.min() < spread.max())
    scale, unscale = (math.log10, lambda y: 10**y) if log else (float, float)
    ends = [end for trial in errors for end in trial.rmse_band or () if math.isfinite(end) and (end or not log)]
    low, high = (scale(end([*errors.values(), *ends])) for end in (min, max))
    pixel = (max(high - low, 0.02 * abs(high)) or 1.0) / _DATA_HEIGHT
    costs = np.array([*map(cost, errors), *([budget] if budget else [])], float)
    left, right = np.log10(costs.min()) - 0.02, np.log10(costs.max()) + 0.02
    left, right = left - 0.06 * (right - left), right + 0.06 * (right - left)
    across = {trial: (math.log10(cost(trial)) - left) / (right - left) for trial in errors}
    sizes = _sizes({trial: (_NARROWEST * across[trial], scale(error) / pixel) for trial, error in errors.items()})

    # Each name has a row of its own below the points, so that none covers another at any width.
    chosen = {*best[:: -(-len(best) // _MOST_NAMES) or 1], recommended}
    named = sorted((each for each in errors if each in chosen), key=cost)
    rightward = [each for each in named if across[each] < 0.45]
    in_rows = [*(each for each in named if each not in rightward), *reversed(rightward)]
    rows = {each: low - pixel * _ROW * (row + 2) for row, each in enumerate(in_rows)}
    quiet = {"mode": "lines", "hoverinfo": "skip"}
    leaders: Trace = quiet | {"showlegend": False, "line": {"color": GREY, "width": 1, "dash": "dot"}}
    leaders["x"] = [x for each in named for x in (cost(each), cost(each), None)]
    leaders["y"] = [y for each in named for y in (errors[each], unscale(rows[each]), None)]
    line: Trace = quiet | {"name": "frontier", "line": {"color": INK, "width": 1.3}}
    line |= {"x": [cost(each) for each in best], "y": [errors[each] for each in best]}
    names = [
        {"x": math.log10(cost(each)), "y": y, "xanchor": "left" if each in rightward else "right", "showarrow": False}
        | {"text": f"<b>{label(each.name)}</b>" if each is recommended else label(each.name), "bgcolor": "#ffffff"}
        | {"font": {"color": colours[each.method]}, "borderpad": 0}
        for each, y in rows.items()
    ]

    y_label = "RMSE (root mean square error)" if comparison.has_truth else "stated standard deviation"
    y_range = [low - pixel * _ROW * (len(named) + 2), low + pixel * (_DATA_HEIGHT + _ROW)]
    layout: dict[str, Any] = {
        "height": _DATA_HEIGHT + _ROW * (len(named) + 3) + _MARGINS,
        "annotations": names,
        "showlegend": False,
        "xaxis": axis(x_label, True) | scales.log_ticks(costs, "bytes") | {"range": [left, right]},
        "yaxis": axis(y_label, log) | {"range": y_range, "zeroline": False},
    }
    layout["yaxis"]["tickvals"] = _ticks(low, low + pixel * _DATA_HEIGHT, log)
    if budget:
        beyond = {"type": "rect", "x0": budget, "x1": 10**right, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
        layout["shapes"] = [beyond | {"fillcolor": tint(RED, 0.07), "line": {"width": 0}}]
        corner = {"x": 1, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "right", "yanchor": "top"}
        names.append(corner | {"text": "over the budget", "showarrow": False, "font": {"color": RED}})
    points = _points(errors, sizes, cost, colours)
    return figure(title, [leaders, line, *points], layout, _caption(comparison, next(iter(errors)).output))


def _points(
    errors: Mapping[Trial, float],
    sizes: Mapping[Trial, int],
    cost: Callable[[Trial], float],
    colours: Mapping[str, str],
) -> Iterator[Trace]:
    for (method, colour), symbol in zip(colours.items(), cycle(_SYMBOLS)):
        if not (own := [trial for trial in errors if trial.method == method]):
            continue
        marker = {"symbol": f"{symbol}-open", "color": colour, "line": {"width": 1.6}}
        trace: Trace = {
            "name": label(method),
            "mode": "markers",
            "x": [cost(each) for each in own],
            "y": [errors[each] for each in own],
            "marker": marker | {"size": [sizes[each] for each in own]},
            "customdata": [label(each.name) for each in own],
            "hovertemplate": "%{customdata}<br>error %{y:.4~g} at %{x:,.6~r}<extra></extra>",
        }
        if bands := [(errors[each], *each.rmse_band) for each in own if each.rmse_band]:
            reach = {"array": [high - y for y, _, high in bands], "arrayminus": [y - low for y, low, _ in bands]}
            trace["error_y"] = reach | {"symmetric": False, "color": tint(colour, 0.6), "thickness": 1, "width": 2}
        yield trace


def _sizes(places: Mapping[Trial, tuple[float, float]]) -> dict[Trial, int]:
    """Markers are open, and each takes the least size that no other at its place has."""
    rings: dict[Trial, int] = {}
    for trial, place in places.items():
        taken = {ring for other, ring in rings.items() if math.dist(place, places[other]) < _NEAR}
        rings[trial] = next((ring for ring in range(_MOST_RINGS) if ring not in taken), _MOST_RINGS)
    return {trial: _SIZE + _GROWTH * ring for trial, ring in rings.items()}


def _ticks(low: float, high: float, log: bool) -> Sequence[float]:
    """Return round values beside the points only. Plotly's own would go on beside the names, even below zero."""
    if log:
        ticks: Array = np.outer(10.0 ** np.arange(math.floor(low), high + 1), [1, 2, 5] if high - low < 3 else [1])
        return [float(f"{tick:.1g}") for tick in ticks.ravel() if low - 0.02 <= math.log10(tick) <= high + 0.02]
    unit = 10.0 ** math.floor(math.log10((high - low) / 7))
    step = next(unit * each for each in (1, 2, 5, 10) if (high - low) / (unit * each) <= 7)
    return [float(f"{step * k:.12g}") for k in range(math.ceil(low / step - 0.2), math.floor(high / step) + 1)]


def _caption(comparison: Comparison, output: str) -> str:
    error = f"The error is that of the {output} estimate from the truth."
    if not comparison.has_truth:
        error = f"The truth is not known, so the error is what each method states for its {output} estimate."
    bands = f" Bars are {CONFIDENCE:.0%} confidence bands, from {len(comparison.seeds):,} runs."
    return (
        f"Lower and further left is better. {error} The line joins the settings that no cheaper one matches. A "
        f"name in bold is recommended. Markers at the same place differ in size.{bands * bool(comparison.seeds)}"
    )
