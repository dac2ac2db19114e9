"""A filter's state between calls, and the choice of the way by which each step goes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...estimation.algebra.covariance import DIFFUSE
from ...estimation.algebra.sequence import Array
from ...estimation.core.divergence import DivergenceWatch
from ...estimation.core.filter_state import FilterState
from ...estimation.core.repeated import DOUBTFUL, NOTABLE
from ...estimation.models.angles import within_one_turn
from ...inputs.scenario.standard import StandardScenario
from .general import Position, filter_to, setup_of, steps_between
from .repeating import Repeating, can_repeat


class Stepwise:
    """`row` takes the readings of the next step, as a node would send them, with NaN for a gap."""

    def __init__(self, scenario: StandardScenario) -> None:
        self.scenario, self._can_repeat = scenario, can_repeat(scenario)
        self.row = np.full(sum(each.width for each in scenario.sensors.values()), np.nan)
        self.rejected: list[str] = []
        self.diverged: dict[str, int] = {}  # what the latest step has newly shown
        self._watch, self._n, self._turns = DivergenceWatch(), len(scenario.states), scenario.model.turns
        self._state: FilterState | None = None
        self._repeating: Repeating | None = None
        self._carrier: Repeating | None = None  # the same, while it has the state

    @property
    def state(self) -> FilterState | None:
        return self._carrier.state if self._carrier else self._state

    @state.setter
    def state(self, state: FilterState | None) -> None:
        self._state, self._carrier = state, None
        if state and self._can_repeat and state.weights.max() < DIFFUSE:
            self._carrier = self._repeating = self._repeating or Repeating(self.scenario, self.row, state)
            self._carrier.state = state

    def state_size(self, origin: int | float) -> int:
        """The filter's state may hold more than the model's."""
        first = steps_between(self.scenario, None, Position(0, origin, origin))
        return setup_of(self.scenario, first, np.full((1, len(self.row)), np.nan), None).space.dynamics.states

    def advance(
        self, last: Position | None, now: Position, inputs: Array | None, noises: Mapping[str, Array] | None
    ) -> tuple[Array, Array]:
        """Go from `last` to `now` and take `row`. Return the mean and the covariance. An error changes nothing.

        `inputs` takes the place of the model's input on the way, and `noises` that of some sensors' noise: a
        covariance (1, m, m), or positive variances (m,).
        """
        carrier = self._carrier
        if noises and carrier and (carrier.by_gaps or any(each.ndim > 1 for each in noises.values())):
            carrier = None
        if carrier and last and now[0] == last[0] + 1:
            repeated, size = carrier.prepared(last, now, inputs, noises), carrier.size
            mean, covariance = np.empty(size), np.empty((size, size))
            if (outcome := repeated.advance(mean, covariance)) != DOUBTFUL:
                if outcome == NOTABLE or self.rejected or self._watch.is_waiting:
                    self.rejected = repeated.rejected()
                    self.diverged = self._watch.see(now.step, repeated.strays(self.row))
                if size > self._n:  # the process noise is part of the filter's state
                    mean, covariance = mean[: self._n].copy(), covariance[: self._n, : self._n].copy()
                return mean if self._turns is None else within_one_turn(mean, self._turns), covariance
            if (calls := repeated.arrays.get("calls")) and calls.raised:
                calls.complaint()  # which lets Ctrl-C through. The general way finds the words for anything else
        steps = steps_between(self.scenario, last, now)
        result, mean, covariance = filter_to(self.scenario, self._before(last, now), steps, self.row, inputs, noises)
        self.state, self.diverged = result.end, self._watch.see(now.step, result.strays)
        self.rejected = [name for name, each in result.rejections.items() if len(each.steps)]
        return mean, covariance

    def predict(self, last: Position | None, then: Position, inputs: Array | None) -> tuple[Array, Array]:
        steps, nothing = steps_between(self.scenario, last, then), np.full_like(self.row, np.nan)
        return filter_to(self.scenario, self._before(last, then), steps, nothing, inputs, None)[1:]

    def _before(self, last: Position | None, now: Position) -> FilterState | None:
        """At the same step again, no move comes before the readings."""
        state = self.state
        return replace(state, at_prior=True) if state and last and last.step == now.step else state
