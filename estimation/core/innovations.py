"""How well a model fits its readings, as a forward pass finds it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..algebra.sequence import Array, Mask
from ..record import cached_property, record
from .gating import Rejections


class Strays(NamedTuple):
    """Which readings were there, and which of those were far from their predictions. Both are (steps, m)."""

    observed: Mask
    astray: Mask
    columns: Mapping[str, slice]  # of each sensor


@record
class Innovations:
    nis: Array  # (steps,): each step's normalised innovation squared
    readings_used: int
    log_determinant: float  # of all the innovations' covariances
    taken: Mask  # (steps, m): the readings that were observed and not rejected
    rejections: dict[str, Rejections]  # of each sensor that has a gate
    strays: Strays | None  # of a nonlinear model

    @classmethod
    def total(cls, parts: Sequence[Innovations], taken: Mask) -> Innovations:
        """Join those of the uncoupled parts of a system."""
        used, log_determinant = sum(each.readings_used for each in parts), sum(each.log_determinant for each in parts)
        return cls(np.sum([each.nis for each in parts], axis=0), used, log_determinant, taken, {}, None)

    @property
    def log_likelihood(self) -> float:
        return -0.5 * (self.readings_used * math.log(2 * math.pi) + self.log_determinant + self._squares)

    @cached_property
    def _squares(self) -> float:
        return float(np.add.reduce(self.nis))

    @property
    def fit(self) -> dict[str, Any]:
        """The mean NIS is per reading, so 1 is right."""
        mean_nis = self._squares / self.readings_used if self.readings_used else None
        fit = {"readings": self.readings_used, "mean_nis": mean_nis, "log_likelihood": self.log_likelihood}
        rejected = {name: len(each.steps) for name, each in self.rejections.items()}
        return {**fit, "rejected": rejected} if rejected else fit
