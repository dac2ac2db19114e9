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
        self._outputs: dict[str, _Gathered] = {}

    def lay_out(self, timeline: Timeline) -> None:
        self._steps = timeline.steps

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        if step == 0:  # a recorded run is only ever rewritten from its start
            self._outputs[output] = _Gathered(-(-self._steps // self._every), estimate.mean.shape[1])
        self._outputs[output].add(reported(estimate, step, self._every, self._steps))

    def sync(self) -> None:
        """Nothing here outlasts the process."""

    def take(self, output: str) -> Estimate:
        return self._outputs.pop(output).whole()


class _Gathered:
    """One output's rows. Each round is copied to its place as it comes, so that the next can reuse its memory."""

    def __init__(self, rows: int, size: int) -> None:
        self._mean, self._index = np.empty((rows, size)), np.empty(rows, np.int32)
        self._table = np.empty((0, size, size))
        self._rows = self._entries = 0

    def add(self, estimate: Estimate) -> None:
        piece, first, start = estimate.compact_covariance, self._rows, self._entries
        self._rows, self._entries = first + len(piece), start + len(piece.table)
        if self._entries > len(self._table):  # room for twice the rate so far, as pages never written cost nothing
            left = len(self._mean) - self._rows
            room = self._entries + min(left, 2 * self._entries * left // max(self._rows, 1)) + len(piece.table)
            earlier, self._table = self._table[:start], np.empty((room, *self._table.shape[1:]))
            self._table[:start] = earlier
        self._mean[first : self._rows], self._index[first : self._rows] = estimate.mean, piece.index + start
        self._table[start : self._entries] = piece.table

    def whole(self) -> Estimate:
        rows = slice(self._rows)
        return Estimate(self._mean[rows], MatrixSequence(self._table[: self._entries], self._index[rows]))
