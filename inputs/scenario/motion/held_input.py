"""A continuous model's input on a clock of its own. Each row holds until the next, and is integrated exactly."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....estimation.algebra.sequence import Array, MatrixSequence
from ...errors import Place
from ...tables.recording import Recording
from ...tables.spill import slices_of
from ...time.timeline import Timeline
from .continuous import ContinuousModel


class HeldInput(NamedTuple):
    """The rows near some steps."""

    times: NDArray[Any]
    values: Array
    held: NDArray[np.intp]  # the row that holds at each step
    changes: NDArray[np.intp]  # the rows that come between steps
    within: NDArray[np.intp]  # the step before each of those

    @classmethod
    def over(cls, rows: Recording, timeline: Timeline, place: Place) -> "HeldInput":
        clock, near = timeline.clock, rows.around(timeline)
        assert near.times is not None
        if rows.dates != clock.dates:
            raise place.error("should have times of the same kind as the sensors': dates, or plain numbers.")
        starts, times, values = timeline.instants, near.times[:], near.values[:]
        steps, on_a_step = timeline.locate(times, exactly=True)
        on_a_step &= (steps >= 0) & (steps < timeline.steps)
        times = np.where(on_a_step, starts.take(steps, mode="clip"), times)  # they differ only by rounding
        held = np.maximum(np.searchsorted(times, starts, "right") - 1, 0)
        changes = np.flatnonzero(~on_a_step & (times > starts[0]) & (times < starts[-1]))
        within = np.searchsorted(starts, times[changes]) - 1

        first, last = _reach(rows)
        lacking = (starts[:-1] < first - clock.tolerance) | (starts[1:] > last + clock.tolerance)
        lacking |= np.isnan(values[held[:-1]]).any(axis=1)  # the last step leads nowhere
        lacking[within[np.isnan(values[changes]).any(axis=1)]] = True
        for step in np.flatnonzero(lacking)[:1]:
            raise place.error(
                f"has no value for step {timeline.first + step} ({timeline.label(step)}) in {rows.source}."
            )
        return cls(times, values, held, changes, within)

    def integrated(self, model: ContinuousModel, hold: MatrixSequence, timeline: Timeline) -> Array:
        """Return b of each step: what the input at its start would add, and what each later change in it adds."""
        values, starts, second = self.values, timeline.instants, 1e9 if timeline.clock.dates else 1
        inputs = hold @ np.vstack([values[self.held[:-1]], np.zeros(values.shape[1])])
        for part in slices_of(len(self.changes), values.shape[1] ** 2):
            row, step = self.changes[part], self.within[part]
            left, index = np.unique((starts[step + 1] - self.times[row]) / second, return_inverse=True)
            gains = MatrixSequence(model.over(left).hold, index.astype(np.int32))
            np.add.at(inputs, step, gains @ (values[row] - values[np.maximum(row - 1, 0)]))
        return inputs

    def pieces(self, times: Array, timeline: Timeline, unit: float) -> tuple[Array, NDArray[np.int32]]:
        """Cut the moves where the input changes. `times` has t and dt of each step, in a unit of so many ticks.

        Return t, dt and the inputs of each piece, and the first piece of each move and of one more.
        """
        steps = np.concatenate([np.arange(timeline.steps), self.within])
        into = np.append(np.zeros(timeline.steps), (self.times[self.changes] - timeline.instants[self.within]) / unit)
        order = np.argsort(steps, kind="stable")
        steps, into, rows = steps[order], into[order], np.concatenate([self.held, self.changes])[order]
        until = np.where(np.diff(steps, append=-1) == 0, np.roll(into, -1), times[steps, 1])
        pieces = np.column_stack([times[steps, 0] + into, until - into, self.values[rows]])
        return pieces, np.searchsorted(steps, np.arange(timeline.steps + 1)).astype(np.int32)


def _reach(rows: Recording) -> tuple[float, float]:
    """The last row holds for as long as the longest before it did. A lone row holds for good."""
    times = rows.rising.times
    assert times is not None
    return times[0].item(), times[-1].item() + (rows.longest_interval * (1 + 1e-6) or np.inf)
