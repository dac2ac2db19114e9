"""Set up and filter any step of any model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.filter_state import FilterState
from ...estimation.core.kalman import FilterResult
from ...estimation.core.statespace import FilterSetup
from ...estimation.models.measurement import MeasurementModel
from ...inputs.scenario.estimator import Estimator
from ...inputs.scenario.plan import Plan, Round
from ...inputs.scenario.standard import StandardScenario
from ...inputs.tables.recording import Recording
from ...inputs.time.timeline import Timeline

_STEPS_AT_ONCE = 4096  # of a stretch without readings


class Position(NamedTuple):
    """Where a filter stands. Times are in nanoseconds for dates."""

    step: int
    time: int | float
    origin: int | float


def filter_to(
    scenario: StandardScenario,
    state: FilterState | None,
    steps: Timeline,
    row: Array,
    inputs: Array | None,
    noises: Mapping[str, Array] | None,
) -> tuple[FilterResult, Array, Array]:
    """Go through `steps`, of which the last has `row`. Return its pass, its mean and its covariance."""
    if inputs is not None:
        scenario = replace(scenario, model=replace(scenario.model, input=inputs[None]))
    length = 1 if scenario.model.pencil else _STEPS_AT_ONCE
    for start in range(0, steps.steps - 1, length):
        part = steps.part(start, min(start + length, steps.steps - 1))
        state = setup_of(scenario, part, np.full((part.steps, len(row)), np.nan), state).filter(smoothing=False).end
    if noises:
        whole = {name: noise if noise.ndim > 1 else np.diag(noise)[None] for name, noise in noises.items()}
        own = {name: replace(scenario.sensors[name], noise=noise) for name, noise in whole.items()}
        scenario = replace(scenario, sensors=scenario.sensors | own)
    setup = setup_of(scenario, steps.part(steps.steps - 1, steps.steps), row[None].copy(), state)
    result = setup.filter(smoothing=False)
    estimate = setup.space.read("filtered", result.filtered)
    return result, estimate.mean[0], estimate.covariance[0]


def steps_between(scenario: StandardScenario, last: Position | None, now: Position) -> Timeline:
    """Return those after `last` up to `now`, or only `now` if they are the same."""
    clock, first = scenario.clock, min(last.step + 1, now.step) if last else 0
    if not clock.irregular:
        return Timeline(clock, now.origin, now.step + 1 - first, None, first, None, True)
    previous = None if last is None else last.time - (last.step == now.step)  # with no move, any earlier time does
    return replace(Timeline.at(clock, np.array([now.time])), first=now.step, previous=previous, is_part=True)


def setup_of(scenario: StandardScenario, steps: Timeline, rows: Array, state: FilterState | None) -> FilterSetup:
    if scenario.model.pencil:
        return _descriptor_setup(scenario, steps, rows, state)
    return _setup(scenario, steps, rows, state)


def _setup(scenario: StandardScenario, steps: Timeline, rows: Array, state: FilterState | None) -> FilterSetup:
    plan = Plan(scenario.topology, scenario.fusion, steps, (), Round())
    return Estimator(scenario.system(plan), plan).setup(plan.members, ~np.isnan(rows), rows, state)


def _descriptor_setup(scenario: StandardScenario, step: Timeline, row: Array, state: FilterState | None) -> FilterSetup:
    """Its estimators know no rounds. So set up a short run from the step before, and cut this step out of it."""
    model, here = scenario.model, int(step.first > 0)
    assert model.pencil
    by_paper = scenario.fusion.estimator != "conditional-mean"
    numbers = np.arange(step.first - here, step.first + 1 + model.pencil.index * (not by_paper))

    def near(stack: Array) -> Array:
        return stack if len(stack) == 1 else stack[np.minimum(numbers, len(stack) - 1)]

    scenario.check_reach(step)
    inputs = model.input if isinstance(model.input, Recording) else near(model.input)
    short = replace(
        scenario,
        model=replace(model, process_noise=near(model.process_noise), input=inputs),
        sensors={
            name: replace(each, observation=near(each.observation), noise=near(each.noise))
            for name, each in scenario.sensors.items()
        },
        correlations=tuple(replace(each, covariance=near(each.covariance)) for each in scenario.correlations),
    )
    rows, own = np.full((len(numbers), row.shape[1]), np.nan), slice(here, here + 1)
    rows[here] = row[0]
    run = Timeline(step.clock, step.time_at(-here), len(numbers))
    whole = _setup(short, run, rows, None)
    space, observation, band = whole.space, whole.measurement.observation, whole.measurement.band
    offset = None if space.offset is None else space.offset[own]
    assert whole.readings is not None
    return FilterSetup(
        replace(space, dynamics=space.dynamics.only(here), offset=offset),
        MeasurementModel(observation[own], band[own]),
        whole.observed[own],
        whole.readings[own],
        start=state,
    )
