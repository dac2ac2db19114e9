"""The commands that work on scenario files: check and init."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..inputs.loader import load_scenario
from ..methods import settle_method
from . import options
from .console import printable, say


def check(scenario: options.ScenarioArgument, method: options.MethodOption = None) -> None:
    """Check a scenario and its data files, without running the network."""
    from ..checking import check_scenario

    print(printable("\n".join(check_scenario(settle_method(load_scenario(scenario), method, say)))))


def init(
    example: Annotated[str, Argument(metavar="[EXAMPLE]", help="The shipped example to copy.")] = "tracking",
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")] = Path(),
    list_: Annotated[bool, Option("--list", help="List the shipped examples.")] = False,
) -> None:
    """Write an example scenario, with its data, to start from. No file is overwritten."""
    from ..examples import copy_example, describe_examples

    if list_:
        print("\n".join(describe_examples()))
        return
    written = copy_example(example, out)
    print(*written, sep="\n")
    say(f"Run it with: kalmesh run {written[0]}")
