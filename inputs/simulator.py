"""Draw a truth and readings from the model. Each draw has its own stream, so every process gets the same."""

from __future__ import annotations

import numpy as np

from ..estimation.stepwise import Array, Stepwise, delayed
from ..estimation.system import Dynamics, IllConditioned, Sensing, square_root
from .schema import SimulateSpec


def simulate_truth(dynamics: Dynamics, spec: SimulateSpec) -> Array:
    random = np.random.default_rng([spec.seed, 0])
    start = dynamics.prior_mean + _draw(random, Stepwise.over(1, dynamics.prior_covariance[None]))[0]
    pushes = dynamics.noise_gain @ _draw(random, dynamics.process_noise) + dynamics.input
    truth = dynamics.transition.run_forward(delayed(start, pushes))
    if not np.isfinite(truth[-1]).all():
        raise IllConditioned("the simulated state overflows, as the model has a growing mode. Simulate fewer steps")
    return truth


def simulate_readings(truth: Array, sensing: Sensing, spec: SimulateSpec, name: str) -> Array:
    random = np.random.default_rng([spec.seed, 1, *name.encode()])
    readings = sensing.observation @ truth + _draw(random, sensing.noise)
    if spec.gaps:
        readings[random.random(readings.shape) < spec.gaps] = np.nan
    return readings


def _draw(random: np.random.Generator, covariance: Stepwise) -> Array:
    return covariance.map(square_root) @ random.standard_normal((len(covariance), covariance.table.shape[1]))
