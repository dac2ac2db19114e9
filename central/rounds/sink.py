"""Where the estimates of a run in rounds go."""

from typing import Protocol

import numpy as np

from ...estimation.algebra.sequence import MatrixSequence, runs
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
        """Return an output at the reported steps of the whole run. If it is in files, only slices of it are cheap."""


def reported(estimate: Estimate, step: int, every: int, steps: int) -> Estimate:
    """Return the reported ones among the estimates from `step` on, in a run of so many `steps`."""
    if every == 1:
        return estimate
    count = len(estimate.mean)
    rows = np.arange(-(step + 1) % every, count, every)
    return trimmed(estimate[np.append(rows, count - 1) if count and step + count == steps and steps % every else rows])


def trimmed(estimate: Estimate) -> Estimate:
    """Drop the covariances of other rows, which a piece of an estimate still has in its table."""
    table, index = estimate.compact_covariance.table, estimate.compact_covariance.index
    if not len(index):
        return Estimate(estimate.mean, MatrixSequence(table[:0].copy(), index))
    low, high = index.min(), index.max()
    if high - low < len(index):
        return Estimate(estimate.mean, MatrixSequence(table[low : high + 1], index - low))
    starts, renumbered = runs(index)
    return Estimate(estimate.mean, MatrixSequence(table[index[starts]], renumbered))


class SinkInMemory:
    def __init__(self, every: int) -> None:
        self._every, self._steps = every, 0
        self._pieces: dict[str, list[Estimate]] = {}

    def lay_out(self, timeline: Timeline) -> None:
        self._steps = timeline.steps

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        if step == 0:  # a recorded run is only ever rewritten from its start
            self._pieces[output] = []
        kept = reported(estimate, step, self._every, self._steps)
        if self._every > 1:  # a view would hold on to the whole round's covariances
            kept = Estimate(kept.mean, kept.compact_covariance.map(np.copy))
        self._pieces[output].append(kept)

    def sync(self) -> None:
        """Nothing here outlasts the process."""

    def take(self, output: str) -> Estimate:
        pieces = self._pieces.pop(output)
        covariances = [each.compact_covariance for each in pieces]
        firsts = np.cumsum([0, *(len(each.table) for each in covariances)], dtype=np.int32)
        index = np.concatenate([each.index + first for each, first in zip(covariances, firsts, strict=False)])
        table = np.concatenate([each.table for each in covariances])
        return Estimate(np.concatenate([each.mean for each in pieces]), MatrixSequence(table, index))
