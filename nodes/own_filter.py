"""A node's own filter from round to round. It is never reset, and goes on through the steps that it misses."""

from dataclasses import replace

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.core.filter_state import FilterState
from ..inputs.scenario.plan import Plan, Round
from ..inputs.scenario.standard import StandardScenario
from ..inputs.time.timeline import Timeline

_STEPS_AT_ONCE = 4096


class OwnFilter:
    """States are known by their times, as a late reading may renumber the steps.

    A node that has none, as after a restart, takes the centre's. In a linear model, any gives the same fused estimate.
    """

    def __init__(self, scenario: StandardScenario, name: str) -> None:
        self._scenario, self._name = scenario, name
        self._states: list[tuple[int | float, FilterState]] = []  # before the latest two rounds, and after them
        self.latest: tuple[Timeline, FilterState] | None = None  # the latest round's steps, and the state after them

    def before(self, plan: Plan) -> FilterState | None:
        """Return the state from which to run a round, which may be one of the latest two again."""
        timeline = plan.timeline
        if not timeline.first:
            self._states = []
            return None
        previous, slack = _previous_time(timeline), timeline.clock.step / 2
        earlier = [(time, state) for time, state in self._states if time - previous <= slack]
        if not earlier:
            state = plan.before or self._from_the_prior(plan)
        elif previous - earlier[-1][0] > slack:
            state = self._without_readings(plan, *earlier[-1])
        else:
            state = earlier[-1][1]
        self._states = [*(each for each in earlier[-2:] if previous - each[0] > slack), (previous, state)]
        return state

    def after(self, plan: Plan, state: FilterState) -> None:
        self._states.append((plan.timeline.time_at(plan.steps - 1), state))
        self.latest = plan.timeline, state

    def catch_up(self, plan: Plan, readings: Array) -> None:
        """Take the readings of steps that were fused without this node, unless the filter is past them."""
        timeline = plan.timeline
        if self._states and self._states[-1][0] - timeline.time_at(0) >= -timeline.clock.step / 2:
            return
        if self._states or not timeline.first or (timeline.stamps is None and timeline.first <= _STEPS_AT_ONCE):
            self.after(plan, self._run(plan, timeline, self.before(plan), readings))

    def _from_the_prior(self, plan: Plan) -> FilterState:
        if plan.timeline.stamps is not None:  # the steps so far are not known here
            return replace(FilterState.prior(self._scenario.estimator(plan).space.dynamics), at_prior=False)
        return self._predict(plan, 0, None)

    def _without_readings(self, plan: Plan, time: int | float, state: FilterState) -> FilterState:
        timeline = plan.timeline
        if timeline.stamps is None:
            missed = round((_previous_time(timeline) - time) / timeline.clock.step)
            return self._predict(plan, timeline.first - missed, state)
        stamp = np.array([timeline.previous], timeline.stamps.dtype)
        leap = replace(timeline, steps=1, stamps=stamp, first=max(timeline.first - 1, 1), previous=time)
        return self._run(plan, leap, state)

    def _predict(self, plan: Plan, start: int, state: FilterState | None) -> FilterState:
        for first in range(start, plan.timeline.first, _STEPS_AT_ONCE):
            steps = min(plan.timeline.first - first, _STEPS_AT_ONCE)
            state = self._run(plan, replace(plan.timeline, steps=steps, first=first), state)
        assert state
        return state

    def _run(
        self, plan: Plan, steps: Timeline, start: FilterState | None, readings: Array | None = None
    ) -> FilterState:
        estimator = self._scenario.estimator(replace(plan, timeline=steps, round=Round()))
        if readings is None:
            readings = np.full((steps.steps, estimator.system.width(self._name)), np.nan)
        return estimator.setup([self._name], ~np.isnan(readings), readings, start).filter(smoothing=False).end


def _previous_time(timeline: Timeline) -> int | float:
    return timeline.time_at(-1) if timeline.previous is None else timeline.previous
