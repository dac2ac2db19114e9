"""Linear algebra on a matrix per step, kept as a row-major table of the distinct ones and an index."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import (  # isort: skip
        NOTHING, Dispatched, Numbers, Positions, Size, Slots,
        add, at, clear, copy, divide, dot, dot_of_sizes, dots, fabs, invert, largest_in, mix, mix_dense, numbers,
        on_a_cache_line, positions, product, solve_fours,
    )  # fmt: skip

# An inverse is several times faster than elimination, and serves where these tests show it to be as good.
CONDITION = cython.declare(cython.double, 256.0)  # the largest product of a variance and its inverse's diagonal
RESIDUAL = cython.declare(cython.double, 2.0**-50)  # relative to the terms of its own equation


def accumulate(table: Any, transposed: bool, index: Any, vectors: Any, out: Any, lead: int) -> None:
    """Add matrix(k) vectors[k] to out[k + lead]. With `vectors` as `out` and a lead of 1 or -1, a recursion."""
    job = _Job(table, index, vectors, out)
    job.transposed, job.lead = transposed, lead
    job.inner, job.outer = vectors.shape[1], out.shape[1]
    scratch = np.empty(job.outer)
    job.scratch = numbers(scratch)
    with cython.nogil:
        _accumulate_specialised(job)


def solve(table: Any, is_symmetric: bool, index: Any, vectors: Any) -> None:
    """Replace vectors[k] by the solution x of matrix(k) x = vectors[k]."""
    n = table.shape[1]
    scratch, order, padded = np.empty(n * n + 2 * n), np.empty(n, np.int32), _padded(n)
    job = _Job(table, index, scratch, vectors)
    job.inner, job.order, job.padded = n, positions(order), on_a_cache_line(numbers(padded))
    job.is_symmetric = is_symmetric
    with cython.nogil:
        _solve_specialised(job)


def smoother_gains(filtered: Any, index: Any, transitions: Any, noises: Any, out: Any) -> None:
    """Write A = P Phi' inv(Phi P Phi' + Q) for each P whose `out` begins with a NaN. `index` picks its Phi and Q."""
    n = filtered.shape[1]
    scratch, padded = np.empty(3 * n * n), _padded(n)
    job = _Job(transitions, index, filtered, out)
    job.inner, job.noises, job.scratch = n, numbers(noises), numbers(scratch)
    job.padded = on_a_cache_line(numbers(padded))
    with cython.nogil:
        _gains_specialised(job)


def _padded(n: int) -> Any:
    """Work space: two matrices whose size comes in fours, and a vector."""
    size = (n + 3) // 4 * 4
    return np.zeros(2 * size * size + size + 8)


def largest(array: Any) -> float:
    """Return the largest absolute value in a contiguous array, or infinity if it holds a NaN."""
    return float(largest_in(array.size, numbers(array)))


def add_to(total: Any, term: Any) -> float:
    """Add a contiguous array to another of its size, and return its `largest`."""
    if term.shape != total.shape:
        raise ValueError(f"a term of shape {term.shape} does not fit a sum of shape {total.shape}")
    size: Size = total.size
    into, values = numbers(total), numbers(term)
    found: cython.double = 0.0
    start: Size = 0
    while start < size:  # in pieces that stay in the cache
        found = max(found, largest_in(min(size - start, 1024), at(values, start)))
        add(min(size - start, 1024), 1.0, at(values, start), at(into, start))
        start += 1024
    return float(found)


def worst_leak(rows: Any, precisions: Any, variances: Any) -> float:
    """Return the largest (row ** 2 . variances) * precision, among the readings that have some noise."""
    row: Numbers = numbers(rows)
    precision: Numbers = numbers(precisions)
    variance: Numbers = numbers(variances)
    n: Size = len(variances)
    count: Size = precisions.size
    worst: cython.double = 0.0
    for j in range(count):
        leak: cython.double = 0.0
        for i in range(n):
            leak += row[j * n + i] * row[j * n + i] * variance[i]
        if precision[j] <= 1.7976931348623157e308 and leak * precision[j] > worst:
            worst = leak * precision[j]
    return float(worst)


@cython.final
@cython.cclass
class _Job:
    steps: Size
    inner: Size
    outer: Size
    lead: Size
    transposed: cython.bint
    is_symmetric: cython.bint
    table: Numbers
    index: Positions
    source: Numbers
    out: Numbers
    noises: Numbers
    scratch: Numbers
    padded: Numbers
    order: Slots

    def __init__(self, table: Any, index: Any, source: Any, out: Any) -> None:
        self.steps = len(index)
        self.table, self.index = numbers(table), positions(index)
        self.source, self.out = numbers(source), numbers(out)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _accumulate_specialised(job: _Job) -> Dispatched:
    if job.inner == 4 and job.outer == 4:
        _accumulate(4, 4, job)
    else:
        _accumulate(job.inner, job.outer, job)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _accumulate(inner: Size, outer: Size, job: _Job) -> cython.void:
    turn: Size
    for turn in range(job.steps - (job.lead != 0)):
        k = job.steps - 2 - turn if job.lead < 0 else turn
        matrix = at(job.table, job.index[k] * inner * outer)
        source = at(job.source, (k + (job.lead < 0)) * inner)
        out = at(job.out, (k + (job.lead > 0)) * outer)
        if job.transposed:
            mix_dense(outer, inner, matrix, outer, source, 1, out)
        else:
            dots(inner, outer, matrix, inner, source, job.scratch)
            add(outer, 1.0, job.scratch, out)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _solve_specialised(job: _Job) -> Dispatched:
    if job.inner == 4:
        _solve(4, job)
    else:
        _solve(job.inner, job)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _solve(n: Size, job: _Job) -> cython.void:
    factors, reciprocal, partial = job.source, at(job.source, n * n), at(job.source, n * n + n)
    first: Size = solve_fours(job.steps, job.table, job.index, job.out) if n == 4 else 0
    for k in range(first, job.steps):
        if k == first or job.index[k] != job.index[k - 1]:
            matrix = at(job.table, job.index[k] * n * n)
            is_single: cython.bint = k + 1 == job.steps or job.index[k + 1] != job.index[k]
            if n > 6 and is_single and _solve_by_inverse(n, job, matrix, at(job.out, k * n)):
                continue
            copy(n * n, matrix, factors)
            _factorise(n, factors, job.order, reciprocal, partial)
        vector = at(job.out, k * n)
        for i in range(n):
            row = at(factors, job.order[i] * n)
            partial[i] = vector[job.order[i]]
            for j in range(i):
                partial[i] -= row[j] * partial[j]
        for i in range(n - 1, -1, -1):
            row = at(factors, job.order[i] * n)
            for j in range(i + 1, n):
                partial[i] -= row[j] * vector[j]
            vector[i] = partial[i] * reciprocal[i]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _invert(is_symmetric: cython.bint, n: Size, job: _Job, matrix: Numbers) -> Numbers:
    """Return the inverse, found without pivoting. Its rows are padded, and its pivots' reciprocals follow it."""
    size: Size = (n + 3) // 4 * 4
    inverse = at(job.padded, size * size)
    if size > n:
        clear(size * size, inverse)
        for i in range(n, size):
            inverse[i * size + i] = 1.0
    for i in range(n):
        copy(n, at(matrix, i * n), at(inverse, i * size))
    invert(is_symmetric, n, inverse, at(inverse, size * size), job.padded)
    return inverse


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _solve_by_inverse(n: Size, job: _Job, matrix: Numbers, vector: Numbers) -> cython.bint:
    """Refine the solution once, and take it only if each equation then holds to within its own rounding."""
    size: Size = (n + 3) // 4 * 4
    inverse = _invert(job.is_symmetric, n, job, matrix)
    solution, residual, change = job.source, at(job.source, n), at(job.source, 2 * n)
    dots(n, n, inverse, size, vector, solution)
    dots(n, n, matrix, n, solution, residual)
    add(n, -1.0, vector, residual)
    dots(n, n, inverse, size, residual, change)
    add(n, -1.0, change, solution)
    dots(n, n, matrix, n, solution, residual)
    holds: cython.bint = True
    for i in range(n):
        terms: cython.double = fabs(vector[i]) + dot_of_sizes(n, at(matrix, i * n), solution)
        holds &= (fabs(residual[i] - vector[i]) <= RESIDUAL * terms) & (terms < 1e300)
    if not holds:
        return False
    copy(n, solution, vector)
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _factorise(n: Size, matrix: Numbers, order: Slots, reciprocal: Numbers, size: Numbers) -> cython.void:
    """LU in place. Pivots are judged against their own row, as the states may differ in units."""
    for i in range(n):
        order[i], size[i] = i, 0.0
        for j in range(n):
            size[i] += fabs(matrix[i * n + j])
    for c in range(n):
        for i in range(c + 1, n):
            if fabs(matrix[order[i] * n + c]) * size[order[c]] > fabs(matrix[order[c] * n + c]) * size[order[i]]:
                order[c], order[i] = order[i], order[c]
        pivot = at(matrix, order[c] * n)
        reciprocal[c] = 1.0 / pivot[c]
        for i in range(c + 1, n):
            row = at(matrix, order[i] * n)
            row[c] *= reciprocal[c]
            for j in range(c + 1, n):
                row[j] -= row[c] * pivot[j]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _gains_specialised(job: _Job) -> Dispatched:
    if job.inner == 4:
        _gains(4, job)
    else:
        _gains(job.inner, job)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _gains(n: Size, job: _Job) -> cython.void:
    predicted, gain = job.scratch, at(job.scratch, n * n)  # the gain is found as its transpose
    turned = at(job.scratch, 2 * n * n)
    move: Size = -1
    for k in range(job.steps):
        if job.out[k * n * n] == job.out[k * n * n]:
            continue
        if job.index[k] != move:
            move = job.index[k]
            for i in range(n):
                for j in range(n):
                    turned[j * n + i] = job.table[(job.index[k] * n + i) * n + j]
        transition, out = at(job.table, job.index[k] * n * n), at(job.out, k * n * n)
        noise = at(job.noises, job.index[k] * n * n)
        if n >= 4 and _gain_by_inverse(n, job, at(job.source, k * n * n), transition, noise, out):
            continue
        copy(n * n, noise, predicted)
        for i in range(n):
            clear(n, at(gain, i * n))
            mix(n, n, at(job.source, k * n * n), n, at(transition, i * n), 1, at(gain, i * n))
            for j in range(n):
                predicted[i * n + j] += dot(n, at(gain, i * n), at(transition, j * n))
        for i in range(n):  # elimination needs no pivoting, as the matrix is positive definite
            divide(n, at(gain, i * n), predicted[i * n + i])
            divide(n, at(predicted, i * n), predicted[i * n + i])
            for j in range(i + 1, n):
                add(n, -predicted[j * n + i], at(gain, i * n), at(gain, j * n))
                add(n, -predicted[j * n + i], at(predicted, i * n), at(predicted, j * n))
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                add(n, -predicted[i * n + j], at(gain, j * n), at(gain, i * n))
            for j in range(n):
                out[j * n + i] = gain[i * n + j]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _gain_by_inverse(
    n: Size, job: _Job, filtered: Numbers, transition: Numbers, noise: Numbers, out: Numbers
) -> cython.bint:
    size: Size = (n + 3) // 4 * 4
    predicted, cross, turned = job.scratch, at(job.scratch, n * n), at(job.scratch, 2 * n * n)
    product(n, n, n, filtered, n, 1, turned, n, NOTHING, 1.0, cross)
    product(n, n, n, transition, n, 1, cross, n, noise, 1.0, predicted)
    inverse = _invert(True, n, job, predicted)
    for i in range(n):
        if not (inverse[size * size + i] > 0 and 0 < predicted[i * n + i] * inverse[i * size + i] <= CONDITION):
            return False
    if size > n:
        for i in range(n):
            copy(n, at(inverse, i * size), at(predicted, i * n))
        inverse = predicted
    product(n, n, n, cross, n, 1, inverse, n, NOTHING, 1.0, out)
    return True
