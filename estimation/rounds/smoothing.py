"""The full RTS smoother over any number of rounds, in bounded memory.

Steps are *open* while later readings can still move them. They wait in blocks, which may lie in files. Only a
summary of each block stays here: how z before it follows from its last z. So one pass back over the summaries gives
every block the end from which to smooth it, and the blocks are then read once, in order.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..algebra.sequence import Array
from ..core.estimate import Estimate
from ..core.terms import Belief, Terms
from .parted import AnyTerms

_FORGOTTEN = 1e-60  # as in kernels/backward.py


class Blocks(Protocol):
    """Where open blocks wait, by their first steps."""

    def put(self, step: int, terms: Terms) -> None: ...

    def get(self, step: int) -> Terms: ...

    def release(self, step: int) -> None: ...


class _Summary(NamedTuple):
    step: int
    transfer: Array
    given_zero: Belief  # z before the block, if its last z were known to be zero
    spread: Array  # of its last z

    def before(self, last: Belief) -> Belief:
        T, (offset, scatter) = self.transfer, self.given_zero
        return Belief(offset + T @ last.offset, scatter + T @ last.scatter @ T.T)


class FullSmoother:
    """Its methods yield final estimates in order, each with its first step."""

    def __init__(self, blocks: Blocks, open_steps: Sequence[int] = ()) -> None:
        self._blocks = blocks
        self._open: list[_Summary] = []
        self._reach = np.empty(0)  # how the oldest block's last z depends on the latest z
        for step in open_steps:
            self._summarise(step, blocks.get(step))

    @property
    def open_steps(self) -> list[int]:
        """The first step of each open block."""
        return [summary.step for summary in self._open]

    def add(self, step: int, terms: AnyTerms) -> Iterator[tuple[int, Estimate]]:
        if final := terms.final_steps:
            estimate, before = terms.smooth(final)
            yield from self._close(len(self._open), before)
            yield step, estimate
        rest = terms[final:].whole() if final else terms.whole()
        self._blocks.put(step + final, rest)
        self._summarise(step + final, rest)
        if len(self._open) > 1 and self._is_forgotten(self._reach, self._open[0]):
            reaches = self._reaches()
            count = sum(map(self._is_forgotten, reaches[:-1], self._open))
            yield from self._close(count, rest.filtered)
            self._reach = reaches[count]

    def finish(self) -> Iterator[tuple[int, Estimate]]:
        if self._open:
            spread = self._open[-1].spread
            yield from self._close(len(self._open), Belief(np.zeros_like(spread), np.diag(spread)))

    def _summarise(self, step: int, terms: Terms) -> None:
        zero, spread = terms.filtered.offset, terms.spread[terms.index[-1]].copy()
        transfer = np.zeros((len(zero), len(zero))) if terms.final_steps else terms.transfer
        self._reach = self._reach @ transfer if self._open else np.eye(len(zero))
        self._open.append(_Summary(step, transfer, terms.smooth(0, Belief(zero, np.diag(zero)))[1], spread))

    def _reaches(self) -> list[Array]:
        reaches = [np.eye(len(self._reach))]
        for summary in self._open[:0:-1]:
            reaches.append(summary.transfer @ reaches[-1])
        return reaches[::-1]

    def _is_forgotten(self, reach: Array, summary: _Summary) -> bool:
        return bool((reach**2 @ self._open[-1].spread <= _FORGOTTEN * summary.spread).all())

    def _close(self, count: int, latest: Belief) -> Iterator[tuple[int, Estimate]]:
        """Smooth the oldest `count` blocks, from z at the end of the newest."""
        ends = [latest]
        for summary in self._open[:0:-1]:
            ends.append(summary.before(ends[-1]))
        closed, self._open = self._open[:count], self._open[count:]
        for summary, end in zip(closed, reversed(ends), strict=False):
            terms = self._blocks.get(summary.step)
            yield summary.step, terms.smooth(len(terms), end)[0]
            self._blocks.release(summary.step)
