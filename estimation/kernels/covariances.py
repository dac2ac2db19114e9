"""Factorise and check stacks of covariances. This is built without fused multiply-adds, so that every processor gets
the same digits: simulations and fingerprints depend on them."""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import Numbers, Size, add, at, copy, fabs, numbers, sqrt


def pivoted_ldl(covariances: Any, rounding: float, columns: Any, weights: Any) -> None:
    """Fill `columns` and `weights`, which hold zeros: see `algebra.covariance.factorise`."""
    n: Size = covariances.shape[1]
    count: Size = covariances.shape[0]
    scratch = np.empty(n * n + n)
    rest, units = numbers(scratch), at(numbers(scratch), n * n)  # a unit of 0 marks a pivot that has been taken
    given: Numbers = numbers(covariances)
    column: Numbers
    all_columns: Numbers = numbers(columns)
    all_weights: Numbers = numbers(weights)
    least: cython.double = n * rounding
    for k in range(count):
        copy(n * n, at(given, k * n * n), rest)
        for i in range(n):
            units[i] = rest[i * n + i] if rest[i * n + i] > 0 else 1.0
        for _ in range(n):
            pivot: Size = -1
            most: cython.double = 0.0
            for i in range(n):
                if units[i] != 0 and (pivot < 0 or not rest[i * n + i] / units[i] < most):
                    pivot, most = i, rest[i * n + i] / units[i]
            column, weight = at(all_columns, (k * n + pivot) * n), rest[pivot * n + pivot]
            if most > least:
                for i in range(n):
                    column[i] = rest[pivot * n + i] / weight if units[i] != 0 else 0.0
                column[pivot], all_weights[k * n + pivot] = 1.0, weight
                for i in range(n):
                    add(n, -(weight * column[i]), column, at(rest, i * n))
            column[pivot], units[pivot] = 1.0, 0.0


def is_plainly_definite(covariances: Any, asymmetry: float) -> bool:
    """Return whether each is finite, symmetric and positive definite by a wide margin, whatever its units."""
    n: Size = covariances.shape[1]
    count: Size = covariances.shape[0]
    scratch = np.empty(n * n)
    rest: Numbers = numbers(scratch)
    given: Numbers = numbers(covariances)
    allowed: cython.double = asymmetry
    for k in range(count):
        matrix: Numbers = at(given, k * n * n)
        copy(n * n, matrix, rest)
        for i in range(n):
            if not 0 < 1e-6 * matrix[i * n + i] < rest[i * n + i] < 1e300:
                return False
            for j in range(i):
                bound: cython.double = sqrt(matrix[i * n + i]) * sqrt(matrix[j * n + j])
                if not fabs(matrix[i * n + j] - matrix[j * n + i]) <= allowed * bound:
                    return False
            for j in range(i + 1, n):
                add(n - j, -rest[i * n + j] / rest[i * n + i], at(rest, i * n + j), at(rest, j * n + j))
    return True
