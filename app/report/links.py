"""What simulated links did: the age of the estimates, the error of `current`, and each link's queues and losses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..central.assessment.charts import Chart, Curve
from ..formatting import number
from .drawing import draw
from .page import Html, cards, columns, remark, section, table, tag

CHANNEL_HEAD = ("", "bytes", "longest queue, B", "longest wait, s", "frames lost", "bytes resent")
_MAX_CHANNELS, _MAX_STATES = 40, 12

Summary = Mapping[str, Any]


def links_section(summary: Summary) -> Html:
    if "age" not in summary:
        return Html()
    age, channels = summary["age"], worst_first(summary)
    seconds, ages = (np.array(age["over_time"][key]) for key in ("second", "max"))
    caption = "From a step's time to its first estimate. A line that keeps rising means that a link cannot keep up."
    chart = Chart(
        "Age of the estimates", "seconds after the first step", "seconds", [Curve("age", seconds, ages)], caption
    )
    lost, resent = (sum(each[key] for _, each in channels) for key in ("lost_frames", "resent_bytes"))
    figures = [
        ("Median age", f"{age['median']:,.4g} s", "from a step's time to its first estimate"),
        ("Age, 95th percentile", f"{age['p95']:,.4g} s", f"at most {age['max']:,.4g} s"),
        ("Longest queue", f"{max(each['max_queue'] for _, each in channels):,} B", "on any link, in one direction"),
        ("Frames lost", f"{lost:,}", f"{resent:,} B were sent again"),
    ]
    words = "A queue holds what the sender has handed to the link. Beyond that, a backlog waits at the sender."
    if len(channels) > _MAX_CHANNELS:
        words += f" These are the {_MAX_CHANNELS} worst of {len(channels):,} directions; summary.json has all."
    return section(
        "What the links did",
        cards(figures),
        columns(draw(chart), _errors(summary)),
        table(CHANNEL_HEAD, map(channel_row, channels[:_MAX_CHANNELS])),
        remark(words),
    )


def worst_first(summary: Summary) -> list[tuple[str, Summary]]:
    """Return each direction of each link, with its name."""
    channels = [(f"{link['from']}, {way}", link[way]) for link in summary["links"]["each"] for way in ("up", "down")]
    return sorted(channels, key=lambda each: (-each[1]["lost_frames"], -each[1]["max_queue"]))


def channel_row(channel: tuple[str, Summary]) -> list[str]:
    name, figures = channel
    sizes = [f"{figures[key]:,}" for key in ("bytes", "max_queue", "lost_frames", "resent_bytes")]
    return [name, *sizes[:2], number(figures["max_wait"], ",.2f"), *sizes[2:]]


def _errors(summary: Summary) -> Html:
    fused, names = summary["fused"], summary["states"][:_MAX_STATES]
    key, measure = ("rmse", "RMSE") if "rmse" in fused["current"] else ("mean_std", "Mean standard deviation")
    outputs = [output for output in ("current", "filtered", "smoothed") if output in fused]
    rows = [[name, *(number(fused[output][key][i]) for output in outputs)] for i, name in enumerate(names)]
    if key == "rmse":
        rows.append(["mean NEES (1 is right)", *(number(fused[output]["mean_nees"]) for output in outputs)])
    words = "`current` is what the centre knew at each step's own time. The others also have the rows that came later."
    return tag("div", tag("h3", f"{measure}, in time and in hindsight"), table(["", *outputs], rows), remark(words))
