"""A forward pass of one step that is laid out once and run again and again, as a control loop needs it."""

from typing import Any

import numpy as np

from ..algebra.covariance import factorise
from ..algebra.sequence import Array
from ..kernels.forward.sweep import Forward, Repeater
from ..models.discretisation import Sampled
from .filter_state import FilterState
from .forward_tables import forward_arrays
from .gating import Gating
from .innovations import Strays
from .kalman import SHARPEST_READING
from .statespace import FilterSetup

PLAIN, NOTABLE, DOUBTFUL = 0, 1, 2  # how a step went: see `Repeater.advance`
_MOVE = ("transition", "transition_rows", "noise_rows", "noise_weights")


class RepeatedPass:
    """`setup` is of one step that follows another, and no state may be unknown. Where readings have correlated
    noises, it holds only for the same gaps. `row` and `carried` are the caller's, and are read at each step.
    """

    def __init__(self, setup: FilterSetup, row: Array, carried: Array) -> None:
        assert setup.start
        self.gating: Gating | None = setup.gating
        given = (setup.space.dynamics, setup.measurement, setup.observed, setup.readings, setup.start, setup.gating)
        self._is_nonlinear = setup.space.dynamics.motion is not None
        arrays = forward_arrays(*given)
        own = [*_MOVE, "input", "readings", "observed", "given_noise_rows", "given_noise_weights"]
        own += ["pieces", "step_arguments", "precisions", "noise_band"]
        self._variances = setup.measurement.band.table[0, :, 0]
        self.arrays = arrays | {key: arrays[key].copy() for key in own if key in arrays}
        self.advance = Repeater(Forward(self.arrays, False, slice(0, 0)), row, carried, SHARPEST_READING).advance

    def take_move(self, factored: dict[str, Any]) -> None:
        """Go on with the transition and the process noise of another interval."""
        for key in _MOVE[2:] if self._is_nonlinear else _MOVE:
            self.arrays[f"given_{key}" if self._is_nonlinear else key][0] = factored[key][0]

    def take_variances(self, variances: Array) -> None:
        """Give the readings, whose noises must be independent, other variances where these are not 0."""
        arrays = self.arrays
        own = np.where(variances > 0, variances, self._variances)
        arrays["precisions"].fill(np.inf)
        np.divide(1.0, own, out=arrays["precisions"][0], where=own > 0)
        if "noise_band" in arrays:
            arrays["noise_band"][0, :, 0] = own

    def rejected(self) -> list[str]:
        found = self.gating.rejections(self.arrays["excess"]) if self.gating else {}
        return [name for name, each in found.items() if len(each.steps)]

    def strays(self, row: Array) -> Strays | None:
        astray = self.arrays.get("astray")
        return Strays(~np.isnan(row[None]), astray, self.gating.columns) if self.gating and astray is not None else None


class ChainMoves:
    """The move over any interval, scaled from that over 1, for a model that `chain_orders` accepts."""

    def __init__(self, orders: Array, unit: Sampled, rate: Array) -> None:
        columns, self._weights = factorise(unit.noise)
        apart, each = orders[:, None] - orders, np.broadcast_to(orders[:, None], columns.shape[1:])
        self._tables = np.stack([unit.transition[0].T, unit.transition[0], columns[0].T, unit.hold[0]])
        self._powers, self._rate = np.maximum(np.stack([apart.T, apart, each, apart + 1]), 0).astype(np.intp), rate
        self._exponents = np.arange(self._powers.max() + 1)

    def over(self, interval: float) -> tuple[dict[str, Any], Array]:
        """Return its tables as `Dynamics.factored` has them, and the input's gain."""
        tables = self._tables * (interval**self._exponents).take(self._powers)
        moves = {"transition": tables[:1], "transition_rows": tables[1:2], "noise_rows": tables[2:3]}
        return moves | {"noise_weights": interval * self._weights, "input": tables[3:] @ self._rate}, tables[3]


def carried_form(state: FilterState) -> Array:
    """Return a state as the kernel carries it: its factor, its mean and its peaks."""
    return np.concatenate([state.packed(), state.mean, state.peak])


def carried_state(carried: Array, n: int) -> FilterState:
    weights, mean, peak = carried[2 * n * n :].reshape(3, n).copy()
    return FilterState(mean, carried[: 2 * n * n].reshape(n, -1)[:, :n].copy(), weights, peak)
