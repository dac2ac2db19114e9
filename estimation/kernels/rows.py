"""Operations on short runs of numbers, for kernels that run uncompiled. rows.h and blocks.h have them in C."""

import warnings
from math import fabs, log, sqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["fabs", "log", "sqrt"]

warnings.warn(
    "Kalmesh's kernels are not compiled, so it runs hundreds of times slower. "
    "Install a C compiler, then install Kalmesh again.",
    stacklevel=2,
)

Size: TypeAlias = int
Dispatched: TypeAlias = int  # as a return type: compile the function for each kind of processor
Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = NDArray[Any]
Positions: TypeAlias = NDArray[Any]
Slots: TypeAlias = NDArray[Any]  # positions that the kernel writes
Flags: TypeAlias = NDArray[Any]
OutFlags: TypeAlias = NDArray[Any]  # flags that the kernel writes


def numbers(array: Array) -> Numbers:
    """Return the array's memory as one run. The caller keeps the array alive."""
    return array.reshape(-1, copy=False)


positions = flags = numbers


def on_a_cache_line(row: Numbers) -> Numbers:
    """In C this skips up to 7 numbers."""
    return row


def at(row: Numbers, offset: Size) -> Numbers:
    return row[offset:]


def clear(size: Size, row: Numbers) -> None:
    row[:size] = 0.0


def copy(size: Size, source: Numbers, target: Numbers) -> None:
    target[:size] = source[:size]


def divide(size: Size, row: Numbers, by: float) -> None:
    row[:size] /= by


def scale(size: Size, by: float, source: Numbers, target: Numbers) -> None:
    target[:size] = by * source[:size]


def add(size: Size, by: float, source: Numbers, target: Numbers) -> None:
    """Add a multiple of `source` to `target`. Skipping zeros is what makes sparse models cheap."""
    if by != 0:
        target[:size] += by * source[:size]


def add_square(size: Size, by: float, source: Numbers, target: Numbers) -> None:
    target[:size] += by * source[:size] * source[:size]


def times(size: Size, by: Numbers, source: Numbers, target: Numbers) -> None:
    target[:size] = by[:size] * source[:size]


def kept(value: float, flag: bool) -> float:
    """Return the value or 0. In C this takes no branch, which random gaps would defeat."""
    return value if flag else 0.0


def mix(size: Size, count: Size, columns: Numbers, apart: Size, by: Numbers, step: Size, to: Numbers) -> None:
    """Add `count` columns that lie `apart`, each times a factor; the factors lie `step` apart."""
    for column in range(count):
        add(size, by[column * step], at(columns, column * apart), to)


def dot(size: Size, left: Numbers, right: Numbers) -> float:
    return float(left[:size] @ right[:size])


def dot_of_sizes(size: Size, left: Numbers, right: Numbers) -> float:
    return float(np.abs(left[:size] * right[:size]).sum())


def largest_in(size: Size, row: Numbers) -> float:
    """Return the largest absolute value, or infinity if there is a NaN."""
    return float(np.nan_to_num(np.abs(row[:size]).max(initial=0.0), nan=np.inf, posinf=np.inf))


def dots(size: Size, count: Size, rows: Numbers, apart: Size, by: Numbers, to: Numbers) -> None:
    """Write the dot products with `by` of `count` rows that lie `apart`."""
    to[:count] = [dot(size, at(rows, row * apart), by) for row in range(count)]


add_dense, mix_dense = add, mix  # in C they spend no time on looking for zeros
NOTHING: Any = None
NAN = float("nan")


def product(
    rows: Size,
    columns: Size,
    inner: Size,
    a: Numbers,
    a_row: Size,
    a_inner: Size,
    b: Numbers,
    apart: Size,
    base: Numbers,
    sign: float,
    out: Numbers,
) -> None:
    """Write base + sign A B, where A(r, k) is a[r * a_row + k * a_inner], and the others have rows `apart`.

    `base` may be NOTHING. In C there must be at least four rows and four columns.
    """
    r, k, c = np.arange(rows)[:, None], np.arange(inner), np.arange(columns)
    places = r * apart + c
    terms = sign * a[r * a_row + k * a_inner] @ b[k[:, None] * apart + c]
    out[places] = terms if base is NOTHING else base[places] + terms


def symmetric_product(n: Size, *rest: Any) -> None:
    """`product` for an n x n result that is symmetric. In C the larger ones take half the time."""
    product(n, n, *rest)


def transpose(rows: Size, columns: Size, source: Numbers, apart: Size, target: Numbers, target_apart: Size) -> None:
    """In C there must be at least four rows and four columns."""
    r, c = np.indices((rows, columns))
    target[c * target_apart + r] = source[r * apart + c]


def mirror(n: Size, source: Numbers, apart: Size, target: Numbers, target_apart: Size) -> None:
    """Write the symmetric matrix that has this lower triangle. `target` may be `source`."""
    r, c = np.tril_indices(n)
    target[r * target_apart + c] = target[c * target_apart + r] = source[r * apart + c]


def invert(_is_symmetric: bool, n: Size, padded: Numbers, reciprocals: Numbers, _work: Numbers) -> None:
    """Invert in place and without pivoting, and write the reciprocals of the pivots.

    The matrix is padded with the identity to a size that comes in fours, and the work space is as large.
    """
    size = (n + 3) // 4 * 4
    matrix = padded[: size * size].reshape(size, size)
    for k in range(n):
        column, reciprocals[k] = matrix[:, k].copy(), 1 / matrix[k, k]
        column[k], matrix[:, k] = 0.0, np.eye(size)[k]
        matrix[k] *= reciprocals[k]
        matrix -= np.outer(column, matrix[k])


def solve_fours(_steps: Size, _table: Numbers, _index: Positions, _vectors: Numbers) -> int:
    """Return how many of the first 4 x 4 systems have been solved side by side. Only C gains by that."""
    return 0
