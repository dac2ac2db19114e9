"""The rows that a live centre has placed on its steps, and the rule for how late is too late.

Ticks before `watermark` are fused.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...estimation.algebra.blocks import slices
from ...estimation.algebra.sequence import Array
from ...inputs.errors import InputError
from ...inputs.scenario.sensors.rows import RowForm
from ...inputs.time.timeline import Clock
from .account import Account, Announced, Row, Values
from .axis import Axis, EvenAxis, Time, UnevenAxis

_CAUSES = {
    "too_late": "is more than fusion.window steps behind the run",
    "repeated": "is the second for its step. To use both, set `duplicates` to all",
    "between_steps": "falls between steps. If the times jitter, raise time.tolerance",
    "far_ahead": "is far ahead of the run. Check that node's clock",
    "too_large": "has a reading beyond 1e100, a standard deviation below 1e-100, or a covariance that is not definite",
    "unsent": "was announced, but its node stopped before it was fused. With --state, a node keeps such rows",
}
_EARLIEST_START = 1_000_000  # steps by which a node may begin before the others, while nothing is fused yet
MAX_LISTED = 1000


class HeldRows:
    def __init__(self, clock: Clock, forms: Mapping[str, RowForm], window: int, further: int = 0) -> None:
        """Each step's row has `further` columns after those of the sensors."""
        columns = slices({name: form.width for name, form in forms.items()})
        self.axis: Axis = UnevenAxis(clock) if clock.irregular else EvenAxis(clock)
        self.columns, self.window, self._forms = columns, window, forms
        self.accounts = {name: Account() for name in columns}
        self.watermark = 0
        self.revised: int | None = None  # the earliest fused tick that has since had a reading
        self.dropped: list[tuple[str, int, str]] = []  # the first rows that were not used: node, tick, why
        self.notices: list[tuple[str, str]] = []  # a node, and what it and the user have yet to be told
        self._blank = [math.nan] * (max(part.stop for part in columns.values()) + further)
        self._rows: dict[int, list[float]] = {}
        self._said: set[tuple[str, str]] = set()
        self._forgotten = 0  # steps

    @property
    def horizon(self) -> int:
        """The tick after the latest row."""
        return max(
            (each.latest + 1 for each in self.accounts.values() if each.latest is not None), default=self.watermark
        )

    @property
    def fused_steps(self) -> int:
        return self.axis.step(self.watermark)

    def width(self, name: str) -> int:
        return int(self.columns[name].stop - self.columns[name].start)

    def label(self, tick: int) -> str:
        return self.axis.clock.label(self.axis.time(tick))

    def enter(self, name: str, tick: int, row: Row) -> None:
        account, axis = self.accounts[name], self.axis
        if axis.first is None:
            self.watermark = tick
        started, step = (fused := self.fused_steps) > 0, axis.step(tick)
        if fused - step > (self.window if started else _EARLIEST_START) or (step < 0 and not axis.clock.column):
            self.drop(name, tick, "too_late", row)
            return
        if tick in account.ahead or tick in account.behind or self.holds(name, [tick]):
            if (pooled := self._pooled(name, tick, row)) is None:
                self.drop(name, tick, "repeated", row)
                return
            row = pooled
        late = started and tick < self.watermark
        account.latest = tick if account.latest is None else max(account.latest, tick)
        if not (late and isinstance(row, Announced)):
            axis.add(tick)
            self.watermark = self.watermark if started else axis.after(0)
        if isinstance(row, Announced):
            (account.behind if late else account.ahead)[tick] = row
            return
        self._put(name, tick, row, "late" if late else "on_time")
        if late:
            self.revised = tick if self.revised is None else min(self.revised, tick)

    def _pooled(self, name: str, tick: int, row: Row) -> Values | None:
        """Return a second row of a step together with what is held there, if both may count."""
        if not (form := self._forms[name]).pools or isinstance(row, Announced):
            return None
        try:
            both = np.array([self._rows[tick][self.columns[name]], row], float)
            return list(form.pooled(both, np.zeros(1, np.intp))[0].tolist())
        except InputError as error:
            self.say(name, "unlike", str(error))
            return None

    def settle(self, name: str, number: int, values: Values) -> None:
        """Take the readings of an announced row, unless it has been dealt with meanwhile."""
        account = self.accounts[name]
        if (tick := account.owed.pop(number, None)) is None:
            return
        for waiting in (account.ahead, account.behind):
            if tick in waiting and waiting[tick].number == number:
                del waiting[tick]
                self.enter(name, tick, values)
                return
        account.leap = [
            (at, values if isinstance(row, Announced) and row.number == number else row) for at, row in account.leap
        ]

    def announced(self, ticks: Sequence[int]) -> dict[str, list[Announced | None]]:
        """Return the announced rows at these ticks, for each node that has any."""
        found = ((name, list(map(each.ahead.get, ticks))) for name, each in self.accounts.items() if each.ahead)
        return {name: rows for name, rows in found if any(rows)}

    def holds(self, name: str, ticks: Iterable[int]) -> bool:
        """Whether any reading of a node at these ticks is here."""
        columns, rows = self.columns[name], self._rows
        return any(value == value for tick in ticks if tick in rows for value in rows[tick][columns])

    def readings(self, ticks: Sequence[int], announced: Mapping[str, Sequence[Announced | None]] = {}) -> Array:
        """Return everyone's rows, with NaN for a gap, and zero for a reading that is only announced."""
        readings = np.array([self._rows.get(tick, self._blank) for tick in ticks])
        for name, rows in announced.items():
            blank = self._blank[self.columns[name]]
            readings[:, self.columns[name]] = np.array([row.values if row else blank for row in rows], float)
        return readings

    def close(self, ticks: Sequence[int], present: Collection[str]) -> None:
        """These steps are fused, with the terms of the nodes that were `present`. Zeros stand for their readings."""
        for name, account in self.accounts.items():
            for tick in ticks if account.ahead else ():
                if (row := account.ahead.pop(tick, None)) and name in present:
                    del account.owed[row.number]
                    self._put(name, tick, row.values, "on_time")
                elif row:
                    account.behind[tick] = row
        self.watermark = ticks[-1] + 1

    def stand_in(self, ticks: Sequence[int], readings: Array) -> None:
        """Replace the held readings wherever these are not NaN."""
        for tick, row in zip(ticks, readings.tolist(), strict=True):
            if held := self._rows.get(tick):
                held[:] = [new if new == new else old for old, new in zip(held, row, strict=True)]

    def forget(self, stop: int) -> None:
        """The steps before this one will not be fused again."""
        for tick in self.axis.ticks(self._forgotten, stop):
            self._rows.pop(tick, None)
        self._forgotten = stop
        self.axis.forget(stop)

    def drop(self, name: str, tick: int, why: str, row: Row = (), time: Time | None = None) -> None:
        account = self.accounts[name]
        account.counts[why] += 1
        if isinstance(row, Announced):
            account.owed.pop(row.number, None)
        if len(self.dropped) < MAX_LISTED:
            self.dropped.append((name, tick, why))
        self.say_dropped(name, tick, why, time)

    def say_dropped(self, name: str, tick: int, why: str, time: Time | None = None) -> None:
        if (name, why) not in self._said:
            label = self.label(tick) if time is None else self.axis.clock.label(time)
            self.say(
                name, why, f"dropped the row of node {name} at {label}, and will count any more. It {_CAUSES[why]}"
            )

    def say(self, name: str, cause: str, text: str) -> None:
        if (name, cause) not in self._said:
            self._said.add((name, cause))
            self.notices.append((name, f"warning: {text}"))

    def _put(self, name: str, tick: int, values: Values, fate: str) -> None:
        account, held = self.accounts[name], self._rows.setdefault(tick, self._blank.copy())
        held[self.columns[name]] = [math.nan if value is None else value for value in values]
        account.used = tick if account.used is None else max(account.used, tick)
        account.counts[fate] += 1

    def snapshot(self) -> dict[str, Any]:
        return self.axis.snapshot() | {
            "accounts": {name: each.snapshot() for name, each in self.accounts.items()},
            "position": [self.axis.anchor, self.axis.first, self.watermark],
            "dropped": self.dropped,
            "ticks": list(self._rows),
            "rows": np.array(list(self._rows.values()), "<f8").tobytes(),
        }

    def restore(self, saved: dict[str, Any], oldest_step: int) -> None:
        self.accounts = {name: Account.restored(each) for name, each in saved["accounts"].items()}
        self.axis.restore(saved)
        self.watermark, self._forgotten = saved["position"][2], oldest_step
        self.dropped = [tuple(each) for each in saved["dropped"]]
        rows = np.frombuffer(saved["rows"], "<f8").reshape(-1, len(self._blank))
        self._rows = dict(zip(saved["ticks"], rows.tolist(), strict=True))
