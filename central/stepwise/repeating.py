"""The short way for a step that is like the one before: the same pass again, with a few of its numbers rewritten."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...estimation.algebra.blocks import slices
from ...estimation.algebra.sequence import Array
from ...estimation.core.filter_state import FilterState
from ...estimation.core.repeated import ChainMoves, RepeatedPass, carried_form, carried_state
from ...estimation.models.discretisation import chain_orders, discretise
from ...inputs.scenario.motion.model import CheckedModel
from ...inputs.scenario.standard import StandardScenario
from .general import Position, setup_of, steps_between

_KEPT = 64  # passes for patterns of gaps, and moves for intervals


def can_repeat(scenario: StandardScenario) -> bool:
    model, time = scenario.model, len(scenario.model.own_states)
    by_time = model.motion and model.motion.noise and model.motion.noise.function.uses(range(time, time + 1))
    return not (scenario.varies_by_step or model.pencil or scenario.clock.may_follow_calendar or by_time)


class Repeating:
    """It carries the filter's state from step to step, from `state` on. `row` has each step's readings."""

    def __init__(self, scenario: StandardScenario, row: Array, state: FilterState) -> None:
        self._scenario, self._row, self._irregular = scenario, row, scenario.clock.irregular
        self.size, self._carried = len(state.mean), carried_form(state)
        self.by_gaps = bool(scenario.correlations) or any(each.form.correlated for each in scenario.sensors.values())
        self._columns = slices({name: scenario.sensors[name].width for name in sorted(scenario.sensors)})
        self._chain = _chain_moves(scenario.model) if self._irregular else None
        self._passes: dict[bytes, RepeatedPass] = {}
        self._moves: dict[float, tuple[dict[str, Any], Array | None]] = {}
        self._moved: dict[RepeatedPass, tuple[float, bool]] = {}  # each one's interval, and if it had an input
        self._changes, self._had_variances = self._irregular or scenario.is_nonlinear, False

    @property
    def state(self) -> FilterState:
        return carried_state(self._carried, self.size)

    @state.setter
    def state(self, state: FilterState) -> None:
        self._carried[:] = carried_form(state)

    def prepared(
        self, last: Position, now: Position, inputs: Array | None, variances: Mapping[str, Array] | None
    ) -> RepeatedPass:
        """Return the pass of the step after `last`."""
        key = np.isnan(self._row).tobytes() if self.by_gaps else b""
        repeated = self._passes.get(key) or self._lay_out(key, last, now)
        if self._changes or inputs is not None:
            self._changes = True
            self._refresh(repeated, last, now, inputs)
        if variances or self._had_variances:
            given, self._had_variances = np.zeros(len(self._row)), bool(variances)
            for name, own in (variances or {}).items():
                given[self._columns[name]] = own
            repeated.take_variances(given)
        return repeated

    def _lay_out(self, key: bytes, last: Position, now: Position) -> RepeatedPass:
        if len(self._passes) == _KEPT:
            self._moved.pop(self._passes.pop(next(iter(self._passes))), None)
        row = self._row * 0 if self.by_gaps else np.zeros(len(self._row))
        setup = setup_of(self._scenario, steps_between(self._scenario, last, now), row[None], self.state)
        self._passes[key] = repeated = RepeatedPass(setup, self._row, self._carried)
        return repeated

    def _refresh(self, repeated: RepeatedPass, last: Position, now: Position, inputs: Array | None) -> None:
        """Write what changes from step to step into the pass's tables: the interval, the time and the input."""
        model, clock, arrays = self._scenario.model, self._scenario.clock, repeated.arrays
        has_dates = type(now.time) is int if self._irregular else clock.dates
        ticks = (model.unit or 1e9) if has_dates else 1
        interval = (now.time - last.time if self._irregular else clock.step) / ticks
        had = self._moved.get(repeated)
        if had != (interval, False) or inputs is not None:
            factored, hold = self._move(interval, last, now)
            if had is None or had[0] != interval:
                repeated.take_move(factored)
            if model.motion is None and inputs is None:
                arrays["input"][0] = factored["input"][0]
            elif model.motion is None and inputs is not None:
                arrays["input"][0, : len(inputs)] = inputs if hold is None else hold @ inputs
            self._moved[repeated] = interval, inputs is not None
        if "step_arguments" in arrays:
            assert isinstance(model.input, np.ndarray)
            named = (model.input[0] if inputs is None else inputs).tolist() if model.input_names else ()
            arrays["step_arguments"][0] = now.time / ticks, interval, *named
            if model.motion:
                arrays["pieces"][0] = last.time / ticks, interval, *named

    def _move(self, interval: float, last: Position, now: Position) -> tuple[dict[str, Any], Array | None]:
        """Return the tables of the move, and the input's gain if that is not the identity."""
        if self._chain and 1e-9 < interval < 1e9:  # so that no power of it overflows
            return self._chain.over(interval)
        scenario, model = self._scenario, self._scenario.model
        key = interval if model.motion is None or model.motion.noise else 0.0
        if key not in self._moves:
            if len(self._moves) == _KEPT:
                del self._moves[next(iter(self._moves))]
            setup = setup_of(scenario, steps_between(scenario, last, now), self._row[None] * 0, self.state)
            assert setup.space.dynamics.arrival
            seconds = np.array([interval * (model.unit or 1e9) / 1e9])
            hold = model.continuous.over(seconds).hold[0] if model.continuous else None
            self._moves[key] = setup.space.dynamics.arrival.factored, hold
        return self._moves[key]


def _chain_moves(model: CheckedModel) -> ChainMoves | None:
    if (continuous := model.continuous) is None:
        return None
    drift, density = continuous.drift, continuous.noise_gain @ continuous.density @ continuous.noise_gain.T
    if (orders := chain_orders(drift, density)) is None:
        return None
    assert isinstance(model.input, np.ndarray)
    return ChainMoves(orders, discretise(drift, density, np.ones(1)), model.input[0])
