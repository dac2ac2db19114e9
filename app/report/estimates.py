"""The fused estimate of every output, over the nodes' own and the truth."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..central.assessment.base import Assessment
from ..central.assessment.charts import Chart, Curve
from ..central.assessment.checks import some
from ..central.assessment.measures import determined_mean
from ..central.assessment.rows import Truth
from ..central.assessment.sketch import Sketch
from ..estimation.models.angles import wrapped
from ..inputs.tables.spill import Column
from .drawing import BLUE, INK, MAX_POINTS, PALETTE, draw
from .page import Html, choice, columns, join, remark, section

_STATES_IN_A_PANE = 6
_DETAILED = 24  # later states are drawn without the nodes' estimates and the differences
_POINTS = 100_000  # shared out among the panels, for each curve in them
_HEIGHT = 240


def estimates_section(assessment: Assessment[Any], x_label: str) -> Html:
    outputs = sorted(assessment.estimates, key=lambda output: output != assessment.main_output)
    panels = sum(len(assessment.columns(output)) for output in outputs)
    most = int(np.clip(_POINTS // (2 * panels), 60, MAX_POINTS))
    return section("Estimates", choice({name: _output(assessment, name, x_label, most) for name in outputs}))


def _output(assessment: Assessment[Any], output: str, x_label: str, most: int) -> Html:
    names, count = assessment.columns(output), len(assessment.rows)
    alone = _alone(assessment) if output == assessment.main_output else {}
    curves = _Curves(assessment, output, alone)
    ahead = assessment.forecast_from
    rows: list[list[Html]] = []
    for state, name in enumerate(names):
        if not curves.determined[state]:
            rows.append([])
            continue
        charts = [Chart(name, x_label, "", curves.values(state), forecast_from=ahead)]
        if state < _DETAILED and (alone or curves.has_truth(state)):
            less = "the truth" if curves.has_truth(state) else "the fused estimate"
            apart = curves.differences(state)
            charts.append(Chart(f"{name}, less {less}", x_label, "", apart, forecast_from=ahead, differences=True))
        rows.append([draw(chart, _HEIGHT, most) for chart in charts])
    panes = {}
    for first in range(0, len(names), _STATES_IN_A_PANE):
        last = min(first + _STATES_IN_A_PANE, len(names))
        panes[f"{first + 1}-{last}: {names[first]} to {names[last - 1]}"] = columns(*map(join, rows[first:last]))
    words = "Bands reach two standard deviations of the fused estimate to each side."
    if never := [name for name, known in zip(names, curves.determined, strict=True) if not known]:
        words += f" Not drawn, as the readings determine them at no step: {some(never)}."
    if curves.has_gaps:
        words += " A curve has a gap where the readings do not determine its state."
    if alone:
        words += " A node's own estimate may leave the picture."
    if alone and len(alone) < len(assessment.plan.members):
        words += f" The estimates of {len(alone)} of the {len(assessment.plan.members):,} nodes are drawn."
    if count > most:
        words += f" The {count:,} rows are thinned to the highest and lowest of each stretch."
    return join([remark(words), choice(panes)])


class _Curves:
    """All the curves of one output, from one pass over its rows."""

    def __init__(self, assessment: Assessment[Any], output: str, alone: Mapping[str, Column]) -> None:
        rows = assessment.rows
        self._truth: Truth | None = assessment.truth_of(output)
        self._nodes = {f"{node} alone": colour for node, colour in zip(alone, PALETTE[1:], strict=False)}
        self._values: dict[str, Sketch] = defaultdict(lambda: Sketch(len(rows)))
        self._differences: dict[str, Sketch] = defaultdict(lambda: Sketch(len(rows)))
        self.determined = np.zeros(len(assessment.columns(output)), bool)  # at any row
        self._partly = self.determined.copy()  # undetermined at any row
        turns = None if (each := assessment.turns(output)) is None else each[:_DETAILED, None]
        for piece, estimate in assessment.pieces(output):
            time, mean, std = rows.times(piece), determined_mean(estimate).T.copy(), estimate.std.T.copy()
            self.determined |= ~np.isinf(std).all(axis=1)
            self._partly |= np.isinf(std).any(axis=1)
            self._values["fused"].add(time, mean, std)
            base = mean = mean[:_DETAILED]
            if self._truth is not None:
                self._values["truth"].add(time, true := self._truth[piece].T.copy())
                base = np.where(self._truth.given[:_DETAILED, None], true[:_DETAILED], mean)
                self._differences["fused"].add(time, wrapped(mean - base, turns))
            if alone or self._truth is not None:
                self._differences["band"].add(time, np.zeros_like(mean), std[:_DETAILED])
            for name, means in zip(self._nodes, alone.values(), strict=False):
                self._values[name].add(time, own := means[piece].T[:_DETAILED].copy())
                self._differences[name].add(time, wrapped(own - base, turns))

    @property
    def has_gaps(self) -> bool:
        return bool((self.determined & self._partly).any())

    def has_truth(self, state: int) -> bool:
        return self._truth is not None and bool(self._truth.given[state])

    def values(self, state: int) -> list[Curve]:
        curves = self._of_nodes(self._values, state) if state < _DETAILED else []
        curves.append(self._values["fused"].curve(state, "fused", colour=BLUE))
        if self.has_truth(state):
            curves.append(self._values["truth"].curve(state, "truth", style=self._style(state, "dashed"), colour=INK))
        return curves

    def differences(self, state: int) -> list[Curve]:
        """A band is often too narrow to see beside the state's own range, so it is drawn again about zero."""
        sketches, style = self._differences, self._style(state, "line")
        curves = self._of_nodes(sketches, state, style)
        if not self.has_truth(state):
            return [*curves, sketches["band"].curve(state, "fused", colour=BLUE)]
        return [
            *curves,
            sketches["fused"].curve(state, "fused", style=style, colour=BLUE),
            sketches["band"].curve(state, "expected", style="dashed", colour=INK),
        ]

    def _of_nodes(self, sketches: Mapping[str, Sketch], state: int, style: str = "line") -> list[Curve]:
        nodes = self._nodes.items()
        curves = (sketches[name].curve(state, name, style=style, colour=colour, faint=True) for name, colour in nodes)
        return [curve for curve in curves if not np.isnan(curve.y).all()]

    def _style(self, state: int, otherwise: str) -> str:
        return "points" if self._truth is not None and self._truth.sparse[state] else otherwise


def _alone(assessment: Assessment[Any]) -> Mapping[str, Column]:
    if assessment.recordings is None:
        return {}
    shape = len(assessment.rows), len(assessment.columns(assessment.main_output))
    found = ((name, assessment.mean_alone(name)) for name in assessment.pictured)
    return {name: each for name, each in found if each is not None and each.shape == shape}
