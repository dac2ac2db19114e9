"""What one computer would estimate from the readings of some of the nodes, in rounds if the run was."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...estimation.core.innovations import Innovations
from ...estimation.rounds.fused import FusedRound
from ...inputs.scenario.estimator import Estimator
from ...inputs.scenario.plan import Round
from ...inputs.scenario.rounds import readout
from ...inputs.scenario.standard import StandardScenario
from ...inputs.tables.recording import Recording
from ...inputs.tables.spill import ColumnWriter
from ...inputs.time.timeline import Timeline
from ..rounds.shelf import Shelf
from ..rounds.sink import reported
from ..rounds.window import Window
from .rows import ResultRows

Pieces = Iterator[tuple[str, slice, Estimate]]  # an output, some of its rows, and its estimates there


@dataclass
class Solver:
    """`recordings` are those of the nodes to use. `estimator` is the whole run's."""

    scenario: StandardScenario
    estimator: Estimator
    rows: ResultRows
    recordings: Mapping[str, Recording]
    length: int | None  # of a round; None for the estimators that need all steps at once
    innovations: ColumnWriter | None = None  # gets each step's NIS and its degrees of freedom
    fit: Mapping[str, Any] = field(default_factory=dict)  # once all pieces have been taken

    def pieces(self, outputs: Sequence[Any]) -> Pieces:
        """Yield all the rows of each output, in order."""
        return self._at_once(outputs) if self.length is None else self._in_rounds(outputs)

    def _at_once(self, outputs: Sequence[Any]) -> Pieces:
        plan, readings = self.estimator.plan, self._readings(self.rows.timeline)
        setup = self.estimator.setup(list(self.recordings), ~np.isnan(readings), readings)
        solution = setup.solve(outputs, plan.fusion.lag, plan.reported)
        self._keep(solution.innovations)
        self.fit = solution.fit
        for output, estimate in solution.estimates.items():
            yield output, slice(0, len(self.rows)), estimate

    def _in_rounds(self, outputs: Sequence[Any]) -> Pieces:
        plan = self.estimator.plan
        fusion, steps = msgspec.structs.replace(plan.fusion, outputs=tuple(outputs)), plan.steps
        window = Window(fusion, readout(self.scenario), Shelf())
        for part in self.rows.parts(self.length):
            estimator = self.scenario.estimator(replace(plan, timeline=part, round=Round()))
            readings = self._readings(part)
            setup = estimator.setup(list(self.recordings), ~np.isnan(readings), readings, window.state)
            window.add(fused := FusedRound.solve(setup, outputs))
            self._keep(fused.innovations)
            for output, step, estimate in window.flush(final=window.steps == steps):
                first, kept = step // fusion.report_every, reported(estimate, step, fusion.report_every, steps)
                if len(kept.mean):
                    yield output, slice(first, first + len(kept.mean)), kept
        self.fit = window.written.fit

    def _readings(self, timeline: Timeline) -> Array:
        return np.hstack([each.on(timeline) for each in self.recordings.values()])

    def _keep(self, innovations: Innovations | None) -> None:
        if self.innovations is not None and innovations is not None:
            self.innovations.append(np.column_stack([innovations.nis, innovations.taken.sum(axis=1)]))
