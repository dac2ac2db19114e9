"""The Rauch-Tung-Striebel smoother, in the coordinates z of forward.py.

There the smoother's gain is a contraction, so rounding errors cannot grow on the way back, and each
covariance is a sum of positive terms.
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import (  # isort: skip
        Dispatched, Numbers, Positions, Size, Slots, at, clear, copy, mix, numbers, positions,
    )  # fmt: skip

REPEAT = cython.declare(cython.double, 2.0**-46)  # the same test as in forward.py
PATIENCE = cython.declare(cython.int, 16)


@cython.final
@cython.cclass
class Backward:
    """One pass from the last step to the first. Covariances fill their table from its end."""

    states: Size
    steps: Size
    with_means: cython.bint
    owned: object
    entry_of: Positions
    basis: Numbers
    spread: Numbers
    link: Numbers
    remainder: Numbers
    filtered: Numbers
    shift: Numbers
    index: Slots
    covariance: Numbers
    mean: Numbers
    scratch: Numbers
    first_entry = cython.declare(cython.Py_ssize_t, visibility="readonly")

    def __init__(self, arrays: dict[str, Any]) -> None:
        self.steps, self.states = arrays["covariance"].shape[:2]
        self.with_means = len(arrays["mean"]) > 0
        self.first_entry = self.steps
        scratch = np.zeros(4 * self.states * self.states + 2 * self.states)
        self.owned = (arrays, scratch)
        self.entry_of, self.index = positions(arrays["entry_of"]), positions(arrays["index"])
        self.basis, self.spread = numbers(arrays["basis"]), numbers(arrays["spread"])
        self.link, self.remainder = numbers(arrays["link"]), numbers(arrays["remainder"])
        self.filtered, self.shift = numbers(arrays["filtered"]), numbers(arrays["shift"])
        self.covariance, self.mean = numbers(arrays["covariance"]), numbers(arrays["mean"])
        self.scratch = numbers(scratch)

    def run(self) -> None:
        with cython.nogil:
            _specialise(self)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _specialise(job: Backward) -> Dispatched:
    if job.states == 1:
        _sweep(1, job)
    elif job.states == 2:
        _sweep(2, job)
    elif job.states == 3:
        _sweep(3, job)
    elif job.states == 4:
        _sweep(4, job)
    elif job.states == 6:
        _sweep(6, job)
    else:
        _sweep(job.states, job)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _sweep(n: Size, job: Backward) -> cython.void:
    spread, half = job.scratch, at(job.scratch, n * n)  # the smoothed covariance of z, and work space
    older, last = at(job.scratch, 2 * n * n), at(job.scratch, 3 * n * n)
    offset, later = at(job.scratch, 4 * n * n), at(job.scratch, 4 * n * n + n)  # the smoothed mean of z
    alike: Size = 0
    settled: cython.bint = False
    back: Size
    i: Size
    j: Size
    for i in range(n):
        spread[i * n + i] = job.spread[job.entry_of[job.steps - 1] * n + i]
    for back in range(job.steps):
        k = job.steps - 1 - back
        here: Size = job.entry_of[k]
        after: Size = job.entry_of[k + 1] if back else -1
        if here == after:
            alike += 1
        else:
            alike, settled = 0, False
        if not settled:
            if back:
                if alike % PATIENCE == PATIENCE - 1:
                    copy(n * n, spread, last)
                _multiply(n, at(job.link, after * n * n), spread, half)
                copy(n * n, at(job.remainder, after * n * n), spread)
                _add_transposed(n, half, at(job.link, after * n * n), spread)
                if alike % PATIENCE == PATIENCE - 1:
                    settled = alike > PATIENCE and _is_near(n, spread, last) and _is_near(n, spread, older)
                    copy(n * n, spread, older)
            job.first_entry -= 1
            covariance = at(job.covariance, job.first_entry * n * n)
            _multiply(n, at(job.basis, here * n * n), spread, half)
            clear(n * n, covariance)
            _add_transposed(n, half, at(job.basis, here * n * n), covariance)
            for i in range(n):
                for j in range(i):
                    covariance[i * n + j] = covariance[j * n + i]
        job.index[k] = job.first_entry
        if job.with_means:
            if back:
                copy(n, offset, later)
                copy(n, at(job.shift, (k + 1) * n), offset)
                mix(n, n, at(job.link, after * n * n), n, later, 1, offset)
            copy(n, at(job.filtered, k * n), at(job.mean, k * n))
            mix(n, n, at(job.basis, here * n * n), n, offset, 1, at(job.mean, k * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _multiply(n: Size, left: Numbers, right: Numbers, out: Numbers) -> cython.void:
    c: Size
    for c in range(n):
        clear(n, at(out, c * n))
        mix(n, n, left, n, at(right, c * n), 1, at(out, c * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _add_transposed(n: Size, left: Numbers, right: Numbers, out: Numbers) -> cython.void:
    """Add left right' to `out`."""
    c: Size
    for c in range(n):
        mix(n, n, left, n, at(right, c), n, at(out, c * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _is_near(n: Size, spread: Numbers, other: Numbers) -> cython.bint:
    i: Size
    j: Size
    for i in range(n):
        for j in range(i + 1):
            moved: cython.double = spread[i * n + j] - other[i * n + j]
            # Dividing first keeps very small variances from underflowing in the comparison.
            if moved != 0 and (
                min(spread[i * n + i], spread[j * n + j]) <= 0
                or (moved / spread[i * n + i]) * (moved / spread[j * n + j]) > REPEAT * REPEAT
            ):
                return False
    return True
