"""Cut a system into parts that nothing couples, such as the axes of a motion, and join their estimates.

A step costs the cube of the number of states, so the parts together cost far less than the whole.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..algebra.sequence import Array, Mask, MatrixSequence, aligned
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from ..record import record
from .estimate import Estimate
from .filter_state import FilterState

Indices: TypeAlias = NDArray[np.intp]

_FEWEST_STATES = 7  # the loops for fewer are specialised, and as fast as their parts
_BEST_SIZE = 4  # the size of part that takes the least time for each state


@record
class Part:
    states: Indices
    readings: Indices

    def dynamics(self, whole: Dynamics) -> Dynamics:
        states, gain = self.states, whole.noise_gain
        drives = gain.table[:, states].any(axis=(0, 1))
        sources = np.flatnonzero(drives) if drives.any() else np.arange(1)
        return Dynamics(
            _block(whole.transition, states, states),
            _block(gain, states, sources),
            _block(whole.process_noise, sources, sources),
            whole.input[:, states],
            whole.prior_mean[states],
            whole.prior_covariance[np.ix_(states, states)],
            whole.arrival and self.dynamics(whole.arrival),
        )

    def state(self, whole: FilterState) -> FilterState:
        own = self.states
        return FilterState(
            whole.mean[own], whole.columns[np.ix_(own, own)], whole.weights[own], whole.peak[own], whole.at_prior
        )

    def measurement(self, whole: MeasurementModel) -> MeasurementModel:
        observation = _block(whole.observation, self.readings, self.states)
        return MeasurementModel(observation, _block(whole.band, self.readings, np.arange(1)))


def independent_parts(
    dynamics: Dynamics, measurement: MeasurementModel, start: FilterState | None = None
) -> list[Part]:
    """Return two or more parts, or none where the system is better solved whole."""
    if dynamics.states < _FEWEST_STATES or measurement.band.table.shape[2] > 1:
        return []
    sees = np.asarray(measurement.observation.table.any(axis=0))
    coupled = dynamics.transition.table.any(axis=0) | dynamics.state_noise.table.any(axis=0)
    coupled |= (dynamics.prior_covariance != 0) | (sees.T.astype(np.float32) @ sees > 0)
    if start is not None:
        coupled |= start.columns != 0
    groups: list[Mask] = []
    for component in sorted(_components(coupled | coupled.T), key=np.count_nonzero):
        if groups and np.count_nonzero(groups[-1] | component) <= _BEST_SIZE:
            groups[-1] |= component
        else:
            groups.append(component)
    first_seen = sees.argmax(axis=1)  # a reading of no state goes with state 0, as it still counts in the fit
    parts = [Part(np.flatnonzero(group), np.flatnonzero(group[first_seen])) for group in groups]
    return parts if len(parts) > 1 else []


def joined(parts: Sequence[Part], estimates: Sequence[Estimate]) -> Estimate:
    *tables, index = aligned(*(each.compact_covariance for each in estimates))
    mean = joined_vectors(parts, [each.mean for each in estimates])
    return Estimate(mean, MatrixSequence(joined_matrices(parts, tables), index))


def joined_vectors(parts: Sequence[Part], vectors: Sequence[Array]) -> Array:
    whole = np.empty((*vectors[0].shape[:-1], sum(len(part.states) for part in parts)))
    for part, each in zip(parts, vectors, strict=True):
        whole[..., part.states] = each
    return whole


def joined_matrices(parts: Sequence[Part], matrices: Sequence[Array]) -> Array:
    n = sum(len(part.states) for part in parts)
    whole = np.zeros((*matrices[0].shape[:-2], n, n))
    for part, each in zip(parts, matrices, strict=True):
        whole[..., part.states[:, None], part.states] = each
    return whole


def _components(coupled: Mask) -> Iterator[Mask]:
    left = np.ones(len(coupled), bool)
    while left.any():
        before, newest = left.copy(), np.arange(len(left)) == left.argmax()
        while newest.any():
            left &= ~newest
            newest = coupled[newest].any(axis=0) & left
        yield before & ~left


def _block(matrices: MatrixSequence, rows: Indices, columns: Indices) -> MatrixSequence:
    return matrices.map(lambda table: np.ascontiguousarray(table[:, rows[:, None], columns]))
