"""Diagnostics. They go to the logger "kalmesh", which prints nothing until the user gives it a handler."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from logging import Logger

DEBUG, INFO, WARNING = 10, 20, 30  # as in `logging`
# While a command runs, its console takes the lines instead. That spares each node the import of `logging`.
console: Callable[[int, str], None] | None = None


@cache
def logger() -> Logger:
    import logging

    ours = logging.getLogger("kalmesh")
    ours.addHandler(logging.NullHandler())  # or logging's last resort would print the warnings
    return ours


def _emit(level: int, text: str) -> None:
    if console:
        console(level, text)
    elif "logging" in sys.modules:  # otherwise there can be no handler
        logger().log(level, printable(text), stacklevel=2)


debug = partial(_emit, DEBUG)  # for tracking down a fault
info = partial(_emit, INFO)  # how the run goes
warning = partial(_emit, WARNING)  # what was dropped, refused or passed over


def printable(text: str) -> str:
    """Keep control characters in names from files or peers away from the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)
