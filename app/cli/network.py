"""The commands that run a network or one part of it: run, central and node."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..errors import InputError
from ..inputs.loader import load_scenario
from ..inputs.network import Network
from ..methods import settle_method
from ..parties import TIMEOUT, centre_party, node_party
from ..protocol.messages import CENTRE
from ..protocol.tcp import Station
from ..tracing import tracing
from . import options
from .console import progress, say

if TYPE_CHECKING:
    from ..result import Result


def run(
    scenario: options.ScenarioArgument,
    method: options.MethodOption = None,
    out: options.OutOption = None,
    in_process: Annotated[bool, Option("--in-process", help="Use no sockets and no other process.")] = False,
    outputs: options.OutputsOption = None,
    report_every: options.ReportEveryOption = None,
    covariances: options.CovariancesOption = None,
    trace: options.TraceOption = None,
) -> None:
    """Run the centre and a process for each node, on this machine."""
    from ..launcher import launch

    loaded = settle_method(load_with_settings(scenario, outputs, report_every, covariances), method, say)
    folder = result_folder(out, loaded.name)
    count = len(loaded.nodes)
    where = "in one process" if in_process else f"as {count + 1} processes"
    say(f"Running {loaded.name} with {loaded.fusion.method}: the centre and {count} node{'s' * (count > 1)}, {where}.")
    with progress() as watch:
        result = launch(loaded, "memory" if in_process else "tcp", trace, watch)
    _deliver(result, folder)


def central(
    scenario: options.ScenarioArgument,
    bind: Annotated[str, Option(metavar="tcp://HOST:PORT", help="Where to listen for the nodes.")],
    out: options.OutOption = None,
    method: options.MethodOption = None,
    outputs: options.OutputsOption = None,
    report_every: options.ReportEveryOption = None,
    covariances: options.CovariancesOption = None,
    trace: options.TraceOption = None,
    timeout: options.TimeoutOption = TIMEOUT,
    min_nodes: Annotated[
        int | None, Option(metavar="N", min=1, help="Start without the others if this many join in time.")
    ] = None,
) -> None:
    """Run the fusion centre. It needs no data file."""
    from ..result import Result

    loaded = settle_method(load_with_settings(scenario, outputs, report_every, covariances), method, say)
    if min_nodes and min_nodes > len(loaded.nodes):
        raise InputError(f"--min-nodes is {min_nodes}, but the scenario has only {len(loaded.nodes)}.")
    folder = result_folder(out, loaded.name)
    centre = centre_party(loaded, timeout, min_nodes)
    centre.board.on_notice = say
    with Station(bind=bind) as station, tracing(centre, trace), progress() as watch:
        say(f"Listening on {station.address}, with {loaded.fusion.method}.")
        outcome = station.run(centre, lambda: watch(centre))
    _deliver(Result(outcome, centre.meters()), folder)


def node(
    scenario: options.ScenarioArgument,
    name: Annotated[str, Option("--name", metavar="NAME", help="The sensor that this node serves.")],
    connect: Annotated[str, Option(metavar="tcp://HOST:PORT", help="The centre's address.")],
    data: Annotated[str | None, Option(metavar="FILE", help="Read this file in place of the scenario's.")] = None,
    trace: options.TraceOption = None,
    timeout: options.TimeoutOption = TIMEOUT,
) -> None:
    """Run one node. It reads only its own data, and takes the method from the centre."""
    loaded = load_scenario(scenario)
    party = node_party(loaded, name, loaded.recording(name, data), timeout)
    party.board.on_notice = say
    with Station(dial={CENTRE: connect}) as station, tracing(party, trace):
        say(f"Node {name} is calling {connect}.")
        station.run(party)
    say(f"Node {name} is done.")


def load_with_settings(source: str, outputs: str | None, report_every: int | None, covariances: str | None) -> Network:
    wanted = None if outputs is None else [output.strip() for output in outputs.split(",")]
    return load_scenario(source).with_fusion(outputs=wanted, report_every=report_every, covariances=covariances)


def result_folder(out: Path | None, name: str) -> Path:
    from ..folder import check_folder

    folder = out or Path("results", name)
    check_folder(folder)
    return folder


def _deliver(result: Result, folder: Path) -> None:
    from .summary import print_summary

    result.save(folder)
    print_summary(result.summary)
    say(f"The results are in {folder}.")
