"""The estimates of one round: the centre's own response, and the sums of the nodes' terms added to it.

The estimator is linear. The centre answers for the prior, the input and any readings that it holds, by running the
global filter with zero in place of every other reading. Each node answers for its own readings alone.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..algebra.sequence import Array, MatrixSequence, Steps
from ..core.decoupling import joined, joined_matrices, joined_vectors
from ..core.estimate import Estimate
from ..core.filter_state import FilterState
from ..core.innovations import Innovations
from ..core.kalman import FilterResult
from ..core.statespace import SMOOTHED_OUTPUTS, FilterSetup, predict
from ..core.terms import Terms
from ..models.dynamics import Dynamics
from ..record import record
from .parted import AnyTerms, PartedTerms

_FEWEST_PARTED_STEPS = 64  # a shorter round takes longer to cut into parts than to solve


@record
class FusedRound:
    """Estimates are of the filter's state, at every step. Where the nodes did not report, their means are not whole."""

    end: FilterState
    estimates: dict[str, Estimate]  # filtered, and predicted if that is wanted
    terms: AnyTerms | None  # if smoothing is wanted
    innovations: Innovations | None  # if the centre had all the readings
    figures: dict[str, Any] = field(default_factory=dict)  # for the summary
    own: dict[str, Array] = field(default_factory=dict)  # each node's own filtered mean, where it sends that
    collinearity: float = 1.0  # the largest that a node has reported
    held: Array | None = None  # for a live centre: rows from which it can fuse the round again, if the method gives any

    @property
    def filtered(self) -> Estimate:
        return self.estimates["filtered"]

    @classmethod
    def of(
        cls, dynamics: Dynamics, start: FilterState | None, result: FilterResult, outputs: Collection[str]
    ) -> FusedRound:
        estimates = {"filtered": result.filtered}
        if "predicted" in outputs:
            estimates["predicted"] = predict(dynamics, result, start)
        return cls(result.end, estimates, Terms.of(result) if _smoothing(outputs) else None, result.innovations)

    @classmethod
    def solve(cls, setup: FilterSetup, outputs: Collection[str]) -> FusedRound:
        """Return the round from all its readings."""
        if len(setup.observed) < _FEWEST_PARTED_STEPS or not (parts := setup.parts()):
            return cls._solve_whole(setup, outputs)
        each = [cls._solve_whole(setup.of(part), outputs) for part in parts]
        mean, weights, peak = (
            joined_vectors(parts, [getattr(own.end, key) for own in each]) for key in ("mean", "weights", "peak")
        )
        terms = [own.terms for own in each if isinstance(own.terms, Terms)]
        return cls(
            FilterState(mean, joined_matrices(parts, [own.end.columns for own in each]), weights, peak),
            {name: joined(parts, [own.estimates[name] for own in each]) for name in each[0].estimates},
            PartedTerms(parts, terms) if terms else None,
            Innovations.total([own.innovations for own in each if own.innovations], setup.observed),
        )

    @classmethod
    def _solve_whole(cls, setup: FilterSetup, outputs: Collection[str]) -> FusedRound:
        result = setup.filter(_smoothing(outputs), predicted="predicted" in outputs)
        return cls.of(setup.space.dynamics, setup.start, result, outputs)

    def plus(self, sums: dict[str, Array], steps: Steps, last: Array, shifts: Array | None, **more: Any) -> FusedRound:
        """Add the nodes' part of each mean at `steps`, of the last filtered one, and of the first few shifts.

        Their smoothed part holds the effect of all other shifts already. This uses up the arrays of `self`.
        """
        terms = self.terms
        if isinstance(terms, Terms):
            terms = terms.with_base(terms.base.copy())
            terms.base[steps] += sums["smoothed"]
            if shifts is not None:
                terms.shift[: len(shifts)] += shifts
        for name, estimate in self.estimates.items():
            if name in sums:
                estimate.mean[steps] += sums[name]
        end = FilterState(self.end.mean + last, self.end.columns, self.end.weights, self.end.peak)
        return FusedRound(end, self.estimates, terms, None, **more)

    def shift_from(self, smoothed: Array) -> Array:
        """Return the shift (1, n) by which a change of the first step's smoothed mean reaches earlier rounds.

        This is A(k) times that change, so it is only as sound as the paper's form is.
        """
        assert isinstance(self.terms, Terms)
        z = MatrixSequence.over(1, self.terms.basis[:1].mT).solve(smoothed[None])
        return np.asarray(z @ self.terms.link[0])


def _smoothing(outputs: Collection[str]) -> bool:
    return any(output in SMOOTHED_OUTPUTS for output in outputs)
