"""The report of one run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..central.assessment.base import Assessment
from ..formatting import in_units, number
from ..inputs.matrices import counted
from .consistency import consistency_section
from .drawing import draw
from .estimates import estimates_section
from .page import Html, cards, columns, folded, section, table, tag, write_page
from .traffic import traffic_section

_SHOWN_ELSEWHERE = {"version", "scenario", "states", "nodes", "lost", "notes", "bytes", "alone", "last_estimate"}
_MAX_STATES, _MAX_FIGURES = 12, 300

Summary = Mapping[str, Any]


def write_run_report(summary: Summary, assessment: Assessment[Any], path: Path) -> None:
    dates = assessment.plan.timeline.clock.dates
    x_label = "round" if assessment.fused.rounds is not None else "time (UTC)" if dates else "time"
    notes = [*(f"Left out: {reason}." for reason in summary["lost"].values()), *summary["notes"]]
    hidden = _SHOWN_ELSEWHERE | ({"distance_from_optimum"} if summary.get("is_reference") else set())
    figures = _flatten({key: value for key, value in summary.items() if key not in hidden})
    parts = [
        cards(_headlines(summary)),
        tag("ul", *(tag("li", note) for note in notes), kind="notes") if notes else Html(),
        section("This method", columns(*map(draw, assessment.charts()))),
        estimates_section(assessment, x_label),
        traffic_section(assessment.plan.topology, summary["bytes"], summary["lost"]),
        consistency_section(assessment, x_label),
        section(
            "Figures",
            columns(_against_nodes(summary), _last_estimate(summary)),
            folded("Settings and other figures", table(["in summary.json", ""], list(figures)[:_MAX_FIGURES], "words")),
        ),
    ]
    sizes = counted(len(summary["nodes"]), "node"), counted(len(summary["states"]), "state")
    steps = f"{summary['steps']:,} step{'s' * (summary['steps'] != 1)}"
    write_page(path, summary["scenario"], " \u00b7 ".join([summary["method"], *sizes, steps]), parts)


def _headlines(summary: Summary) -> Iterator[tuple[str, str, str]]:
    traffic = summary["bytes"]
    yield "On the wire", in_units(traffic["total"]), f"{in_units(traffic['up'])} up, {in_units(traffic['down'])} down"
    if readings := summary.get("readings"):
        yield "Bytes per reading", number(traffic["total"] / readings, ".3g"), "a reading itself takes 8"
    if summary.get("is_reference"):
        yield "From the optimum", "not measured", "this method is itself the reference"
    elif distance := summary.get("distance_from_optimum"):
        yield "From the optimum", number(distance.get("mean"), ".2g"), "largest relative difference in a mean"
    if summary.get("mean_nis") is not None:
        yield "Mean NIS", number(summary["mean_nis"], ".3f"), "per reading; 1 is right"
    output = summary["last_estimate"]["output"]
    if (nees := summary["fused"][output].get("mean_nees")) is not None:
        yield f"Mean NEES, {output}", number(nees, ".3f"), "per state; 1 is right"


def _against_nodes(summary: Summary) -> Html:
    output, names = summary["last_estimate"]["output"], summary["last_estimate"]["names"][:_MAX_STATES]
    fused = summary["fused"][output]
    key, measure = ("rmse", "RMSE") if "rmse" in fused else ("mean_std", "Mean standard deviation")
    each = {"fused": fused} | {f"{name} alone": figures for name, figures in summary.get("alone", {}).items()}
    rows = (
        [name, *(map(number, figures[key][: len(names)]) if figures.get(key) else ["-"] * len(names))]
        for name, figures in each.items()
    )
    return tag("div", tag("h3", f"{measure} of the {output} estimate"), table(["", *names], rows))


def _last_estimate(summary: Summary) -> Html:
    last = summary["last_estimate"]
    each = zip(last["names"], last["mean"], last["std"], strict=True)
    rows = ([name, number(mean, ".8g"), number(std)] for name, mean, std in each)
    return tag("div", tag("h3", f"Estimate at {last['time']}"), table(["", "mean", "standard deviation"], rows))


def _flatten(figures: Summary, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _spell(value)


def _spell(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_spell, value[:_MAX_STATES])) + (", ..." if len(value) > _MAX_STATES else "")
    return number(value, ".6g") if value is None or isinstance(value, float) else str(value)
