"""One estimate of a run under way, as the user's program gets it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.algebra.sequence import Array
from ..estimation.record import record


@record
class Update:
    """The estimate of one output at one step.

    - `output`: its name, such as "filtered" or "smoothed".
    - `step`, `time`: the step's number from 0, and its time: a datetime64 in UTC for dates, otherwise a number.
    - `mean`, `covariance`: (n,) and (n, n).
    - `revised`: whether it replaces an earlier update of this output and step, because a reading came late.
    """

    output: str
    step: int
    time: Any
    mean: Array
    covariance: Array
    revised: bool = False

    @property
    def std(self) -> Array:
        """The standard deviation of each component, (n,)."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    def __repr__(self) -> str:
        return f"<kalmesh.Update: {'revised ' * self.revised}{self.output}, step {self.step}, mean {self.mean}>"


def updates_of(
    output: str, steps: Iterable[int], times: NDArray[Any], means: Array, covariances: Array, published: int = 0
) -> Iterator[Update]:
    """The steps before `published` have had an update."""
    moments = times if times.dtype.kind == "M" else times.tolist()
    for step, time, mean, covariance in zip(steps, moments, means, covariances, strict=True):
        yield Update(output, step, time, mean.copy(), covariance.copy(), step < published)
