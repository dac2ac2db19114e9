"""A live node that keeps its readings: answer a round with its terms, and a recall with the readings themselves."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.core.readings import without_gaps
from ..estimation.errors import IllConditioned
from ..inputs.errors import InputError
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.rounds import read_round
from ..inputs.scenario.schema import FusionSpec
from ..inputs.time.timeline import Timeline
from ..protocol.messages import Message, Program, Send
from ..protocol.wire.live import is_too_large, read_row_numbers
from .rounds import LocalRounds
from .spool import Spool

_PLACE = ("origin", "first", "steps", "rows", "before")  # the fields that say which round it is


class LiveAnswers:
    def __init__(self, rounds: LocalRounds, spool: Spool) -> None:
        self._rounds, self._spool = rounds, spool
        self._blank = [None] * rounds.scenario.sensors[rounds.name].row_width
        self._expected: dict[str, Any] | None = None  # the place of the next round, if all goes on as it has
        self._begun: Program[None] | None = None
        self._going_on: tuple[int, Program[None]] | None = None  # a round that awaits predictions, and its half

    def forget(self) -> None:
        self._expected = self._begun = None

    def has_rows_for(self, early: Message) -> bool:
        return read_row_numbers(early)[-1] < self._spool.end

    def fits(self, early: Message) -> bool:
        """Whether the centre has guessed the times of the rows. If not, it will give that round up."""
        spool, timeline = self._spool, Timeline.from_fields(self._rounds.scenario.clock, early.fields)
        for step, number in enumerate(read_row_numbers(early)):
            if number < spool.first:
                return False
            time, values = spool.rows[number - spool.first]
            if abs(time - timeline.time_at(step)) > timeline.clock.step / 2 or is_too_large(values):
                return False
        return True

    def answer(self, message: Message, fusion: FusionSpec) -> tuple[str, dict[str, Any]] | None:
        """Return the kind and the fields of the answer. There is none about rows that an earlier process had."""
        if message.kind == "prediction":
            number, half = self._going_on or (None, None)
            return self._go_on(message, half) if half and number == message.fields.get("round") else None
        place = {key: message.fields[key] for key in _PLACE if key in message.fields}
        is_plain = message.kind == "feedback" and "before" not in place and "stamps" not in message.fields
        half = self._begun if is_plain and place == self._expected else None
        self.forget()
        if half is None:
            numbers = read_row_numbers(message)
            if (readings := self._readings(numbers)) is None:
                return None
            if message.kind == "recall":
                return "readings", self._recalled(message, fusion, numbers, readings)
            half = self._begin(message.fields, fusion, readings)
        if is_plain and isinstance(place["rows"], int) and (steps := place["steps"]) == (fusion.round or 1):
            self._expected = place | {"first": place.get("first", 0) + steps, "rows": place["rows"] + steps}
        return self._go_on(message, half)

    def _go_on(self, message: Message, half: Program[None]) -> tuple[str, dict[str, Any]]:
        number = message.value("round", int)
        terms: Send = half.send(message)
        self._going_on = (number, half) if next(half, None) else None
        return terms.kind, {**terms.fields, "round": number}

    @property
    def can_anticipate(self) -> bool:
        place = self._expected
        return place is not None and not self._begun and place["rows"] + place["steps"] <= self._spool.end

    def anticipate(self, fusion: FusionSpec) -> None:
        """Filter the rows of the expected round while the centre works out its feedback."""
        place, self._expected = self._expected, None
        if place and (readings := self._readings(range(place["rows"], place["rows"] + place["steps"]))) is not None:
            with suppress(InputError, IllConditioned):  # it is raised again if that round does come
                self._begun, self._expected = self._begin(place, fusion, readings), place

    def _begin(self, fields: Mapping[str, Any], fusion: FusionSpec, readings: Array) -> Program[None]:
        half = self._rounds.run(self._plan(fields, fusion), readings, 0)
        next(half)  # it asks for the feedback
        return half

    def _recalled(self, recall: Message, fusion: FusionSpec, numbers: Sequence[int], readings: Array) -> dict[str, Any]:
        if "origin" in recall.fields:
            self._rounds.missed(self._plan(recall.fields, fusion), readings)
        rows = readings[np.array(numbers) >= 0]
        return {"gaps": (gaps := np.isnan(rows)), "y": without_gaps(rows, gaps)}

    def _plan(self, fields: Mapping[str, Any], fusion: FusionSpec) -> Plan:
        return read_round(self._rounds.scenario, fusion, fields, present=(self._rounds.name,))

    def _readings(self, numbers: Sequence[int]) -> Array | None:
        spool = self._spool
        if not all(number < 0 or spool.first <= number < spool.end for number in numbers):
            return None
        return np.array(
            [self._blank if number < 0 else spool.rows[number - spool.first][1] for number in numbers], float
        )
