"""The linear measurement model of one or more sensors, over a run of steps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ..algebra.covariance import is_diagonal
from ..algebra.sequence import Array, Mask, MatrixSequence, aligned, combine
from ..kernels.tables import largest
from ..record import cached_property, record


@record
class MeasurementModel:
    """y(k) = H(k) x(k) + v(k), where H is m x n and v has the covariance R.

    R is stored by its diagonals, band[j, t] = R[j, j - t], so that many independent sensors stack cheaply.
    """

    observation: MatrixSequence
    band: MatrixSequence

    @classmethod
    def of(cls, observation: MatrixSequence, noise: MatrixSequence) -> MeasurementModel:
        return cls(observation, noise.map(_to_band))

    @classmethod
    def of_nothing(cls, steps: int, states: int) -> MeasurementModel:
        return cls(*(MatrixSequence.over(steps, np.zeros((1, 0, columns))) for columns in (states, 1)))

    @classmethod
    def stack(cls, sensors: Sequence[MeasurementModel]) -> MeasurementModel:
        """Join sensors whose noises are independent."""
        reach = max(sensor.band.table.shape[2] for sensor in sensors)

        def join_bands(*bands: Array) -> Array:
            padded = (b if b.shape[2] == reach else np.pad(b, [(0, 0), (0, 0), (0, reach - b.shape[2])]) for b in bands)
            return np.concatenate(list(padded), axis=1)

        return cls(
            combine(lambda *rows: np.concatenate(rows, axis=1), *(sensor.observation for sensor in sensors)),
            combine(join_bands, *(sensor.band for sensor in sensors)),
        )

    @property
    def width(self) -> int:
        """The number of readings in a step."""
        return int(self.observation.table.shape[1])

    @property
    def noise(self) -> MatrixSequence:
        return self.band.map(_from_band)

    @cached_property
    def scalars(self) -> dict[str, Any]:
        """The forward kernel's tables, if the noises are independent of each other."""
        rows, band, index = aligned(self.observation, self.band)
        return scalar_tables(rows, band[:, :, 0], np.empty((len(rows), self.width, 0)), index)


def scalar_tables(
    rows: Array, variances: Array, multipliers: Array, index: Any, poolable: Mask | bool = True
) -> dict[str, Any]:
    """Tabulate scalar readings with independent noises, for the forward kernel."""
    noisy = variances > 0
    if np.count_nonzero(noisy) == noisy.size:
        precisions, logarithms = 1.0 / variances, np.log(variances)
    else:
        precisions = np.divide(1.0, variances, where=noisy, out=np.full(variances.shape, np.inf))
        logarithms = np.log(variances, where=noisy, out=np.zeros(variances.shape))
    precisions = np.ascontiguousarray(precisions)
    return _pools(rows, noisy if poolable is True else noisy & poolable) | {
        "senses": index,
        "rows": np.ascontiguousarray(rows),
        "precisions": precisions,
        "log_variances": np.ascontiguousarray(logarithms),
        "multipliers": multipliers,
        "any_exact": largest(precisions) == np.inf,
    }


def _pools(rows: Array, noisy: Mask) -> dict[str, Any]:
    """Group the noisy readings that always have the same row of H. Each group takes one update, by its mean."""
    pools: dict[bytes | int, list[int]] = {}
    steady = noisy[0] if len(rows) == 1 else noisy.all(axis=0) & (rows == rows[0]).all(axis=(0, 2))
    for j, poolable in enumerate(steady.tolist()):
        pools.setdefault(rows[0, j].tobytes() if poolable else j, []).append(j)
    return {
        "members": np.array([j for pool in pools.values() for j in pool], np.int32),
        "pool_starts": np.array([0, *accumulate(map(len, pools.values()))], np.int32),
    }


def _to_band(noise: Array) -> Array:
    if is_diagonal(noise):
        return noise.diagonal(0, 1, 2)[:, :, None].copy()
    rows, columns = np.nonzero(noise.any(axis=0))
    band = np.zeros((*noise.shape[:2], 1 + int((rows - columns).max(initial=0))))
    for offset in range(band.shape[2]):
        band[:, offset:, offset] = np.diagonal(noise, -offset, axis1=1, axis2=2)
    return band


def _from_band(band: Array) -> Array:
    count, width, reach = band.shape
    noise = np.zeros((count, width, width))
    for offset in range(reach):
        rows = np.arange(offset, width)
        noise[:, rows, rows - offset] = noise[:, rows - offset, rows] = band[:, offset:, offset]
    return noise
