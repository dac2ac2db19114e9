"""The output `current`: what the centre knew at each step's own time, predicted up to that step."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from ..central.assessment.rows import ResultRows
from ..estimation.algebra.sequence import Array, MatrixSequence
from ..estimation.core.estimate import Estimate
from ..estimation.core.filter_state import FilterState
from ..estimation.models.dynamics import Dynamics
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.rounds import readout
from ..inputs.scenario.standard import StandardScenario
from .history import Knowledge
from .schedule import Schedule

_SAME_INSTANT = 1e-9  # of the run's seconds, which are rounded in more than one way
_Known: TypeAlias = tuple[int, FilterState | None]  # the latest step that the centre had fused, and its state there


class Move(NamedTuple):
    """x' = transition x + input + w, where w has the covariance `noise`."""

    transition: Array
    input: Array
    noise: Array

    def then(self, later: "Move") -> "Move":
        Phi = later.transition
        return Move(Phi @ self.transition, Phi @ self.input + later.input, Phi @ self.noise @ Phi.T + later.noise)


class MoveQueue:
    """The moves from the centre's latest step to the present one.

    They are kept as two stacks of partial products, so that a step costs the same however far the centre is behind.
    """

    def __init__(self) -> None:
        self._older: list[Move] = []  # each leads from its own step to the first of the newer ones; the oldest is last
        self._newer: list[Move] = []
        self._all_newer: Move | None = None

    def __len__(self) -> int:
        return len(self._older) + len(self._newer)

    def append(self, move: Move) -> None:
        self._newer.append(move)
        self._all_newer = self._all_newer.then(move) if self._all_newer else move

    def keep_last(self, count: int) -> None:
        if count < len(self._newer):
            kept, self._older, self._newer, self._all_newer = self._newer[len(self._newer) - count :], [], [], None
            for move in reversed(kept):
                self._older.append(move.then(self._older[-1]) if self._older else move)
        del self._older[count - len(self._newer) :]

    def predict(self, state: FilterState) -> tuple[Array, Array]:
        # The factor moves, and not the covariance, in which an infinite variance would swamp the others.
        mean, factor, noise = state.mean, state.columns.T, None
        for Phi, b, Q in filter(None, (*self._older[-1:], self._all_newer)):
            mean, factor, noise = Phi @ mean + b, Phi @ factor, Q if noise is None else Phi @ noise @ Phi.T + Q
        covariance = (factor * state.weights) @ factor.T
        return mean, covariance if noise is None else covariance + noise


def current_estimates(
    scenario: StandardScenario, plan: Plan, schedule: Schedule, knowledge: Iterator[Knowledge]
) -> Iterator[tuple[int, Estimate]]:
    """Yield a step, and the estimates from there on. Until its first estimate, the centre knows the prior."""
    timeline, last = plan.timeline, plan.steps - plan.forecast_steps - 1
    # The forecast's own steps are fused ahead of their time, from no more readings.
    located = ((each, int(timeline.locate(np.array([each.time]))[0][0])) for each in knowledge)
    news = chain(((each.second, step, each.state) for each, step in located if step <= last), [None])
    coming, moves = next(news), MoveQueue()
    latest: _Known = 0, None
    for part in ResultRows(timeline, 1, len(scenario.states)).parts():
        known, seconds = [], schedule.second(part.instants) * (1 + _SAME_INSTANT)
        for step, second in enumerate(seconds.tolist(), part.first):
            while coming and coming[0] <= second and coming[1] <= step:
                latest, coming = coming[1:], next(news)
            known.append(latest)
        if scenario.model.motion:
            means, covariances = _by_the_filter(scenario, plan, part.first, known)
        else:
            dynamics = scenario.estimator(scenario.plan(plan.fusion, part)).space.dynamics
            means, covariances = _by_moves(dynamics, moves, part.first, known)
        whole = Estimate(means, MatrixSequence.over(part.steps, (covariances + covariances.mT) / 2))
        yield part.first, readout(scenario).read("filtered", whole)


def _by_moves(dynamics: Dynamics, moves: MoveQueue, first: int, known: Sequence[_Known]) -> tuple[Array, Array]:
    prior, n = FilterState.prior(dynamics), dynamics.states
    into = dynamics.arrival or dynamics  # the first part has no move into its first step
    Phi, b, Q, shift = into.transition, into.inputs, into.state_noise, 0 if dynamics.arrival else 1
    means, covariances = np.empty((len(known), n)), np.empty((len(known), n, n))
    for row, (known_step, state) in enumerate(known):
        step, i = first + row, row - shift
        if step:
            moves.append(Move(Phi.table[Phi.index[i]], b[i], Q.table[Q.index[i]]))
        moves.keep_last(step - known_step)
        means[row], covariances[row] = moves.predict(state or prior)
    return means, covariances


def _by_the_filter(scenario: StandardScenario, plan: Plan, first: int, known: Sequence[_Known]) -> tuple[Array, Array]:
    """Nonlinear moves do not compose, so each state that the centre had is filtered on without readings."""
    means, covariances, step = [], [], first
    for (known_step, state), alike in groupby(known):
        start, stop = known_step + (state is not None), step + len(list(alike))
        if state and step == known_step:
            means.append(state.mean[None])
            covariances.append((state.columns.T * state.weights @ state.columns)[None])
        if start < stop:
            estimator = scenario.estimator(scenario.plan(plan.fusion, plan.timeline.part(start, stop)))
            nothing = np.empty((stop - start, 0))
            ahead = estimator.setup([], nothing.astype(bool), nothing, state).filter(smoothing=False).filtered
            wanted = ahead[max(step - start, 0) :]
            means.append(wanted.mean)
            covariances.append(wanted.compact_covariance.dense())
        step = stop
    return np.concatenate(means), np.concatenate(covariances)
