"""A node's store of information from every origin, and the Kalman filter over what it holds so far."""

from dataclasses import replace

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...estimation.core.filter_state import FilterState
from ...estimation.core.kalman import FilterResult
from ...estimation.fusion.information import check_information, filter_pairs
from ...estimation.models.dynamics import Dynamics


class InformationStore:
    """Each origin's information pairs, from step 0 up to its version, so that nothing can be counted twice."""

    def __init__(self, dynamics: Dynamics, origins: int) -> None:
        self._dynamics = dynamics
        self.pairs = np.zeros((origins, dynamics.steps, dynamics.states, dynamics.states + 1))
        self.versions = np.zeros(origins, np.int64)
        self._settled = 0  # the steps that have every origin's pair, and are not filtered again
        self._saved: FilterState | None = None
        self._last_settled: Estimate | None = None

    def store(self, origin: int, first: int, pairs: Array) -> None:
        """Keep the pairs of the steps from `first` on, if they are news and leave no hole."""
        if first <= self.versions[origin] < first + len(pairs):
            self.pairs[origin, first : first + len(pairs)] = pairs
            self.versions[origin] = first + len(pairs)

    def latest(self, steps: int) -> Estimate:
        """Return the filtered estimate of step `steps` - 1. Late pairs are allowed for by going back."""
        if (complete := int(self.versions.min())) > self._settled:
            filter_result = self._filter(complete)
            self._settled, self._saved, self._last_settled = complete, filter_result.end, filter_result.filtered[-1:]
        if self._last_settled is not None and steps == self._settled:
            return self._last_settled
        return self._filter(steps).filtered[-1:]

    def whole(self, smoothing: bool) -> FilterResult:
        total = self.pairs.sum(axis=0)
        filter_result = filter_pairs(self._dynamics, total, smoothing=smoothing)
        check_information(total, filter_result.filtered)
        return filter_result

    def _filter(self, stop: int) -> FilterResult:
        start, model = self._settled, self._dynamics
        moves = slice(start - 1, stop - 1) if start else slice(0, stop)  # a resumed filter takes those *to* its steps
        matrices = {key: getattr(model, key)[moves] for key in ("transition", "noise_gain", "process_noise")}
        part = replace(model, input=model.inputs[moves], **matrices)
        return filter_pairs(part, self.pairs[:, start:stop].sum(axis=0), resume=self._saved)
