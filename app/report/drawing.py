"""Turn a `Chart` or a `Heatmap` into a plotly figure of bounded size."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..central.assessment.charts import FORECAST, Chart, Curve, Heatmap
from ..formatting import in_units
from . import scales, thinning
from .page import Html, figure, label

BLUE, INK, GREY, RED = "#1f5fbf", "#1b2433", "#8792a2", "#d1242f"
PALETTE = (BLUE, "#e8890c", "#12a078", "#c8468c", "#8a63d2", "#2aa9c9", "#a07a3c", "#d1453b", "#7c9a1e", "#5b6779")
MAX_POINTS = 1500  # of one curve
_THINNED_TO = 1000  # about two for each pixel
_POINTS_IN_A_CHART = 30_000
_MAX_NAMES = 20  # in a legend
_MAX_CELLS = 300  # along each side of a heatmap
_CIRCLES = 30
_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "x", "triangle-down", "cross")

Trace = dict[str, Any]


def draw(chart: Chart | Heatmap, height: int = 340, most: int = MAX_POINTS) -> Html:
    if isinstance(chart, Heatmap):
        return _heatmap(chart, height)
    most = min(most, max(40, _POINTS_IN_A_CHART // max(len(chart.curves), 1)))
    bands: list[Trace] = []
    outlined: list[Trace] = []  # the bands of dashed curves are limits, which the other curves must not hide
    lines: list[Trace] = []
    for number, (curve, colour) in enumerate(zip(chart.curves, cycle(PALETTE))):
        shared = {"legendgroup": str(number), "name": label(curve.name)}
        colour = curve.colour or colour
        if curve.spread is not None:
            layer = outlined if curve.style == "dashed" else bands
            layer += [shared | each for each in _spread(chart, curve, colour, most)]
        lines.append(shared | _trace(chart, curve, colour, most, number))
    layout: dict[str, Any] = {
        "height": height + 100 * chart.plane,
        "showlegend": 1 < len(lines) <= _MAX_NAMES,
        "xaxis": axis(chart.x_label, chart.log_x, any(_is_dates(curve.x) for curve in chart.curves)),
        "yaxis": axis(chart.y_label, chart.log_y),
    }
    for key, log, title in (("x", chart.log_x, chart.x_label), ("y", chart.log_y, chart.y_label)):
        if log:
            layout[f"{key}axis"] |= scales.log_ticks(
                np.concatenate([np.empty(0), *(line[key] for line in lines)]), title
            )
    for key in "xy" if chart.plane else "y":
        layout[f"{key}axis"] |= scales.hover_format(chart.curves, key)
    if chart.plane:
        layout["yaxis"]["scaleanchor"] = "x"
    elif not chart.log_y and (view := scales.view(chart)):
        layout["yaxis"]["range"] = view
        lines += [_at_edge(line, *view) for curve, line in zip(chart.curves, lines, strict=True) if curve.outliers]
    if chart.forecast_from is not None:
        layout |= _forecast(chart, lines)
    return figure(chart.title, bands + lines + outlined, layout, chart.caption)


def _at_edge(points: Trace, low: float, high: float) -> Trace:
    """Mark the points that lie outside the picture with arrowheads at its edge."""
    rows = np.flatnonzero((points["y"] < low) | (points["y"] > high))
    values, inset = points["y"][rows], 0.025 * (high - low)
    symbols = ["triangle-up" if value > high else "triangle-down" for value in values]
    return points | {
        "x": [points["x"][row] for row in rows],
        "y": np.clip(values, low + inset, high - inset),
        "customdata": values,
        "hovertemplate": "%{customdata:.12~g}, off the chart",
        "marker": points["marker"] | {"symbol": symbols, "size": 8},
        "showlegend": False,
    }


def _forecast(chart: Chart, lines: Sequence[Trace]) -> dict[str, Any]:
    (start,) = plain(np.array([chart.forecast_from]))
    end = max([start, *(line["x"][-1] for line in lines if len(line["x"]))])
    shade = {"type": "rect", "x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    words = {"text": "forecast", "x": end, "y": 1, "yref": "paper", "xanchor": "right", "yanchor": "top"}
    return {
        "shapes": [shade | {"fillcolor": tint(FORECAST, 0.12), "line": {"width": 0}}],
        "annotations": [words | {"showarrow": False, "font": {"color": FORECAST}}],
    }


def bars(title: str, names: Sequence[str], series: Mapping[str, Sequence[float]], caption: str = "") -> Html:
    """Stacked bars of bytes, the first name on top."""
    rows, texts = list(range(len(names))), [label(name) for name in names]
    shared = {"type": "bar", "orientation": "h", "y": rows, "customdata": texts, "width": 0.3}
    traces: list[Trace] = [
        shared
        | {"name": label(name), "x": sizes, "marker": {"color": colour}, "hovertemplate": "%{customdata}: %{x:,} B"}
        for (name, sizes), colour in zip(series.items(), cycle(PALETTE))
    ]
    totals = [sum(each) for each in zip(*series.values(), strict=True)]
    layout: dict[str, Any] = _in_rows(texts) | {"barmode": "stack"}
    layout["xaxis"] = {"visible": False, "range": [0, 1.25 * max(totals, default=1)]}
    beside = {"xanchor": "left", "xshift": 4, "showarrow": False}
    layout["annotations"] += [beside | {"x": size, "y": row, "text": in_units(size)} for row, size in enumerate(totals)]
    return figure(title, traces, layout, caption)


def dot_plot(title: str, x_label: str, dots: Mapping[str, tuple[float, str]], caption: str, log: bool = False) -> Html:
    """A row for each name, with its value and colour, so that equal values cannot hide each other."""
    traces: list[Trace] = [
        {"name": label(name), "x": [value], "y": [row], "mode": "markers", "marker": {"color": colour, "size": 10}}
        | {"hovertemplate": "%{x:.4~g}"}
        for row, (name, (value, colour)) in enumerate(dots.items())
    ]
    layout = _in_rows([label(name) for name in dots])
    layout |= {"showlegend": False, "xaxis": axis(x_label, log)}
    layout["yaxis"] |= {"visible": True, "showticklabels": False, "tickvals": list(range(len(dots)))}
    values = np.array([value for value, _ in dots.values()])
    layout["xaxis"] |= scales.log_ticks(values, x_label) if log else {"range": [0, 1.08 * values.max() or 1]}
    return figure(title, traces, layout, caption)


def _in_rows(texts: Sequence[str]) -> dict[str, Any]:
    """Each name stands above its row, where a narrow window leaves room for it too."""
    above = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "yshift": 4, "showarrow": False}
    return {
        "height": 70 + 34 * len(texts),
        "margin": {"l": 4},
        "annotations": [above | {"y": row, "text": text} for row, text in enumerate(texts)],
        "yaxis": {"visible": False, "zeroline": False, "range": [len(texts) - 0.6, -0.8]},
    }


def axis(title: str, log: bool = False, dates: bool = False) -> dict[str, Any]:
    return {"title": {"text": label(title)}, "type": "date" if dates else "log" if log else "linear"}


def plain(values: NDArray[Any]) -> Any:
    """Dates go as text, since plotly would move numbers into the reader's time zone."""
    if _is_dates(values):
        whole = (values.astype("M8[s]") == values).all()
        return np.datetime_as_string(values, "s" if whole else "us").tolist()
    return np.ascontiguousarray(values, np.int64 if values.dtype.kind == "i" else np.float64)


def tint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _is_dates(values: NDArray[Any]) -> bool:
    return np.asarray(values).dtype.kind == "M"


def _trace(chart: Chart, curve: Curve, colour: str, most: int, number: int) -> Trace:
    x, y, symbol = np.asarray(curve.x), np.asarray(curve.y, float), _SYMBOLS[number % len(_SYMBOLS)]
    if chart.log_y:
        y = np.where((y > 0) & (y < np.inf), y, np.nan)
    if curve.style == "points" or (len(y) == 1 and curve.style != "stems"):
        rows = thinning.scattered(x.astype(float), np.log(y) if chart.log_y else y, most)
        marker = {"color": colour, "size": 10 if len(rows) < 10 else 6 if len(rows) < 100 else 3.5, "symbol": symbol}
        marker |= {"symbol": "x", "size": 7} if curve.outliers else {}
        return {"x": plain(x[rows]), "y": plain(y[rows]), "mode": "markers", "marker": marker, "opacity": 0.8}
    thinned = len(y) > most
    rows = thinning.extremes(y, min(most, _THINNED_TO) if thinned else most)
    if chart.plane:
        rows = np.union1d(rows, thinning.extremes(x.astype(float), most))
    x, y = x[rows], y[rows]
    if curve.style == "stems":
        x, y = x[y != 0], y[y != 0]
        stem = {"symmetric": False, "array": plain(0 * np.nan_to_num(y)), "arrayminus": plain(y), "width": 0}
        if chart.log_y:  # which has no zero to stand on
            stem["arrayminus"] = plain(y - np.nanmin(y, initial=np.inf) / 10)
        tips = {"mode": "markers", "marker": {"color": colour, "size": 5}}
        return {"x": plain(x), "y": plain(y), "error_y": stem | {"color": colour, "thickness": 1.2}, **tips}
    dashed = curve.style == "dashed"
    line = {
        "color": colour,
        "width": 1 if curve.faint or thinned or dashed else 1.7,
        "dash": "4px,3px" if dashed else "solid",
    }
    trace = {"x": plain(x), "y": plain(y), "mode": "lines", "line": line, "opacity": 0.6 if curve.faint else 1}
    # Open marks of several sizes, so that those of curves that coincide all show.
    marks = {"mode": "lines+markers", "marker": {"symbol": f"{symbol}-open", "size": 7 + 4 * (number % 4)}}
    return trace | marks if len(y) <= 12 and not dashed else trace


def _spread(chart: Chart, curve: Curve, colour: str, most: int) -> list[Trace]:
    x, y = np.asarray(curve.x), np.asarray(curve.y, float)
    reach = 2 * np.broadcast_to(np.asarray(curve.spread, float), y.shape)
    reach[np.isinf(reach)] = np.nan
    quiet = {"mode": "lines", "hoverinfo": "skip", "showlegend": False, "line": {"width": 0}}
    filled = quiet | {"fill": "toself", "fillcolor": tint(colour, 0.18)}
    if curve.style == "dashed":
        filled["line"] = {"width": 1, "dash": "4px,3px", "color": colour}
        filled["fillcolor"] = tint(colour, 0.06)
    if chart.plane:
        rows = np.flatnonzero(np.isfinite(x + y + reach))
        rows = rows[:: -(-len(rows) // _CIRCLES) or 1]
        turn = np.append(np.exp(np.linspace(0, 2j * np.pi, 25)), complex(np.nan, np.nan))
        rims = ((x[rows] + 1j * y[rows])[:, None] + reach[rows, None] * turn).ravel()
        return [filled | {"x": plain(rims.real), "y": plain(rims.imag)}]
    if len(y) == 1:
        return [quiet | {"x": plain(x), "y": plain(y), "error_y": {"array": plain(reach), "color": colour}}]
    rows, low, high = thinning.envelope(y - reach, y + reach, most)
    if chart.log_y:
        low = np.maximum(low, y[y > 0].min(initial=np.inf) / 10)
    # One outline, out along the top and back along the bottom, for each stretch without a gap.
    known = np.isfinite(low) & np.isfinite(high)
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    outlines = [
        (np.r_[rows[a:b], rows[a:b][::-1], rows[a]], np.r_[high[a:b], low[a:b][::-1], np.nan]) for a, b in edges
    ]
    if not outlines:
        return []
    along, heights = map(np.concatenate, zip(*outlines, strict=True))
    return [filled | {"x": plain(x[along]), "y": plain(heights)}]


def _heatmap(chart: Heatmap, height: int) -> Html:
    values, y = thinning.peaks(np.asarray(chart.values, float), np.asarray(chart.y), 0, _MAX_CELLS)
    values, x = thinning.peaks(values, np.asarray(chart.x), 1, _MAX_CELLS)
    signed = (values < 0).any() and (values > 0).any()
    scale = (
        [[0, "#b4500a"], [0.5, "#ffffff"], [1, BLUE]] if signed else [[0, "#f7fafe"], [0.5, "#4d94e0"], [1, "#0b2559"]]
    )
    trace = {"type": "heatmap", "x": plain(x), "y": plain(y), "z": plain(values), "colorscale": scale}
    trace |= {"colorbar": {"thickness": 10, "outlinewidth": 0, "exponentformat": "e"}} | ({"zmid": 0} if signed else {})
    axes = {"xaxis": axis(chart.x_label, dates=_is_dates(x)), "yaxis": axis(chart.y_label, dates=_is_dates(y))}
    return figure(chart.title, [trace], {"height": height, **axes}, chart.caption)
