"""What a service puts by when it pauses."""

from __future__ import annotations

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..protocol.session.state import Journal, StateFolder

if TYPE_CHECKING:
    from ..inputs.streams.sources import Stream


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
