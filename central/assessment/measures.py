"""The summary's measures of an estimate. Each is added up piece by piece, and is exact over all rows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array, MatrixSequence, Steps, combine
from ...estimation.core.consistency import determined_part, independent_values, normalised_errors
from ...estimation.core.estimate import Estimate
from ...estimation.models.angles import wrapped
from .rows import Truth
from .sampling import EvenSample

_FEW_STATES = 8
_SAMPLED = 2048  # rows of errors, from which their correlation in time is found
_WELL_REGULAR = 1e-6  # the part of each variance that the states before it leave unexplained


class Quality:
    """How sure an estimate is, and how near to the truth. `axes` are the states that make up a position.

    A component counts only at the rows where it is determined, and a figure that has no such row is None.
    """

    def __init__(self, truth: Truth | None, axes: Sequence[int] = ()) -> None:
        self._truth, self._axes = truth if truth is not None and truth.given.any() else None, list(axes)
        self._sums: dict[str, tuple[Any, Any]] = {}  # each a total, and the count that it is over
        self._errors = EvenSample(_SAMPLED)  # in standard deviations

    def add(self, rows: slice, estimate: Estimate) -> None:
        std = estimate.std
        if (undetermined := np.isinf(std)).any():
            self._add("std", _by_column(np.where(undetermined, 0.0, std)), len(std) - undetermined.sum(axis=0))
        else:
            self._add("std", _by_column(std), np.full(std.shape[1], len(std)))
        if self._truth is None:
            return
        truth = self._truth.near(rows, estimate.mean)
        errors, unknown = estimate.mean - truth, np.isnan(truth) | undetermined
        errors[unknown] = np.nan
        squares = errors**2
        if self._axes:
            distances = np.einsum("ij->i", squares[:, self._axes])
            self._add("position", np.nansum(distances), np.count_nonzero(~np.isnan(distances)))
        counts = np.full(truth.shape[1], len(truth))
        if unknown.any():
            squares[unknown], counts = 0.0, counts - unknown.sum(axis=0)
        self._add("errors", _by_column(squares), counts)
        known, normalised, freedom = nees(estimate, truth, self._truth.given)
        self._add("nees", normalised.sum(), freedom.sum())
        self._errors.add(errors[known], std[known])

    def independent_errors(self) -> float:
        """Return the degrees of freedom of the mean NEES, allowing for errors that are correlated in time."""
        errors, std = self._errors.columns
        usable = np.isfinite(errors) & (std > 0)
        return independent_values(np.divide(errors, std, out=np.zeros_like(errors), where=usable))

    def figures(self) -> dict[str, Any]:
        sums = zip(*self._sums["std"], strict=True)
        figures: dict[str, Any] = {"mean_std": [float(total / count) if count else None for total, count in sums]}
        if self._truth is None:
            return figures
        sums = zip(*self._sums["errors"], strict=True)
        figures["rmse"] = [float(np.sqrt(total / count)) if count else None for total, count in sums]
        total, count = self._sums["nees"]
        figures["mean_nees"] = float(total / count) if count else None
        total, count = self._sums.get("position", (0.0, 0))
        return figures | ({"position_rmse": float(np.sqrt(total / count))} if count else {})

    def _add(self, key: str, total: Any, count: Any) -> None:
        before = self._sums.get(key, (0.0, 0))
        self._sums[key] = before[0] + total, before[1] + count


def _by_column(values: Array) -> Array:
    """Several times faster than `sum`, for few columns."""
    return np.asarray(np.einsum("ij->j", values))


def determined_mean(estimate: Estimate) -> Array:
    """Return the mean, with NaN where an infinite variance makes it say nothing."""
    undetermined = np.isinf(estimate.std)
    return np.where(undetermined, np.nan, estimate.mean) if undetermined.any() else estimate.mean


def quality(estimate: Estimate, truth: Truth | None) -> dict[str, Any]:
    """For an estimate that is all in memory."""
    whole = Quality(truth)
    whole.add(slice(None), estimate)
    return whole.figures()


def nees(estimate: Estimate, truth: Array, given: NDArray[np.bool_]) -> tuple[Steps, Array, NDArray[np.int64]]:
    """Return the rows that have the truth of every `given` state, their NEES, and its degrees of freedom."""
    errors, covariance = estimate.mean - truth, determined_part(estimate.compact_covariance)
    if (known := ~np.isnan(truth)).all():
        return slice(None), *_normalised(errors, covariance)
    states = np.flatnonzero(given)
    rows = np.flatnonzero(known[:, states].all(axis=1))
    if not len(rows):
        return rows, np.empty(0), np.empty(0, np.int64)
    covariance = covariance[rows].map(lambda table: table[:, states[:, None], states].copy())
    return rows, *_normalised(np.ascontiguousarray(errors[rows][:, states]), covariance)


def _normalised(errors: Array, covariance: MatrixSequence) -> tuple[Array, NDArray[np.int64]]:
    """Eliminate in all rows at once where that is safe: LAPACK's cost per small matrix would be most of a summary's."""
    rows, n = errors.shape
    if n > _FEW_STATES or 4 * len(covariance.table) < rows:
        return normalised_errors(errors, covariance)
    P, left, squares = covariance.dense().transpose(1, 2, 0).copy(), errors.T.copy(), np.zeros(rows)
    least = _WELL_REGULAR * np.abs(np.diagonal(P).T)
    for j in range(n):
        if not (P[j, j] > least[j]).all():
            return normalised_errors(errors, covariance)
        squares += left[j] / P[j, j] * left[j]
        for i in range(j + 1, n):
            factor = P[j, i] / P[j, j]
            P[i, i:] -= factor * P[j, i:]
            left[i] -= factor * left[j]
    return squares, np.full(rows, n)


class Distance:
    """The largest difference between an estimate and its optimum, as a part of the optimum's largest value."""

    def __init__(self, turns: Array | None = None) -> None:
        self._largest, self._last_std, self._turns = np.zeros(4), 0.0, turns
        self._squares: Any = 0.0
        self._rows = 0

    def add(self, ours: Estimate, best: Estimate) -> None:
        """The pieces must come in order. What the optimum leaves undetermined is passed over."""
        apart = combine(np.subtract, *(determined_part(each.compact_covariance) for each in (ours, best)))
        used = np.flatnonzero(np.bincount(apart.index))
        differences = apart.table if len(used) == len(apart.table) else apart.table[used]
        each = [wrapped(ours.mean - best.mean, self._turns), best.mean, best.std]
        if (undetermined := np.isinf(best.std)).any():
            each = [np.where(undetermined, 0.0, values) for values in each]
        self._squares = self._squares + _by_column((each[0] / np.where(each[2] > 0, each[2], np.inf)) ** 2)
        self._rows += len(best.mean)
        each.insert(1, differences)
        self._largest = np.maximum(self._largest, [np.maximum(values.max(), -values.min()) for values in each])
        self._last_std = each[-1][-1].max()

    @property
    def deviations(self) -> float:
        """The root mean square of the differences in standard deviations, for the component where that is largest."""
        return float(np.sqrt(np.max(self._squares) / self._rows))

    def figures(self) -> dict[str, float]:
        mean, covariance, size, std = self._largest.tolist()
        return {"mean": float(mean / (max(size, self._last_std) or 1.0)), "covariance": covariance / (std * std or 1.0)}


def worst(distances: Iterable[Distance]) -> dict[str, float]:
    figures = [each.figures() for each in distances]
    return {key: max([0.0, *(each[key] for each in figures)]) for key in ("mean", "covariance")}


def distance(pairs: Iterable[tuple[Estimate, Estimate]]) -> dict[str, float]:
    """For estimates, each with its optimum, that are all in memory."""
    distances = []
    for ours, best in pairs:
        distances.append(Distance())
        distances[-1].add(ours, best)
    return worst(distances)


def scale_of(estimate: Estimate) -> float:
    known = np.isfinite(estimate.std)
    return float(max(np.abs(estimate.mean[known]).max(initial=0), estimate.std[-1][known[-1]].max(initial=0)) or 1.0)
