"""Where the estimates of a run in rounds go."""

from typing import Protocol

import numpy as np

from ...estimation.algebra.sequence import MatrixSequence
from ...estimation.core.estimate import Estimate
from ...inputs.time.timeline import Timeline


class Sink(Protocol):
    def lay_out(self, timeline: Timeline) -> None:
        """Learn the steps of a whole recorded run, or a live run's in place of any from `timeline.first` on."""

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        """Keep the reported ones among these estimates, in place of any from `step` on. Only those are whole."""

    def sync(self) -> None:
        """Make what has been written safe."""


class RecordedSink(Sink, Protocol):
    def take(self, output: str) -> Estimate:
        """Return an output at the reported steps of the whole run."""


class SinkInMemory:
    def __init__(self, every: int) -> None:
        self._every, self._steps = every, 0
        self._pieces: dict[str, list[Estimate]] = {}

    def lay_out(self, timeline: Timeline) -> None:
        self._steps = timeline.steps

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        if step == 0:  # a recorded run is only ever rewritten from its start
            self._pieces[output] = []
        if self._every > 1:
            steps = step + np.arange(len(estimate.mean))
            rows = estimate[np.flatnonzero(((steps + 1) % self._every == 0) | (steps == self._steps - 1))]
            used, index = np.unique(rows.compact_covariance.index, return_inverse=True)
            estimate = Estimate(rows.mean, MatrixSequence(rows.compact_covariance.table[used], index.astype(np.int32)))
        self._pieces[output].append(estimate)

    def sync(self) -> None:
        """Nothing here outlasts the process."""

    def take(self, output: str) -> Estimate:
        pieces = self._pieces.pop(output)
        covariances = [each.compact_covariance for each in pieces]
        firsts = np.cumsum([0, *(len(each.table) for each in covariances)], dtype=np.int32)
        index = np.concatenate([each.index + first for each, first in zip(covariances, firsts, strict=False)])
        table = np.concatenate([each.table for each in covariances])
        return Estimate(np.concatenate([each.mean for each in pieces]), MatrixSequence(table, index))
