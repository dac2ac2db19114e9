"""What an axis shows: its range, its ticks, and the digits of a value that is pointed at."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..central.assessment.charts import Chart, Curve
from ..estimation.algebra.sequence import Array
from ..formatting import last_place

_ROUNDING = 1e-13  # of the values: a smaller range cannot be drawn
_VAGUE = 1000  # times the usual standard deviation: such a mean is only a prior's guess


def view(chart: Chart) -> list[float] | None:
    """Return the range of y. Faint curves and outliers have no say in it, and a vague prior has little."""
    main = (curve for curve in chart.curves if not (curve.faint or curve.outliers))
    values = np.concatenate([np.empty(0), *(_extent(chart, curve) for curve in main)])
    if not len(values := values[np.isfinite(values)]):
        return None
    low, high = float(values.min()), float(values.max())
    size, room = max(-low, high), 0.5 if chart.differences and any(each.faint for each in chart.curves) else 0.06
    margin = room * (high - low) if high - low > _ROUNDING * size else 0.1 * size or 1.0
    return [low - margin, high + margin]


def _extent(chart: Chart, curve: Curve) -> Array:
    y = np.asarray(curve.y, float)
    if curve.spread is None:
        return np.append(y, 0.0) if curve.style == "stems" else y
    spread = np.broadcast_to(np.asarray(curve.spread, float), y.shape)
    known = np.isfinite(y) & np.isfinite(spread)
    ahead = np.zeros(len(y), bool) if chart.forecast_from is None else curve.x > chart.forecast_from
    if not known.any():
        return y
    usual = np.median(spread[known & ~ahead] if (known & ~ahead).any() else spread[known])
    whole = ahead & (not chart.differences)  # a forecast's widening band is the point of it
    reach = 2 * np.where(whole, spread, np.minimum(spread, 3 * usual))
    shown = known & (whole | (spread <= _VAGUE * usual) | (usual == 0))
    return np.concatenate([y[shown] - reach[shown], y[shown] + reach[shown], [0.0] * (curve.style == "stems")])


def hover_format(curves: Sequence[Curve], key: str) -> dict[str, str]:
    """Give values down to the least standard deviation. By itself, plotly gives some four digits of the range."""
    spreads = np.concatenate([np.empty(0), *(np.ravel(each.spread) for each in curves if each.spread is not None)])
    if not len(spreads := spreads[np.isfinite(spreads) & (spreads > 0)]):
        return {}
    sizes = np.abs(np.concatenate([np.asarray(getattr(each, key), float) for each in curves if not each.faint]))
    size, place = sizes[np.isfinite(sizes)].max(initial=spreads.min()), last_place(spreads.min())
    digits = min(last_place(size) + 2 - place, 16)
    return {"hoverformat": f".{max(-place, 0)}f" if 1e-5 <= size < 1e15 and digits < 16 else f".{digits}~e"}


def log_ticks(values: Array, title: str) -> dict[str, Any]:
    """By itself, plotly marks a short logarithmic axis with bare digits."""
    if title == "nodes":
        return {"tickvals": np.unique(values)}
    decades = np.log10(values[np.isfinite(values) & (values > 0)])
    ticks: dict[str, Any] = {"minorloglabels": "complete"}
    if len(decades) and 0.7 < (span := np.ptp(decades)) < 7:
        ticks["dtick"] = "D2" if span < 3 else 1
    return ticks | ({"exponentformat": "SI", "minexponent": 3} if title == "bytes" else {})
