"""The commands that host the centre: run and central."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from click import IntRange, command, option

from .. import log
from ..errors import InputError
from ..inputs.scenario.base import Scenario
from ..launch.signals import Signals
from ..loader import load_scenario
from ..methods import method_named, settle_method
from ..methods.live import settle_live
from . import options
from .console import lines, progress, say

if TYPE_CHECKING:
    from ..inputs.scenario.standard import StandardScenario
    from ..protocol.session.party import Party

_FUSION_FLAGS = ["outputs", "report_every", "covariances", "lag", "round", "forecast", "loss", "trigger"]
_FUSION_FLAGS += ["linearise", "feedback"]


@command()
@options.scenario
@options.method
@options.out
@option("--in-process", is_flag=True, help="Use no sockets and no other process.")
@options.outputs
@options.report_every
@options.covariances
@options.lag
@options.round
@options.forecast
@options.loss
@options.trigger
@options.linearise
@options.feedback
@options.trace
@options.rate
@options.publish
@options.page
def run(
    scenario: str,
    method: str | None,
    out: Path | None,
    in_process: bool,
    trace: Path | None,
    rate: float | None,
    publish: str | None,
    page: str | None,
    **fusion: Any,
) -> None:
    """Run the centre and a process for each node, on this machine."""
    from ..launch.launcher import launch
    from ..results.records import SinkOnDisk

    loaded = load_with_settings(scenario, **fusion)
    folder = result_folder(out, loaded.name)
    if getattr(loaded, "links", None):
        live = settle_live(_with_method(loaded, method), say)
        _deliver(_play(live, folder, in_process, rate, trace, publish=publish, page=page), folder)
        return
    if rate and in_process:
        raise InputError("--rate needs real processes, so it does not go with --in-process.")
    if rate:
        loaded = settle_live(_with_method(loaded, method), say)
        _deliver(_replay(loaded, folder, rate, trace=trace, publish=publish, page=page), folder)
        return
    if publish or page:
        raise InputError("--publish and --page are for a live run. Give --rate to replay the readings live.")
    loaded = settle_method(loaded, method, say)
    where = "in one process" if in_process else f"as {len(loaded.topology.parents) + 1} processes"
    say(f"Running {loaded.name} with {loaded.fusion.method}, {where}.")
    with progress() as watch, SinkOnDisk(loaded, folder, keep=False) as sink:
        result = launch(
            loaded, "memory" if in_process else "tcp", trace, watch, sink=sink, folder=folder, say=log.warning
        )
    result.save(folder)
    _deliver(result.summary, folder)


def _play(
    scenario: StandardScenario, folder: Path, in_process: bool, rate: float | None, trace: Path | None, **showing: Any
) -> Mapping[str, Any]:
    from ..launch.launcher import read_all
    from ..launch.playing import Play

    if in_process and any(showing.values()):
        raise InputError("--publish and --page need real time, so they do not go with --in-process.")
    lines.timed = not in_process
    when = "simulated" if in_process else "real"
    say(f"Running {scenario.name} with {scenario.fusion.method} over its links, in {when} time.")
    play = Play(scenario, read_all(scenario), folder, rate, trace, log.warning)
    if in_process:
        return play.in_simulated_time().summary
    with progress() as watch:
        return play.over_tcp(watch, **showing).summary


def _replay(scenario: Scenario, folder: Path, rate: float, **settings: Any) -> Mapping[str, Any]:
    from ..launch.centre_host import CentreHost, CentreJob
    from ..launch.launcher import local_timeout
    from ..launch.processes import Processes

    def supervise(centre: Party[Any]) -> None:
        if not centre.returned:
            children.check()
        watch(centre)

    job = CentreJob(scenario=scenario, folder=folder, timeout=local_timeout(scenario), **settings)
    lines.timed = True
    with CentreHost(job) as host, Signals(host.control), Processes() as children, progress() as watch:
        children.start(scenario, host.address, job.timeout, rate)
        return host.run(supervise).summary


@command()
@options.scenario
@options.bind
@options.out
@options.method
@options.outputs
@options.report_every
@options.covariances
@options.lag
@options.round
@options.forecast
@options.loss
@options.trigger
@options.linearise
@options.feedback
@options.keys
@options.insecure
@options.state
@options.service
@options.publish
@options.page
@options.trace
@options.timeout
@option(
    "--min-nodes",
    type=IntRange(1),
    metavar="N",
    help="Start a recorded run without the others if this many join in time.",
)
def central(scenario: str, out: Path | None, **hosting: Any) -> None:
    """Run the fusion centre. It needs no data file, and its run is live if any node is."""
    from ..api.centre import Centre

    lines.timed = True
    loaded = load_with_settings(scenario, **{key: hosting.pop(key) for key in _FUSION_FLAGS})
    folder = result_folder(out, loaded.name)
    centre = Centre(cast(Any, loaded), out=folder, updates=False, **hosting)
    with Signals(centre._control, hosting["service"]), centre._listening() as host, progress() as watch:
        summary = host.run(watch).summary  # in the main thread, which the image's health check watches
    _deliver(summary, folder)


def load_with_settings(source: str, outputs: str | None, **fusion: Any) -> Scenario:
    wanted = None if outputs is None else [output.strip() for output in outputs.split(",")]
    scenario = load_scenario(source)
    for key, value in {"outputs": wanted, **fusion}.items():
        try:
            scenario = scenario.with_fusion(**{key: value})
        except InputError as error:
            flag = "--" + key.replace("_", "-")
            raise InputError(re.sub(rf"^fusion\.{key}(\[\d+\])?", flag, str(error))) from None
    return scenario


def result_folder(out: Path | None, name: str) -> Path:
    from ..results.folder import check_folder

    folder = out or Path("results", name)
    check_folder(folder)
    return folder


def _with_method(scenario: Scenario, method: str | None) -> Scenario:
    return scenario.with_fusion(method=method_named(method).name) if method else scenario


def _deliver(summary: Mapping[str, Any], folder: Path) -> None:
    from .summary import print_summary

    print_summary(summary)
    say(f"The results are in {folder}.")
