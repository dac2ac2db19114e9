"""Run the centre in this process, over TCP, for a recorded run or a live one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import log
from ..central.assessment.base import Assessment
from ..central.centre import Outcome
from ..central.live.program import LiveCentre
from ..estimation.record import record
from ..inputs.matrices import counted
from ..inputs.scenario.base import Scenario
from ..live.sink import LiveFiles
from ..live.status import Status
from ..methods import method_named, settle_method
from ..methods.live import settle_live
from ..protocol.messages import CENTRE, Program
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.party import Party
from ..protocol.transport.broadcast import END, QUEUE, Publisher
from ..results.records import SinkOnDisk
from ..results.result import Result
from .centre_party import centre_party
from .control import Control
from .node_host import PartyOptions, Say, pass_links_over
from .parties import callers, settings_digest
from .resources import check_disk, check_memory
from .tracing import tracing

if TYPE_CHECKING:
    from ..links.playback import Playback
    from ..live.update_queue import UpdateQueue

_PAGE_EVERY = 0.25  # seconds


@record
class CentreJob(PartyOptions):
    scenario: Scenario  # its method may be left open
    folder: Path
    quorum: int | None = None
    publish: str | None = None
    page: str | None = None
    playback: Playback | None = None  # if the links are simulated
    updates: UpdateQueue | None = None  # gets what a live run publishes


class CentreHost(ExitStack):
    """Listens as soon as it is entered, so that `address` is known before the run."""

    def __init__(self, job: CentreJob, warn: Say = log.warning, control: Control | None = None) -> None:
        super().__init__()
        self._job, self._warn, self.control = job, warn, control or Control()
        self.scenario = settle_method(job.scenario, say=log.info)
        self._live: LiveCentre | None = None
        self._shown, self._shown_settings = (
            0.0,
            {"method": self.scenario.fusion.method, "round": job.scenario.fusion.round},
        )

    def __enter__(self) -> CentreHost:
        try:
            self._open(self._job, self.scenario)
        except BaseException:
            self.close()
            raise
        return self

    def _open(self, job: CentreJob, scenario: Scenario) -> None:
        self._state = job.open_state(self, scenario, CENTRE, settings_digest(scenario))
        self._transport = self.enter_context(job.transport(CENTRE))
        self.address = self._transport.listen(job.bind, callers(scenario, CENTRE))
        self._transport.shaper = job.playback.shaper if job.playback else None
        if not job.playback:
            pass_links_over(scenario, self._warn)
        self._publisher = Publisher(self._transport, job.publish) if job.publish else None
        self._sink = LiveFiles(scenario, job.folder, job.state, self._publisher, job.updates)
        self.callback(self._sink.close)
        records = self.enter_context(SinkOnDisk(scenario, job.state or job.folder, keep=job.state is not None))
        self.party = centre_party(
            scenario, job.timeout, job.quorum, self._state, self._go_live, records, self._check_size
        )
        job.prepare(self.party, scenario, self.control, self._warn)
        self._status, self._page = Status(scenario, self.party.endpoint), None
        if job.page:
            from ..live.page import Page

            self._page = Page(job.page)
            self.callback(self._page.close)
            log.info(f"The page is at {self._page.address}")
        if self._publisher:
            log.info(f"Publishing on {self._publisher.address}")
        self.page_address = self._page.address if self._page else None
        self.publish_address = self._publisher.address if self._publisher else None
        self.enter_context(tracing(self.party, job.trace))

    @property
    def is_live(self) -> bool:
        return self._live is not None

    @property
    def is_empty(self) -> bool:
        """Whether the run is live, and has had no row."""
        return self._live is not None and not any(each.rows for each in self._live.held.accounts.values())

    def run(self, watch: Callable[[Party[Any]], None] = lambda centre: None, save: bool = True) -> Result:
        """Run to the end, and `save` the results. A live run's CSV files are written in any case."""
        outcome = self._fuse(watch)
        result = None if self._live else Result(outcome, outcome.meters)
        if self._publisher:
            if result:
                _publish_recorded(self._publisher, result._assessment)
            self._publisher.send(END, {})
        if result is None:
            return self._sink.finish(outcome, outcome.meters, save)
        if save:
            result.save(self._job.folder)
        return result

    def play(self, watch: Callable[[Party[Any]], None]) -> Outcome:
        """Run over simulated links to the end. Only the CSV files are written."""
        assert self._job.playback is not None
        outcome = self._job.playback.finish(self._fuse(watch), self._sink)
        if self._publisher:
            self._publisher.send(END, {})
        return self._sink.complete(outcome)

    def _fuse(self, watch: Callable[[Party[Any]], None]) -> Outcome:
        party = self.party

        def look() -> None:
            self.control.check()
            watch(party)
            if self._job.service and self._live and not party.returned:
                party.serve(over=self._live.all_ended)
            if self._page and party.endpoint.now - self._shown >= _PAGE_EVERY:
                self._shown = party.endpoint.now
                self._page.show(self._status.describe(self._sink, self._live, self._shown_settings))

        outcome = self._transport.run(party, look)
        outcome.fused.figures["refused_frames"] = party.endpoint.refused_frames
        return replace(outcome, meters=party.meters() | outcome.meters)

    def _check_size(self, steps: int, length: int) -> None:
        check_disk(self.scenario, steps, self._job.folder)
        check_memory(self.scenario, steps, length, results_in_memory=False, recordings=None)

    def _go_live(self, endpoint: Endpoint) -> Program[Outcome]:
        scenario = settle_live(self._job.scenario)
        method, length = method_named(str(scenario.fusion.method)), scenario.fusion.round or 1
        log.info(f"The run is live, with the method {method.name}, in rounds of {counted(length, 'step')}.")
        self._shown_settings = {"method": method.name, "round": length}
        playback = self._job.playback
        sink = playback.record(self._sink) if playback else self._sink
        self._live = LiveCentre(scenario, method, endpoint, sink, self._state, self.control.asked_to_end)
        if playback:
            playback.follow(self._live)
        return self._live.run()


def _publish_recorded(publisher: Publisher, assessment: Assessment[Any]) -> None:
    """All the estimates come at once, so send only the last ones, as many as a subscriber's queue holds."""
    rows = assessment.rows
    first = max(len(rows) - (QUEUE // len(assessment.estimates) - 1), 0)
    for output in assessment.estimates:
        for piece in rows.pieces(first):
            steps, times, estimate = rows.steps(piece).tolist(), rows.times(piece), assessment.piece(output, piece)
            labels = [rows.timeline.label(step) for step in steps] if times.dtype.kind == "M" else times.tolist()
            for step, time, mean, covariance in zip(steps, labels, estimate.mean, estimate.covariance, strict=True):
                publisher.send_estimate(output, step, time, assessment.columns(output), mean, covariance, revised=False)
