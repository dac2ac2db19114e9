"""The report of `kalmesh compare`."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from ..central.assessment.charts import Chart, Curve
from ..formatting import in_units
from ..inputs.matrices import counted
from ..report.drawing import INK, PALETTE, axis, bars, dot_plot, draw
from ..report.page import Html, choice, columns, figure, join, label, prose, remark, section, table, tag, write_page
from .frontier import frontiers, key
from .repeats import CONFIDENCE
from .text import about_runs, command, recommendation, table_at
from .trials import Comparison, Setting, Trial

_ZERO = 1e-16  # where a distance of zero is drawn, as the axis is logarithmic
_HEIGHT = 420
_WORDS = (
    "RMSE is the root mean square error from the truth, and mean std the standard deviation that a method states, each "
    "over all the states. NEES sets the real squared error against the stated one; 1 is right. With the covariances "
    "at send they travel, and at derive each side works them out. Loss is the share by which compressed lets a "
    "variance grow, trigger the tolerance of event-triggered, and round the steps that are fused at a time."
)


def write_comparison_report(comparison: Comparison, source: str, path: Path) -> None:
    methods = list(dict.fromkeys(trial.method for trial in comparison.trials))
    colours = dict(zip(methods, cycle(PALETTE)))
    fullest_first = sorted(comparison.settings, key=lambda setting: -setting.nodes)
    panes = {str(setting): _pane(comparison, setting, source, colours) for setting in fullest_first}
    notes = [tag("li", prose(note)) for note in comparison.notes]
    reasons = [[", ".join(names), prose(reason)] for reason, names in comparison.left_out.items()]
    parts = [
        tag("ul", *notes, kind="notes") if notes else Html(),
        section("Bytes against accuracy", choice(panes)),
        section("Sweeps", columns(*(draw(chart, _HEIGHT) for chart in _sweeps(comparison, colours)))),
        section("Left out", table(["methods", "reason"], reasons, "words") if reasons else ""),
    ]
    about = [f"{counted(len(methods), 'method')} on the same readings", ", ".join(comparison.scenario.fusion.outputs)]
    write_page(path, comparison.scenario.name, " \u00b7 ".join(about + (list(panes) if len(panes) == 1 else [])), parts)


def _pane(comparison: Comparison, setting: Setting, source: str, colours: dict[str, str]) -> Html:
    trials, (head, *rows) = comparison.at(setting), table_at(comparison, setting)
    again = command(comparison, setting, source)
    advice = tag(
        "p", tag("strong", recommendation(comparison, setting)), tag("code", again) if again else "", kind="advice"
    )
    sizes = {"up": [trial.up for trial in trials], "down": [trial.down for trial in trials]}
    pictures = [
        *_accuracy(trials, colours),
        *_consistency(trials, colours),
        bars("Bytes on the wire", [trial.name for trial in trials], sizes),
    ]
    words = remark(f"{about_runs(comparison)} {_WORDS}".strip())
    charts = columns(*frontiers(comparison, setting, colours))
    details = Html(f'<div style="margin-top:16px">{columns(*pictures)}</div>')
    return join([advice, key(colours) if charts else "", charts, table(head, rows), words, details])


def _accuracy(trials: Sequence[Trial], colours: dict[str, str]) -> Iterator[Html]:
    """Many methods have the same bytes and the same error, so each gets a row, in the order of their bytes."""
    cheapest: dict[tuple[str, float | None, float | None], Trial] = {}
    for each in trials:
        cheapest.setdefault((each.method, each.candidate.loss, each.candidate.trigger), each)

    def dots(measure: Callable[[Trial], float | None]) -> dict[str, tuple[float, str]]:
        return {
            f"{trial.name}: {in_units(trial.total)}": (value, colours[trial.method])
            for trial in cheapest.values()
            if (value := measure(trial)) is not None
        }

    caption = "Each with its cheapest covariances and round, the fewest bytes on top. Further left is better."
    if errors := dots(lambda trial: trial.rmse):
        yield dot_plot("Error from the truth", "RMSE (root mean square error)", errors, caption)
    elif spreads := dots(lambda trial: trial.mean_std):
        caption += " The truth is not known, so this is what each method claims for itself."
        yield dot_plot("Stated uncertainty", "mean standard deviation", spreads, caption)
    distances = dots(lambda each: None if each.distance is None or each.is_reference else max(each.distance, _ZERO))
    if distances and not all(trial.exact for trial in trials):
        caption = f"Exact methods differ from the optimum only by rounding. Zero is drawn at {_ZERO}."
        caption += "".join(f" {each.method} is the reference." for each in cheapest.values() if each.is_reference)
        title = "Distance from the centralized optimum"
        yield dot_plot(title, "largest relative difference", distances, caption, log=True)


def _consistency(trials: Sequence[Trial], colours: dict[str, str]) -> Iterator[Html]:
    bands: dict[str, tuple[float, float, float, str]] = {}
    for each in trials:
        if each.mean_nees is not None and each.nees_band:
            bands.setdefault(each.candidate.tuned_method, (each.mean_nees, *each.nees_band, colours[each.method]))
    if not bands:
        return
    traces = [
        {"name": label(name), "x": [nees], "y": [row], "mode": "markers", "marker": {"color": colour, "size": 8}}
        | {"error_x": {"symmetric": False, "array": [high - nees], "arrayminus": [nees - low], "color": colour}}
        | {"hovertemplate": "%{x:.3f}"}
        for row, (name, (nees, low, high, colour)) in enumerate(bands.items())
    ]
    above = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "yshift": 4, "showarrow": False}
    right = {"type": "line", "x0": 1, "x1": 1, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    layout = {
        "height": 70 + 34 * len(bands),
        "margin": {"l": 4},
        "showlegend": False,
        "annotations": [above | {"y": row, "text": label(name)} for row, name in enumerate(bands)],
        "shapes": [right | {"line": {"color": INK, "width": 1, "dash": "dot"}}],
        "xaxis": axis("NEES (real squared error over the stated one)") | {"rangemode": "tozero"},
        "yaxis": {"showticklabels": False, "zeroline": False, "dtick": 1, "range": [len(bands) - 0.6, -0.8]},
    }
    caption = f"Bars are {CONFIDENCE:.0%} confidence bands. One wholly above 1 marks a method that is too sure."
    yield figure("Is the stated uncertainty true?", traces, layout, caption)


def _sweeps(comparison: Comparison, colours: dict[str, str]) -> Iterator[Chart]:
    """For each value of one setting, draw each method's fewest bytes against the other setting."""
    settings = sorted(comparison.settings, key=lambda each: (each.nodes, each.report_every))
    for swept, held, x_label in (
        ("report_every", "nodes", "steps between reports"),
        ("nodes", "report_every", "nodes"),
    ):
        for value in dict.fromkeys(getattr(each, held) for each in settings):
            line = [each for each in settings if getattr(each, held) == value]
            if len(line) < 2:
                continue
            fewest: dict[str, dict[int, int]] = {method: {} for method in colours}
            for trial in (trial for each in line for trial in comparison.at(each)):
                fewest[trial.method].setdefault(getattr(trial.setting, swept), trial.total)
            curves = [
                Curve(method, np.array(list(sizes)), np.array(list(sizes.values())), colour=colours[method])
                for method, sizes in fewest.items()
                if sizes
            ]
            caption = "Each method at the cheapest of its settings."
            title = f"Bytes against {x_label} ({held}: {value:,})"
            yield Chart(title, x_label, "bytes", curves, caption, log_y=True, log_x=True)
