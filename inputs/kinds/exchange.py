"""The `exchange` section: for how many rounds peers talk, and what befalls their messages on the way."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, TypeAlias

from msgspec import Meta

from ...estimation.record import record
from ..errors import Place
from ..network import Network, Schedule
from ..scenario import Scenario
from ..schema import Positive
from ..sections import Section, parse
from .common import hops_from, ordinary_fields

MOST_ROUNDS = 100_000
FAULTS = ("sent", "lost", "duplicated", "overtaken")  # what is counted of the messages
_BATCHES = 20  # into which the readings are cut by default
_BAD_LUCK = 1e-9  # the chance that a link loses every one of the tries allowed for
Delay: TypeAlias = Annotated[int, Meta(ge=0, le=1_000)]


class Exchange(Section, frozen=True):
    rounds: Annotated[int, Meta(ge=1, le=MOST_ROUNDS)] | None = None
    batch: Positive | None = None
    loss: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    duplicates: Annotated[float, Meta(ge=0, le=1)] = 0.0
    # msgspec 0.23 crashes on a union of a bounded number and a tuple of fixed length.
    delay: Delay | Annotated[tuple[Delay, ...], Meta(min_length=2, max_length=2)] = 0
    seed: Annotated[int, Meta(ge=0)] = 0

    @property
    def delays(self) -> tuple[int, int]:
        """The fewest and the most rounds by which a message is late."""
        return (self.delay, self.delay) if isinstance(self.delay, int) else (min(self.delay), max(self.delay))

    @property
    def faulty(self) -> bool:
        return bool(self.loss or self.duplicates or self.delays[1])

    @property
    def patience(self) -> int:
        """The rounds within which news that is repeated crosses a link."""
        return self.delays[1] + (math.ceil(math.log(_BAD_LUCK, self.loss)) if self.loss else 1)

    def rounds_or(self, needed: int, place: Place) -> int:
        if self.rounds is None and needed > MOST_ROUNDS:
            raise place.error(f"would need {needed:,} rounds, and the limit is {MOST_ROUNDS:,}. Set exchange.rounds.")
        return self.rounds or max(needed, 1)


@record
class PeerScenario(Scenario):
    kind: ClassVar[str] = "exchange"
    _: KW_ONLY
    exchange: Exchange

    def values(self) -> dict[str, Any]:
        return super().values() | {"exchange": self.exchange}


def exchange_of(scenario: Network) -> Exchange:
    return getattr(scenario, "exchange", Exchange())


def relay_schedule(plan: Schedule[Any]) -> tuple[int, int]:
    """Return the steps of readings that a node takes in at each round, and the rounds that spread them all."""
    scenario, exchange = plan.scenario, exchange_of(plan.scenario)
    batch = exchange.batch or -(-plan.steps // min(_BATCHES, exchange.rounds or _BATCHES))
    last = (plan.steps - 1) // batch
    if exchange.rounds is not None and exchange.rounds < last:
        raise scenario.place.at("exchange", "rounds").error(f"should be at least {last:,}, to take in every batch.")
    diameter = max(max(hops_from(scenario.topology, name).values()) for name in plan.members)
    return batch, exchange.rounds_or(last + diameter * exchange.patience, scenario.place)


def from_document(document: dict[str, Any], place: Place) -> PeerScenario:
    exchange = parse(document["exchange"], Exchange, place.at("exchange"))
    return PeerScenario(**ordinary_fields(document, place, "exchange", method="gossip"), exchange=exchange)
