"""Work out, from the centre's own estimates, readings that would have given them.

With those it can fuse the steps again, after a late reading or a restart, though their nodes have since died.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.statespace import SMOOTHED_OUTPUTS
from ...estimation.fusion.inverse_free import equivalent_readings
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.standard import StandardScenario
from ...inputs.time.timeline import Timeline
from ..shares import held_gaps

_NARROW = 1e-4  # a prior's variance, as a part of one step's process noise
_FADED = 1e-11  # what is left of a decaying mode once no reading of it matters


class ByTerms(NamedTuple):
    """A round that was fused from terms, so that the centre has only zeros for some of its readings."""

    plan: Plan
    ticks: Sequence[int]
    filtered: Array


def recover(scenario: StandardScenario, rounds: Sequence[ByTerms]) -> Iterator[tuple[list[int], Array]]:
    """Yield ticks and their readings, with NaN for a gap."""
    start = 0
    for stop, timeline in enumerate((each.plan.timeline for each in rounds), 1):
        if stop == len(rounds) or rounds[stop].plan.timeline.first != timeline.first + timeline.steps:
            yield _recover_consecutive(scenario, rounds[start:stop])
            start = stop


def _recover_consecutive(scenario: StandardScenario, rounds: Sequence[ByTerms]) -> tuple[list[int], Array]:
    plan = replace(rounds[0].plan, timeline=Timeline.end_to_end([each.plan.timeline for each in rounds]))
    gaps, estimator = np.concatenate([held_gaps(each.plan) for each in rounds]), scenario.estimator(plan)
    dynamics, measurement = estimator.space.dynamics, estimator.measurement(plan.members)
    filtered = np.concatenate([each.filtered for each in rounds])
    readings = equivalent_readings(dynamics, measurement, ~gaps, filtered, plan.before)
    return [tick for each in rounds for tick in each.ticks], np.where(gaps, np.nan, readings)


def steps_by_readings(scenario: StandardScenario) -> float:
    """Return for how many of its first steps a run needs true readings, as recovered ones would not do."""
    model, fusion = scenario.model, scenario.fusion
    Phi, G = model.transition[0], model.noise_gain[0]
    Q = G @ model.process_noise[0] @ G.T
    smoothing = fusion.lag != 0 and any(output in SMOOTHED_OUTPUTS for output in fusion.outputs)
    fading = _steps_to_fade(Phi, Q, model.prior_covariance) if smoothing else 0
    if not scenario.clock.column:
        return fading
    # A late row may renumber the steps, and a recovered reading holds only for the matrices of its old step.
    by_step = any(len(sensor.observation) > 1 or len(sensor.noise) > 1 for sensor in scenario.sensors.values())
    if scenario.clock.irregular and (by_step or fading):
        return math.inf
    return max(
        fading, fusion.window if by_step else _steps_while_certain(Phi, Q, model.prior_covariance, fusion.window)
    )


def _steps_while_certain(Phi: Array, Q: Array, covariance: Array, window: int) -> int:
    """A reading of what is certain leaves no trace in the estimate. It would count if the run began earlier."""
    for step in range(min(len(Phi) + 1, window)):
        scale = np.sqrt(np.diag(covariance))
        if scale.all() and np.linalg.eigvalsh((covariance - _NARROW * Q) / np.outer(scale, scale))[0] > 1e-12:
            return step
        covariance = Phi @ covariance @ Phi.T + Q
    return window


def _steps_to_fade(Phi: Array, Q: Array, prior: Array) -> int:
    """A mode that decays with no noise soon moves the filter by less than rounding, yet still tells of its start."""
    reached, power = Q, Phi
    for _ in range(len(Phi).bit_length()):
        reached, power = reached + power @ reached @ power.T, power @ power
    scale = np.sqrt(np.where(np.diag(reached) > 0, np.diag(reached), np.diag(prior)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(reached / np.outer(scale, scale))
    unreached = vectors[:, values < 1e-13]
    rates = np.abs(np.linalg.eigvals(unreached.T @ (Phi * scale / scale[:, None]) @ unreached))
    slowest = rates[rates < 1 - 1e-4].max(initial=0.0)  # eigenvalues of 1 that repeat come out only so near to it
    return math.ceil(math.log(_FADED) / math.log(slowest)) if slowest > _FADED else 0
