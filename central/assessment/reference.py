"""An assessment for methods that have a centralized counterpart of their own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from .base import Assessment, S
from .measures import determined_mean, distance, quality


class AgainstCentralized(Assessment[S], ABC):
    @abstractmethod
    def centralized(self, names: Sequence[str], output: str) -> Estimate:
        """Return, for every step, what one computer with these nodes' readings would get."""

    @cached_property
    def optimum(self) -> dict[str, Estimate]:
        return {output: self.centralized(self.plan.members, output)[self.plan.reported] for output in self.estimates}

    def alone(self, name: str) -> Estimate:
        return self._alone[name]

    def mean_alone(self, name: str) -> Array:
        return determined_mean(self.alone(name))

    @cached_property
    def _alone(self) -> dict[str, Estimate]:
        return {name: self.centralized([name], self.main_output)[self.plan.reported] for name in self.plan.members}

    def figures(self) -> dict[str, Any]:
        figures = super().figures()
        if self.recordings is not None:
            figures["distance_from_optimum"] = distance(
                (self.estimates[name], best) for name, best in self.optimum.items()
            )
            figures["alone"] = {
                name: {"readings": int(np.isfinite(self.readings(name)).sum()), "diverges": False}
                | quality(self.alone(name), self.truth)
                for name in self.plan.members
            }
        return figures
