"""The centre's side of a run over simulated links: see that it ends, and add what the links did to its outcome."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from ..central.centre import Outcome
from ..central.live.account import USED
from ..central.live.program import LiveCentre
from ..central.live.rounds import LiveSink
from ..inputs.matrices import counted
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..live.sink import LiveFiles
from ..protocol.transport.shaper import LinkCounts, Shaper
from .current import current_estimates
from .figures import age_figures, channel_figures
from .history import History
from .schedule import Schedule

_LONGEST_DRAIN = 10  # times the readings' span, and as many timeouts


class Playback(ExitStack):
    """`shaper` has the centre's links, and in simulated time all others too. Scratch files go near `folder`."""

    def __init__(
        self,
        scenario: StandardScenario,
        recordings: Mapping[str, Recording],
        schedule: Schedule,
        shaper: Shaper,
        timeout: float,
        folder: Path,
    ) -> None:
        super().__init__()
        self.schedule, self.shaper, self._scenario, self._timeout = schedule, shaper, scenario, timeout
        self.counts_below: Callable[[], LinkCounts] = dict  # of the links that other processes simulate
        self._rows = {name: len(each.rising.values) for name, each in recordings.items()}
        self._nearest = next(each for each in (folder, *folder.absolute().parents) if each.is_dir())
        self._centre: LiveCentre | None = None
        self._progress = (0, schedule.last)  # how much the centre has, and since when
        self._cut_at: float | None = None

    def record(self, sink: LiveSink) -> LiveSink:
        """Return the sink to give the centre."""
        self._history = History(sink, self.shaper.clock, self._scratch)
        return self._history

    def follow(self, centre: LiveCentre) -> None:
        self._centre = centre
        self._history.filter_state = lambda: centre.filter_state

    @property
    def all_have_met(self) -> bool:
        return self._centre is not None and len(self._centre.roster.resumed) == len(self._rows)

    def look(self) -> None:
        """A link can be too slow for any row and still carry heartbeats, so that no timeout would end the run."""
        second, last = self.shaper.clock(), self.schedule.last
        if second <= last or self._centre is None or self._cut_at is not None:
            return
        done = sum(each.rows + each.settled for each in self._centre.held.accounts.values())
        if done != self._progress[0]:
            self._progress = done, second
        stalled = second - self._progress[1] > 2 * self._timeout + self._scenario.fusion.deadline
        if stalled or second - last > _LONGEST_DRAIN * (last + self._timeout):
            self._cut_at = round(second, 1)
            self.shaper.cut()

    def finish(self, outcome: Outcome, files: LiveFiles) -> Outcome:
        """Write the output `current`, and return the outcome with the summary's figures."""
        plan, schedule = outcome.plan, self.schedule
        for step, estimate in current_estimates(self._scenario, plan, schedule, self._history.knowledge()):
            files.write_further("current", step, estimate)
        steps, counts = plan.steps - plan.forecast_steps, self.shaper.counts | self.counts_below()
        used = {name: sum(own[fate] for fate in USED) for name, own in outcome.fused.figures["live"]["nodes"].items()}
        links: dict[str, Any] = {
            "seconds": schedule.last,
            "cut_at": self._cut_at,
            "unused_rows": {name: rows - used[name] for name, rows in self._rows.items() if rows > used[name]},
            "each": [
                {"from": name, "to": parent, **{way: channel_figures(each) for way, each in counts[name].items()}}
                for name, parent in self._scenario.topology.parents.items()
                if name in counts
            ],
        }
        age = age_figures(self._history.arrivals(steps), steps, schedule, self._scratch())
        age["missing_steps"] = max(schedule.steps - steps, 0)
        links["warnings"] = list(_warnings(links, age["missing_steps"]))
        figures = outcome.fused.figures | {"age": age, "links": links}
        return replace(outcome, fused=replace(outcome.fused, figures=figures))

    def _scratch(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile(dir=self._nearest))


def _warnings(links: Mapping[str, Any], missing_steps: int) -> Iterator[str]:
    if unused := links["unused_rows"]:
        if links["cut_at"] is not None:
            yield f"The links were cut at {links['cut_at']:,.0f} s, as they were too slow to bring in the rest."
        each = ", ".join(f"{name} {unused[name]:,}" for name in list(unused)[:5]) + ", ..." * (len(unused) > 5)
        yield f"The estimates lack {counted(sum(unused.values()), 'row')} of the recordings ({each})."
    if missing_steps:
        yield (
            f"The centre never had {counted(missing_steps, 'step')}. The ages and the errors leave those out, "
            "and so flatter the links."
        )
