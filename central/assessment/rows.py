"""The rows of a run's results, cut into pieces that take little memory however long the run is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ...estimation.models.angles import nearest
from ...estimation.record import record
from ...inputs.time.timeline import Timeline

_CELLS = 2**21  # of a piece's covariances
SHORTEST, LONGEST = 256, 2**15  # steps of a piece


@record
class ResultRows:
    """There is a row for steps M-1, 2M-1, ... and the last, where M is `every`, or else for each of `rounds`."""

    timeline: Timeline
    every: int
    states: int
    rounds: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return -(-self.timeline.steps // self.every) if self.rounds is None else len(self.rounds)

    @property
    def length(self) -> int:
        """The most steps that a piece spans."""
        return min(max(_CELLS // self.states**2, SHORTEST), LONGEST)

    def pieces(self, start: int = 0) -> Iterator[slice]:
        size, stop = max(self.length // self.every, 1), len(self)
        return (slice(first, min(first + size, stop)) for first in range(start, stop, size))

    def parts(self, length: int | None = None) -> Iterator[Timeline]:
        """Cut up all the steps, reported or not."""
        steps, length = self.timeline.steps, length or self.length
        return (self.timeline.part(first, min(first + length, steps)) for first in range(0, steps, length))

    def steps(self, rows: slice) -> NDArray[np.int64]:
        if self.rounds is not None:
            return self.rounds[rows]
        ends = np.arange(rows.start + 1, rows.stop + 1, dtype=np.int64) * self.every
        return np.asarray(np.minimum(ends, self.timeline.steps) - 1)

    def times(self, rows: slice) -> NDArray[Any]:
        return self.pick(rows, lambda part: part.times) if self.rounds is None else self.rounds[rows]

    def span(self, rows: slice) -> tuple[Timeline, NDArray[np.int64] | slice]:
        """Return the part of the timeline from the first of these rows to the last, and the rows' steps in it."""
        if self.every == 1:
            return self.timeline.part(rows.start, rows.stop), slice(None)
        steps = self.steps(rows)
        return self.timeline.part(int(steps[0]), int(steps[-1]) + 1), steps - steps[0]

    def pick(self, rows: slice, on: Callable[[Timeline], NDArray[Any]]) -> NDArray[Any]:
        """Return, at these rows, what `on` gives for every step of a part."""
        part, steps = self.span(rows)
        return on(part)[steps]


@record
class Truth:
    """The true values at each row, with NaN where they are not known. Index it by a slice."""

    rows: ResultRows
    read: Callable[[slice], Array]
    turns: Array | None = None  # of the components that are angles

    def __getitem__(self, rows: slice) -> Array:
        return self.read(slice(*rows.indices(len(self.rows))[:2]))

    def near(self, rows: slice, mean: Array) -> Array:
        """Return the truth at these rows, with each angle in the turn that is nearest to an estimate's."""
        return nearest(self[rows], mean, self.turns)

    @property
    def given(self) -> NDArray[np.bool_]:
        """The components that are known at any row."""
        return self._counts[0] > 0

    @property
    def sparse(self) -> NDArray[np.bool_]:
        """Those whose known values mostly have no known neighbour, so that a line would not show them."""
        return 2 * self._counts[1] < self._counts[0]

    @cached_property
    def _counts(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        values: Any = 0
        pairs: Any = 0
        last: Any = False
        for rows in self.rows.pieces():
            known = np.ascontiguousarray(~np.isnan(self[rows]).T)
            values = values + np.count_nonzero(known, axis=1)
            pairs = pairs + np.count_nonzero(known[:, 1:] & known[:, :-1], axis=1) + (last & known[:, 0])
            last = known[:, -1]
        return values, pairs
