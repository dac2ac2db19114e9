"""Put an input that has times, or an index, on the clock of the run."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..inputs.errors import Place
from ..inputs.matrices import as_numbers
from ..inputs.tables.recording import Recording
from ..inputs.time.zones import SECOND
from .motion import Motion
from .rows import SensorRows
from .stacks import StackLayout
from .tables import positions
from .times import Times


def timed_input(motion: Motion, layout: StackLayout, indexed: bool) -> Any:
    """Return the input as a recording, or as an array with an entry for each step if its times are not the run's.

    Where rows are steps, `indexed` says that a default index has numbered them.
    """
    assert motion.input_times is not None
    place, timeline, clock = Place(keys=("model", "input")), layout.timeline, layout.timeline.clock
    times = _of_the_same_frame(motion.input_times, layout.sensors.values(), layout.recorded.steps)
    sensors = next(iter(layout.sensors.values())).times
    for row in np.flatnonzero(times.missing)[:1]:
        raise place.error(f"has no time in row {row}.")
    order = np.argsort(times.stamps, kind="stable")
    values, stamps = as_numbers(motion.keys["input"], place, gaps=True)[order], times.stamps[order]
    if times.row_numbers and np.array_equal(stamps, np.arange(len(stamps))):
        # Readings that were filtered from the same frame still count its rows.
        filtered = sensors is not None and sensors.row_numbers and clock.step in (0, 1) and timeline.origin >= 0
        if not (filtered and len(stamps) > 1 and len(stamps) >= timeline.time_at(timeline.steps - 1)):
            return values
    for row in np.flatnonzero(stamps[1:] == stamps[:-1])[:1]:
        raise place.error(f"has one time in rows {order[row]} and {order[row + 1]}. Remove one of them.")

    kind = sensors.kind if sensors is not None else "no times"
    same_kind = times.kind == kind
    if sensors is None and not times.dates:
        same_kind = times.whole_index or times.elapsed or not clock.dates
        if times.whole_index and (clock.dates or not times.named):  # it counts steps, as the readings' rows do
            counts = stamps.astype(np.int64) if clock.dates else stamps
            stamps = clock.by_calendar(0, counts) if clock.follows_calendar else counts * clock.step
        elif clock.dates and times.elapsed:
            stamps = np.rint(stamps * SECOND).astype(np.int64)
    first, last = timeline.time_at(0) + clock.tolerance, timeline.time_at(max(timeline.steps - 2, 0)) - clock.tolerance
    covers, overlaps = stamps[0] <= first and stamps[-1] >= last, stamps[0] <= last and stamps[-1] >= first
    unrelated = not same_kind or (sensors is None and not (covers or (indexed and overlaps)))
    if unrelated and len(values) in (timeline.steps, timeline.steps - 1):
        layout.notes.append(
            f"The times of {place} were not used, as they are not those of the readings, which have {kind}. Its rows "
            "were taken as the steps, earliest first. Give both the same times, or pass a plain array."
        )
        return values
    if not same_kind:
        raise place.error(f"has {times.kind}, but the readings have {kind}.")
    return Recording(values, str(place), stamps, dates=stamps.dtype == np.int64)


def _of_the_same_frame(times: Times, sensors: Iterable[SensorRows], steps: int) -> Times:
    """An input that shares its index with readings whose times are a column has the times of those rows."""
    for rows in sensors if times.whole_index else ():
        if rows.by_index or rows.times is None or rows.index is None or len(rows.values) != len(times.stamps):
            continue
        for_each_step = rows.is_in_order and len(times.stamps) in (steps, steps - 1)
        if for_each_step and np.array_equal(times.stamps, np.arange(len(times.stamps))):
            continue
        if rows.source is None and (found := positions(rows.index, times.stamps)) is not None:
            return rows.times.take(found)
    return times
