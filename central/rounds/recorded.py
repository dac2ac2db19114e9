"""A recorded run in rounds, at the centre. Nodes can read any round again, so only a checkpoint needs to be kept."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...estimation.core.gating import Rejections
from ...estimation.rounds.fused import FusedRound
from ...inputs.scenario.estimator import output_columns
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.rounds import keep_freed_memory
from ...inputs.scenario.standard import StandardScenario
from ...inputs.time.timeline import Timeline
from ...protocol.errors import LinkError, Malformed, PeerLost
from ...protocol.messages import CENTRE, Program, TakeOver
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.state import StateFolder
from ...protocol.wire import meter
from ..centre import Fused, Outcome
from ..tier import Tier, list_losses
from .engine import CentreMethod, Engine
from .exchange import LAST_WAIT, Interrupted, await_calls, dismiss, sweep
from .sink import RecordedSink

_SAVE_EVERY = 1.0  # seconds


@dataclass
class _Progress:
    """The part of the checkpoint that the engine does not keep."""

    length: int  # of a round
    rejections: dict[str, list[list[Any]]] = field(default_factory=dict)  # each gate's steps, and its NIS there
    figures: dict[str, Any] | None = None  # once the last round is written
    meters: bytes | None = None  # of the links below the relays, once everyone is dismissed


class RecordedRounds:
    def __init__(
        self,
        scenario: StandardScenario,
        method: CentreMethod,
        endpoint: Endpoint,
        sink: RecordedSink,
        state: StateFolder | None,
    ) -> None:
        self._scenario, self._endpoint, self._sink = scenario, endpoint, sink
        self._engine, self._tier = Engine(scenario, method, endpoint, sink, state), Tier(scenario, CENTRE)
        self._state, self._saved = state, 0.0

    def begin(self, timeline: Timeline, lost: dict[str, str], length: int) -> Program[Outcome]:
        self._scenario.check_steps(timeline)
        self._timeline, self._tier.lost, self._progress = timeline, lost, _Progress(length)
        if self._state:
            stamps = None if timeline.stamps is None else (timeline.stamps.dtype.str, timeline.stamps.tobytes())
            own = {name: each.tobytes() for name, each in (timeline.own_stamps or {}).items()}
            self._state.timeline.replace([timeline.as_fields() | {"stamps": stamps, "own_stamps": own}])
        self._save()
        return self._run()

    def resume(self) -> Program[Outcome]:
        assert self._state
        (saved,), (fields,) = self._state.rounds.read(), self._state.timeline.read()
        stamps = fields["stamps"] and np.frombuffer(fields["stamps"][1], fields["stamps"][0])
        self._timeline = Timeline.from_fields(self._scenario.clock, fields | {"stamps": stamps})
        if own := fields.get("own_stamps"):
            own = {name: np.frombuffer(each, stamps.dtype) for name, each in own.items()}
            self._timeline = replace(self._timeline, own_stamps=own)
        self._tier.lost, self._progress = saved["lost"], _Progress(**saved["progress"])
        self._endpoint.notes = saved["notes"]
        for name, link in self._endpoint.links.items():
            link.identity, link.lost = saved["links"][name]
        self._engine.restore(saved)
        if self._progress.figures is None:
            self._forget_rejections(self._engine.window.steps)
        return self._run()

    def _run(self) -> Program[Outcome]:
        endpoint, engine, progress = self._endpoint, self._engine, self._progress
        for child in endpoint.links:
            endpoint.require_latest(child, "a run in rounds")
        yield TakeOver()
        keep_freed_memory()
        self._sink.lay_out(self._timeline)
        patience = math.inf if progress.figures is None else LAST_WAIT  # they may have been dismissed already
        if progress.figures is None:
            while engine.window.steps < self._timeline.steps:
                yield from self._next_round()
            engine.write(final=True)
            progress.figures = engine.figures | {"round": progress.length}
            self._save()
        if progress.meters is None:
            below = yield from dismiss(endpoint, self._staying(), self._scenario.topology.relays, patience)
            progress.meters = meter.pack(below)
            self._save()
        for link in endpoint.links.values():
            link.lost = "the run is over"  # so nothing more is waited for
        return self._outcome(progress.figures, meter.unpack(progress.meters))

    def _next_round(self) -> Program[None]:
        endpoint, engine, whole = self._endpoint, self._engine, self._plan()
        start, children = engine.window.steps, whole.children(CENTRE)
        if not whole.members:
            raise LinkError(f"no node is left: {list_losses(self._tier.lost)}")
        yield from await_calls(endpoint, children)
        sweep(endpoint, endpoint.links)
        plan = engine.plan(self._timeline.part(start, min(start + self._progress.length, whole.steps)), whole.absent)
        settings = whole.as_fields() | {"total": whole.steps}
        try:
            fused = yield from engine.fuse(plan, lambda child: settings, meanwhile=self._catch_up)
        except Interrupted:
            return
        except (PeerLost, Malformed) as error:
            self._go_on_without(error)
            return
        self._keep_rejections(start, fused)

    def _catch_up(self) -> None:
        """Smooth and write the round before, while the nodes are at work on the next."""
        if self._engine.window.written.step < self._engine.window.steps:
            self._engine.write()
            if self._endpoint.now - self._saved >= _SAVE_EVERY:
                self._save()

    def _go_on_without(self, error: PeerLost | Malformed) -> None:
        """The rest begin again from step 0, as they do in a run of one round."""
        self._tier.note_loss(error)
        if isinstance(error, PeerLost):
            self._endpoint.give_up(self._endpoint.links[error.peer], str(error))
        self._engine.start_over()
        self._progress.rejections.clear()
        self._save()

    def _plan(self) -> Plan:
        return self._scenario.plan(self._scenario.fusion, self._timeline, tuple(self._tier.lost))

    def _staying(self) -> list[str]:
        members = self._plan().children(CENTRE)
        return [child for child in self._endpoint.links if child in members or child in self._scenario.topology.relays]

    def _keep_rejections(self, start: int, fused: FusedRound) -> None:
        for name, each in fused.innovations.rejections.items() if fused.innovations else ():
            steps, nis = self._progress.rejections.setdefault(name, [[], []])
            steps += (start + each.steps).tolist()
            nis += each.nis.tolist()

    def _forget_rejections(self, start: int) -> None:
        for steps, nis in self._progress.rejections.values():
            kept = sum(step < start for step in steps)
            del steps[kept:], nis[kept:]

    def _save(self) -> None:
        self._saved = self._endpoint.now
        if self._state:
            links = {name: (link.identity, link.lost) for name, link in self._endpoint.links.items()}
            more = {"progress": vars(self._progress), "lost": self._tier.lost, "notes": self._endpoint.notes}
            self._engine.save(self._state.rounds, more | {"links": links})

    def _outcome(self, figures: dict[str, Any], meters: dict[tuple[str, str], meter.Meter]) -> Outcome:
        scenario = self._scenario
        estimates = {str(output): self._sink.take(output) for output in scenario.fusion.outputs}
        rejections = {
            name: Rejections(np.array(steps, np.int64), np.array(nis, float))
            for name, (steps, nis) in self._progress.rejections.items()
        }
        fused = Fused(estimates, figures, output_columns(scenario.model, scenario.fusion), details=rejections)
        return Outcome(scenario, self._plan(), fused, self._tier.lost, meters)
