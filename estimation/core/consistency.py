"""Whether a reported covariance matches the real error."""

import numpy as np
from numpy.typing import NDArray

from ..algebra.covariance import DIFFUSE
from ..algebra.sequence import Array, MatrixSequence

_SINGULAR = 1e-12  # of the correlation matrix: the error along such a direction is only rounding


def determined_part(covariance: MatrixSequence) -> MatrixSequence:
    """Put zeros in the rows and columns of the components whose variance is infinite."""
    unknown = np.abs(np.diagonal(covariance.table, 0, 1, 2)) >= DIFFUSE
    if not unknown.any():
        return covariance
    return covariance.map(lambda table: np.where(unknown[:, :, None] | unknown[:, None, :], 0.0, table))


def independent_values(errors: Array) -> float:
    """Return how many independent squares would have a mean as steady as that of these `errors` (steps, n).

    The mean square of a Gaussian series has the variance 2 sum(rho^2) / steps, over all lags of its autocorrelation
    rho. That is taken about zero, so an error that never changes counts once. The noise in rho makes a long series
    count 3 times too low, and only a factor of 2 is given back, to be safe. Components are pooled as by Satterthwaite.
    """
    steps, counts = len(errors), []
    errors = errors / (np.abs(errors).max(initial=0.0) or 1.0)
    # A lasting error may show in a state, or only in a combination of states.
    for series in (errors, errors @ np.linalg.eigh(errors.T @ errors)[1]):
        products = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * steps, axis=0)) ** 2, axis=0)[:steps]
        products = products[:, products[0] > 0]
        sums = 2 * (steps / (steps - np.arange(steps))) @ (products / products[0]) ** 2 - 1
        counts.append(steps * len(sums) ** 2 / sums.sum() if len(sums) else 1.0)
    return float(2 * min(counts) - 1)


def normalised_errors(errors: Array, covariance: MatrixSequence) -> tuple[Array, NDArray[np.int64]]:
    """For `errors` (steps, n), return each step's e' inv(P) e (the NEES), and its degrees of freedom: the rank of P.

    Components with an infinite variance are passed over.
    """
    n, covariance = errors.shape[1], determined_part(covariance)
    std = np.sqrt(np.maximum(np.diagonal(covariance.table, 0, 1, 2), 0.0))
    unit = np.where(std > 0, std, 1.0)
    correlation = covariance.table / unit[:, :, None] / unit[:, None, :]
    scaled = errors / unit[covariance.index]
    try:
        regular = np.diagonal(np.linalg.cholesky(correlation), 0, 1, 2).min() ** 2 > _SINGULAR
    except np.linalg.LinAlgError:
        regular = False
    if regular:
        return np.vecdot(scaled, MatrixSequence(correlation, covariance.index).solve(scaled)), np.full(len(errors), n)
    values, vectors = np.linalg.eigh(correlation)
    real = values > _SINGULAR
    whitened = (
        MatrixSequence(vectors.mT * (real / np.sqrt(np.where(real, values, 1.0)))[:, :, None], covariance.index)
        @ scaled
    )
    return np.vecdot(whitened, whitened), real.sum(axis=1)[covariance.index]
