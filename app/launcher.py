"""Run a whole network on this machine. The launcher hosts the centre, and alone holds every reading."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .central.centre import Outcome
from .errors import InputError, user_errors
from .inputs.network import Network
from .inputs.recording import Recording
from .parties import TIMEOUT, centre_party, node_party
from .protocol.memory import MemoryNetwork
from .protocol.party import Party
from .result import Result
from .tracing import tracing

Watch = Callable[[Party[Any]], None]


def launch(
    scenario: Network,
    transport: str,
    trace: Path | None = None,
    watch: Watch = lambda centre: None,
    recordings: Mapping[str, Recording] | None = None,
) -> Result:
    """Run a scenario whose method is settled. Pass `recordings` if they have been read already."""
    if transport not in ("memory", "tcp"):
        raise InputError(f"transport should be 'memory' or 'tcp', not {transport!r}.")
    timeout = TIMEOUT + len(scenario.nodes)  # processes start one after another
    centre = centre_party(scenario, timeout)
    with user_errors(), tracing(centre, trace):
        if transport == "tcp":
            recordings = _run_processes(scenario, centre, watch, recordings)
        else:
            recordings = recordings or read_all(scenario)
            nodes = [
                node_party(scenario, name, recordings[name], timeout, may_restart=False) for name in scenario.nodes
            ]
            MemoryNetwork([centre, *nodes]).run()
    return Result(centre.result, centre.meters(), recordings)


def read_all(scenario: Network) -> dict[str, Recording]:
    return {name: scenario.recording(name) for name in scenario.nodes}


def _run_processes(
    scenario: Network, centre: Party[Outcome], watch: Watch, recordings: Mapping[str, Recording] | None
) -> Mapping[str, Recording]:
    from .processes import NodeProcesses
    from .protocol.tcp import Station

    def supervise() -> None:
        if not centre.returned:
            children.check()
        watch(centre)

    with Station(bind="tcp://127.0.0.1:*") as station, NodeProcesses() as children:
        children.start(scenario.nodes)
        for name in scenario.nodes:
            children.hand(name, (scenario.seen_by(name), name, station.address, centre.board.role.timeout))
        recordings = recordings or read_all(scenario)  # for the summary's comparisons
        station.run(centre, supervise)
    return recordings
