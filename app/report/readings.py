"""The readings, and the rejected ones, against the estimate."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..central.assessment.base import Assessment
from ..central.assessment.charts import Chart, Curve
from ..central.assessment.measures import determined_mean
from ..central.assessment.sketch import Sketch
from ..inputs.scenario.standard import StandardScenario
from .channels import Channel, against_estimate
from .drawing import BLUE, INK, MAX_POINTS, PALETTE, RED, draw
from .page import Html, choice, columns, join, remark, section

_TITLE = "Readings"
_MAX_SENSORS, _MAX_CHANNELS = 8, 32
_POINTS = 12_000  # shared out among the channels
_IN_A_PANE = 6
_HEIGHT = 250
_COLOURS = [PALETTE[i] for i in (1, 2, 4, 5, 6, 8, 9, 3)]  # blue is the estimate's, and red marks what was rejected


def readings_section(assessment: Assessment[Any], x_label: str) -> Html:
    if why_not := _why_not(assessment):
        return section(_TITLE, remark(why_not))
    sensors, names = assessment.scenario.sensors, _chosen(assessment)
    widths = {name: min(sensors[name].width, _MAX_CHANNELS // len(names)) for name in names}
    most = min(_POINTS // sum(widths.values()), MAX_POINTS)
    channels = {name: [Channel(assessment, name, i, most) for i in range(width)] for name, width in widths.items()}
    groups: dict[int | str, list[Channel]] = {}
    for channel in (each for own in channels.values() for each in own):
        groups.setdefault(channel.title if channel.state is None else channel.state, []).append(channel)
    states = sorted(key for key in groups if isinstance(key, int))
    fused, colours = _gather(assessment, channels, states), dict(zip(names, cycle(_COLOURS)))
    rows = []
    for key in sorted(groups, key=lambda key: key if isinstance(key, int) else np.inf):
        if isinstance(key, int):
            title, line = assessment.scenario.states[key], fused.curve(states.index(key), "estimate", colour=BLUE)
        else:
            title, line = key, groups[key][0].predicted.curve(0, "from the estimate", colour=BLUE)
        charts = _charts(title, x_label, groups[key], line, colours, assessment.forecast_from)
        rows.append(join(draw(chart, _HEIGHT) for chart in charts))
    pages = ((first, rows[first : first + _IN_A_PANE]) for first in range(0, len(rows), _IN_A_PANE))
    panes = {f"{first + 1} to {first + len(own)}": columns(*own) for first, own in pages}
    return section(_TITLE, remark(_words(assessment, channels, most)), choice(panes))


def _why_not(assessment: Assessment[Any]) -> str | None:
    if assessment.recordings is None:
        return "The readings are not drawn, as a centre does not keep them. `kalmesh run` on the recordings draws them."
    if not isinstance(assessment.scenario, StandardScenario) or assessment.fused.rounds is not None:
        return "The readings are not drawn for this kind of method."
    if assessment.main_output in assessment.fused.columns:
        return "The readings are not drawn, as no output of this run is an estimate of the state."
    return None


def _chosen(assessment: Assessment[Any]) -> list[str]:
    """Of many sensors, take those with the most rejections, and then some from all over the list."""
    members, rejected = assessment.plan.members, assessment.fit.get("rejected", {})
    worst = sorted((name for name in rejected if rejected[name]), key=lambda name: -rejected[name])
    spread = members[:: -(-len(members) // _MAX_SENSORS)]
    return sorted(list(dict.fromkeys([*worst, *spread, *members]))[:_MAX_SENSORS])


def _gather(assessment: Assessment[Any], channels: Mapping[str, Sequence[Channel]], states: list[int]) -> Sketch:
    """Fill the channels, and return the estimate of those states. Not every step with a reading need have a row."""
    recordings, rows, rejections = assessment.recordings, assessment.rows, assessment.rejections()
    assert recordings is not None

    def rejected(name: str, steps: NDArray[np.int64]) -> NDArray[np.bool_]:
        own = rejections[name].steps if name in rejections else steps[:0]
        return np.isin(steps, own[slice(*np.searchsorted(own, [steps[0], steps[-1] + 1]))])

    for part in rows.parts():
        for name, own in channels.items():
            readings, marks = recordings[name].on(part), rejected(name, np.arange(part.steps) + part.first)
            for channel in own:
                channel.add_readings(part.times, readings, marks)
    fused = Sketch(len(rows))
    for piece, estimate in assessment.pieces(assessment.main_output):
        (part, steps), times = rows.span(piece), rows.times(piece)
        if states:
            fused.add(times, determined_mean(estimate).T[states], estimate.std.T[states])
        for name, own in channels.items():
            sensor, marks = assessment.scenario.sensors[name], rejected(name, rows.steps(piece))
            rows_read = recordings[name].on(part)[steps]
            predicted, misses = against_estimate(assessment.scenario.model, sensor, part, steps, rows_read, estimate)
            for channel in own:
                channel.add_estimate(times, predicted, misses, marks)
    return fused


def _charts(
    title: str, x_label: str, group: Sequence[Channel], line: Curve, colours: Mapping[str, str], ahead: Any
) -> list[Chart]:
    used, misses, rejected, rejected_misses = [], [], [], []
    for each in group:
        name, turned_away = each.name + " less its offset" * each.less_offset, f"{each.name}, rejected"
        used += each.used.curves(name, colour=colours[each.name])
        misses += each.used_misses.curves(each.name, colour=colours[each.name])
        rejected += each.rejected.curves(turned_away, colour=RED, outliers=True)
        rejected_misses += each.rejected_misses.curves(turned_away, colour=RED, outliers=True)
    noise = Curve("stated noise", line.x[[0, -1]], np.zeros(2), "dashed", np.ones(2), INK)
    apart, unit = [*misses, noise, *rejected_misses], "sensor's standard deviations"
    return [
        Chart(f"{title}: readings and estimate", x_label, "", [*used, line, *rejected], forecast_from=ahead),
        Chart(f"{title}: readings less the estimate", x_label, unit, apart, forecast_from=ahead),
    ]


def _words(assessment: Assessment[Any], channels: Mapping[str, Sequence[Channel]], most: int) -> str:
    sensors, every = assessment.scenario.sensors, [each for own in channels.values() for each in own]
    numbers = sum(sensors[name].width for name in assessment.plan.members)
    sentences = {
        f"Dots are readings, and the line is the {assessment.main_output} estimate": True,
        ", or what it predicts for a reading that is not a state": any(each.state is None for each in every),
        ". Differences should scatter about zero, mostly within the dashed band of two standard deviations.": True,
        " Red crosses were rejected by a gate; an arrowhead stands for one outside the picture.": any(
            each.rejected.count for each in every
        ),
        " Rows of one time are drawn as their weighted mean.": any(sensors[name].form.pools for name in channels),
        " Differences are drawn only at the reported steps.": assessment.rows.every > 1,
        " Drawn: an even sample, and the extremes.": any(each.used.count > most for each in every),
        f" Of the {numbers:,} numbers that the sensors read, {len(every)} are drawn.": len(every) < numbers,
    }
    return "".join(text for text, holds in sentences.items() if holds)
