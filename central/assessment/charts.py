"""Pictures for the report, described as plain data."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import NDArray

from ...estimation.record import record

FORECAST = "#8a63d2"  # its colour


@record
class Curve:
    name: str
    x: NDArray[Any]  # numbers or datetime64
    y: NDArray[Any]
    style: Literal["line", "dashed", "points", "stems"] = "line"
    spread: NDArray[Any] | None = None  # a standard deviation at each x: a band of two to each side, or circles
    colour: str | None = None  # by default the next of the report's palette
    faint: bool = False  # background for the other curves: thin, and with no say in the axes
    outliers: bool = False  # points with no say in the axes either. One that lies outside is marked at the edge


@record
class Chart:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    caption: str = ""
    log_y: bool = False
    plane: bool = False  # x and y are positions: the axes have one scale, and x need not increase
    log_x: bool = False
    forecast_from: Any = None  # the x past which the curves are a forecast
    differences: bool = False  # the axis leaves room about the main curves, for the faint ones


@record
class Heatmap:
    title: str
    x_label: str
    y_label: str
    x: NDArray[Any]
    y: NDArray[Any]
    values: NDArray[Any]  # (len(y), len(x))
    caption: str = ""
