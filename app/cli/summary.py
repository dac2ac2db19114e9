"""The closing summary for people. Every figure in it comes from summary.json."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..central.live.account import UNUSED
from ..formatting import estimate_title, mean_and_std, number
from ..inputs.matrices import counted
from .console import printable

_MAX_ROWS = 12
_MAX_STATES = 6


def print_summary(summary: Mapping[str, Any]) -> None:
    size = f"{counted(summary['steps'], 'step')}, {counted(len(summary['nodes']), 'node')}"
    lines = [f"{summary['scenario']}: {size}, {summary['method']}"]
    lines += [f"Lost: {reason}." for reason in dict.fromkeys(summary["lost"].values())]
    lines += ["The run was cut short: it ended because its nodes fell silent."] * summary.get("live", {}).get(
        "cut_short", 0
    )
    if moved := sum(summary.get("moved", {}).values()):
        lines += [f"Moved onto a step, within time.tolerance: {counted(moved, 'row')}."]
    lines += ["", *_live_rows(summary["live"])] if "live" in summary else []
    for section in (_last_estimate, _offsets, _against_nodes, _links, _figures):
        lines += ["", *own] if (own := section(summary)) else []
    lines += ["", *summary["notes"]] if summary["notes"] else []
    print(printable("\n".join(lines)))


def table(rows: Iterable[Sequence[str]]) -> list[str]:
    """Align the first column to the left and the others to the right."""
    rows = list(rows)
    widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(len(rows[0]))]
    return [
        "  " + "  ".join(cell.rjust(widths[i]) if i else cell.ljust(widths[0]) for i, cell in enumerate(row))
        for row in rows
    ]


def _live_rows(live: Mapping[str, Any]) -> list[str]:
    rows = [["", "on time", "late", "too late", "otherwise unused", "last time"]]
    for name, node in list(live["nodes"].items())[:_MAX_ROWS]:
        unused = sum(node[fate] for fate in UNUSED) - node["too_late"]
        counts = (node["on_time"], node["late"], node["too_late"], unused)
        rows.append([name, *(f"{count:,}" for count in counts), node["last_time"] or "none"])
    return [
        "Rows from each node (late ones are folded in)",
        *table(rows),
        *_more(len(live["nodes"]) - _MAX_ROWS, "nodes"),
    ]


def _last_estimate(summary: Mapping[str, Any]) -> list[str]:
    last = summary["last_estimate"]
    rows = _estimate_rows(last)[: _own_states(summary)]
    place = [f"  at latitude {last['latitude']:.7f}, longitude {last['longitude']:.7f}"] if "latitude" in last else []
    return [estimate_title(last), *table(rows[:_MAX_ROWS]), *_more(len(rows) - _MAX_ROWS, "states"), *place]


def _offsets(summary: Mapping[str, Any]) -> list[str]:
    rows = [row for each in summary.get("offsets", {}).values() for row in _estimate_rows(each)]
    title = "Estimated offsets (how much too high each sensor reads)"
    return [title, *table(rows[:_MAX_ROWS]), *_more(len(rows) - _MAX_ROWS, "offsets")] if rows else []


def _estimate_rows(estimate: Mapping[str, Any]) -> list[list[str]]:
    texts = zip(estimate["names"], map(mean_and_std, estimate["mean"], estimate["std"]), strict=True)
    return [[name, mean, f"+/- {std}"] for name, (mean, std) in texts]


def _own_states(summary: Mapping[str, Any]) -> int:
    """Count the states before the offsets, which come last."""
    return len(summary["last_estimate"]["names"]) - sum(len(x["names"]) for x in summary.get("offsets", {}).values())


def _against_nodes(summary: Mapping[str, Any]) -> list[str]:
    output = summary["last_estimate"]["output"]
    fused, alone = summary["fused"][output], summary.get("alone", {})
    key, measure = ("rmse", "RMSE") if "rmse" in fused else ("mean_std", "Mean standard deviation")

    shown = min(_own_states(summary), _MAX_STATES)

    def row(label: str, figures: Mapping[str, Any]) -> list[str]:
        return [label, *map(number, figures[key][:shown])] if key in figures else [label, "diverges"]

    rows = [row(f"{name} alone", figures) for name, figures in list(alone.items())[:_MAX_ROWS]]
    rows.append(row("fused", fused))
    rows += (
        [row("current (known in time)", summary["fused"]["current"])] if "age" in summary and output != "noise" else []
    )
    return [
        f"{measure} ({output})",
        *table([["", *summary["last_estimate"]["names"][:shown]], *rows]),
        *_more(len(alone) - _MAX_ROWS, "nodes"),
    ]


def _links(summary: Mapping[str, Any]) -> list[str]:
    if "age" not in summary:
        return []
    from ..report.links import CHANNEL_HEAD, channel_row, worst_first

    age, channels = summary["age"], worst_first(summary)
    return [
        "What the links did",
        *table([CHANNEL_HEAD, *map(channel_row, channels[:_MAX_ROWS])]),
        *_more(len(channels) - _MAX_ROWS, "directions"),
        f"Age of the estimates: {age['median']:,.4g} s median, {age['p95']:,.4g} s at the 95th percentile, "
        f"{age['max']:,.4g} s at most",
        *summary["links"]["warnings"],
    ]


def _figures(summary: Mapping[str, Any]) -> list[str]:
    figures = {}
    if distance := summary.get("distance_from_optimum"):
        figures["Distance from the centralized optimum"] = (
            "not measured: this method is itself the reference"
            if summary.get("is_reference")
            else f"{distance['mean']:.1e} in the means, {distance['covariance']:.1e} in the covariances (relative)"
        )
    if summary.get("mean_nis") is not None:
        figures["Mean NIS"] = f"{summary['mean_nis']:.4f} per reading (misfit of the readings; 1 is right)"
    if rejected := summary.get("rejected"):
        most = sorted(rejected, key=lambda name: -rejected[name])[:_MAX_STATES]
        each = ", ".join(f"{name} {rejected[name]:,}" for name in most) + (", ..." if len(rejected) > len(most) else "")
        figures["Rejected by gates"] = f"{sum(rejected.values()):,} ({each})"
    for output, quality in summary["fused"].items():
        if "position_rmse" in quality:
            figures[f"RMSE of the position, {output}"] = f"{quality['position_rmse']:.4g}"
    for output, quality in summary["fused"].items():
        if quality.get("mean_nees") is not None:
            figures[f"Mean NEES, {output}"] = (
                f"{quality['mean_nees']:.4f} per state (real against stated error; 1 is right)"
            )
    if "log_likelihood" in summary:
        figures["Log-likelihood"] = f"{summary['log_likelihood']:.6f}"
    if summary.get("refused_frames"):
        figures["Frames refused"] = f"{summary['refused_frames']:,}"
    traffic = summary["bytes"]
    figures["Bytes"] = f"{traffic['up']:,} up, {traffic['down']:,} down, {traffic['total']:,} in all"
    if packets := traffic.get("packets"):
        figures["Packets"] = f"{packets['up']:,} up, {packets['down']:,} down"
    width = max(map(len, figures))
    return [f"{label.ljust(width)}  {text}" for label, text in figures.items()]


def _more(count: int, what: str) -> list[str]:
    return [f"  ({count:,} more {what} in summary.json)"] if count > 0 else []
