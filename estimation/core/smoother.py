"""The RTS smoother's bookkeeping. kernels/backward.py has its equations, and `FilterResult` defines its terms.

The forward pass writes the terms to tables, one *entry* for each step whose gains differ from the last step's.
A filter forgets, so the smoothed estimate of an early step stops changing long before the last reading. A long run
is therefore filtered in batches. After each, the steps that are final are smoothed and their entries dropped, so
that the tables stay short.
"""

from typing import Any

import numpy as np

from ..algebra.covariance import identity
from ..algebra.sequence import Array, MatrixSequence
from ..kernels.backward import Backward
from ..record import cached_property
from .estimate import Estimate

_TERMS = ("basis", "link", "spread", "remainder")
_BATCH_BYTES = 15 * 2**17  # of one table, so that the tables stay in the cache
_MIN_BATCH = 1024  # entries


class Smoother:
    """Holds the forward kernel's tables. The first `dropped` entries are gone, so entry e is in row e - dropped."""

    def __init__(self, arrays: dict[str, Any]) -> None:
        self._tables = {name: arrays[name] for name in _TERMS}
        self._entry_of, self._filtered, self._shift = arrays["index"], arrays["mean"], arrays["shift"]
        self._index = np.empty(self._entry_of.shape, np.int32)
        self._states = len(arrays["state"])
        self._done = self._written = 0  # the steps smoothed so far, and the rows that their covariances fill
        self.dropped = 0

    def batch_size(self, entries: int) -> int:
        """Return how many entries the next batch may add. It grows where the filter is slow to forget."""
        return max(_BATCH_BYTES // (8 * self._states**2), _MIN_BATCH, 3 * (entries - self.dropped))

    def terms(self) -> tuple[Array, MatrixSequence]:
        """Return shift (steps, n) and remainder, for a fixed-lag smoother. The full smoother overwrites them."""
        if self._done:
            raise ValueError("the smoothed estimate has taken the place of the smoother's terms")
        return self._shift[:-1], MatrixSequence(self._tables["remainder"][: self._entry_of[-1] + 1], self._entry_of)

    def smooth_final_steps(self, end: int) -> None:
        """Smooth the steps that no reading from step `end` on can change, and drop their entries."""
        sweep = self._sweep(end, self._covariance[self._written :])
        # Looking no further than half of the entries keeps the cost small where the filter never forgets.
        farthest = (int(self._entry_of[end - 1]) - self.dropped) // 2
        if final := sweep.final_steps(farthest, np.empty((self._states, self._states))):
            self._keep(sweep, final)
            first, last = (int(self._entry_of[step]) - self.dropped for step in (self._done, end - 1))
            for table in self._tables.values():
                table[: last + 1 - first] = table[first : last + 1]
            self.dropped += first

    @cached_property
    def estimate(self) -> Estimate:
        """The estimate at each step from the readings of all steps."""
        steps = len(self._entry_of)
        if self._done:
            self._keep(self._sweep(steps, self._covariance[self._written :]), steps - self._done)
            table = self._covariance[: self._written]
        else:
            # One pass, in place: step k overwrites row k + 1 or later, and the steps before it read no row past k.
            table = self._tables["remainder"][1:]
            first = self._sweep(steps, table).run(steps)
            table, self._done = table[first:], steps
            self._index -= first
        self._tables.clear()
        return Estimate(self._shift[1:], MatrixSequence(table, self._index))

    @cached_property
    def _covariance(self) -> Array:
        return np.empty((len(self._entry_of), self._states, self._states))

    def _sweep(self, end: int, covariance: Array) -> Backward:
        """Prepare a backward pass from step `end` - 1 to the first step that is not yet smoothed."""
        steps = slice(self._done, end)
        arrays = self._tables | {
            "entry_of": self._entry_of[steps],
            "filtered": self._filtered[steps],
            "shift": self._shift[steps],
            "index": self._index[steps],
            "covariance": covariance,
            "offset": np.zeros(self._states),
            "scatter": identity(self._states)[0] * self._tables["spread"][self._entry_of[end - 1] - self.dropped],
            "mean": self._shift[1:][steps],  # each shift has been read by the time that a mean overwrites it
        }
        return Backward(arrays, self.dropped)

    def _keep(self, sweep: Backward, steps: int) -> None:
        """Run `sweep`, and append the results of its first `steps` steps to those of earlier batches."""
        unused, rows = sweep.run(steps), self._covariance[self._written :]
        if unused:  # the kernel fills rows from the end, and steps with the same covariance share one
            rows[: steps - unused] = rows[unused:steps]
        self._index[self._done : self._done + steps] += self._written - unused
        self._done += steps
        self._written += steps - unused
