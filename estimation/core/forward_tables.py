"""Lay out the arrays that the forward kernel reads and writes."""

from typing import Any

import numpy as np

from ..algebra.covariance import DIFFUSE
from ..algebra.sequence import Array, Mask, delayed
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from .filter_state import FilterState
from .gating import Gating
from .readings import as_scalars

_NO_MATRICES = np.empty((0, 0, 0))


def forward_arrays(
    dynamics: Dynamics,
    measurement: MeasurementModel,
    observed: Mask,
    readings: Array | None,
    start: FilterState,
    gating: Gating | None,
    smoothing: bool = False,
    filtered_covariance: bool = True,
    wanted: int = 0,
    predicted: bool = False,
) -> dict[str, Any]:
    """Return the forward kernel's inputs and outputs by name. An output that is not wanted has no rows."""
    steps, n = dynamics.steps, dynamics.states
    with_means, kept = (0 if readings is None else steps), (steps if smoothing else 0)
    arrays = _moves(dynamics, start.at_prior) | as_scalars(measurement, observed, readings, gating)
    if gating and gating.linearisation:
        moves = dynamics if start.at_prior else dynamics.arrival or dynamics
        arrays |= gating.function_tables(moves, measurement, predicted)
        arrays |= _single_move(arrays, steps, n) if dynamics.motion else {}
    elif dynamics.motion:
        raise ValueError("a nonlinear motion needs a linearisation")
    arrays |= {
        "diffuse": dynamics.is_diffuse and start.weights.max() >= DIFFUSE,
        "state": np.array(start.mean),
        "peak": np.maximum(start.peak, arrays["peak"]),
        "floor": np.array([np.inf] * n),
        "index": np.empty(steps, np.int32),
        "covariance": np.empty((steps if filtered_covariance else 0, n, n)),
        "smoother_gain": _NO_MATRICES,
        "information_vector": _NO_MATRICES,
        "basis": np.empty((kept, n, n)),
        "spread": np.empty((kept, n)),
        "link": np.empty((kept, n, n)),
        "remainder": np.empty((kept + 1, n, n)),  # the extra row lets the smoother work in place
        "response": np.empty((steps if wanted else 0, n + wanted, 2 * n)),
        "mean": np.empty((with_means, n)),
        "shift": np.empty((min(with_means, kept) + 1, n)),
        "nis": np.empty(with_means),
    }
    arrays["remainder"][0] = 0.0  # no step comes before step 0
    if arrays["any_exact"]:  # noise-free readings are compared with the prior's variances too
        arrays["peak"] = np.maximum(arrays["peak"], start.weights * (start.weights < DIFFUSE) @ start.columns**2)
    return arrays


def _moves(dynamics: Dynamics, at_prior: bool) -> dict[str, Any]:
    """Tabulate, for each step, the transition and the factored process noise that lead to it."""
    if not at_prior:
        return (dynamics.arrival or dynamics).factored
    if dynamics.motion:  # the kernel counts those moves from step 0
        return dynamics.factored
    tables = dynamics.factored
    varying = [key for key, table in (("moves", "transition"), ("input", "input")) if len(tables[table]) > 1]
    return tables | {key: delayed(0, tables[key]) for key in varying}


def _single_move(moves: dict[str, Any], steps: int, n: int) -> dict[str, Any]:
    """Return the tables of a move that the kernel rewrites at each step, and the process noise as it is given."""
    return {
        "noise_index": moves["moves"],
        "given_noise_rows": moves["noise_rows"],
        "given_noise_weights": moves["noise_weights"],
        "moves": np.zeros(steps, np.int32),
        "transition": np.zeros((1, n, n)),
        "transition_rows": np.eye(n)[None],
        "noise_rows": np.zeros((1, n, n)),
        "noise_weights": np.zeros((1, n)),
        "input": np.zeros((1, n)),
    }
