"""The output `current`: what the centre knew at each step's own time, predicted up to that step."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..central.assessment.rows import ResultRows
from ..estimation.algebra.sequence import Array, MatrixSequence
from ..estimation.core.estimate import Estimate
from ..estimation.core.kalman import FilterState
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.rounds import readout
from ..inputs.scenario.standard import StandardScenario
from .history import Knowledge
from .schedule import Schedule

_SAME_INSTANT = 1e-9  # of the run's seconds, which are rounded in more than one way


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
    timeline, moves, last = plan.timeline, MoveQueue(), plan.steps - plan.forecast_steps - 1
    # The forecast's own steps are fused ahead of their time, from no more readings.
    located = ((each, int(timeline.locate(np.array([each.time]))[0][0])) for each in knowledge)
    news = chain(((each.second, step, each.state) for each, step in located if step <= last), [None])
    coming, known_step, state = next(news), 0, None
    for part in ResultRows(timeline, 1, len(scenario.states)).parts():
        dynamics = scenario.estimator(scenario.plan(plan.fusion, part)).space.dynamics
        state, n = state or FilterState.prior(dynamics), dynamics.states
        into = dynamics.arrival or dynamics  # the first part has no move into its first step
        Phi, b, Q, shift = into.transition, into.inputs, into.state_noise, 0 if dynamics.arrival else 1
        means, covariances = np.empty((part.steps, n)), np.empty((part.steps, n, n))
        seconds = schedule.second(part.instants) * (1 + _SAME_INSTANT)
        for row, second in enumerate(seconds.tolist()):
            step, i = part.first + row, row - shift
            if step:
                moves.append(Move(Phi.table[Phi.index[i]], b[i], Q.table[Q.index[i]]))
            while coming and coming[0] <= second and coming[1] <= step:
                (_, known_step, state), coming = coming, next(news)
            moves.keep_last(step - known_step)
            means[row], covariances[row] = moves.predict(state)
        whole = Estimate(means, MatrixSequence.over(part.steps, (covariances + covariances.mT) / 2))
        yield part.first, readout(scenario).read("filtered", whole)
