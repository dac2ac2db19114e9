"""What a live centre knows of one node's rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

Values: TypeAlias = Sequence[float | None]  # None marks a gap
USED = ("on_time", "late")  # what can become of a row
UNUSED = ("too_late", "repeated", "between_steps", "far_ahead", "too_large", "forgotten", "unsent")


class Announced(NamedTuple):
    """A row whose readings are still at its node. `values` has zeros in their place."""

    number: int
    values: Values


Row: TypeAlias = Values | Announced


@dataclass
class Account:
    """An announced row is *owed* until the node has sent its terms or its readings. Till then the node must keep it."""

    rows: int = 0
    source: Any = None  # the node's own note of where its input began, handed back after its restart
    latest: int | None = None  # its highest tick
    ended: bool = False
    counts: Counter[str] = field(default_factory=Counter)  # rows by what became of them
    leap: list[tuple[int, Row]] = field(default_factory=list)  # rows far ahead of the run, held until borne out
    rows_at_end: int | None = None  # when it last ended, as it may call again with nothing new
    moved: int = 0  # rows that the tolerance has put on a step
    used: int | None = None  # its highest tick that is not owed
    owed: dict[int, int] = field(default_factory=dict)  # ticks by row number, in the order of the numbers
    withdrawn: set[int] = field(default_factory=set)  # owed by an earlier session, and not yet announced again
    times: dict[int, int | float] = field(default_factory=dict)  # of the announced rows that are not yet confirmed
    ahead: dict[int, Announced] = field(default_factory=dict)  # by tick: owed, for steps that are not yet fused
    behind: dict[int, Announced] = field(default_factory=dict)  # and for steps that were fused without them

    @property
    def settled(self) -> int:
        """How many of its first rows the node may forget, once the centre has saved its checkpoint."""
        return next(iter(self.owed), self.rows)

    @property
    def still_owes(self) -> bool:
        """Whether the node's present session still has rows that it owes."""
        return len(self.owed) > len(self.withdrawn)

    @property
    def is_complete(self) -> bool:
        return self.rows_at_end == self.rows and not self.owed

    def owe(self, number: int, tick: int) -> None:
        in_order = number in self.owed or number > next(reversed(self.owed), -1)
        self.owed[number] = tick
        if not in_order:
            self.owed = dict(sorted(self.owed.items()))

    def withdraw(self) -> None:
        """A new session begins, in which the node announces again whichever of its owed rows it still has."""
        self.withdrawn, self.latest, self.ahead, self.behind = set(self.owed), self.used, {}, {}
        self.leap = [entry for entry in self.leap if not isinstance(entry[1], Announced)]

    def forget_settled(self) -> None:
        settled = self.settled
        self.times = {number: time for number, time in self.times.items() if number >= settled}

    def snapshot(self) -> dict[str, Any]:
        """A restart begins new sessions, so this is the account as `withdraw` would leave it."""
        return {
            "rows": self.rows,
            "source": self.source,
            "latest": self.used,
            "ended": self.ended and not self.still_owes,
            "counts": dict(self.counts),
            "leap": [entry for entry in self.leap if not isinstance(entry[1], Announced)],
            "rows_at_end": self.rows_at_end,
            "moved": self.moved,
            "owed": self.owed,
            "times": self.times,
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Account:
        held = saved["leap"] or []  # version 1 held one row, or None
        leap = [held] if held and isinstance(held[0], int) else held
        fields = {**saved, "counts": Counter(saved["counts"]), "leap": leap}
        return cls(**fields, used=saved["latest"], withdrawn=set(saved.get("owed", ())))
