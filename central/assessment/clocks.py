"""Faults of time that a filter would pass over in silence: clocks apart, empty columns and made-up dates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...inputs.scenario.base import Scenario
from ...inputs.scenario.standard import StandardScenario
from ...inputs.tables.recording import Recording, column_names
from ...inputs.tables.schema import DataSpec
from ...inputs.tables.spill import slices_of
from ...inputs.time.timeline import Clock, Timeline
from .checks import Check, some

_LITTLE = 0.1  # of the shorter span: files that share less hardly overlap
_USUAL_GAPS = 4  # that a live node may leave at the end of a run
_REMEDY = "Check the dates, the zone and the unit of the times."


class Span(NamedTuple):
    """The times of a node's first and last readings, and how many rows have any."""

    name: str
    first: int | float
    last: int | float
    rows: int

    @property
    def interval(self) -> float:
        return (self.last - self.first) / max(self.rows - 1, 1)


def date_notes(timeline: Timeline) -> list[str]:
    clock = timeline.clock
    if not clock.dates or clock.column or getattr(clock.style, "start", None) is not None:
        return []
    return [
        "The dates are made up: the step has a unit, but the readings have no times, so the first is taken to be at "
        f"{timeline.label(0)}. Set `time.start`, as in `start: 2024-01-01`, or name a `time.column`."
    ]


def recording_checks(scenario: Scenario, timeline: Timeline, recordings: Mapping[str, Recording]) -> list[Check]:
    spans, empty = [], []
    for name, recording in recordings.items():
        sensor = scenario.sensors[name] if isinstance(scenario, StandardScenario) else None
        data = sensor.data if sensor and isinstance(sensor.data, DataSpec) else None
        title = f"{name} ({data.file})" if data else name
        filled, first, last, rows = _survey(recording, sensor.width if sensor else None)
        if (times := recording.rising.times) is not None and rows:
            spans.append(Span(title, times[first].item(), times[last].item(), rows))
        if not filled.all():
            labels = (data and column_names(data)) or (sensor and sensor.labels) or range(1, len(filled) + 1)
            columns = some([str(label) for label, has_any in zip(labels, filled, strict=False) if not has_any])
            own = recording.span(timeline.clock)
            empty.append(
                f"{title} has no reading{f' in column {columns}' if rows or (data and data.columns) else ''}, in any "
                f"row from {timeline.clock.label(own['first'])} to {timeline.clock.label(own['last'])}"
            )
    text = f"{some(empty, '; ')}. The estimate does without. Check the `columns`, and what marks a gap."
    return [Check("caution", "empty", f"Empty: {text}")] * bool(empty) + overlap_checks(timeline.clock, spans)


def overlap_checks(clock: Clock, spans: Sequence[Span]) -> list[Check]:
    groups = _groups(spans, clock.step)
    if len(groups) < 2:
        return []
    each = [
        f"{some([span.name for span in group])} from {clock.label(group[0].first)} to "
        f"{clock.label(max(span.last for span in group))}"
        for group in groups
    ]
    touch = any(span.last >= groups[i][0].first for i in range(1, len(groups)) for span in groups[i - 1])
    text = (
        f"The readings {'hardly' if touch else 'do not'} overlap in time: {some(each, '; ')}. Unless the sensors took "
        f"turns, a clock is off. {_REMEDY}"
    )
    return [Check("caution", "clocks", text)]


def live_checks(timeline: Timeline, end: int | float, nodes: Mapping[str, Mapping[str, Any]]) -> list[Check]:
    """`nodes` is the summary's account of their rows, which has only their last times. `end` is the last of those."""
    clock, start, early = timeline.clock, timeline.time_at(0), []
    for name, node in nodes.items():
        if (label := node["last_time"]) is None:
            continue
        last = int(np.datetime64(label.removesuffix("Z"), "ns").astype(np.int64)) if clock.dates else float(label)
        span = Span(name, start, last, node["on_time"] + node["late"])
        if span.rows > 1 and end - last > max(last - start, _USUAL_GAPS * span.interval):
            early.append(f"{name} at {label}")
    text = (
        f"The run goes from {clock.label(start)} to {clock.label(end)}, but some readings end in its first half: "
        f"{some(early)}. Unless those sensors stopped there, a clock is off. {_REMEDY}"
    )
    return [Check("caution", "clocks", text)] if early else []


def _survey(recording: Recording, width: int | None) -> tuple[Any, int, int, int]:
    """Return which columns have any reading, the first and the last row that has one, and how many rows do."""
    values, first, last, rows = recording.rising.values, 0, 0, 0
    filled = np.zeros(width or values.shape[1], bool)
    for part in slices_of(len(values), values.shape[1]):
        present = np.ascontiguousarray(~np.isnan(values[part][:, :width]).T)
        filled |= present.any(axis=1)
        if len(found := np.flatnonzero(present.any(axis=0))):
            first, last = first if rows else part.start + int(found[0]), part.start + int(found[-1])
            rows += len(found)
    return filled, first, last, rows


def _groups(spans: Sequence[Span], step: float) -> list[list[Span]]:
    """Gather the spans that overlap. A lone reading has no span, so it need only be within an interval of the rest."""
    interval = max((span.interval for span in spans), default=0) or step or np.inf
    groups: list[list[Span]] = []
    end = -np.inf
    for span in sorted(spans, key=lambda span: span.first):
        shared = min(end, span.last) - span.first
        shorter = min(span.last - span.first, end - groups[-1][0].first) if groups else 0
        together = shared >= max(0, _LITTLE * shorter - span.interval) if shorter else shared >= -interval
        if not (groups and together):
            groups.append([])
        groups[-1].append(span)
        end = max(end, span.last)
    return groups
