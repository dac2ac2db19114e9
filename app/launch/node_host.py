"""Run a node or a relay in this process, over TCP."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import KW_ONLY
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..estimation.record import record
from ..inputs.scenario.base import Scenario
from ..inputs.tables.recording import Recording
from ..methods import method_named
from ..protocol.messages import Program
from ..protocol.security.keys import load_keys
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.fingerprint import fingerprint
from ..protocol.session.links import Role
from ..protocol.session.party import Party
from ..protocol.session.state import StateFolder
from ..protocol.transport.sockets import host_of
from ..protocol.transport.tcp import TcpTransport
from .parties import TIMEOUT, UNCHECKED, node_party, relay_party, role_of
from .service import Signals, keeping_the_pipes_place
from .tracing import tracing

if TYPE_CHECKING:
    from ..inputs.streams.sources import Stream
    from ..links.cue import Cue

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
        for option in ("timeout", "rate"):
            if math.isnan(getattr(self, option, None) or 0):
                raise InputError(f"--{option} should be a number.")
        if self.service and self.state is None:
            raise InputError("--service needs --state, the folder from which a paused run goes on.")

    def transport(self, name: str) -> TcpTransport:
        return TcpTransport(load_keys(self.keys, name) if self.keys else None, self.insecure)

    def open_state(self, stack: ExitStack, scenario: Scenario, name: str, identity: str) -> StateFolder | None:
        if self.state is None:
            return None
        return stack.enter_context(StateFolder(self.state, name, fingerprint(scenario.description), identity))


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


def host_node(job: NodeJob, say: Say) -> None:
    scenario, name = job.scenario, job.name
    scenario.check_node(name)
    host_of(job.connect)
    if job.service and job.rate and job.data == "-":
        raise InputError("--service does not go with --rate on standard input: a pause would lose the rows held back.")
    recording = None if job.reads_lines else scenario.recording(name, job.data)
    identity = recording.checksum() if recording and job.may_restart else UNCHECKED
    role = role_of(scenario, name, identity, job.connect, job.timeout)
    stream = _stream(job, recording, say) if job.reads_lines or job.rate or job.cue else None

    def live(endpoint: Endpoint) -> Program[None]:
        from ..nodes.live import LiveNode
        from ..nodes.rounds import LocalRounds

        journal = state.live if state else None
        rows = stream or _stream(job, recording, say)
        paced, rounds = stream is not None, LocalRounds(scenario, name, method_named)
        return LiveNode(endpoint, rows, rounds, journal, job.rate, paced, signals.asked_to_end).run()

    with ExitStack() as stack:
        transport = stack.enter_context(job.transport(name))
        state = job.open_state(stack, scenario, name, identity)
        address = _listen_for_neighbours(job, transport, role, state) if role.accepts else None
        was_live = job.service and state and state.live.path.exists()  # so no centre is needed to find the run over
        party = node_party(scenario, role, None if stream or was_live else recording, address, state, live)
        signals = stack.enter_context(Signals(party.endpoint, job.service))
        if job.service and state and stream:
            stack.enter_context(keeping_the_pipes_place(stream, state))
        say(f"Node {name} is calling {job.connect}.")
        _run(party, transport, job, say, signals)


def host_relay(job: NodeJob, say: Say, announce: Say) -> None:
    """`announce` is told the address on which the relay listens."""
    if job.name not in job.scenario.topology.relays:
        known = ", ".join(job.scenario.topology.relays) or "none"
        raise job.scenario.place.at("topology").error(f"has no relay {job.name!r}. Its relays: {known}.")
    host_of(job.connect)
    role = role_of(job.scenario, job.name, UNCHECKED, job.connect, job.timeout)
    with ExitStack() as stack:
        transport = stack.enter_context(job.transport(job.name))
        party = relay_party(job.scenario, role, job.open_state(stack, job.scenario, job.name, UNCHECKED))
        signals = stack.enter_context(Signals(party.endpoint, job.service, can_end_run=False))
        announce(transport.listen(job.bind, role.accepts))
        transport.shaper = job.cue.shape(job.scenario, job.name) if job.cue else None
        _run(party, transport, job, say, signals)


def pass_links_over(scenario: Scenario, say: Say) -> None:
    if getattr(scenario, "links", None):
        say("The scenario's `links` are passed over: only `kalmesh run` simulates them.")


def _run(party: Party[Any], transport: TcpTransport, job: NodeJob, say: Say, signals: Signals) -> None:
    party.endpoint.on_notice = say
    if not job.cue:
        pass_links_over(job.scenario, say)
    if job.service:
        party.serve()
    watch = job.cue.watch(party.endpoint, job.timeout) if job.cue else signals.pause_if_asked
    with tracing(party, job.trace):
        transport.run(party, watch)


def _listen_for_neighbours(job: NodeJob, transport: TcpTransport, role: Role, state: StateFolder | None) -> str:
    earlier = list(state.address.read()) if state and job.bind.endswith("*") else []
    bound = transport.listen(earlier[0] if earlier else job.bind, role.accepts)
    if state:
        state.address.replace([bound])
    address = job.advertise or bound
    if host_of(address) in ("0.0.0.0", "[::]", "*"):
        raise InputError(f"Neighbours cannot dial {address}. Say where they reach this node, with --advertise.")
    return address


def _stream(job: NodeJob, recording: Recording | None, say: Say) -> Stream:
    from ..inputs.streams.sources import RecordedStream, line_stream
    from ..methods.live import check_live

    scenario = check_live(job.scenario)
    if recording is not None:
        return job.cue.stream(recording, scenario.clock) if job.cue else RecordedStream(recording)
    return line_stream(scenario, job.name, job.data, say)
