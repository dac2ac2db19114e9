"""What signals mean to a party, and what a service puts by when it pauses."""

from __future__ import annotations

import signal
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..protocol.session.endpoint import Endpoint
from ..protocol.session.state import Journal, StateFolder

if TYPE_CHECKING:
    from ..inputs.streams.sources import Stream


class Signals:
    """SIGTERM asks a service to pause. Otherwise it asks a live run to end, as does Ctrl-C. A second cannot wait."""

    def __init__(self, endpoint: Endpoint, service: bool, can_end_run: bool = True) -> None:
        self._endpoint, self._service, self._can_end_run = endpoint, service, can_end_run
        self._pause = self._end = False

    def __enter__(self) -> Signals:
        self._before = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def asked_to_end(self) -> bool:
        return self._end

    def pause_if_asked(self) -> None:
        """To be called between two turns of the program. The transport tells no peer, as the party has a state."""
        if self._pause:
            raise SystemExit(128 + signal.SIGTERM)

    def _handle(self, number: int, _: object) -> None:
        pause = self._service and number == signal.SIGTERM
        if self._pause or self._end or not (pause or (self._endpoint.live and self._can_end_run)):
            raise SystemExit(128 + number)
        self._pause, self._end = pause, not pause


@contextmanager
def keeping_the_pipes_place(stream: Stream, state: StateFolder) -> Iterator[None]:
    """A read may end in mid-line. The next process on the same pipe must not take the rest for a row of its own."""
    from ..inputs.streams.sources import StandardInput

    if not (isinstance(stream, StandardInput) and stat.S_ISFIFO(stream.lines.status.st_mode)):
        yield
        return
    journal, pipe = Journal(state.live.path.with_name("line.journal")), stream.lines.status.st_ino
    stream.lines.partial_line = dict(journal.read()).get(pipe, b"")
    journal.replace([])
    try:
        yield
    finally:
        state.live.sync()
        journal.replace([(pipe, stream.lines.partial_line)])
