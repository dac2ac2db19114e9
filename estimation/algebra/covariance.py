"""Factorisations of covariances that may be singular. Each takes a stack (count, n, n)."""

from functools import lru_cache

import numpy as np

from ..kernels.covariances import pivoted_ldl
from .sequence import Array, MatrixSequence, aligned

EPSILON = float(np.finfo(np.float64).eps)
# Inside, an infinite variance is UNKNOWN, beside which any other vanishes. Whatever reaches DIFFUSE stems from it.
UNKNOWN, DIFFUSE = 1e150, 1e100


@lru_cache(maxsize=8)
def identity(size: int) -> Array:
    """Return a stack of one identity, which is shared."""
    stack = np.eye(size)[None]
    stack.flags.writeable = False
    return stack


def factorise(covariances: Array, rounding: float = 8 * EPSILON) -> tuple[Array, Array]:
    """Write each matrix as a weighted sum of column * column'. Return columns (count, n, n) and weights.

    This is LDL' with pivoting. It keeps zeros, is blind to the units of each component, and gives weight 0
    to what is only rounding.
    """
    columns, weights = np.zeros(covariances.shape), np.zeros(covariances.shape[:2])
    pivoted_ldl(np.ascontiguousarray(covariances, np.float64), rounding, columns, weights)
    return columns, weights


def is_diagonal(matrices: Array) -> bool:
    return matrices.shape[-1] == 1 or bool(np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(0, 1, 2)))


def square_root(covariances: Array) -> Array:
    """Return S with S S' equal to each covariance, singular or not."""
    columns, weights = factorise(covariances)
    return np.asarray((columns * np.sqrt(weights)[:, :, None]).mT)


def pseudo_inverse(covariances: Array) -> Array:
    """Return a generalised inverse of each covariance, whatever the units of its components."""
    columns, weights = factorise(covariances)
    inverse = np.linalg.inv(columns)
    return np.asarray(
        inverse * np.divide(1, weights, where=weights > 0, out=np.zeros_like(weights))[:, None] @ inverse.mT
    )


def without_rounding(covariances: Array, terms: Array) -> Array:
    """Set to zero each variance, with its row and column, that is only the rounding of terms of the given size."""
    real = np.diagonal(covariances, 0, 1, 2) > 2.0**-44 * terms
    return np.asarray((covariances + covariances.mT) / 2 * real[:, :, None] * real[:, None, :])


def regress(
    process_noise: MatrixSequence, cross: MatrixSequence, noise: MatrixSequence
) -> tuple[MatrixSequence, MatrixSequence]:
    """Write v as C w plus an independent rest, where `cross` is E[w v']. Return C, and the rest's covariance."""
    Qw, S, R, index = aligned(process_noise, cross, noise)
    C = S.mT @ pseudo_inverse(Qw)
    return MatrixSequence(C, index), MatrixSequence(without_rounding(R - C @ S, np.diagonal(R, 0, 1, 2)), index)


_REPEATS = 2.0**-46


def repeats(before: Array, after: Array, within: float = _REPEATS) -> bool:
    """Compare covariances entry by entry, each against the standard deviations of its row and its column."""
    std = np.sqrt(np.abs(np.diagonal(after, 0, -2, -1)))
    return bool((np.abs(after - before) <= within * std[..., :, None] * std[..., None, :]).all())


def is_definite(covariances: Array) -> bool:
    return bool((factorise(covariances)[1] > 0).all())
