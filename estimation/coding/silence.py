"""Han, Mo, Wu, Weerakkody, Sinopoli and Shi's stochastic trigger: a node stays silent where its reading is no news.

Both ends run one filter on what has been sent. With e the reading less that filter's prediction, the node is silent
with the probability exp(-e' inv(R) e / (2 trigger^2)). A silence then has the likelihood of the prediction being read
with the noise R (1 + trigger^2), whatever the prediction is.
"""

from typing import Any

import numpy as np

from ..algebra.covariance import UNKNOWN
from ..algebra.sequence import Array, Mask, MatrixSequence
from ..core.filter_state import FilterState
from ..core.gating import GatedSensor, Gating, Rejections
from ..core.kalman import run_filter
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel


class _Trigger(Gating):
    """The kernel takes a row as silent if e' inv(R) e is below its threshold."""

    def __init__(self, width: int, thresholds: Array, trigger: float) -> None:
        super().__init__([GatedSensor("", slice(0, width), None)], {"": slice(0, width)})
        self._more = {"thresholds": thresholds, "silence": 1 / (1 + trigger**2)}

    def tables(self, scalars: dict[str, Any], readings: Array) -> dict[str, Any]:
        precisions = {"precisions": scalars["precisions"].copy(), "sent_precisions": scalars["precisions"]}
        return super().tables(scalars, readings) | self._more | precisions

    def rejections(self, excess: Array) -> dict[str, Rejections]:
        return {"": Rejections(np.flatnonzero(excess), np.empty(0))}


class ReadingPredictor:
    """The filter that both ends run. It starts from knowing nothing, so they need agree on no state."""

    def __init__(self, observation: Array, noise: Array, trigger: float) -> None:
        self._observation, self._noise, self._trigger, n = observation, noise, trigger, observation.shape[1]
        self._state = FilterState(np.zeros(n), np.eye(n), np.full(n, UNKNOWN), np.zeros(n))

    def decide(self, moves: Dynamics, readings: Array, draws: Array) -> Mask:
        """Return which rows are silent. `moves` lead to each, and `draws` are uniform on [0, 1)."""
        return self._run(moves, readings, -2 * self._trigger**2 * np.log1p(-draws))[0]

    def predict(self, moves: Dynamics, readings: Array, silent: Mask) -> Array:
        """Return the readings that the silent rows stand for. In those, `readings` shows only the gaps."""
        return self._run(moves, readings, np.where(silent, np.inf, 0.0))[1] @ self._observation.T

    def _run(self, moves: Dynamics, readings: Array, thresholds: Array) -> tuple[Mask, Array]:
        steps, width = readings.shape
        sensor = MeasurementModel.of(
            *(MatrixSequence.over(steps, each[None]) for each in (self._observation, self._noise))
        )
        trigger = _Trigger(width, thresholds, self._trigger)
        settings: dict[str, Any] = {"smoothing": False, "filtered_covariance": False, "gating": trigger}
        result = run_filter(moves, sensor, ~np.isnan(readings), readings, resume=self._state, **settings)
        self._state, silent = result.end, np.zeros(steps, bool)
        silent[result.rejections[""].steps] = True
        return silent, result.filtered.mean  # a silence leaves the mean at its prediction
