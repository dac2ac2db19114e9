"""Ask a node for the readings of rows that it has announced, where its terms cannot be had or cannot serve."""

from collections.abc import Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ...protocol.errors import Malformed
from ...protocol.messages import Message
from ...protocol.session.endpoint import Endpoint
from ...protocol.wire.live import LARGEST_READING, UNCONFIRMED_ROWS, row_numbers
from .reorder_buffer import BACKLOG_NUMBERS, BACKLOG_SECONDS, ReorderBuffer
from .roster import Roster

_LEAST_PATIENCE = 0.1  # seconds; with a deadline of 0, no answer would ever be in time


class _Recall(NamedTuple):
    numbers: list[int]
    due: float
    in_bulk: bool


class Recalls:
    """A node has one recall at a time. While that is overdue, rounds go on without the node."""

    def __init__(self, buffer: ReorderBuffer, roster: Roster, endpoint: Endpoint) -> None:
        self._buffer, self._held, self._roster, self._endpoint = buffer, buffer.held, roster, endpoint
        self._open: dict[str, _Recall] = {}
        self.leaving: set[str] = set()  # asked to stop, so all that they owe is recalled

    def patience(self, numbers: int) -> float:
        """Return the seconds that a node has for an answer about so many readings."""
        return max(self._buffer.deadline, BACKLOG_SECONDS if numbers >= BACKLOG_NUMBERS else _LEAST_PATIENCE)

    @property
    def answering(self) -> dict[str, bool]:
        return {name: self._endpoint.now < recall.due for name, recall in self._open.items()}

    def can_take_part(self, name: str) -> bool:
        overdue = name in self._open and self._endpoint.now >= self._open[name].due
        return name in self._roster.resumed and not overdue and not self._roster.is_silent(name)

    def forget(self, name: str) -> None:
        self._open.pop(name, None)
        self.leaving.discard(name)

    def missed(self, names: Iterable[str]) -> None:
        """These nodes were too slow for a round. They take part again once they have sent its readings."""
        for name in names:
            self._ask_for_the_rest(name)
            if name in self._open:
                self._open[name] = self._open[name]._replace(due=self._endpoint.now)

    def keep_up(self) -> None:
        for name, account in self._held.accounts.items():
            if account.behind or name in self.leaving:
                self._ask_for_the_rest(name)
        for name, recall in self._open.items():
            if recall.in_bulk:  # which takes long on a slow link
                self._buffer.expect_backlog(name, self._roster.heard(name))

    def _ask_for_the_rest(self, name: str) -> None:
        account = self._held.accounts[name]
        if waiting := account.behind or (account.ahead if name in self.leaving else {}):
            self.ask(name, {tick: row.number for tick, row in waiting.items()})
        elif name in self.leaving:
            self._post(name, [number for number in account.owed if number not in account.withdrawn], {})

    def ask(self, name: str, numbers: dict[int, int]) -> None:
        """`numbers` has the rows by their ticks. The node is told their steps, so that its own filter can take them."""
        if name in self._open:
            return
        axis, ticks = self._held.axis, sorted(numbers)
        ticks = list(takewhile(lambda tick: axis.step(tick) - axis.step(ticks[0]) < UNCONFIRMED_ROWS, ticks))
        timeline, ticks_of_steps = axis.covering(ticks) or (None, ticks)
        self._post(name, [numbers.get(tick, -1) for tick in ticks_of_steps], timeline.as_fields() if timeline else {})

    def _post(self, name: str, numbers: list[int], steps: dict[str, Any]) -> None:
        if numbers and name not in self._open and name in self._roster.resumed:
            self._roster.post(name, "recall", {"steps": len(numbers), **steps, "rows": row_numbers(numbers)})
            wanted = [number for number in numbers if number >= 0]
            size = len(wanted) * self._held.width(name)
            self._open[name] = _Recall(wanted, self._endpoint.now + self.patience(size), size >= BACKLOG_NUMBERS)

    def take(self, name: str, message: Message) -> None:
        if (recall := self._open.get(name)) is None:
            raise Malformed(f"node {name} sent readings that were not asked for")
        gaps = message.array("gaps", len(recall.numbers), self._held.width(name), dtype=bool)
        readings = np.full(gaps.shape, np.nan)
        readings[~gaps] = given = message.array("y", gaps.size - int(np.count_nonzero(gaps)))
        if np.abs(given).max(initial=0.0) > LARGEST_READING:
            raise Malformed(f"node {name} did not announce that a reading is too large")
        del self._open[name]
        for number, values in zip(recall.numbers, readings.tolist(), strict=True):
            self._held.settle(name, number, values)
