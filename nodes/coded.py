"""`compressed` and `event-triggered`: send what the method's coder leaves of the readings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.scenario.codings import Coding
from ..inputs.scenario.plan import Plan
from ..protocol.messages import CENTRE, Packed, Program, Send
from ..protocol.wire.brief import BriefRows
from .node import LocalNode
from .spool import Entry

_CELLS_PER_MESSAGE = 2**14


def send_coded(node: LocalNode, plan: Plan, coding: Coding) -> Program[None]:
    table = coding.coder(node.name).encode(node.readings, plan.timeline.first, plan.timeline.instants)
    yield Send(CENTRE, "readings", {"coded": Packed(table)})


class CodedRows:
    """A live node's rows in one session. They wait until a round is full and has news, or a heartbeat is due."""

    def __init__(self, coding: Coding, name: str) -> None:
        self._coder, self._length, self._step = coding.coder(name), coding.fusion.round or 1, coding.scenario.clock.step
        self._brief = BriefRows(self._coder.columns)
        self._times: list[int | float] = []
        self._table: list[NDArray[Any]] = []
        self._origin: tuple[int, int | float] | None = None  # the first row's number and time
        self._whole = self._news = 0  # how many of the waiting rows are in full rounds, and up to the latest news
        self._round = 0

    @property
    def waiting(self) -> int:
        return len(self._times)

    @property
    def has_whole_rounds(self) -> bool:
        return self._whole > 0

    def add(self, first: int, rows: list[Entry]) -> None:
        times = [time for time, _ in rows]
        table = self._coder.encode(np.array([values for _, values in rows], float), first, np.array(times))
        self._origin = number, origin = self._origin or (first, times[0])
        for row, (time, is_news) in enumerate(zip(times, self._coder.has_news(table).tolist(), strict=True)):
            step = round((time - origin) / self._step) if self._step else first + row - number
            if step // self._length != self._round:  # the round before is over, though its last row is missing
                self._whole, self._round = len(self._times), step // self._length
            self._times.append(time)
            self._whole = len(self._times) if (step + 1) % self._length == 0 else self._whole
            self._news = self._news or len(self._times) * is_news
        self._table += list(table)

    def take(self, with_silent: bool, everything: bool) -> tuple[int, list[Any]] | None:
        """Return how many rows should go now, and their packed form."""
        is_due = with_silent or 0 < self._news <= self._whole
        count = min(
            self.waiting if everything else self._whole * is_due, max(_CELLS_PER_MESSAGE // self._coder.columns, 1)
        )
        if not count:
            return None
        packed = self._brief.pack(np.array(self._times[:count]), np.array(self._table[:count]))
        del self._times[:count], self._table[:count]
        news = np.flatnonzero(self._coder.has_news(np.array(self._table))) if self._table else np.empty(0)
        self._whole, self._news = max(self._whole - count, 0), int(news[0]) + 1 if len(news) else 0
        return count, packed
