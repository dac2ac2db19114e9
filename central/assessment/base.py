"""Assess a run's estimates. Each method's row names the kind of assessment that suits it."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...estimation.core.gating import Rejections
from ...estimation.record import record
from ...inputs.errors import InputError
from ...inputs.scenario.base import Scenario
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.standard import StandardScenario
from ...inputs.tables.recording import Recording
from ...inputs.tables.spill import Column
from ...inputs.time.timeline import Timeline
from ..centre import Fused
from ..rounds.sink import trimmed
from .charts import Chart, Heatmap
from .measures import Quality
from .rows import ResultRows, Truth

_MAX_PICTURED = 5  # nodes

S = TypeVar("S", bound=Scenario)


@record
class Assessment(Generic[S]):
    """What can be said of any method. A centre on its own has no `recordings`.

    The estimates of a long run lie in files, so whatever serves the methods that run in rounds must go by `pieces`.
    """

    scenario: S
    plan: Plan
    fused: Fused
    recordings: Mapping[str, Recording] | None

    @classmethod
    def check(cls, scenario: S, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        """Raise what would stop a run, without running the network. Return warnings."""
        return []

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        return self.fused.estimates

    @property
    def main_output(self) -> str:
        """The output that the summary and the report lead with."""
        return next((name for name in ("smoothed", "filtered") if name in self.estimates), next(iter(self.estimates)))

    @cached_property
    def rows(self) -> ResultRows:
        plan = self.plan
        return ResultRows(plan.timeline, plan.fusion.report_every, len(self.scenario.states), self.fused.rounds)

    def piece(self, output: str, rows: slice) -> Estimate:
        return trimmed(self.estimates[output][rows])

    def pieces(self, output: str) -> Iterator[tuple[slice, Estimate]]:
        return ((rows, self.piece(output, rows)) for rows in self.rows.pieces())

    def columns(self, output: str) -> tuple[str, ...]:
        return self.fused.columns.get(output, self.scenario.states)

    @cached_property
    def truth(self) -> Truth | None:
        """The true state at each row of the estimates."""
        scenario, timeline = self.scenario, self.plan.timeline
        if isinstance(scenario, StandardScenario) and scenario.truth_file:
            try:
                scenario.truth_file.check(timeline)
            except InputError as error:
                if self.recordings is not None:
                    raise
                warnings.warn(f"{error} The results have no RMSE or NEES.", stacklevel=2)  # a centre needs no files
                return None
        if self.fused.rounds is not None or scenario.truth_on(timeline.part(0, 1)) is None:
            return None
        return self._truth_from(scenario.truth_on)

    def _truth_from(self, on: Callable[[Timeline], Any]) -> Truth:
        return Truth(self.rows, partial(self.rows.pick, on=on))  # a lambda would keep a result from being pickled

    def truth_of(self, output: str) -> Truth | None:
        return None if output in self.fused.columns else self.truth

    def position(self, output: str) -> list[int]:
        """Return the components of an output that are a target's coordinates."""
        return []

    def readings(self, name: str) -> Array:
        assert self.recordings is not None
        return self.recordings[name].on(self.plan.timeline)

    @property
    def pictured(self) -> list[str]:
        """A few nodes from all over the list, whose own estimates the report draws."""
        return self.plan.members[:: -(-len(self.plan.members) // _MAX_PICTURED)]

    def mean_alone(self, name: str) -> Column | None:
        """Return a pictured node's own estimate of the main output, if it has one."""
        return None

    def innovations(self) -> Column | None:
        """Return the NIS of every step of the plan and its degrees of freedom, (steps, 2), where they are known."""
        return None

    def rejections(self) -> Mapping[str, Rejections]:
        """Return the readings that each gate turned away."""
        return {}

    def figures(self) -> dict[str, Any]:
        """Return entries for summary.json."""
        last, rounds = self.piece(self.main_output, slice(-1, None)), self.fused.rounds
        time = self.plan.timeline.label(self.plan.steps - 1) if rounds is None else f"round {rounds[-1]}"
        return {
            "last_estimate": {
                "output": self.main_output,
                "time": time,
                "names": list(self.columns(self.main_output)),
                "mean": last.mean[0].tolist(),
                "std": last.std[0].tolist(),
            },
            "fused": {output: self._quality(output) for output in self.estimates},
        }

    def _quality(self, output: str) -> dict[str, Any]:
        quality = Quality(self.truth_of(output), self.position(output))
        for rows, estimate in self.pieces(output):
            quality.add(rows, estimate)
        return quality.figures()

    def notes(self) -> list[str]:
        """Return lines for people, which the summary and the report show."""
        return []

    def charts(self) -> list[Chart | Heatmap]:
        """Return pictures for the report, beyond those that every run gets."""
        return []
