"""Run the centre in this process, over TCP, for a recorded run or a live one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .central.centre import Outcome
from .central.live.program import LiveCentre
from .errors import InputError
from .estimation.record import record
from .hosting import Hosting, Say, ending_cleanly
from .inputs.network import Network
from .inputs.timeline import Timeline
from .live.sink import LiveSink
from .live.status import Status
from .methods import settle_method
from .methods.live import LIVE_METHOD, check_live
from .parties import callers, centre_party, settings_digest
from .protocol.broadcast import END, QUEUE, Publisher
from .protocol.messages import CENTRE, Program
from .protocol.party import Party
from .protocol.switchboard import Switchboard
from .result import Result
from .tracing import tracing

_PAGE_EVERY = 0.25  # seconds


@record
class CentreJob(Hosting):
    scenario: Network  # its method may be left open
    folder: Path
    quorum: int | None = None
    publish: str | None = None
    page: str | None = None


class CentreHost(ExitStack):
    """Listens as soon as it is entered, so that `address` is known before the run."""

    def __init__(self, job: CentreJob, say: Say) -> None:
        super().__init__()
        self._job, self._say = job, say
        self.scenario = settle_method(job.scenario, say=say)
        self._live: LiveCentre | None = None
        self._shown = 0.0

    def __enter__(self) -> CentreHost:
        try:
            self._open(self._job, self.scenario)
        except BaseException:
            self.close()
            raise
        return self

    def _open(self, job: CentreJob, scenario: Network) -> None:
        self._state = job.open_state(self, scenario, CENTRE, settings_digest(scenario))
        self._station = self.enter_context(job.station(CENTRE))
        self.address = self._station.listen(job.bind, callers(scenario, CENTRE))
        self._publisher = Publisher(self._station, job.publish) if job.publish else None
        self._sink = LiveSink(scenario, job.folder, job.state, self._publisher)
        self.callback(self._sink.close)
        self.party = centre_party(scenario, job.timeout, job.quorum, self._state, self._go_live)
        self.party.board.on_notice = self._say
        self._stopping = self.enter_context(ending_cleanly(self.party.board))
        self._status, self._page = Status(scenario, self.party.board), None
        if job.page:
            from .live.page import Page

            self._page = Page(job.page)
            self.callback(self._page.close)
            self._say(f"The page is at {self._page.address}")
        if self._publisher:
            self._say(f"Publishing on {self._publisher.address}")

    def run(self, watch: Callable[[Party[Any]], None]) -> dict[str, Any]:
        """Run to the end, write the results, and return the summary."""
        party = self.party

        def look() -> None:
            watch(party)
            if self._page and party.board.now - self._shown >= _PAGE_EVERY:
                self._shown = party.board.now
                self._page.show(self._status.describe(self._sink, self._live.ledger if self._live else None))

        with tracing(party, self._job.trace):
            outcome = self._station.run(party, look)
        outcome.fused.figures["refused_frames"] = party.board.refused_frames
        result = None if self._live else Result(outcome, party.meters() | outcome.meters)
        if self._publisher:
            if result:
                _publish_recorded(self._publisher, outcome, result)
            self._publisher.send(END, {})
        if result is None:
            return self._sink.finish(outcome, party.meters())
        result.save(self._job.folder)
        return result.summary

    def _go_live(self, board: Switchboard) -> Program[Outcome]:
        scenario = check_live(self._job.scenario)
        if scenario.fusion.method not in (None, LIVE_METHOD):
            raise InputError(
                f"The method {scenario.fusion.method} needs whole recordings. A live run uses {LIVE_METHOD}."
            )
        self._say(f"The run is live, so the nodes send their readings (the method {LIVE_METHOD}).")
        plan = scenario.plan(scenario.with_fusion(method=LIVE_METHOD).fusion, Timeline(scenario.clock, 0, 1))
        self._live = LiveCentre(plan, board, self._sink, self._state.live if self._state else None, self._stopping)
        return self._live.run()


def _publish_recorded(publisher: Publisher, outcome: Outcome, result: Result) -> None:
    """All the estimates come at once, so send only the last ones, as many as a subscriber's queue holds."""
    last = slice(-(QUEUE // len(result.estimates) - 1), None)
    steps, times = result.step[last].tolist(), result.time[last].tolist()
    if result.time.dtype.kind == "M":
        times = [outcome.plan.timeline.label(step) for step in steps]
    for output, whole in result.estimates.items():
        names, estimate = outcome.fused.columns.get(output, result.states), whole[last]
        for step, time, mean, covariance in zip(steps, times, estimate.mean, estimate.covariance, strict=True):
            publisher.send_estimate(output, step, time, names, mean, covariance, revised=False)
