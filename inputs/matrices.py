"""Turn what the user wrote for a matrix into a checked stack of shape (1 or steps, rows, columns)."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.algebra.covariance import factorise
from ..estimation.algebra.sequence import Array
from ..estimation.kernels.covariances import is_plainly_definite
from ..estimation.kernels.tables import largest
from .errors import InputError, Place

MAX_STATES = 500
MAX_READINGS = 2_000  # of one sensor at one step
ROUNDING = 1e-10  # asymmetry or a negative eigenvalue this small, in correlations, is put down to rounding
FEW_DIGITS = 2e-5  # likewise, in a matrix that was kept in single precision or written with six digits
_DOUBLE = np.dtype(np.float64)


def as_numbers(value: Any, place: Place, gaps: bool = False, first_row: int = 0, infinite: bool = False) -> Array:
    """Return the numbers of a list, an array or a .npy file. With `gaps` NaN is allowed, with `infinite` +inf.

    `first_row` is where they begin, if they are a block of a longer array.
    """
    numbers = as_floats(value, place)
    if numbers.size == 0:
        raise place.error("is empty.")
    if not (gaps and numbers.flags.aligned):  # a result may use its model after the caller has changed these
        numbers = numbers.copy()
    if not gaps and largest(numbers) < np.inf:
        return numbers
    faulty = np.isinf(numbers) if gaps else ~(numbers > -np.inf) if infinite else ~np.isfinite(numbers)
    if np.count_nonzero(faulty):
        where = np.argwhere(faulty)[0].tolist()
        hint = " Only readings may have a gap: NaN, None or a mask." if np.isnan(numbers[tuple(where)]) else ""
        where[:1] = [row + first_row for row in where[:1]]
        raise place.error(f"has a value that is not finite{f', at {where}' if where else ''}.{hint}")
    return numbers


def is_plain(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype is _DOUBLE


def as_floats(value: Any, place: Place) -> Array:
    """As `as_numbers`, with no check of the values. Whatever is masked or marked as missing becomes NaN."""
    if is_plain(value):
        return value  # type: ignore[no-any-return]
    if isinstance(value, str):
        if not value.lower().endswith(".npy"):
            remedy = " Write it without quotes." if re.fullmatch(r"\s*[-+.\d][-+.\deE]*\s*", value) else ""
            raise place.error(f"should be numbers or the name of a .npy file, but is {value!r}.{remedy}")
        value = np.array(map_array(place.path(value)))
    try:
        if isinstance(value, list | tuple) and _holds_masks(value):
            return np.array([as_floats(each, place) for each in value])
        array = np.asarray(value)
        if array.dtype.kind in "cM":
            raise place.error(f"has {'complex numbers' if array.dtype.kind == 'c' else 'dates, in place of numbers'}.")
        missing = np.isnat(array) if array.dtype.kind == "m" else None
        if array.dtype == object and (pandas := sys.modules.get("pandas")):
            missing = pandas.isna(array)
        if (ma := sys.modules.get("numpy.ma")) and isinstance(value, ma.MaskedArray):
            missing = ma.getmaskarray(value) if missing is None else missing | ma.getmaskarray(value)
        if missing is None:
            return np.asarray(array, np.float64)
        numbers = np.full(array.shape, np.nan)
        present = np.logical_not(missing)
        numbers[present] = array[present].astype(np.float64)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise place.error("should be numbers, in rows of equal length.") from None
    return numbers


def _holds_masks(items: Sequence[Any]) -> bool:
    """numpy drops the masks of arrays within a list. numpy.ma is slow to load, and without it there are none."""
    if (ma := sys.modules.get("numpy.ma")) is None:
        return False
    for _ in range(3):  # no argument has more axes
        types = set(map(type, items))
        if any(issubclass(each, ma.MaskedArray) for each in types):
            return True
        if not any(issubclass(each, list | tuple) for each in types):
            break
        items = [inner for each in items if isinstance(each, list | tuple) for inner in each]
    return False


def map_array(path: Path) -> Any:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))  # mapping checks the stated size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError, EOFError):
        raise InputError(f"{path}: this is not a .npy file of numbers, as numpy.save writes.") from None


def as_matrix(value: Any, place: Place) -> Array:
    """A number is a 1 x 1 matrix, and a flat list is one row."""
    return _as_stack(as_numbers(value, place), place)


def _as_stack(numbers: Array, place: Place) -> Array:
    if numbers.ndim > 3:
        raise place.error(f"has {numbers.ndim} dimensions; a matrix has 2, or 3 if it varies with the step.")
    return np.array(numbers, ndmin=3, order="C")


def as_vector(value: Any, place: Place, size: int, reason: str) -> Array:
    numbers = as_numbers(value, place)
    if numbers.ndim == 0:
        return np.full(size, float(numbers))
    if numbers.shape not in ((size,), (size, 1)):
        found = counted(len(numbers), "value") if numbers.ndim == 1 else f"shape {numbers.shape}"
        raise place.error(f"has {found}, but {reason}.")
    return numbers.flatten()


def as_covariance(value: Any, place: Place, size: int, reason: str) -> Array:
    """A number is that multiple of the identity, and a flat list is a diagonal."""
    numbers = as_numbers(value, place)
    if numbers.ndim < 2:
        numbers = np.diag(as_vector(numbers, place, size, reason))
    matrices = _as_stack(numbers, place)
    check_shape(matrices, place, reason, rows=size, columns=size)
    if matrices.size == 1 and 1e-300 < matrices.item() < np.inf:
        return matrices
    symmetric = (half := matrices / 2) + half.mT
    try:
        check_covariance(matrices, place)
    except InputError:
        check_covariance(matrices, place, FEW_DIGITS)
        return _semidefinite(symmetric)
    return symmetric


def _semidefinite(matrices: Array) -> Array:
    """Drop what rounding has left of a singular direction. With no LAPACK in it, every machine gets the same digits."""
    if not (singular := (factorise(matrices)[1] == 0).any(axis=1)).any():
        return matrices
    columns, weights = factorise(matrices, FEW_DIGITS)
    each = (
        weights[:, i, None, None] * (column[:, :, None] * column[:, None, :])
        for i, column in enumerate(columns.swapaxes(0, 1))
    )
    return np.where(singular[:, None, None], sum(each), matrices)


def check_shape(
    matrices: Array, place: Place, reason: str, rows: int | None = None, columns: int | None = None
) -> None:
    for wanted, found, noun in ((rows, matrices.shape[1], "row"), (columns, matrices.shape[2], "column")):
        if wanted is not None and found != wanted:
            raise place.error(f"has {counted(found, noun)}, but {reason}.")


def check_covariance(matrices: Array, place: Place, rounding: float = ROUNDING) -> None:
    """Judge the correlations, so that the verdict does not depend on the units of the components."""

    if is_plainly_definite(np.ascontiguousarray(matrices), rounding):
        return

    def fault(step: int, complaint: str) -> InputError:
        return place.error(f"{complaint}{f', at step {step}' if len(matrices) > 1 else ''}.")

    variances = np.diagonal(matrices, axis1=1, axis2=2)
    for step, row in np.argwhere(variances < 0)[:1]:
        raise fault(step, f"is not positive semidefinite: variance [{row}, {row}] is {variances[step, row]:g}")
    std = np.sqrt(variances)
    bound = std[:, :, None] * std[:, None, :]
    for step, row, column in np.argwhere(np.abs(matrices - matrices.mT) > rounding * bound)[:1]:
        one, other = matrices[step, row, column], matrices[step, column, row]
        raise fault(step, f"is not symmetric: [{row}, {column}] is {one:.12g} but [{column}, {row}] is {other:.12g}")
    for step, row, column in np.argwhere(np.abs(matrices) > (1 + rounding) * bound)[:1]:
        raise fault(step, f"is not positive semidefinite: [{row}, {column}] means a correlation beyond 1")
    if matrices.shape[1] > 2 and np.count_nonzero(matrices) > np.count_nonzero(variances):
        least = np.linalg.eigvalsh(matrices / np.where(bound > 0, bound, 1.0))[:, 0]
        for step in np.flatnonzero(least < -rounding * matrices.shape[1])[:1]:
            raise fault(step, f"is not positive semidefinite: its correlations have the eigenvalue {least[step]:.3g}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
