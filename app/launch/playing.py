"""Play a scenario that has `links` as a live run on this machine: in simulated time, or over TCP in real time."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import log
from ..central.centre import Outcome
from ..central.live.program import LiveCentre
from ..central.live.reorder_buffer import BACKLOG_SECONDS
from ..central.rounds.exchange import patience_of
from ..errors import InputError, user_errors
from ..estimation.record import record
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..links.cue import Cue, link_models
from ..links.playback import Playback
from ..links.schedule import Patience, Schedule, TimedStream, WallClock
from ..live.sink import LiveFiles
from ..methods import method_named
from ..nodes.live import LiveNode
from ..nodes.rounds import LocalRounds
from ..protocol.messages import CENTRE, Program
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.party import Party
from ..protocol.transport.memory import ADDRESS
from ..protocol.transport.shaper import Shaper
from ..protocol.transport.simulated import SimulatedNetwork
from ..results.result import Result
from .centre_party import centre_party
from .control import Control
from .parties import TIMEOUT, UNCHECKED, node_party, relay_party, role_of
from .resources import check_disk, check_memory
from .signals import Signals
from .tracing import tracing

MOST_LINK_SECONDS = 10**8  # of a simulation: its heartbeats alone take hours
LONGEST_IN_REAL_TIME = 7 * 86_400
_LEAD = 0.2  # seconds from the word to the processes until second 0
_SAY_EVERY = 10.0  # real seconds


@record
class Play:
    """The scenario's method must be settled. With a `folder`, the results grow there, and Ctrl-C ends the run early."""

    scenario: StandardScenario
    recordings: Mapping[str, Recording]
    folder: Path | None = None
    rate: float | None = None
    trace: Path | None = None
    say: Callable[[str], None] = lambda text: None
    timeout: float = TIMEOUT

    def in_simulated_time(self) -> Result:
        schedule, links = Schedule.of(self.scenario, self.recordings, self.rate), len(self.scenario.topology.parents)
        if schedule.last * links > MOST_LINK_SECONDS:
            raise self._too_long(schedule, f"{MOST_LINK_SECONDS // links:,} s for a simulation of so many links")
        return self._result(schedule, self._simulate)

    def over_tcp(self, watch: Callable[[Party[Any]], None] = lambda centre: None, **showing: Any) -> Result:
        """`showing` may have the centre's `publish` and `page`."""
        schedule = Schedule.of(self.scenario, self.recordings, self.rate)
        if schedule.last > LONGEST_IN_REAL_TIME:
            raise self._too_long(schedule, "a week for a run in real time")
        log.info(f"The readings last {schedule.last:,.6g} s. With --in-process, the same run takes simulated time.")
        return self._result(schedule, partial(self._host, watch=watch, showing=showing))

    def _too_long(self, schedule: Schedule, limit: str) -> InputError:
        return self.scenario.place.at("links").error(
            f"would play readings that last {schedule.last:,.0f} s, and the limit is {limit}. A plain time counts as "
            "seconds. Give --rate to play them faster."
        )

    def _result(self, schedule: Schedule, run: Callable[[Schedule, Path, ExitStack], Outcome]) -> Result:
        with user_errors(), ExitStack() as stack:
            folder = self.folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kalmesh-")))
            check_disk(self.scenario, schedule.steps, folder)
            check_memory(self.scenario, schedule.steps, 1, self.folder is None, self.recordings)
            outcome = replace(run(schedule, folder, stack), scenario=self.scenario)
            if self.folder:
                (result := Result(outcome, outcome.meters))._write(folder, tables=False)
                return result
            estimates = {name: stored[:] for name, stored in outcome.fused.estimates.items()}
            timeline = outcome.plan.timeline
            timeline = replace(timeline, stamps=None if timeline.stamps is None else timeline.stamps.copy())
        outcome = replace(
            outcome, plan=replace(outcome.plan, timeline=timeline), fused=replace(outcome.fused, estimates=estimates)
        )
        # The optimum is that of all the readings, so it is a yardstick only for a run that has used them all.
        is_whole = not outcome.fused.figures["links"]["unused_rows"]
        return Result(outcome, outcome.meters, self.recordings if is_whole else None)

    def _simulate(self, schedule: Schedule, folder: Path, stack: ExitStack) -> Outcome:
        scenario, topology = self.scenario, self.scenario.topology
        longest_wait = patience_of(topology, CENTRE, max(scenario.fusion.deadline, BACKLOG_SECONDS))
        network = SimulatedNetwork(link_models(scenario, topology.parents), settling=longest_wait + 1)
        network.on_failure = lambda name, error: self.say(f"At {network.now:,.0f} s, {name} gave up: {error}")
        files = stack.enter_context(closing(LiveFiles(scenario, folder, None, None)))
        playback = stack.enter_context(self._playback(schedule, network.shaper, folder))

        def live(endpoint: Endpoint) -> Program[Outcome]:
            method, sink = method_named(str(scenario.fusion.method)), playback.record(files)
            playback.follow(program := LiveCentre(scenario, method, endpoint, sink, None, control.asked_to_end))
            return program.run()

        centre = centre_party(scenario, self.timeout, live=live)
        centre.endpoint.on_notice, control = self.say, Control()
        control.party = centre
        streams = {
            name: TimedStream(self.recordings[name], scenario.clock, schedule, network.clock) for name in scenario.nodes
        }
        parties: list[Party[Any]] = [centre, *(self._party(name, streams.get(name)) for name in topology.parents)]
        patience, said = Patience([each.endpoint for each in parties], schedule, self.timeout), time.monotonic()

        def watch() -> None:
            nonlocal said
            patience.look(network.now)
            playback.look()
            if self.folder and time.monotonic() - said >= _SAY_EVERY:
                said = time.monotonic()
                log.info(f"Simulated {network.now:,.0f} s; the readings last {schedule.last:,.0f} s")

        network.add(parties, {name: stream.next_second for name, stream in streams.items()})
        with tracing(centre, self.trace), ExitStack() as running:
            if self.folder:
                running.enter_context(Signals(control))
            network.run(centre, watch)
        outcome = replace(centre.result, meters=centre.meters() | centre.result.meters)
        return files.complete(playback.finish(outcome, files))

    def _party(self, name: str, stream: TimedStream | None) -> Party[None]:
        scenario = self.scenario
        role = role_of(scenario, name, UNCHECKED, ADDRESS, self.timeout)
        if stream is None:
            return relay_party(scenario, role)
        stream.descriptor = -1  # the network says when it is readable

        def live(endpoint: Endpoint) -> Program[None]:
            return LiveNode(endpoint, stream, LocalRounds(scenario, name, method_named)).run()

        return node_party(scenario, role, None, live=live)

    def _host(
        self,
        schedule: Schedule,
        folder: Path,
        stack: ExitStack,
        watch: Callable[[Party[Any]], None],
        showing: Mapping[str, Any],
    ) -> Outcome:
        from .centre_host import CentreHost, CentreJob
        from .processes import Processes

        scenario, cue = self.scenario, Cue(schedule, WallClock())
        playback = stack.enter_context(self._playback(schedule, cue.shape(scenario, CENTRE), folder))
        job = CentreJob(
            scenario=scenario,
            folder=folder,
            timeout=self.timeout,
            trace=self.trace,
            playback=playback,
            **showing,
        )
        host = stack.enter_context(CentreHost(job, self.say))
        if self.folder:
            stack.enter_context(Signals(host.control))
        keep_patience = cue.watch(host.party.endpoint, self.timeout)

        def supervise(centre: Party[Any]) -> None:
            if not centre.returned:
                children.check()
            if cue.clock.zero == math.inf and playback.all_have_met:
                cue.clock.zero = time.monotonic() + _LEAD
                children.tell_zero(cue.clock.zero)
            keep_patience()
            playback.look()
            watch(centre)

        with Processes() as children:
            children.start(scenario, host.address, self.timeout, cue=Cue(schedule, WallClock()))
            playback.counts_below = children.link_counts
            return host.play(supervise)

    def _playback(self, schedule: Schedule, shaper: Shaper, folder: Path) -> Playback:
        return Playback(self.scenario, self.recordings, schedule, shaper, self.timeout, folder)
