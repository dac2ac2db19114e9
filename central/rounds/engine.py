"""What every run in rounds does at the centre: fuse a round, pass on the estimates, and keep a checkpoint."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol

from ...estimation.algebra.sequence import Array
from ...estimation.core.divergence import DivergenceWatch, lost_track
from ...estimation.rounds.fused import FusedRound
from ...inputs.scenario.base import Scenario
from ...inputs.scenario.codings import Coding
from ...inputs.scenario.plan import Plan, Round
from ...inputs.scenario.rounds import heading, readout
from ...inputs.scenario.schema import FusionSpec
from ...inputs.scenario.standard import StandardScenario
from ...inputs.time.timeline import Timeline
from ...protocol.messages import CENTRE, Program
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.ordering import Session
from ...protocol.session.state import Journal, StateFolder
from ...protocol.wire import meter
from .. import information
from ..coded import known_fit
from .exchange import RoundExchange
from .shelf import Shelf
from .sink import Sink
from .window import Window


class CentreMethod(Protocol):
    @property
    def own_filter(self) -> bool: ...

    @property
    def forwards(self) -> bool: ...

    @property
    def linearises(self) -> bool: ...

    def coded(self, scenario: Scenario, fusion: FusionSpec) -> Coding | None: ...

    def centre_half(self, scenario: Scenario, plan: Plan) -> Program[Any]: ...


class Engine:
    """The last `reach` steps can be fused again."""

    def __init__(
        self,
        scenario: StandardScenario,
        method: CentreMethod,
        endpoint: Endpoint,
        sink: Sink,
        state: StateFolder | None,
        reach: int = 0,
    ) -> None:
        self.scenario, self.fusion, self.endpoint, self.sink = scenario, scenario.fusion, endpoint, sink
        self._method, self._reach, self.coding = method, reach, method.coded(scenario, scenario.fusion)
        self.received = self.coding.received if self.coding else scenario  # its sensors are as the centre gets them
        self.exchange, self._shelf = RoundExchange(endpoint), Shelf(state.block if state else None)
        self._filtering: dict[str, Session] = {}  # the sessions in which a node has been given a state to start from
        self.readout, self.forwards = readout(scenario), method.forwards
        self.linearises = method.linearises
        self._begin()

    def start_over(self) -> None:
        for step in self.window.snapshot()["open"]:
            self._shelf.release(step)
        self._begin()

    def _begin(self) -> None:
        self.window = Window(self.fusion, self.readout, self._shelf, self._reach)
        self._form: dict[str, Any] = {}
        self._collinearity, self._watch = 1.0, DivergenceWatch()

    @property
    def figures(self) -> dict[str, Any]:
        """Only a centre that has the readings, or their information, knows how well they fit."""
        if self.linearises:
            return information.known_fit(self.window.written.fit) | self._form
        return known_fit(self.coding, self.window.written.fit) | self._form if self.forwards else dict(self._form)

    @property
    def held_columns(self) -> int:
        """How many numbers a live centre holds for each step, besides the sensors' rows."""
        _, states, sources = self.scenario.model.noise_gain.shape
        return information.held_columns(states + sources * (self.readout.noise is not None)) * self.linearises

    def plan(
        self,
        timeline: Timeline,
        absent: tuple[str, ...] = (),
        present: Collection[str] | None = None,
        readings: Array | None = None,
    ) -> Plan:
        """Return the plan of the next round, which has these steps."""
        round = Round(self.window.state, present, readings, self._collinearity)
        return Plan(self.scenario.topology, self.fusion, timeline, absent, round)

    def fuse(
        self,
        plan: Plan,
        more: Callable[[str], dict[str, Any]],
        patience: float = math.inf,
        meanwhile: Callable[[], None] | None = None,
    ) -> Program[FusedRound]:
        """Run a round with the nodes. `more` gives the further fields that tell a party below of the round."""
        exchange, children = self.exchange, plan.children(CENTRE)
        sessions = {child: self.endpoint.links[child].session for child in children}
        exchange.begin(children)
        headings = {child: heading(plan, child, self._needs_state(plan, child)) | more(child) for child in children}
        for child in () if plan.live else children:
            exchange.post(child, "start", headings.pop(child))
        half = self._method.centre_half(self.scenario, plan)
        fused: FusedRound = yield from exchange.run(half, lambda child: headings.get(child, {}), patience, meanwhile)
        self._note(plan, fused)
        self._collinearity = fused.collinearity
        self._filtering |= sessions
        self.window.add(fused)
        return fused

    def solve(self, timeline: Timeline, readings: Array) -> FusedRound:
        """Run a round without the nodes, on readings that are all here."""
        plan = self.plan(timeline)
        estimator = self.received.estimator(plan)
        with self.endpoint.computing():
            if self.linearises:
                fused = information.fuse_held(plan, estimator, readings)
            else:
                setup = estimator.setup(plan.members, readings == readings, readings, plan.before)
                fused = FusedRound.solve(setup, self.fusion.outputs)
        self._note(plan, fused)
        self.window.add(fused)
        return fused

    def _note(self, plan: Plan, fused: FusedRound) -> None:
        """Keep a round's figures for the summary. A live run may never end, so it says at once when it diverges."""
        figures, known = dict(fused.figures), self._form.get("diverged", {})
        found = self._watch.see(plan.timeline.first, fused.innovations.strays if fused.innovations else None)
        for name, step in (found | figures.pop("diverged", {})).items():
            if name not in known:
                self._form["diverged"] = known = known | {name: step}
                if self.endpoint.live:
                    self.endpoint.on_notice(f"warning: {lost_track(name, f'step {step}')}")
        if self._form.get("form") != "inverse-free":  # the summary names that if any round has needed it
            self._form |= figures

    def write(self, final: bool = False) -> None:
        with self.endpoint.computing():
            for output, step, estimate in self.window.flush(final):
                self.sink.write(output, step, estimate)

    def save(self, journal: Journal, more: Mapping[str, Any]) -> None:
        self.sink.sync()
        meters = meter.pack({(name, CENTRE): link.meter for name, link in self.endpoint.links.items()})
        journal.replace([{"estimator": self.window.snapshot(), "form": self._form, "bytes": meters, **more}])
        self._shelf.tidy()

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.window.restore(saved["estimator"])
        self._form = saved.get("form", {})
        for (name, _), counted in meter.unpack(saved["bytes"]).items():
            self.endpoint.links[name].meter.add(counted)

    def _needs_state(self, plan: Plan, child: str) -> bool:
        """Deriving the global covariances starts from the global state. So does the filter of a node that is new."""
        is_new = self._filtering.get(child) is not self.endpoint.links[child].session
        derives = ((plan.derives or plan.sums) and not self._method.forwards) or child in plan.topology.relays
        return derives or (is_new and (self._method.own_filter or not plan.fusion.feedback))
