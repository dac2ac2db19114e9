"""A continuous model's input on a clock of its own. Each row holds until the next, and is integrated exactly."""

import numpy as np

from ....estimation.algebra.sequence import Array, MatrixSequence
from ...errors import Place
from ...tables.recording import Recording
from ...tables.spill import slices_of
from ...time.timeline import Timeline
from .continuous import ContinuousModel


def integrated(
    rows: Recording, model: ContinuousModel, hold: MatrixSequence, timeline: Timeline, place: Place
) -> Array:
    """Return b of each step: what the input at its start would add, and what each later change in the step adds."""
    clock, near = timeline.clock, rows.around(timeline)
    assert near.times is not None
    if rows.dates != clock.dates:
        raise place.error("should have times of the same kind as the sensors': dates, or plain numbers.")
    starts, times, values = timeline.instants, near.times[:], near.values[:]
    steps, on_a_step = timeline.locate(times, exactly=True)
    on_a_step &= (steps >= 0) & (steps < timeline.steps)
    times = np.where(on_a_step, starts.take(steps, mode="clip"), times)  # they differ only by rounding
    held = np.searchsorted(times, starts[:-1], "right") - 1  # the last step leads nowhere
    changes = np.flatnonzero(~on_a_step & (times > starts[0]) & (times < starts[-1]))
    within = np.searchsorted(starts, times[changes]) - 1

    first, last = _reach(rows)
    lacking = (starts[:-1] < first - clock.tolerance) | (starts[1:] > last + clock.tolerance)
    lacking |= np.isnan(values[held := np.maximum(held, 0)]).any(axis=1)
    lacking[within[np.isnan(values[changes]).any(axis=1)]] = True
    for step in np.flatnonzero(lacking)[:1]:
        raise place.error(f"has no value for step {timeline.first + step} ({timeline.label(step)}) in {rows.source}.")

    inputs = hold @ np.vstack([values[held], np.zeros(values.shape[1])])
    for part in slices_of(len(changes), values.shape[1] ** 2):
        row, step = changes[part], within[part]
        left, index = np.unique((starts[step + 1] - times[row]) / (1e9 if clock.dates else 1), return_inverse=True)
        gains = MatrixSequence(model.over(left).hold, index.astype(np.int32))
        np.add.at(inputs, step, gains @ (values[row] - values[np.maximum(row - 1, 0)]))
    return inputs


def _reach(rows: Recording) -> tuple[float, float]:
    """The last row holds for as long as the longest before it did. A lone row holds for good."""
    times = rows.rising.times
    assert times is not None
    return times[0].item(), times[-1].item() + (rows.longest_interval * (1 + 1e-6) or np.inf)
