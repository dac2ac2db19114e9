"""Messages and progress, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .. import log
from ..formatting import in_units
from ..log import printable

if TYPE_CHECKING:
    from ..protocol.session.party import Party

__all__ = ["has_terminal", "lines", "printable", "progress", "say"]

_LOG_EVERY = 10.0  # seconds between lines of progress, where there is no terminal
# Scripts read a chosen port from these lines, so they begin as they always have.
_WITHOUT_TIME = ("Listening on ", "Publishing on ", "The page is at ")


class Lines:
    """Prints what is logged at `level` or above. If `timed`, a line begins with the time in UTC."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.level, self.timed = log.INFO, False

    def show(self, level: int, text: str) -> None:
        if level >= self.level:
            timed = self.timed and not text.startswith(_WITHOUT_TIME)
            print(f"{_now()} " * timed + printable(text), file=sys.stderr, flush=True)


lines = Lines()


def say(text: str) -> None:
    lines.show(log.WARNING if text.startswith(("warning:", "error:")) else log.INFO, text)


def _now() -> str:
    seconds, milliseconds = divmod(time.time_ns() // 10**6, 1000)
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(seconds))}.{milliseconds:03}Z"


def has_terminal() -> bool:
    """Whether progress may be shown in place."""
    return sys.stderr.isatty() and lines.level <= log.INFO


@contextmanager
def progress() -> Iterator[Callable[[Party[Any]], None]]:
    """Yield a function that shows how far the centre has come."""
    if has_terminal():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda centre: status.update(Text(_describe(centre)))
        return
    shown = 0.0

    def report(centre: Party[Any]) -> None:
        nonlocal shown
        if centre.endpoint.now - shown >= _LOG_EVERY:
            shown = centre.endpoint.now
            say(_describe(centre))

    yield report


def _describe(centre: Party[Any]) -> str:
    links = centre.endpoint.links
    awaited = [name for name, link in links.items() if link.identity is None and link.lost is None]
    if awaited and not centre.endpoint.live:
        names = ", ".join(awaited[:5]) + (", ..." if len(awaited) > 5 else "")
        return f"{len(links) - len(awaited)} of {len(links)} nodes have joined; waiting for {names}"
    return f"Fusing: {in_units(sum(link.meter.counts.total() for link in links.values()))} exchanged"
