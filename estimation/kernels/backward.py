"""The Rauch-Tung-Striebel smoother, in the coordinates z of the forward pass.

There the smoother's gain is a contraction, so rounding errors cannot grow on the way back, and each
covariance is a sum of positive terms.
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import (  # isort: skip
        NOTHING, Dispatched, Numbers, Positions, Size, Slots, add, at, clear, copy, mirror, mix, mix_dense, numbers,
        positions, product, symmetric_product,
    )  # fmt: skip

REPEAT = cython.declare(cython.double, 2.0**-46)  # the same test as in forward/factor.py
PATIENCE = cython.declare(cython.int, 16)
# A step is final once later readings can move it by only 1e-30 of a standard deviation, for each of their own.
FORGOTTEN = cython.declare(cython.double, 1e-60)


@cython.final
@cython.cclass
class Backward:
    """One pass from the last step to the first. Row 0 of the forward pass's tables holds entry `dropped`.

    `arrays["offset"]` and `arrays["scatter"]` hold the mean and the covariance of z: that of the last step before
    the pass, and that of the first step after it.
    """

    states: Size
    steps: Size
    wanted: Size
    dropped: Size
    first_row: Size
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
    offset: Numbers
    scatter: Numbers
    scratch: Numbers

    def __init__(self, arrays: dict[str, Any], dropped: int) -> None:
        self.steps, self.states, self.dropped = len(arrays["entry_of"]), arrays["spread"].shape[1], dropped
        self.with_means = len(arrays["mean"]) > 0
        scratch = np.zeros(4 * self.states * self.states + 2 * self.states)
        self.owned = (arrays, scratch)
        self.entry_of, self.index = positions(arrays["entry_of"]), positions(arrays["index"])
        self.basis, self.spread = numbers(arrays["basis"]), numbers(arrays["spread"])
        self.link, self.remainder = numbers(arrays["link"]), numbers(arrays["remainder"])
        self.filtered, self.shift = numbers(arrays["filtered"]), numbers(arrays["shift"])
        self.covariance, self.mean = numbers(arrays["covariance"]), numbers(arrays["mean"])
        self.offset, self.scatter = numbers(arrays["offset"]), numbers(arrays["scatter"])
        self.scratch = numbers(scratch)

    def run(self, wanted: int) -> int:
        """Smooth the first `wanted` steps. Covariances fill as many rows from the last up: return the first filled."""
        self.wanted = self.first_row = wanted
        with cython.nogil:
            _specialise(self)
        return self.first_row

    def final_steps(self, farthest: int, transfer: Any) -> int:
        """Return how many of the first steps no reading after the last step can move. Call it before `run`.

        It looks at most `farthest` steps back. `transfer` gets the transpose of how z there depends on the last z.
        """
        n: Size = self.states
        reach, later = numbers(transfer), at(self.scratch, 2 * n * n)
        last: Size = self.entry_of[self.steps - 1] - self.dropped
        k: Size
        i: Size
        clear(n * n, reach)
        for i in range(n):
            reach[i * n + i] = 1.0
        for k in range(self.steps - 1, self.steps - 1 - farthest, -1):
            copy(n * n, reach, later)
            _multiply(n, at(self.link, (self.entry_of[k] - self.dropped) * n * n), later, reach)
            spread = at(self.spread, (self.entry_of[k - 1] - self.dropped) * n)
            if _is_forgotten(n, reach, at(self.spread, last * n), spread):
                return k
        return 0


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
    elif job.states == 9:
        _sweep(9, job)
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
    copy(n * n, job.scatter, spread)
    copy(n, job.offset, offset)
    for back in range(job.steps):
        k = job.steps - 1 - back
        here: Size = job.entry_of[k] - job.dropped
        after: Size = job.entry_of[k + 1] - job.dropped if back else -1
        if here == after and k + 1 != job.wanted:
            alike += 1
        else:
            alike, settled = 0, False
        fresh: cython.bint = not settled
        if fresh and back:
            if alike % PATIENCE == PATIENCE - 1:
                copy(n * n, spread, last)
            _multiply(n, at(job.link, after * n * n), spread, half)
            _add_transposed(n, half, at(job.link, after * n * n), at(job.remainder, after * n * n), spread)
            if alike % PATIENCE == PATIENCE - 1:
                settled = alike > PATIENCE and _is_near(n, spread, last) and _is_near(n, spread, older)
                copy(n * n, spread, older)
        if job.with_means and back:
            copy(n, offset, later)
            copy(n, at(job.shift, (k + 1) * n), offset)
            mix_dense(n, n, at(job.link, after * n * n), n, later, 1, offset)
        if k >= job.wanted:
            continue
        is_plain: cython.bint = job.basis[here * n * n] != job.basis[here * n * n]  # a NaN stands for the identity
        if fresh:
            job.first_row -= 1
            covariance = at(job.covariance, job.first_row * n * n)
            if is_plain:
                mirror(n, spread, n, covariance, n)
            else:
                _multiply(n, at(job.basis, here * n * n), spread, half)
                _add_transposed(n, half, at(job.basis, here * n * n), NOTHING, covariance)
                mirror(n, covariance, n, covariance, n)
        job.index[k] = job.first_row
        if job.with_means:
            copy(n, at(job.filtered, k * n), at(job.mean, k * n))
            if is_plain:
                add(n, 1.0, offset, at(job.mean, k * n))
            else:
                mix_dense(n, n, at(job.basis, here * n * n), n, offset, 1, at(job.mean, k * n))
    copy(n * n, spread, job.scatter)
    copy(n, offset, job.offset)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _multiply(n: Size, left: Numbers, right: Numbers, out: Numbers) -> cython.void:
    if n >= 4:
        product(n, n, n, right, n, 1, left, n, NOTHING, 1.0, out)
        return
    for c in range(n):
        clear(n, at(out, c * n))
        mix(n, n, left, n, at(right, c * n), 1, at(out, c * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _add_transposed(n: Size, left: Numbers, right: Numbers, base: Numbers, out: Numbers) -> cython.void:
    """Write base + left right', which is symmetric."""
    if n >= 4:
        symmetric_product(n, n, right, 1, n, left, n, base, 1.0, out)
        return
    if base is NOTHING:
        clear(n * n, out)
    else:
        copy(n * n, base, out)
    for c in range(n):
        mix(n, n, left, n, at(right, c), n, at(out, c * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _is_forgotten(n: Size, reach: Numbers, last_spread: Numbers, spread: Numbers) -> cython.bint:
    for i in range(n):
        moved: cython.double = 0.0
        for c in range(n):
            moved += reach[c * n + i] * last_spread[c] * reach[c * n + i]
        if not moved <= FORGOTTEN * spread[i]:
            return False
    return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _is_near(n: Size, spread: Numbers, other: Numbers) -> cython.bint:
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
