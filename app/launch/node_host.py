"""Run a node or a relay in this process, over TCP."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import KW_ONLY
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import log
from ..errors import InputError
from ..estimation.record import record
from ..inputs.scenario.base import Scenario
from ..inputs.tables.recording import Recording
from ..methods import method_named
from ..protocol.messages import Program, title
from ..protocol.security.keys import load_keys
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.fingerprint import fingerprint
from ..protocol.session.links import Role
from ..protocol.session.party import Party
from ..protocol.session.state import StateFolder
from ..protocol.transport.sockets import host_of
from ..protocol.transport.tcp import TcpTransport
from .control import Control
from .parties import TIMEOUT, UNCHECKED, node_party, relay_party, role_of
from .service import keeping_the_pipes_place
from .tracing import tracing

if TYPE_CHECKING:
    from ..inputs.streams.feed import Feed
    from ..inputs.streams.sources import Stream
    from ..links.cue import Cue
    from ..nodes.live import LiveNode

ANY_LOCAL_PORT = "tcp://127.0.0.1:*"
Say = Callable[[str], None]


@record
class PartyOptions:
    """The options that every kind of party has."""

    _: KW_ONLY
    bind: str = ANY_LOCAL_PORT
    keys: Path | None = None
    insecure: bool = False
    state: Path | None = None
    trace: Path | None = None
    timeout: float = TIMEOUT
    service: bool = False

    def __post_init__(self) -> None:
        if self.service and self.state is None:
            raise InputError("--service needs --state, the folder from which a paused run goes on.")

    def transport(self, name: str) -> TcpTransport:
        return TcpTransport(load_keys(self.keys, name) if self.keys else None, self.insecure)

    def open_state(self, stack: ExitStack, scenario: Scenario, name: str, identity: str) -> StateFolder | None:
        if self.state is None:
            return None
        log.debug(f"{title(name)} keeps its state in {self.state}")
        return stack.enter_context(StateFolder(self.state, name, fingerprint(scenario.description), identity))

    def prepare(self, party: Party[Any], scenario: Scenario, control: Control, warn: Say = log.warning) -> None:
        endpoint, secrecy = party.endpoint, "with keys" if self.keys else "without keys"
        endpoint.on_notice, endpoint.on_detail, control.party = warn, log.debug, party
        log.debug(f"{title(party.name)} runs {scenario.name} (model {endpoint.fingerprint}), {secrecy}")
        if self.service:
            party.serve()


@record
class NodeJob(PartyOptions):
    scenario: Scenario
    name: str
    connect: str
    advertise: str | None = None  # where neighbours reach this node, if not at `bind`
    data: str | None = None  # a file in place of the scenario's, or - for standard input
    follow: bool = False
    rate: float | None = None
    may_restart: bool = True  # it then shows a checksum, as it must come back with the same data
    cue: Cue | None = None  # if the links are simulated

    @property
    def reads_lines(self) -> bool:
        return self.follow or self.data == "-"


class NodeHost(ExitStack):
    """Opens the node's keys, folder and input as it is entered. With a `feed`, the rows come from there."""

    def __init__(self, job: NodeJob, control: Control | None = None, feed: Feed | None = None) -> None:
        super().__init__()
        self._job, self._control, self._feed = job, control or Control(), feed
        self.live: LiveNode | None = None  # once the run is live

    def __enter__(self) -> NodeHost:
        try:
            self._open(self._job, self._job.scenario, self._job.name)
        except BaseException:
            self.close()
            raise
        return self

    def _open(self, job: NodeJob, scenario: Scenario, name: str) -> None:
        if job.service and job.rate and job.data == "-":
            raise InputError(
                "--service does not go with --rate on standard input: a pause would lose the rows held back."
            )
        self._recording = recording = None if self._feed or job.reads_lines else scenario.recording(name, job.data)
        identity = recording.checksum() if recording and job.may_restart else UNCHECKED
        role = role_of(scenario, name, identity, job.connect, job.timeout)
        self._stream = stream = _stream(job, recording) if job.reads_lines or job.rate or job.cue else self._feed
        self._transport = self.enter_context(job.transport(name))
        self._state = state = job.open_state(self, scenario, name, identity)
        address = _listen_for_neighbours(job, self._transport, role, state) if role.accepts else None
        was_live = job.service and state and state.live.path.exists()  # so no centre is needed to find the run over
        self._party = node_party(
            scenario, role, None if stream or was_live else recording, address, state, self._go_live
        )
        job.prepare(self._party, scenario, self._control)
        if job.service and state and stream:
            self.enter_context(keeping_the_pipes_place(stream, state))
        self.enter_context(tracing(self._party, job.trace))

    def run(self) -> None:
        log.info(f"Node {self._job.name} is calling {self._job.connect}.")
        _run(self._party, self._transport, self._job, self._control)
        log.info(f"Node {self._job.name} is done.")

    def _go_live(self, endpoint: Endpoint) -> Program[None]:
        from ..nodes.live import LiveNode
        from ..nodes.rounds import LocalRounds

        job, journal = self._job, self._state.live if self._state else None
        rounds = LocalRounds(job.scenario, job.name, method_named)
        if self._feed:
            from ..nodes.driven import DrivenNode

            self.live = DrivenNode(endpoint, self._feed, rounds, journal)
        else:
            rows, paced = self._stream or _stream(job, self._recording), self._stream is not None
            self.live = LiveNode(endpoint, rows, rounds, journal, job.rate, paced, self._control.asked_to_end)
        return self.live.run()


def host_relay(job: NodeJob, control: Control, announce: Say) -> None:
    """`announce` is told the address on which the relay listens."""
    if job.name not in job.scenario.topology.relays:
        known = ", ".join(job.scenario.topology.relays) or "none"
        raise job.scenario.place.at("topology").error(f"has no relay {job.name!r}. Its relays: {known}.")
    host_of(job.connect)
    role = role_of(job.scenario, job.name, UNCHECKED, job.connect, job.timeout)
    with ExitStack() as stack:
        transport = stack.enter_context(job.transport(job.name))
        party = relay_party(job.scenario, role, job.open_state(stack, job.scenario, job.name, UNCHECKED))
        job.prepare(party, job.scenario, control)
        announce(transport.listen(job.bind, role.accepts))
        transport.shaper = job.cue.shape(job.scenario, job.name) if job.cue else None
        stack.enter_context(tracing(party, job.trace))
        _run(party, transport, job, control)


def pass_links_over(scenario: Scenario, warn: Say = log.warning) -> None:
    if getattr(scenario, "links", None):
        warn("The scenario's `links` are passed over: only `kalmesh run` simulates them.")


def _run(party: Party[Any], transport: TcpTransport, job: NodeJob, control: Control) -> None:
    if not job.cue:
        pass_links_over(job.scenario)
    transport.run(party, job.cue.watch(party.endpoint, job.timeout) if job.cue else control.check)


def _listen_for_neighbours(job: NodeJob, transport: TcpTransport, role: Role, state: StateFolder | None) -> str:
    earlier = list(state.address.read()) if state and job.bind.endswith("*") else []
    bound = transport.listen(earlier[0] if earlier else job.bind, role.accepts)
    if state:
        state.address.replace([bound])
    address = job.advertise or bound
    if host_of(address) in ("0.0.0.0", "[::]", "*"):
        raise InputError(f"Neighbours cannot dial {address}. Say where they reach this node, with --advertise.")
    return address


def _stream(job: NodeJob, recording: Recording | None) -> Stream:
    from ..inputs.streams.sources import RecordedStream, line_stream
    from ..methods.live import check_live

    scenario = check_live(job.scenario)
    if recording is not None:
        return job.cue.stream(recording, scenario.clock) if job.cue else RecordedStream(recording)
    return line_stream(scenario, job.name, job.data, log.warning)
