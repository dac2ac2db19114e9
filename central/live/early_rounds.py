"""Open a live round before its rows have come, which spares each step a trip to the nodes and back.

Feedback depends only on who takes part and on their gaps. A round that turns out otherwise is given up like any other.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from ...estimation.algebra.sequence import Array
from ...estimation.errors import IllConditioned
from ...estimation.rounds.fused import FusedRound
from ...inputs.errors import InputError
from ...inputs.scenario.plan import Plan
from ...inputs.time.timeline import Timeline
from ...protocol.errors import LinkError
from ...protocol.messages import Program
from ..rounds.engine import Engine
from ..rounds.exchange import Interrupted

Opened: TypeAlias = tuple[Plan, Program[FusedRound]]
ALIKE_ROUNDS = 8  # in a row, before one is opened early: a wrong guess costs a round's bytes


class _Guess(NamedTuple):
    timeline: Timeline
    numbers: Mapping[str, int]  # of each node's first row
    readings: Array


class EarlyRounds:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._length = engine, engine.fusion.round or 1
        self._possible = not (engine.scenario.clock.irregular or engine.scenario.topology.relays)
        self._guess: _Guess | None = None
        self._opened: Opened | None = None
        self._alike = 0

    @property
    def is_open(self) -> bool:
        return self._opened is not None

    def open(
        self, opener: Callable[[Timeline, Mapping[str, Any], Array], Opened], can_take_part: Callable[[str], bool]
    ) -> None:
        guess = self._guess
        if not guess or self._opened or self._alike < ALIKE_ROUNDS or guess.timeline.first != self._engine.window.steps:
            return
        self._guess = None
        # If the round does come, its error is raised again.
        with suppress(InputError, IllConditioned, Interrupted, LinkError):
            if all(map(can_take_part, guess.numbers)):
                plan, exchange = opener(*guess)
                next(exchange)  # up to where it waits for the answers
                self._guess, self._opened = guess, (plan, exchange)

    def take(self, timeline: Timeline, numbers: Mapping[str, Any], readings: Array) -> Opened | None:
        """Learn of the round that is due. Return it, if it is open already."""
        guess, opened, steps = self._guess, self._opened, timeline.steps
        as_guessed = (
            guess is not None
            and (guess.timeline.origin, guess.timeline.first, guess.numbers)
            == (timeline.origin, timeline.first, numbers)
            and guess.readings.tobytes() == readings.tobytes()
        )
        self._alike, self._guess, self._opened = self._alike + 1 if as_guessed else 0, None, None
        if self._possible and steps == self._length and all(type(first) is int for first in numbers.values()):
            following = {name: first + steps for name, first in numbers.items()}
            self._guess = _Guess(timeline.part(steps, 2 * steps), following, readings)
        return opened if as_guessed and opened and opened[0].before is self._engine.window.state else None
