"""Take the gaps out of readings, and put them back."""

from __future__ import annotations

from typing import Any

import cython

if not cython.compiled:
    from .rows import Flags, Marks, Numbers, Size, flags, numbers


def close_gaps(readings: Any, gaps: Any, present: Any) -> None:
    """Copy the readings that are not gaps to `present`, which has room for one more."""
    count: Size = readings.size
    source: Numbers = numbers(readings)
    target: Numbers = numbers(present)
    missing: Flags = flags(gaps)
    filled: Size = 0
    i: Size
    with cython.nogil:
        for i in range(count):
            target[filled] = source[i]  # no branch, as gaps come at random
            filled += not missing[i]


def open_gaps(present: Any, gaps: Any, readings: Any, observed: Any, column: Size) -> None:
    """Lay one sensor's readings into the columns of all, from `column` on. A gap gets an arbitrary value."""
    steps: Size = gaps.shape[0]
    own: Size = gaps.shape[1]
    width: Size = readings.shape[1]
    last: Size = len(present) - 1
    source: Numbers = numbers(present)
    target: Numbers = numbers(readings)
    missing: Flags = flags(gaps)
    seen: Marks = flags(observed)
    taken: Size = 0
    k: Size
    j: Size
    with cython.nogil:
        for k in range(steps):
            for j in range(own):
                here: cython.bint = not missing[k * own + j]
                seen[k * width + column + j] = here
                target[k * width + column + j] = source[min(taken, last)] if last >= 0 else 0.0
                taken += here
