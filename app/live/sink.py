"""Carry a live centre's estimates to its files, its subscribers, its page and the user's program."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..central.centre import Outcome
from ..central.live.rounds import RECENT_STEPS
from ..estimation.core.estimate import Estimate
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.estimator import output_columns
from ..inputs.scenario.standard import StandardScenario
from ..inputs.time.timeline import Timeline
from ..protocol.transport.broadcast import Publisher
from ..protocol.wire.meter import Meter
from ..results.files import earlier_tables
from ..results.folder import writing
from ..results.result import Result
from .files import GrowingOutput, StepTimes
from .update_queue import UpdateQueue

_WRITTEN_AT_THE_END = ("summary.json", "estimates.npz", "report.html")


class LiveFiles:
    """The binary records lie in the state folder if there is one, so that a later run can go on from them."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        state: Path | None,
        publisher: Publisher | None,
        updates: UpdateQueue | None = None,
    ) -> None:
        self._updates = updates
        self._scenario, self._folder, self._state, self._publisher = scenario, folder, state, publisher
        self._outputs: dict[str, GrowingOutput] = {}
        self._next = 0  # the next filtered step to publish
        self._published: Counter[str] = Counter()  # of each output, the steps that have ever been published
        self.recent: dict[int, tuple[list[float], list[float]]] = {}  # mean and std by step
        self.times = StepTimes(self._records("times"))

    def lay_out(self, timeline: Timeline) -> None:
        self.times.lay_out(timeline)

    def whole(self, steps: int) -> Timeline:
        return self.times.whole(steps)

    def publish(self, timeline: Timeline, estimate: Estimate) -> None:
        self._announce("filtered", timeline, estimate)
        self._next = timeline.first + timeline.steps

    def revise(self, step: int) -> None:
        self._next = min(self._next, step)

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        stop, filtered = step + len(estimate.mean), output == "filtered"
        if (self._publisher or self._updates) and (start := max(step, self._next) if filtered else step) < stop:
            self._announce(output, self.times.part(start, stop), estimate[start - step :])
        if filtered:
            self._next, tail = max(self._next, stop), estimate[-RECENT_STEPS:]
            self.recent |= enumerate(zip(tail.mean.tolist(), tail.std.tolist(), strict=True), stop - len(tail.mean))
            self.recent = {each: row for each, row in self.recent.items() if each >= self._next - RECENT_STEPS}
        if not self._outputs:
            self._open()
        if output in self._outputs:
            self._outputs[output].write(step, estimate)

    def write_further(self, output: str, step: int, estimate: Estimate) -> None:
        """Write an output of the state that is worked out once the run is over."""
        if output not in self._outputs:
            self._add(output)
        self._outputs[output].write(step, estimate)

    def sync(self) -> None:
        self.times.sync()
        for output in self._outputs.values():
            output.sync()

    def finish(self, outcome: Outcome, meters: dict[tuple[str, str], Meter], save: bool = True) -> Result:
        """To `save` is to write the files that need the whole run."""
        result = Result(self.complete(outcome), meters)
        if save:
            result._write(self._folder, tables=False)
        return result

    def complete(self, outcome: Outcome) -> Outcome:
        """Return the outcome with its estimates, which stay on the disk."""
        estimates = {name: output.finish() for name, output in self._outputs.items()}
        return replace(outcome, fused=replace(outcome.fused, estimates=estimates))

    def close(self) -> None:
        self.times.close()
        for output in self._outputs.values():
            output.close()
        for path in () if self._state else (self.times.path, *(each.records for each in self._outputs.values())):
            with suppress(PermissionError):  # Windows keeps a file that the result still reads
                path.unlink(missing_ok=True)

    def _open(self) -> None:
        fusion, folder = self._scenario.fusion, self._folder
        with writing(folder / "summary.json"):  # what an earlier run left would not match the new rows
            ours = {f"{output}.csv" for output in fusion.outputs}
            for name in (*(set(earlier_tables(folder)) - ours), *_WRITTEN_AT_THE_END):
                (folder / name).unlink(missing_ok=True)
        for name in fusion.outputs:
            self._add(name)

    def _add(self, name: str) -> None:
        table, every = self._folder / f"{name}.csv", self._scenario.fusion.report_every
        degrees = None if name == "noise" else getattr(self._scenario, "degrees", None)
        self._outputs[name] = GrowingOutput(table, self._records(name), self._columns(name), every, self.times, degrees)

    def _records(self, name: str) -> Path:
        return self._state / f"{name}.records" if self._state else self._folder / f".{name}.records"

    def _columns(self, output: str) -> tuple[str, ...]:
        scenario = self._scenario
        assert isinstance(scenario, StandardScenario)
        return output_columns(scenario.model, scenario.fusion).get(output, scenario.states)

    def _announce(self, output: str, timeline: Timeline, estimate: Estimate) -> None:
        fusion, first, published = self._scenario.fusion, timeline.first, self._published[output]
        self._published[output] = max(published, first + timeline.steps)
        if output not in fusion.outputs:
            return
        rows = slice(-(first + 1) % fusion.report_every, timeline.steps, fusion.report_every)
        if self._publisher:
            names = self._columns(output)
            for row in range(timeline.steps)[rows]:
                when = timeline.label(row) if timeline.clock.dates else timeline.time_at(row)
                moments = estimate.mean[row], estimate.covariance[row]
                self._publisher.send_estimate(output, first + row, when, names, *moments, first + row < published)
        if self._updates and (steps := range(first, first + timeline.steps)[rows]):
            self._updates.put(output, steps, timeline.times[rows], estimate[rows], published)
