"""The commands that run a network or one part of it: run, central, node and relay."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from ..hosting import ANY_LOCAL_PORT, NodeJob, host_node, host_relay
from ..inputs.loader import load_scenario
from ..inputs.network import Network
from ..methods import method_named, settle_method
from ..methods.live import LIVE_METHOD, check_live
from ..parties import TIMEOUT
from . import options
from .console import progress, say

if TYPE_CHECKING:
    from ..protocol.party import Party

Name = Annotated[str, Option("--name", metavar="NAME", help="Its name in the scenario.")]
Connect = Annotated[str, Option(metavar="tcp://HOST:PORT", help="The address of the centre, or of the relay above.")]
Bind = Annotated[str, Option(metavar="tcp://HOST:PORT", help="Where to listen.")]
Insecure = Annotated[bool, Option("--insecure", help="Allow listening beyond loopback without keys.")]
State = Annotated[
    Path | None, Option(metavar="DIR", help="Keep here what the same command needs to go on after a crash.")
]
Rate = Annotated[
    float | None, Option(metavar="STEPS_PER_S", min=1e-6, max=1e9, help="Replay the readings live, at this pace.")
]
Publish = Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Publish the estimates on this PUB port.")]
Page = Annotated[str | None, Option(metavar="[HOST:]PORT", help="Serve a live page, by default on loopback.")]


def run(
    scenario: options.ScenarioArgument,
    method: options.MethodOption = None,
    out: options.OutOption = None,
    in_process: Annotated[bool, Option("--in-process", help="Use no sockets and no other process.")] = False,
    outputs: options.OutputsOption = None,
    report_every: options.ReportEveryOption = None,
    covariances: options.CovariancesOption = None,
    lag: options.LagOption = None,
    trace: options.TraceOption = None,
    rate: Rate = None,
    publish: Publish = None,
    page: Page = None,
) -> None:
    """Run the centre and a process for each node, on this machine."""
    from ..launcher import launch

    loaded = load_with_settings(scenario, outputs, report_every, covariances).with_fusion(lag=lag)
    folder = result_folder(out, loaded.name)
    if rate and in_process:
        raise InputError("--rate needs real processes, so it does not go with --in-process.")
    if rate:
        loaded = _with_method(check_live(loaded), method or loaded.fusion.method or LIVE_METHOD)
        _deliver(_replay(loaded, folder, rate, trace=trace, publish=publish, page=page), folder)
        return
    if publish or page:
        raise InputError("--publish and --page are for a live run. Give --rate to replay the readings live.")
    loaded = settle_method(loaded, method, say)
    where = "in one process" if in_process else f"as {len(loaded.topology.parents) + 1} processes"
    say(f"Running {loaded.name} with {loaded.fusion.method}, {where}.")
    with progress() as watch:
        result = launch(loaded, "memory" if in_process else "tcp", trace, watch)
    result.save(folder)
    _deliver(result.summary, folder)


def _replay(scenario: Network, folder: Path, rate: float, **settings: Any) -> Mapping[str, Any]:
    from ..hosting_centre import CentreHost, CentreJob
    from ..launcher import local_timeout
    from ..processes import Processes

    def supervise(centre: Party[Any]) -> None:
        if not centre.returned:
            children.check()
        watch(centre)

    job = CentreJob(scenario=scenario, folder=folder, timeout=local_timeout(scenario), **settings)
    with CentreHost(job, say) as host, Processes() as children, progress() as watch:
        children.start(scenario, host.address, job.timeout, rate)
        return host.run(supervise)


def central(
    scenario: options.ScenarioArgument,
    bind: Bind,
    out: options.OutOption = None,
    method: options.MethodOption = None,
    outputs: options.OutputsOption = None,
    report_every: options.ReportEveryOption = None,
    covariances: options.CovariancesOption = None,
    lag: options.LagOption = None,
    keys: options.KeysOption = None,
    insecure: Insecure = False,
    state: State = None,
    publish: Publish = None,
    page: Page = None,
    trace: options.TraceOption = None,
    timeout: options.TimeoutOption = TIMEOUT,
    min_nodes: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Start a recorded run without the others if this many join in time."),
    ] = None,
) -> None:
    """Run the fusion centre. It needs no data file, and its run is live if any node is."""
    from ..hosting_centre import CentreHost, CentreJob

    loaded = _with_method(load_with_settings(scenario, outputs, report_every, covariances).with_fusion(lag=lag), method)
    if min_nodes and min_nodes > len(loaded.nodes):
        raise InputError(f"--min-nodes is {min_nodes}, but the scenario has only {len(loaded.nodes)}.")
    job = CentreJob(
        scenario=loaded, folder=result_folder(out, loaded.name), bind=bind, keys=keys, insecure=insecure, state=state,
        trace=trace, timeout=timeout, quorum=min_nodes, publish=publish, page=page,
    )  # fmt: skip
    with CentreHost(job, say) as host:
        say(f"Listening on {host.address}, for {len(host.party.board.links)} to join.")
        with progress() as watch:
            summary = host.run(watch)
    _deliver(summary, job.folder)


def node(
    scenario: options.ScenarioArgument,
    name: Name,
    connect: Connect,
    data: Annotated[
        str | None,
        Option(metavar="FILE|-", help="Read this in place of the scenario's file; - is standard input, live."),
    ] = None,
    follow: Annotated[bool, Option("--follow", help="Go on reading the file as it grows, live.")] = False,
    rate: Rate = None,
    keys: options.KeysOption = None,
    state: State = None,
    bind: Annotated[
        str, Option(metavar="tcp://HOST:PORT", help="Where to listen for neighbours, if any.")
    ] = ANY_LOCAL_PORT,
    advertise: Annotated[
        str | None, Option(metavar="tcp://HOST:PORT", help="Where neighbours reach this node, if not at --bind.")
    ] = None,
    insecure: Insecure = False,
    trace: options.TraceOption = None,
    timeout: options.TimeoutOption = TIMEOUT,
) -> None:
    """Run one node. It reads only its own data, and takes the method from the centre."""
    job = NodeJob(
        scenario=load_scenario(scenario), name=name, connect=connect, data=data, follow=follow, rate=rate, keys=keys,
        state=state, bind=bind, advertise=advertise, insecure=insecure, trace=trace, timeout=timeout,
    )  # fmt: skip
    host_node(job, say)
    say(f"Node {name} is done.")


def relay(
    scenario: options.ScenarioArgument,
    name: Name,
    bind: Bind,
    connect: Connect,
    keys: options.KeysOption = None,
    insecure: Insecure = False,
    state: State = None,
    trace: options.TraceOption = None,
    timeout: options.TimeoutOption = TIMEOUT,
) -> None:
    """Run one relay, which adds up the shares of the nodes below it."""
    job = NodeJob(
        scenario=load_scenario(scenario), name=name, connect=connect, bind=bind, keys=keys, insecure=insecure,
        state=state, trace=trace, timeout=timeout,
    )  # fmt: skip
    host_relay(job, say, announce=lambda address: say(f"Listening on {address}, as relay {name}."))
    say(f"Relay {name} is done.")


def load_with_settings(source: str, outputs: str | None, report_every: int | None, covariances: str | None) -> Network:
    wanted = None if outputs is None else [output.strip() for output in outputs.split(",")]
    return load_scenario(source).with_fusion(outputs=wanted, report_every=report_every, covariances=covariances)


def result_folder(out: Path | None, name: str) -> Path:
    from ..folder import check_folder

    folder = out or Path("results", name)
    check_folder(folder)
    return folder


def _with_method(scenario: Network, method: str | None) -> Network:
    return scenario.with_fusion(method=method_named(method).name) if method else scenario


def _deliver(summary: Mapping[str, Any], folder: Path) -> None:
    from .summary import print_summary

    print_summary(summary)
    say(f"The results are in {folder}.")
