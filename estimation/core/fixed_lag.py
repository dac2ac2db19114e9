"""Fixed-lag smoothing: the estimate at each step from the readings up to `lag` steps later.

In the filter's coordinates (see `FilterResult`), z(k) = shift + link z(k + h) + a remainder, over any segment of h
steps. Segments join, so those of every step are found together by doubling, in about log2(lag) passes.
"""

from __future__ import annotations

from typing import Protocol, Self, TypeVar

import numpy as np

from ..algebra.blocks import after, later, plus, sandwich
from ..algebra.sequence import Array, MatrixSequence, advanced, combine
from ..record import record
from .estimate import Estimate
from .kalman import FilterResult
from .terms import Terms


class Joinable(Protocol):
    def joined(self, following: Self, length: int) -> Self:
        """Extend each step's segment, of `length` steps, by the segment of `following` that starts at its end."""


J = TypeVar("J", bound=Joinable)


def segments_of(single: J, length: int) -> J:
    """From the segments of one step, return those of `length` steps. Past the last step nothing happens."""
    segment, covered = single, 1
    for bit in f"{length:b}"[1:]:
        segment, covered = segment.joined(segment, covered), 2 * covered
        if bit == "1":
            segment, covered = segment.joined(single, covered), covered + 1
    return segment


@record
class _Segment:
    link: MatrixSequence
    shift: Array  # empty when only covariances are wanted
    remainder: MatrixSequence | None

    @classmethod
    def of(cls, link: MatrixSequence, shift: Array, remainder: MatrixSequence | None, length: int) -> _Segment:
        single = cls(
            after(link, np.eye(link.table.shape[1])),
            advanced(shift) if len(shift) else shift,
            None if remainder is None else after(remainder, 0.0),
        )
        return segments_of(single, length)

    def joined(self, following: _Segment, length: int) -> _Segment:
        shift, remainder = self.shift, self.remainder
        if len(shift) > length:
            shift = shift.copy()
            shift[:-length] += self.link[:-length] @ following.shift[length:]
        if remainder is not None and following.remainder is not None:
            remainder = plus(remainder, sandwich(self.link, later(following.remainder, length)))
        return _Segment(combine(np.matmul, self.link, later(following.link, length)), shift, remainder)


def smooth(filter_result: FilterResult, lag: int | None) -> Estimate:
    """Return the smoothed estimate; with no lag, that from all readings."""
    if lag == 0:
        return filter_result.filtered
    if lag is None or lag >= len(filter_result.basis) - 1:
        return filter_result.smoothed
    return with_lag(Terms.of(filter_result), lag)


def with_lag(terms: Terms, lag: int) -> Estimate:
    basis, base = terms.matrices(terms.basis), terms.base
    spread = terms.matrices(terms.spread[:, :, None] * np.eye(terms.spread.shape[1]))
    if lag == 0:
        return Estimate(base, sandwich(basis, spread))
    segment = _Segment.of(terms.matrices(terms.link), terms.shift, MatrixSequence(terms.remainder, terms.index), lag)
    assert segment.remainder is not None
    covariance = sandwich(basis, plus(segment.remainder, sandwich(segment.link, later(spread, lag))))
    return Estimate(base + basis @ segment.shift if len(base) else base, covariance)


def smoothed_shift(link: MatrixSequence, shift: Array, lag: int | None) -> Array:
    """Return the smoothed mean of z alone."""
    if lag is None or lag >= len(link) - 1:
        return later(link, 1).run_backward(advanced(shift))
    return _Segment.of(link, shift, None, lag).shift if lag else np.zeros_like(shift)
