"""NIS and NEES, step by step, against their chi-square bounds."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..central.assessment.base import Assessment
from ..central.assessment.charts import Chart, Curve
from ..central.assessment.measures import nees
from ..central.assessment.rows import Truth
from ..estimation.algebra.sequence import Array
from ..inputs.tables.spill import Column
from .drawing import BLUE, GREY, PALETTE, draw
from .page import Html, columns, remark, section

_SAMPLE, _WORST = 1500, 30
_GATHERED = 16 * _SAMPLE  # the most steps held at a time, from which the sample is taken
_WORDS = (
    "NIS, the normalised innovation squared, sets each reading's distance from its prediction against the distance "
    "that the model expects. NEES, the normalised estimation error squared, sets the estimate's distance from the "
    "truth against its stated covariance."
)

Piece = tuple[NDArray[Any], Array, NDArray[Any]]  # times, normalised squares, and their degrees of freedom


def consistency_section(assessment: Assessment[Any], x_label: str) -> Html:
    charts = []
    if (innovations := assessment.innovations()) is not None:
        steps = "time (UTC)" if assessment.plan.timeline.clock.dates else "time"
        charts.append(against_bounds("NIS: do the readings fit the model?", steps, _fits(assessment, innovations)))
    for output in assessment.estimates:
        truth = assessment.truth_of(output)
        if truth is not None and truth.given.any():
            title = f"NEES, {output}: do the errors fit the covariance?"
            charts.append(against_bounds(title, x_label, _errors(assessment, output, truth)))
    pictures = columns(*(draw(chart, 280) for chart in charts if chart))
    return section("Consistency", remark(_WORDS), pictures) if pictures else Html()


def _fits(assessment: Assessment[Any], innovations: Column) -> Iterator[Piece]:
    for part in assessment.rows.parts():
        squares, freedom = innovations[part.first : part.first + part.steps].T
        yield part.times, squares, freedom


def _errors(assessment: Assessment[Any], output: str, truth: Truth) -> Iterator[Piece]:
    for piece, estimate in assessment.pieces(output):
        rows, squares, freedom = nees(estimate, truth.near(piece, estimate.mean), truth.given)
        yield assessment.rows.times(piece)[rows], squares, freedom


def against_bounds(title: str, x_label: str, pieces: Iterable[Piece]) -> Chart | None:
    count, too_low, too_high, stride = 0, 0, 0, 1
    held: list[NDArray[Any]] = []  # of every `stride`-th step and the worst: number, time, ratio and both bounds
    for each in _ratios(pieces):
        _, ratio, low, high = each
        too_low, too_high = too_low + int(np.sum(ratio < low)), too_high + int(np.sum(ratio > high))
        fresh, count = [np.arange(count, count + len(ratio)), *each], count + len(ratio)
        while count > stride * _GATHERED:
            stride *= 2
        held = _sample([np.concatenate(pair) for pair in zip(held, fresh, strict=True)] if held else fresh, stride)
    if not count:
        return None
    caption = (
        f"{1 - (too_low + too_high) / count:.1%} of {count:,} steps lie within the bounds, {too_high / count:.1%} "
        f"above and {too_low / count:.1%} below. A right model gives about 95% within, and a mean of 1."
    )
    stride *= -(-count // (stride * (_SAMPLE - _WORST)))
    if stride > 1:  # thinning to extremes, as other charts do, would show only outliers
        caption += f" Drawn: an even sample, and the {_WORST} worst."
    _, time, ratio, low, high = _sample(held, stride)
    outside = (ratio < low) | (ratio > high)
    curves = [
        Curve("upper bound", time, high, colour=GREY),
        Curve("lower bound", time, low, colour=GREY),
        Curve("within", time[~outside], ratio[~outside], "points", colour=BLUE),
        Curve("outside", time[outside], ratio[outside], "points", colour=PALETTE[1]),
    ]
    return Chart(title, x_label, "per degree of freedom", curves, caption)


def _ratios(pieces: Iterable[Piece]) -> Iterator[list[NDArray[Any]]]:
    """Yield times, the squares per degree of freedom, and their lower and upper bounds."""
    from scipy.special import chdtri

    for time, squares, freedom in pieces:
        if len(rows := np.flatnonzero((freedom > 0) & np.isfinite(squares))):
            which = freedom[rows].astype(np.intp) - 1
            degrees = np.arange(1, which.max() + 2)
            bounds = ((chdtri(degrees, beyond) / degrees)[which] for beyond in (0.975, 0.025))
            yield [time[rows], squares[rows] / freedom[rows], *bounds]


def _sample(held: list[NDArray[Any]], stride: int) -> list[NDArray[Any]]:
    numbers, _, ratio, _, high = held
    if stride == 1 or len(numbers) <= _WORST:
        return held
    kept = numbers % stride == 0
    kept[np.argpartition(ratio / high, -_WORST)[-_WORST:]] = True
    return [each[kept] for each in held]
