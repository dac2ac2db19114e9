"""The report of one run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..central.assessment.base import Assessment
from ..formatting import estimate_title, in_units, mean_and_std, number
from ..inputs.matrices import counted
from .consistency import consistency_section
from .drawing import draw
from .estimates import estimates_section
from .links import links_section
from .page import Html, cards, columns, folded, section, table, tag, write_page
from .readings import readings_section
from .traffic import traffic_section
from .verdict import verdict_section

_SHOWN_ELSEWHERE = {"version", "scenario", "states", "nodes", "lost", "notes", "bytes", "alone", "last_estimate"}
_ESTIMATES = ("last_by_node", "minimiser", "modes")  # with no standard deviation to say which digits matter
_MAX_STATES, _MAX_FIGURES = 12, 300

Summary = Mapping[str, Any]


def write_run_report(summary: Summary, assessment: Assessment[Any], path: Path) -> None:
    dates = assessment.plan.timeline.clock.dates
    x_label = "round" if assessment.fused.rounds is not None else "time (UTC)" if dates else "time"
    hidden = (
        _SHOWN_ELSEWHERE
        | {"offsets", "age", "links"}
        | ({"distance_from_optimum"} if summary.get("is_reference") else set())
    )
    figures = _flatten({key: value for key, value in summary.items() if key not in hidden})
    parts = [
        verdict_section(summary, assessment),
        cards(_headlines(summary)),
        links_section(summary),
        readings_section(assessment, x_label),
        section("This method", columns(*map(draw, assessment.charts()))),
        estimates_section(assessment, x_label),
        consistency_section(assessment, x_label),
        traffic_section(assessment.plan.topology, summary["bytes"], summary["lost"]),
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
    output, traffic = summary["last_estimate"]["output"], summary["bytes"]
    yield from _error(summary["fused"][output], summary["last_estimate"]["names"], output)
    if summary.get("mean_nis") is not None:
        yield "Mean NIS", _ratio(summary["mean_nis"]), "misfit of the readings against the expected; 1 is right"
    if (nees := summary["fused"][output].get("mean_nees")) is not None:
        yield f"Mean NEES, {output}", _ratio(nees), "real against stated squared error; 1 is right"
    if summary.get("is_reference"):
        yield "From the optimum", "not measured", "this method is itself the reference"
    elif distance := summary.get("distance_from_optimum"):
        yield "From the optimum", number(distance.get("mean"), ".2g"), "largest relative difference in a mean"
    words = f"{in_units(traffic['up'])} up, {in_units(traffic['down'])} down"
    if readings := summary.get("readings"):
        words += f"; {traffic['total'] / readings:,.0f}\u00a0B for each 8\u00a0B reading"
    yield "On the wire", in_units(traffic["total"]), words


def _ratio(value: float) -> str:
    return number(value, ".3f" if 0.01 < value < 1000 else ".3g")


def _error(fused: Summary, names: list[str], output: str) -> Iterator[tuple[str, str, str]]:
    """States differ in their units, so the tile has the position's RMSE, or else that of the first with a truth."""
    known = [(name, rmse) for name, rmse in zip(names, fused.get("rmse", ()), strict=False) if rmse is not None]
    if "position_rmse" in fused:
        known = [("the position", fused["position_rmse"])]
    for name, rmse in known[:1]:
        others = "".join(f"; {other} {number(value, '.3g')}" for other, value in known[1:3])
        yield f"RMSE of {name}", number(rmse), f"root mean square error from the truth, {output}{others}"


def _against_nodes(summary: Summary) -> Html:
    output, names = summary["last_estimate"]["output"], summary["last_estimate"]["names"][:_MAX_STATES]
    fused = summary["fused"][output]
    key, measure = (
        ("rmse", "RMSE (root mean square error)") if "rmse" in fused else ("mean_std", "Mean standard deviation")
    )
    each = {"fused": fused} | {f"{name} alone": figures for name, figures in summary.get("alone", {}).items()}
    rows = (
        [name, *(map(number, figures[key][: len(names)]) if figures.get(key) else ["-"] * len(names))]
        for name, figures in each.items()
    )
    return tag("div", tag("h3", f"{measure} of the {output} estimate"), table(["", *names], rows))


def _last_estimate(summary: Summary) -> Html:
    last = summary["last_estimate"]
    each = zip(last["names"], last["mean"], last["std"], strict=True)
    rows = ([name, *mean_and_std(mean, std)] for name, mean, std in each)
    return tag("div", tag("h3", estimate_title(last)), table(["", "mean", "standard deviation"], rows))


def _flatten(figures: Summary, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _spell(value, ".15g" if f"{prefix}{key}".startswith(_ESTIMATES) else ".6g")


def _spell(value: object, form: str) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(_spell(each, form) for each in value[:_MAX_STATES]) + ", ..." * (len(value) > _MAX_STATES)
    return number(value, form) if value is None or isinstance(value, float) else str(value)
