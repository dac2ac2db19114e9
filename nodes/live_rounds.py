"""A live node that keeps its readings: answer a round with its terms, and a recall with the readings themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.core.readings import without_gaps
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.rounds import read_round
from ..inputs.scenario.schema import FusionSpec
from ..protocol.messages import Message, Send
from ..protocol.wire.live import read_row_numbers
from .rounds import LocalRounds
from .spool import Spool


class LiveAnswers:
    def __init__(self, rounds: LocalRounds, spool: Spool) -> None:
        self._rounds, self._spool = rounds, spool
        self._blank = [None] * rounds.scenario.sensors[rounds.name].row_width

    def answer(self, message: Message, fusion: FusionSpec) -> tuple[str, dict[str, Any]] | None:
        """Return the kind and the fields of the answer. There is none about rows that an earlier process had."""
        numbers = read_row_numbers(message)
        if (readings := self._readings(numbers)) is None:
            return None
        if message.kind == "recall":
            if "origin" in message.fields:
                self._rounds.missed(self._plan(message, fusion), readings)
            rows = readings[np.array(numbers) >= 0]
            return "readings", {"gaps": (gaps := np.isnan(rows)), "y": without_gaps(rows, gaps)}
        half = self._rounds.run(self._plan(message, fusion), readings, message.value("round", int))
        next(half)  # it asks for the feedback
        terms: Send = half.send(message)
        next(half, None)
        return terms.kind, dict(terms.fields)

    def _plan(self, message: Message, fusion: FusionSpec) -> Plan:
        return read_round(self._rounds.scenario, fusion, message.fields, present=(self._rounds.name,))

    def _readings(self, numbers: Sequence[int]) -> Array | None:
        spool = self._spool
        if not all(number < 0 or spool.first <= number < spool.end for number in numbers):
            return None
        return np.array(
            [self._blank if number < 0 else spool.rows[number - spool.first][1] for number in numbers], float
        )
