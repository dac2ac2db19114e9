"""Run a whole network on this machine. The launcher hosts the centre, and alone holds every reading."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import log
from ..central.centre import Outcome
from ..central.rounds.sink import RecordedSink
from ..errors import InputError, user_errors
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..methods.live import check_live
from ..protocol.messages import CENTRE
from ..protocol.session.party import Party
from ..protocol.transport.memory import ADDRESS, MemoryNetwork
from ..results.result import Result
from .centre_party import centre_party, planned_round
from .parties import TIMEOUT, UNCHECKED, callers, node_party, relay_party, role_of
from .resources import check_disk, check_memory
from .tracing import tracing

Watch = Callable[[Party[Any]], None]


def launch(
    scenario: Scenario,
    transport: str,
    trace: Path | None = None,
    watch: Watch = lambda centre: None,
    recordings: Mapping[str, Recording] | None = None,
    sink: RecordedSink | None = None,
    folder: Path | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Result:
    """Run a scenario whose method is settled. Pass `recordings` if they have been read already.

    The estimates of a run in rounds go to `sink`, or else stay in memory. `folder` is where they will be written.
    With `links`, the run is live, and its estimates stay in memory.
    """
    if transport not in ("memory", "tcp"):
        raise InputError(f"transport should be 'memory' or 'tcp', not {transport!r}.")
    if isinstance(scenario, StandardScenario) and scenario.links:
        from .playing import Play

        play = Play(check_live(scenario), recordings or read_all(scenario), trace=trace, say=say)
        return play.over_tcp(watch) if transport == "tcp" else play.in_simulated_time()
    recordings = dict(recordings or {})

    def check_size(steps: int, length: int) -> None:
        if folder:
            check_disk(scenario, steps, folder)
        check_memory(scenario, steps, length, sink is None, recordings)

    if isinstance(scenario, StandardScenario) and scenario.simulate:  # before the readings take minutes to draw
        check_size(scenario.simulate.steps, planned_round(scenario, scenario.simulate.steps, sink is None))
    centre = centre_party(scenario, local_timeout(scenario), sink=sink, check_size=check_size)
    centre.endpoint.on_notice, centre.endpoint.on_detail = say, log.debug
    with user_errors(), tracing(centre, trace):
        if transport == "tcp":
            _run_processes(scenario, centre, watch, recordings)
        else:
            recordings |= recordings or read_all(scenario)
            others = [party_in_memory(scenario, name, recordings) for name in scenario.topology.parents]
            MemoryNetwork([centre, *others]).run()
    outcome = replace(centre.result, scenario=scenario)  # the centre's own copy would simulate the truth again
    return Result(outcome, centre.meters() | outcome.meters, recordings)


def local_timeout(scenario: Scenario) -> float:
    return TIMEOUT + len(scenario.topology.parents)  # processes start one after another


def read_all(scenario: Scenario) -> dict[str, Recording]:
    """A result keeps these for its summary, and so they share no array with the caller."""
    return {name: scenario.recording(name).detached() for name in scenario.nodes}


def party_in_memory(scenario: Scenario, name: str, recordings: Mapping[str, Recording]) -> Party[None]:
    role = role_of(scenario, name, UNCHECKED, ADDRESS, local_timeout(scenario))
    if name in scenario.topology.relays:
        return relay_party(scenario, role)
    return node_party(scenario, role, recordings[name], ADDRESS if role.accepts else None)


def _run_processes(scenario: Scenario, centre: Party[Outcome], watch: Watch, recordings: dict[str, Recording]) -> None:
    from ..protocol.transport.tcp import TcpTransport
    from .node_host import ANY_LOCAL_PORT
    from .processes import Processes
    from .threads import Threads

    in_python = isinstance(scenario, StandardScenario) and scenario.calls_python

    def supervise() -> None:
        if not centre.returned:
            children.check()
        watch(centre)

    with TcpTransport() as transport, Threads() if in_python else Processes() as children:
        children.start(scenario, transport.listen(ANY_LOCAL_PORT, callers(scenario, CENTRE)), local_timeout(scenario))
        recordings |= recordings or read_all(scenario)  # for the summary's comparisons
        transport.run(centre, supervise)
