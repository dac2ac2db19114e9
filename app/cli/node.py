"""The commands that run one party below the centre: node and relay."""

from typing import Any

from click import command, option

from ..api.node import Node
from ..launch.control import Control
from ..launch.node_host import ANY_LOCAL_PORT, NodeJob, host_relay
from ..launch.signals import Signals
from ..loader import load_scenario
from . import options
from .console import lines, say

_name = option("--name", required=True, metavar="NAME", help="Its name in the scenario.")
_connect = option(
    "--connect", required=True, metavar=options.ADDRESS, help="The address of the centre, or of the relay above."
)


@command()
@options.scenario
@_name
@_connect
@option("--data", metavar="FILE|-", help="Read this in place of the scenario's file; - is standard input, live.")
@option("--follow", is_flag=True, help="Go on reading the file as it grows, live.")
@options.rate
@options.keys
@options.state
@options.service
@option("--bind", default=ANY_LOCAL_PORT, metavar=options.ADDRESS, help="Where to listen for neighbours, if any.")
@option("--advertise", metavar=options.ADDRESS, help="Where neighbours reach this node, if not at --bind.")
@options.insecure
@options.trace
@options.timeout
def node(scenario: str, name: str, data: str | None, follow: bool, rate: float | None, **settings: Any) -> None:
    """Run one node. It reads only its own data, and takes the method from the centre."""
    lines.timed = True
    party = Node(scenario, name, **settings)
    with Signals(party._control, settings["service"]):
        party._run(data, follow, rate)  # in the main thread, which the image's health check watches


@command()
@options.scenario
@_name
@options.bind
@_connect
@options.keys
@options.insecure
@options.state
@options.service
@options.trace
@options.timeout
def relay(scenario: str, name: str, **settings: Any) -> None:
    """Run one relay, which adds up the shares of the nodes below it."""
    lines.timed = True
    job, control = NodeJob(scenario=load_scenario(scenario), name=name, **settings), Control()
    with Signals(control, job.service, can_end_run=False):
        host_relay(job, control, announce=lambda address: say(f"Listening on {address}, as relay {name}."))
    say(f"Relay {name} is done.")
