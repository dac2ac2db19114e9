"""Assess a run's estimates. Each method's row names the kind of assessment that suits it."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...estimation.core.gating import Rejections
from ...estimation.record import record
from ...inputs.errors import InputError
from ...inputs.scenario.base import Scenario
from ...inputs.scenario.degrees import DegreeColumns
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.standard import StandardScenario
from ...inputs.tables.recording import Recording
from ...inputs.tables.spill import Column
from ...inputs.time.timeline import Timeline
from ..centre import Fused
from ..rounds.sink import trimmed
from .charts import Chart, Heatmap
from .checks import Check, complaints, divergence_checks, nees_check, nis_check, undetermined_check
from .clocks import Span, date_notes, live_checks, overlap_checks, recording_checks
from .measures import Quality
from .rows import ResultRows, Truth

_MAX_PICTURED = 5  # nodes

S = TypeVar("S", bound=Scenario)


def input_checks(scenario: Scenario, plan: Plan, recordings: Mapping[str, Recording] | None) -> list[Check]:
    """Return what is amiss in a scenario and its recordings, whatever the method."""
    notes = scenario.notes if isinstance(scenario, StandardScenario) else ()
    own = {name: recordings[name] for name in plan.members} if recordings else {}
    return [Check("caution", "scenario", note) for note in notes] + recording_checks(scenario, plan.timeline, own)


def input_notes(scenario: Scenario, plan: Plan, recordings: Mapping[str, Recording]) -> list[str]:
    return complaints(input_checks(scenario, plan, recordings)) + date_notes(plan.timeline)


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
        return self._truth_from(scenario.truth_on, self.turns("filtered"))

    def _truth_from(self, on: Callable[[Timeline], Any], turns: Array | None = None) -> Truth:
        return Truth(self.rows, partial(self.rows.pick, on=on), turns)  # a lambda would keep it from being pickled

    def turns(self, output: str) -> Array | None:
        """Return a whole turn for each component of an output that is an angle, and 0 for the others."""
        is_state = isinstance(self.scenario, StandardScenario) and output not in self.fused.columns
        return self.scenario.model.turns if is_state else None  # type: ignore[attr-defined]

    def degrees(self, output: str) -> DegreeColumns | None:
        """Return what gives an output's latitude and longitude, if it has them."""
        return None if output in self.fused.columns else getattr(self.scenario, "degrees", None)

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

    @property
    def fit(self) -> Mapping[str, Any]:
        """Those of `readings`, `mean_nis` and `rejected` that are known."""
        return self.fused.figures

    @property
    def last_read(self) -> int:
        """The last step that is no forecast."""
        return self.plan.steps - 1 - self.plan.forecast_steps

    @property
    def forecast_from(self) -> Any:
        """The time of that step, as `rows.times` would give it, if a forecast follows."""
        if not self.plan.forecast_steps or self.fused.rounds is not None:
            return None
        return self.plan.timeline.part(self.last_read, self.last_read + 1).times[0]

    @cached_property
    def last_estimate(self) -> dict[str, Any]:
        """A component that is still undetermined has None for its mean and its std."""
        last, rounds, timeline = self.piece(self.main_output, slice(-1, None)), self.fused.rounds, self.plan.timeline
        means, stds = last.mean[0].tolist(), last.std[0].tolist()
        place = {}
        if (degrees := self.degrees(self.main_output)) and np.isfinite(at := degrees.of_means(last.mean)[0]).all():
            place = dict(zip(degrees.names, at.tolist(), strict=True))
        return {
            "output": self.main_output,
            "time": timeline.label(self.plan.steps - 1) if rounds is None else f"round {rounds[-1]}",
            **({} if self.forecast_from is None else {"forecast_from": timeline.label(self.last_read)}),
            **place,
            "names": list(self.columns(self.main_output)),
            "mean": [None if math.isinf(std) else mean for mean, std in zip(means, stds, strict=True)],
            "std": [None if math.isinf(std) else std for std in stds],
        }

    @cached_property
    def offsets(self) -> dict[str, dict[str, list[Any]]]:
        """The last estimate of the offsets of each sensor that has `bias: estimate`."""
        if not isinstance(self.scenario, StandardScenario) or self.columns(self.main_output) != self.scenario.states:
            return {}
        return {
            name: {key: [self.last_estimate[key][i] for i in sensor.offset_states] for key in ("names", "mean", "std")}
            for name, sensor in self.scenario.sensors.items()
            if sensor.offset_states
        }

    def figures(self) -> dict[str, Any]:
        """Return entries for summary.json."""
        return {
            "last_estimate": self.last_estimate,
            **({"offsets": self.offsets} if self.offsets else {}),
            "fused": {output: quality.figures() for output, quality in self._qualities.items()},
        }

    @cached_property
    def _qualities(self) -> dict[str, Quality]:
        qualities = {output: Quality(self.truth_of(output), self.position(output)) for output in self.estimates}
        for output, quality in qualities.items():
            for rows, estimate in self.pieces(output):
                quality.add(rows, estimate)
        return qualities

    @cached_property
    def checks(self) -> list[Check]:
        """All that bears on whether the estimate can be trusted."""
        last, output, timeline = self.last_estimate, self.main_output, self.plan.timeline
        checks = divergence_checks(self.fit, timeline) + self.own_checks() + nis_check(self.fit)
        checks += nees_check(output, self._qualities[output], is_bound=self.plan.fusion.method == "intersection")
        checks += input_checks(self.scenario, self.plan, self.recordings)
        if self.recordings is None:
            checks += overlap_checks(timeline.clock, [Span(name, *span) for name, span in self.fused.spans.items()])
        if live := self.fused.figures.get("live"):
            checks += live_checks(timeline, timeline.time_at(self.last_read), live["nodes"])
        return checks + undetermined_check(
            [n for n, std in zip(last["names"], last["std"], strict=True) if std is None]
        )

    def own_checks(self) -> list[Check]:
        """Return the checks that only this kind of method has."""
        return []

    def remarks(self) -> list[str]:
        """Return the notes that only this kind of method has."""
        return []

    def notes(self) -> list[str]:
        """Return lines for people, which the summary and the report show."""
        return self.remarks() + complaints(self.checks) + date_notes(self.plan.timeline)

    def charts(self) -> list[Chart | Heatmap]:
        """Return pictures for the report, beyond those that every run gets."""
        return []
