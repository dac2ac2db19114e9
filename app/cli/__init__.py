"""The command line. Each command imports its machinery when it runs, so that a node starts quickly."""

from __future__ import annotations

import signal
import sys
from typing import Annotated, NoReturn

import typer

from .. import __version__
from ..errors import InputError, RunError, user_errors
from . import access, compare, deploy, network, scenarios
from .console import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = (
    *(network.run, network.central, network.node, network.relay, access.watch),
    *(compare.compare, scenarios.check, scenarios.init, scenarios.fit, scenarios.schema, access.keys, deploy.deploy),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from ..estimation.kernels import COMPILED

        print(f"kalmesh {__version__} ({'compiled' if COMPILED else 'uncompiled'} kernels)")
        raise typer.Exit


@app.callback()
def _kalmesh(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A sensor network whose fusion centre gets exactly what one computer with all the readings would get.

    Try: kalmesh run nyc-pressure
    """


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(128 + number)  # unlike the default, this runs the clean-up, and works as process 1


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    named = [command for command in _COMMANDS if [command.__name__] == sys.argv[1:2]]
    for command in named or _COMMANDS:  # typer analyses every command that it is given
        app.command()(command)
    try:
        with user_errors():
            app(prog_name="kalmesh")
    except (InputError, RunError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
