"""The linear Gaussian system over a run of steps, and estimates of its state.

| Symbol | Name | Shape at one step |
|---|---|---|
| Phi | transition | n x n |
| b | input | n |
| G, Qw | noise_gain, process_noise | n x p, p x p; Q = G Qw G' |
| x0, P0 | prior_mean, prior_covariance | n, n x n; at step 0, before its readings |
| H, R | observation, noise | m x n, m x m |
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .record import record
from .stepwise import Array, Steps, Stepwise, aligned, combine

EPSILON = float(np.finfo(np.float64).eps)


class IllConditioned(ValueError):
    """Double precision cannot give the right answer to this problem by this method."""


@record
class Dynamics:
    """x(k+1) = Phi(k) x(k) + b(k) + G(k) w(k). `input` has a row per step, or one row for all."""

    transition: Stepwise
    noise_gain: Stepwise
    process_noise: Stepwise
    input: Array
    prior_mean: Array
    prior_covariance: Array

    @property
    def steps(self) -> int:
        return len(self.transition)

    @property
    def states(self) -> int:
        return len(self.prior_mean)

    @property
    def inputs(self) -> Array:
        """b(k) for every step."""
        return np.broadcast_to(self.input, (self.steps, self.states))

    @cached_property
    def state_noise(self) -> Stepwise:
        """Q, the covariance that each step adds to the state."""
        return combine(lambda G, Qw: G @ Qw @ G.mT, self.noise_gain, self.process_noise)

    def scaled(self, part: float) -> Dynamics:
        """Return the system with this part of the prior mean and of the input."""
        return replace(self, prior_mean=part * self.prior_mean, input=part * self.input)


@record
class Sensing:
    """y(k) = H(k) x(k) + v(k). The noise is kept as a band, band[j, t] = R[j, j - t], so many sensors stack."""

    observation: Stepwise
    band: Stepwise

    @classmethod
    def of(cls, observation: Stepwise, noise: Stepwise) -> Sensing:
        return cls(observation, noise.map(_to_band))

    @classmethod
    def stack(cls, sensors: Sequence[Sensing]) -> Sensing:
        """Join sensors whose noises are independent."""
        reach = max(sensor.band.table.shape[2] for sensor in sensors)

        def join_bands(*bands: Array) -> Array:
            return np.hstack([np.pad(band, [(0, 0), (0, 0), (0, reach - band.shape[2])]) for band in bands])

        return cls(
            combine(lambda *rows: np.hstack(rows), *(sensor.observation for sensor in sensors)),
            combine(join_bands, *(sensor.band for sensor in sensors)),
        )

    @property
    def width(self) -> int:
        """The number of readings in a step."""
        return int(self.observation.table.shape[1])

    @property
    def noise(self) -> Stepwise:
        return self.band.map(_from_band)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean (steps, n) and the error covariance (steps, n, n) of a quantity at each step."""

    mean: Array
    compact_covariance: Stepwise

    @cached_property
    def covariance(self) -> Array:
        return self.compact_covariance.dense()

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each component, (steps, n)."""
        return np.sqrt(np.maximum(self.compact_covariance.diagonal(), 0.0))

    def __getitem__(self, steps: Steps) -> Estimate:
        return Estimate(self.mean[steps], self.compact_covariance[steps])


def factorise(covariances: Array) -> tuple[Array, Array]:
    """Write each matrix as a weighted sum of column * column'. Return columns (count, n, n) and weights.

    This is LDL' with pivoting. It keeps zeros, is blind to the units of each component, and gives weight 0
    to what is only rounding.
    """
    count, n, _ = covariances.shape
    original = np.diagonal(covariances, axis1=1, axis2=2)
    if np.count_nonzero(covariances) == np.count_nonzero(original):
        return np.tile(np.eye(n), (count, 1, 1)), np.maximum(original, 0.0)
    rest, each = covariances.copy(), np.arange(count)
    columns, weights = np.zeros((count, n, n)), np.zeros((count, n))
    taken = np.zeros((count, n), bool)
    for _ in range(n):
        left = np.diagonal(rest, axis1=1, axis2=2) / np.where(original > 0, original, 1.0)
        pivot = n - 1 - np.where(taken, -np.inf, left)[:, ::-1].argmax(axis=1)
        real = left[each, pivot] > 8 * n * EPSILON
        weight = np.where(real, rest[each, pivot, pivot], 0.0)
        column = np.where(taken | ~real[:, None], 0.0, rest[each, pivot]) / np.where(real, weight, 1)[:, None]
        column[each, pivot], taken[each, pivot] = 1.0, True
        columns[each, pivot], weights[each, pivot] = column, weight
        rest -= weight[:, None, None] * column[:, :, None] * column[:, None, :]
    return columns, weights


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


def regress(process_noise: Stepwise, cross: Stepwise, noise: Stepwise) -> tuple[Stepwise, Stepwise]:
    """Write v as C w plus an independent rest, where `cross` is E[w v']. Return C, and the rest's covariance."""
    Qw, S, R, index = aligned(process_noise, cross, noise)
    C = S.mT @ pseudo_inverse(Qw)
    return Stepwise(C, index), Stepwise(without_rounding(R - C @ S, np.diagonal(R, 0, 1, 2)), index)


def _to_band(noise: Array) -> Array:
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
