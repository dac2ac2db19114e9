"""The latest rounds of a run, which can still be run again, and the estimates that come out of them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, replace
from itertools import takewhile
from typing import Any

import numpy as np

from ...estimation.algebra.sequence import MatrixSequence
from ...estimation.core.estimate import Estimate
from ...estimation.core.filter_state import FilterState
from ...estimation.core.statespace import SMOOTHED_OUTPUTS, Readout
from ...estimation.record import record
from ...estimation.rounds.fused import FusedRound
from ...estimation.rounds.parted import AnyTerms, end_to_end, lagged
from ...estimation.rounds.smoothing import FullSmoother
from ...inputs.scenario.schema import FusionSpec
from .shelf import Shelf

BLOCK_STEPS = 1024  # the fewest that leave the window together
Written = Iterator[tuple[str, int, Estimate]]  # an output, a step, and its estimates from there on


@record
class Checkpoint:
    """The filter before a step, and the sums behind the log-likelihood up to there."""

    step: int = 0
    state: FilterState | None = None  # None at step 0
    readings: int = 0
    nis: float = 0.0
    log_likelihood: float = 0.0
    rejected: dict[str, int] = field(default_factory=dict)

    def after(self, rounds: Sequence[FusedRound]) -> Checkpoint:
        fits, rejected = [each.innovations for each in rounds if each.innovations], dict(self.rejected)
        for name, rejections in (item for fit in fits for item in fit.rejections.items()):
            rejected[name] = rejected.get(name, 0) + len(rejections.steps)
        return Checkpoint(
            self.step + sum(len(each.filtered.mean) for each in rounds),
            rounds[-1].end,
            self.readings + sum(fit.readings_used for fit in fits),
            self.nis + sum(float(fit.nis.sum()) for fit in fits),
            self.log_likelihood + sum(fit.log_likelihood for fit in fits),
            rejected,
        )

    @property
    def fit(self) -> dict[str, Any]:
        mean_nis = self.nis / self.readings if self.readings else None
        fit = {"readings": self.readings, "mean_nis": mean_nis, "log_likelihood": self.log_likelihood}
        return {**fit, "rejected": self.rejected} if self.rejected else fit


@record
class _Stretch:
    """Rounds that were written together."""

    before: Checkpoint
    stop: int
    terms: AnyTerms | None


class Window:
    """The last `reach` steps can be revised. In a recorded run that is none."""

    def __init__(self, fusion: FusionSpec, readout: Readout, shelf: Shelf, reach: int = 0) -> None:
        self._readout, self._shelf, self._reach = readout, shelf, reach
        self._outputs = [output for output in fusion.outputs if output not in SMOOTHED_OUTPUTS]
        self._smoothed_outputs = [output for output in fusion.outputs if output in SMOOTHED_OUTPUTS]
        self._lag = fusion.lag if self._smoothed_outputs else None
        self._smoother = FullSmoother(shelf)
        self._blocks: deque[_Stretch] = deque()
        self._fresh: list[FusedRound] = []
        self.written = Checkpoint()
        self.steps = self._lagged = 0

    @property
    def state(self) -> FilterState | None:
        """The global filter after the latest round."""
        return self._fresh[-1].end if self._fresh else self.written.state

    @property
    def oldest(self) -> Checkpoint:
        """A restart goes on from here."""
        return self._blocks[0].before if self._blocks else self.written

    def add(self, fused: FusedRound) -> None:
        self._fresh.append(fused)
        self.steps += len(fused.filtered.mean)

    def rewind(self, step: int) -> None:
        """Forget the rounds from `step` on, and any that were, or would be, written with them."""
        self._fresh = []
        while self.written.step > step:
            self.written = self._blocks.pop().before
        self.steps = self.written.step
        self._lagged = min(self._lagged, max(step - (self._lag or 0), self.oldest.step))

    def flush(self, final: bool = False) -> Written:
        """Yield the estimates that are new or have changed. With `final`, no round is to come."""
        if rounds := self._fresh:
            before, self.written, self._fresh = self.written, self.written.after(rounds), []
            for output in self._outputs:
                yield (
                    output,
                    before.step,
                    self._readout.read(output, _joined([each.estimates[output] for each in rounds])),
                )
            terms = [each.terms for each in rounds if each.terms]
            self._blocks.append(_Stretch(before, self.steps, end_to_end(terms) if terms else None))
        for step, estimate in self._smooth(final):
            for output in self._smoothed_outputs:
                yield output, step, self._readout.read(output, estimate)

    def _smooth(self, final: bool) -> Iterator[tuple[int, Estimate]]:
        if self._lag is not None and self._blocks:
            end = self.steps if final else self.steps - self._lag
            newest = self._blocks[-1].before.step
            # A long block is smoothed on its own, which spares copying it.
            for stop in (min(newest, end), end) if end - newest >= BLOCK_STEPS else (end,):
                if (start := self._lagged) < stop:
                    terms = self._terms(start, min(stop + self._lag, self.steps))
                    yield start, lagged(terms, self._lag)[: stop - start]
                    self._lagged = stop
        limit = self.steps if final else self.steps - self._reach - (self._lag or 0)
        leaving = list(takewhile(lambda block: block.stop <= limit, self._blocks))
        if leaving and (final or leaving[-1].stop - leaving[0].before.step >= BLOCK_STEPS):
            for _ in leaving:
                self._blocks.popleft()
            for start, pieces in _batches(leaving) if self._smoothed_outputs and self._lag is None else ():
                yield from self._smoother.add(start, end_to_end(pieces))
        if final:
            yield from self._smoother.finish()

    def _terms(self, start: int, stop: int) -> AnyTerms:
        pieces = [
            block.terms[max(start - block.before.step, 0) : stop - block.before.step]
            for block in takewhile(lambda block: block.stop > start, reversed(self._blocks))
            if block.terms and block.before.step < stop
        ]
        return end_to_end(pieces[::-1])

    def snapshot(self) -> dict[str, Any]:
        state = self.oldest.state
        listed = state and {key: np.asarray(value).tolist() for key, value in vars(state).items()}
        return vars(self.oldest) | {"state": listed, "open": self._smoother.open_steps}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go back to the oldest step of the window. Version 1 had no open steps, and may lack `rejected`."""
        fields = {key: value for key, value in saved.items() if key not in ("state", "open")}
        self.written = Checkpoint(**fields)
        if saved["step"]:
            mean, columns, weights, peak = (
                np.array(saved["state"][key]) for key in ("mean", "columns", "weights", "peak")
            )
            self.written = replace(self.written, state=FilterState(mean, columns, weights, peak))
        self.steps = self._lagged = saved["step"]
        self._smoother = FullSmoother(self._shelf, saved.get("open", ()))


def _batches(blocks: Sequence[_Stretch]) -> Iterator[tuple[int, list[AnyTerms]]]:
    """Group short blocks, and leave long ones on their own."""
    start, pieces = blocks[0].before.step, []
    for block in blocks:
        assert block.terms
        pieces.append(block.terms)
        if block.stop - start >= BLOCK_STEPS or block is blocks[-1]:
            yield start, pieces
            start, pieces = block.stop, []


def _joined(estimates: Sequence[Estimate]) -> Estimate:
    if len(estimates) == 1:
        return estimates[0]
    covariances = np.concatenate([each.compact_covariance.dense() for each in estimates])
    return Estimate(
        np.concatenate([each.mean for each in estimates]), MatrixSequence.over(len(covariances), covariances)
    )
