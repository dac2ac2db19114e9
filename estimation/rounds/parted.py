"""The smoother's terms of a system that falls into uncoupled parts, kept apart for as long as that saves work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from ..algebra.sequence import runs
from ..core.decoupling import Part, joined, joined_matrices, joined_vectors
from ..core.estimate import Estimate
from ..core.fixed_lag import with_lag
from ..core.terms import Belief, Terms
from ..record import record


@record
class PartedTerms:
    parts: Sequence[Part]
    each: Sequence[Terms]

    def __len__(self) -> int:
        return len(self.each[0])

    def __getitem__(self, steps: slice) -> PartedTerms:
        return PartedTerms(self.parts, [terms[steps] for terms in self.each])

    @property
    def final_steps(self) -> int:
        return min(terms.final_steps for terms in self.each)

    def smooth(self, steps: int) -> tuple[Estimate, Belief]:
        estimates, beliefs = zip(*(terms.smooth(steps) for terms in self.each), strict=True)
        offsets, scatters = zip(*beliefs, strict=True)
        before = Belief(joined_vectors(self.parts, offsets), joined_matrices(self.parts, scatters))
        return joined(self.parts, estimates), before

    def whole(self) -> Terms:
        parts, each = self.parts, self.each
        starts, index = runs(*(terms.index for terms in each))
        basis, link, remainder, spread = (
            [getattr(terms, key)[terms.index[starts]] for terms in each]
            for key in ("basis", "link", "remainder", "spread")
        )
        return Terms(
            joined_vectors(parts, [terms.base for terms in each]),
            joined_vectors(parts, [terms.shift for terms in each]),
            index,
            joined_matrices(parts, basis),
            joined_matrices(parts, link),
            joined_matrices(parts, remainder),
            joined_vectors(parts, spread),
        )


AnyTerms: TypeAlias = Terms | PartedTerms


def end_to_end(pieces: Sequence[AnyTerms]) -> AnyTerms:
    return pieces[0] if len(pieces) == 1 else Terms.end_to_end([piece.whole() for piece in pieces])


def lagged(terms: AnyTerms, lag: int) -> Estimate:
    if isinstance(terms, Terms):
        return with_lag(terms, lag)
    return joined(terms.parts, [with_lag(each, lag) for each in terms.each])
