"""Rows of m readings that bring their own noise, in further columns. Each function takes a stack of rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..algebra.covariance import factorise
from ..algebra.sequence import Array, Mask


def covariances(rows: Array, m: int) -> Array:
    """Unpack the lower triangles that follow the readings. A gap gets the row and the column of the identity."""
    present, (row, column) = ~np.isnan(rows[:, :m]), np.tril_indices(m)
    whole = np.empty((len(rows), m, m))
    whole[:, row, column] = whole[:, column, row] = rows[:, m:]
    return np.where(present[:, :, None] & present[:, None, :], whole, np.eye(m))


def triangles(matrices: NDArray[Any]) -> Array:
    row, column = np.tril_indices(matrices.shape[1])
    return matrices[:, row, column]


def lacks_covariance(rows: Array, m: int) -> Mask:
    """Mark the rows whose covariance is missing, or not positive definite."""
    matrices = covariances(rows, m)
    usable: Any = np.isfinite(matrices).all(axis=(1, 2)) & (np.diagonal(matrices, 0, 1, 2) > 1e-200).all(axis=1)
    with np.errstate(all="ignore"):
        weights = factorise(np.where(usable[:, None, None], matrices, np.eye(m)))[1]
    return np.asarray(~(usable & (weights > 0).all(axis=1)))


def pooled_by_std(rows: Array, starts: NDArray[Any], m: int) -> Array:
    """Make one row of each group, which says the same of the state: the mean, weighted by precision."""
    present = ~np.isnan(rows[:, :m])
    precision = np.where(present, rows[:, m:], np.inf) ** -2.0
    total = np.add.reduceat(precision, starts)
    total[total == 0] = np.nan
    return np.hstack([np.add.reduceat(precision * np.where(present, rows[:, :m], 0.0), starts) / total, total**-0.5])


def pooled_by_covariance(rows: Array, starts: NDArray[Any], m: int) -> Array:
    """Likewise, by adding up the information. Readings count from one of the group's own, which keeps their digits."""
    present, origin = ~np.isnan(rows[:, :m]), np.fmax.reduceat(rows[:, :m], starts)
    apart = np.where(present, rows[:, :m] - np.repeat(origin, np.diff(starts, append=len(rows)), axis=0), 0.0)
    information = np.linalg.inv(covariances(rows, m)) * (present[:, :, None] & present[:, None, :])
    covariance = np.linalg.inv(np.add.reduceat(information, starts) + np.isnan(origin)[:, :, None] * np.eye(m))
    mean = covariance @ np.add.reduceat(information @ apart[:, :, None], starts)
    return np.hstack([origin + mean[:, :, 0], triangles(covariance)])
