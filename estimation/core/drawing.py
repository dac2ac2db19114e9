"""Simulate a nonlinear motion, with the very moves that the filter makes."""

import numpy as np

from ..algebra.sequence import Array
from ..errors import IllConditioned
from ..kernels.forward.sweep import draw_path
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from .gating import Gating
from .kalman import ForwardPass


def drawn_path(dynamics: Dynamics, gating: Gating, start: Array, normals: Array) -> Array:
    """Return the state at each step, (steps, n). `normals` has n standard normal draws for each move."""
    steps, n = dynamics.steps, dynamics.states
    nothing = MeasurementModel.of_nothing(steps, n)
    forward = ForwardPass(
        dynamics, nothing, np.empty((steps, 0), bool), np.empty((steps, 0)), gating=gating, smoothing=False
    )
    path = np.empty((steps, n))
    path[0] = start
    with np.errstate(all="ignore"):
        reached = draw_path(forward.sweep, np.ascontiguousarray(normals), path)
    try:
        forward.check(reached)
    except IllConditioned as error:
        raise IllConditioned(f"in the simulation, {error}") from error.__cause__
    return path
