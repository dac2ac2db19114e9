"""The command line. A process imports only the command that it runs, so that a node starts quickly."""

import signal
import sys
import warnings
from importlib import import_module
from typing import NoReturn

import click

from .. import log
from ..errors import InputError, RunError, user_errors
from ..version import __version__
from .console import lines, say

# Each command and its module, in the order of --help.
_HOMES = {
    **{"run": "network", "central": "network", "node": "node", "relay": "node", "watch": "access"},
    **{"compare": "compare", "check": "scenarios", "init": "scenarios", "fit": "scenarios", "schema": "scenarios"},
    **{"keys": "access", "deploy": "deploy"},
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        lines.reset()
        log.console = lines.show
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # click would exit with 1, which means a failed run
            ctx.exit(128 + signal.SIGINT)
        finally:
            log.console = None


def _set_level(context: click.Context, flag: click.Parameter, wanted: bool) -> None:
    if wanted:
        if lines.level != log.INFO:
            raise click.UsageError("--verbose does not go with --quiet.", context)
        lines.level = log.DEBUG if flag.name == "verbose" else log.WARNING


_LEVELS = [
    click.Option([f"--{name}", f"-{name[0]}"], is_flag=True, expose_value=False, callback=_set_level, help=text)
    for name, text in (
        ("verbose", "Also say what becomes of each connection."),
        ("quiet", "Say only warnings and errors."),
    )
]


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from ..estimation.kernels import COMPILED

        print(f"kalmesh {__version__} ({'compiled' if COMPILED else 'uncompiled'} kernels)")
        context.exit()


@click.group(cls=_Commands, context_settings={"show_default": True, "help_option_names": ["-h", "--help"]})
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_show_version, help="Show the version."
)
def _kalmesh() -> None:
    """A sensor network whose fusion centre gets exactly what one computer with all the readings would get.

    Try: kalmesh run nyc-pressure
    """


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(128 + number)  # unlike the default, this runs the clean-up, and works as process 1


def load(arguments: list[str]) -> click.Group:
    """Return the program with the command that these arguments name, or else with all."""
    for name in [name for name in arguments[:1] if name in _HOMES] or _HOMES:
        command = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        command.params += [flag for flag in _LEVELS if flag not in command.params]
        _kalmesh.add_command(command)
    return _kalmesh


def main(program: click.Group) -> None:
    signal.signal(signal.SIGTERM, _terminate)
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    try:
        with user_errors():
            program(prog_name="kalmesh")
    except (InputError, RunError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
