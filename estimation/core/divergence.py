"""Tell when a nonlinear filter has lost track: a sensor's rows lie far from its predictions, again and again."""

import numpy as np
from numpy.typing import NDArray

from .innovations import Strays

ROWS_ASTRAY = 20  # on end, each with a reading over 10 standard deviations from its prediction


class DivergenceWatch:
    """It follows a run from pass to pass. `found` has the step from which each such sensor was far off."""

    def __init__(self) -> None:
        self.found: dict[str, int] = {}
        self._open: dict[str, NDArray[np.int64]] = {}  # the steps of each sensor's latest rows, while they are astray
        self._next = 0

    @property
    def is_waiting(self) -> bool:
        """Whether the latest rows of any sensor were astray."""
        return bool(self._open)

    def see(self, first: int, strays: Strays | None) -> dict[str, int]:
        """Take a pass that begins at step `first`, less any steps that were seen before. Return what is new."""
        if strays is None:
            return {}
        if first == 0:  # the run has begun anew
            self.found, self._open, self._next = {}, {}, 0
        seen, new = max(self._next - first, 0), {}
        self._next = max(self._next, first + len(strays.astray))
        for name, columns in strays.columns.items() if self._open or strays.astray.any() else ():
            steps = seen + np.flatnonzero(strays.observed[seen:, columns].any(axis=1))
            earlier = self._open.pop(name, steps[:0])
            far = np.concatenate([np.ones(len(earlier), bool), strays.astray[steps, columns].any(axis=1)])
            steps, ends = np.concatenate([earlier, first + steps]), np.flatnonzero(np.append(~far, True))
            starts = np.append(0, ends[:-1] + 1)
            if name in self.found:
                continue
            if len(long := starts[ends - starts >= ROWS_ASTRAY]):
                new[name] = int(steps[long[0]])
            elif starts[-1] < len(steps):
                self._open[name] = steps[starts[-1] :]
        self.found |= new
        return new


def divergence_figures(strays: Strays) -> dict[str, dict[str, int]]:
    """Return what the summary says of a whole run's pass."""
    found = DivergenceWatch().see(0, strays)
    return {"diverged": found} if found else {}


def lost_track(sensor: str, step: str) -> str:
    return (
        f"From {step}, {ROWS_ASTRAY} rows on end of {sensor} lie over 10 standard deviations from their predictions. "
        "The filter has diverged there, or that sensor is faulty. Check its formulas, units and angles, the prior and "
        "the noises, or try another fusion.linearise."
    )
