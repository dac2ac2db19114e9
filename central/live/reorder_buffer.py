"""Take a live run's rows as they come, and decide how far the run may go. Time enters here, and nowhere else."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise, takewhile

from ...inputs.errors import InputError
from ...inputs.time.timeline import mostly_empty
from .account import Account, Announced, Row
from .axis import EvenAxis, Time
from .held_rows import HeldRows

_LEAST_LEAP = 1000  # steps; a longer jump ahead is held until it is borne out
_LEAP_ROWS, _LEAP_SECONDS = 16, 5.0  # for which a node must keep to its new times
BACKLOG_NUMBERS = 1024  # a node that keeps up with its input sends fewer in a message
BACKLOG_SECONDS = 5.0  # for which more of a backlog is expected


class ReorderBuffer:
    def __init__(self, held: HeldRows, deadline: float) -> None:
        self.held, self.deadline = held, deadline
        self._deadlines: deque[tuple[float, int]] = deque()  # (when, the watermark that is due then)
        self._due: int | None = None
        # Irregular time has no empty steps, so a row that is far ahead leaves the others only one step late.
        self._longest_step = math.inf if held.axis.clock.irregular else max(held.window, _LEAST_LEAP)
        self._leapt_at: dict[str, float] = {}
        self.has_had_backlog = False
        self._backlog_until: dict[str, float] = {}

    @property
    def next_deadline(self) -> float:
        return self._deadlines[0][0] if self._deadlines else math.inf

    def take(
        self, name: str, first: int, times: Sequence[Time], rows: Sequence[Row | None], now: float, paced: bool
    ) -> None:
        """Enter a node's rows, of which None is too large. If they are `paced`, they set the others a deadline."""
        held, account = self.held, self.held.accounts[name]
        newest = held.horizon
        for number, (time, row) in enumerate(zip(map(held.axis.clock.exact, times), rows, strict=True), first):
            if number < account.rows and not self._is_news(name, number, time):
                continue
            tick, moved = held.axis.place(name, time)
            account.moved += moved and number not in account.withdrawn
            account.withdrawn.discard(number)
            account.rows = max(account.rows, number + 1)
            if isinstance(row, Announced):
                account.times[number] = time
                account.owe(number, newest if tick is None else tick)
            if tick is None:
                held.drop(name, newest, "between_steps", row or (), time)
            elif row is None:
                held.drop(name, tick, "too_large")
            else:
                start = held.axis.first
                self._take_row(name, tick, row, newest, now)
                if moved and tick == held.axis.first and not held.fused_steps:
                    self._count_from_the_earliest(time, is_alone=tick != start)
        if len(rows) * (1 + held.width(name)) >= BACKLOG_NUMBERS:
            self.expect_backlog(name, now)
            self.has_had_backlog = True
        if paced and account.latest is not None and account.latest >= held.watermark:
            self._deadlines.append((now + self.deadline, account.latest + 1))

    def _count_from_the_earliest(self, time: Time, is_alone: bool) -> None:
        """As a recorded run does, so that jittered steps get the same times whichever node's row comes first."""
        axis = self.held.axis
        if isinstance(axis, EvenAxis) and (is_alone or time < axis.time(axis.after(0))):
            axis.begin_at(time)

    def _is_news(self, name: str, number: int, time: Time) -> bool:
        """A node that has restarted without its state may give a row's number to another row."""
        account = self.held.accounts[name]
        is_other = account.times.get(number, time) != time
        if is_other and number in account.withdrawn:
            self._give_up(name, number)
        return is_other or number in account.withdrawn

    def _give_up(self, name: str, number: int) -> None:
        account = self.held.accounts[name]
        account.withdrawn.remove(number)
        self.held.drop(name, account.owed.pop(number), "unsent")

    def _take_row(self, name: str, tick: int, row: Row, newest: int, now: float) -> None:
        account = self.held.accounts[name]
        if account.latest is not None and tick <= account.latest:  # late or repeated, whatever its clock does
            self.held.enter(name, tick, row)
            return
        near = tick - max(newest, account.latest or 0) <= self._longest_step
        while account.leap and account.leap[-1][0] - tick > (0 if near else self._longest_step):
            self._drop_last_leap(name)  # its clock has come back
        if account.leap:
            account.leap.append((tick, row))
        elif near:
            self.held.enter(name, tick, row)
        else:
            account.leap, self._leapt_at[name] = [(tick, row)], now

    def _drop_last_leap(self, name: str) -> None:
        tick, row = self.held.accounts[name].leap.pop()
        self.held.drop(name, tick, "far_ahead", row)

    def expect_backlog(self, name: str, now: float) -> None:
        self._backlog_until[name] = max(now + max(self.deadline, BACKLOG_SECONDS), self._backlog_until.get(name, 0.0))

    def end(self, name: str, exhausted: bool) -> None:
        """Unless its input is `exhausted`, a later process may still bring the rows that were withdrawn."""
        account = self.held.accounts[name]
        account.ended, account.rows_at_end = True, account.rows
        for number in sorted(account.withdrawn) if exhausted else ():
            self._give_up(name, number)
        if account.leap and not self._keeps_to_leap(name, math.inf):
            self._drop_last_leap(name)

    def ready(self, awaited: Sequence[str], answering: Mapping[str, bool], now: float) -> int:
        """Return how far the watermark may move: every awaited node has passed it, or its deadline has.

        `answering` has the nodes that have been asked for late rows, and says of each whether it is still in time.
        """
        held = self.held
        while self._follow_leaps(awaited, now):
            pass
        awaited = [name for name in awaited if not self._keeps_to_leap(name, now)]
        latest = [held.accounts[name].latest for name in awaited]
        complete = min((held.watermark if tick is None else tick + 1 for tick in latest), default=held.horizon)
        deadlines = self._deadlines
        while deadlines and (deadlines[0][0] <= now or deadlines[0][1] <= complete):
            watermark = deadlines.popleft()[1]
            self._due = watermark if self._due is None else max(self._due, watermark)
        ready = max(held.watermark, complete, held.watermark if self._due is None else self._due)
        for name in awaited:  # no deadline may push the next row of a backlog out of the window
            if now < self._backlog_until.get(name, 0):
                last = held.accounts[name].latest
                ready = self._within_window(ready, 0 if last is None else held.axis.step(last + 1))
        for name, in_time in answering.items():
            if (behind := held.accounts[name].behind) and (in_time or now < self._backlog_until.get(name, 0)):
                ready = self._within_window(ready, held.axis.step(min(behind)))
        return ready

    def _within_window(self, ready: int, step: int) -> int:
        """Hold the run where a row at this step is still in the window, unless it is past that already."""
        limit, axis = step + self.held.window, self.held.axis
        return axis.after(limit) if self.held.fused_steps <= limit < axis.step(ready) else ready

    def _follow_leaps(self, awaited: Sequence[str], now: float) -> bool:
        """Enter the held rows that the run has reached, or all if every awaited node has leapt. Say if it leapt."""
        ahead = {name: each for name, each in self.held.accounts.items() if each.leap}
        if not ahead:
            return False
        horizon = self.held.horizon
        for name, account in ahead.items():
            self._enter_leap(name, len([*takewhile(lambda row: row[0] < horizon, account.leap)]))
        leaping = sorted(
            (name for name in ahead if self._keeps_to_leap(name, now)), key=lambda name: ahead[name].leap[0][0]
        )
        agreed, rows = set(awaited) <= set(leaping), sum(each.rows for each in self.held.accounts.values())
        for name in leaping:
            account = ahead[name]
            target = account.leap[0][0]
            # Every step is written, so a leap is held to the limit of a recorded run.
            within_limit = not mostly_empty(self.held.axis.step(target), rows)
            if within_limit and agreed:
                self._enter_leap(name, self._rows_before_next_leap(account))
                return True
            if within_limit:
                if now - self._leapt_at.get(name, 0.0) >= _LEAP_SECONDS:
                    self.held.say(
                        name, "held", f"the rows of node {name} are far ahead of the others', and wait for them"
                    )
            elif agreed and not (account.ended and 2 * len(account.leap) < rows):
                raise self._past_the_limit(name, target, rows)
            elif agreed or not any(now < self._backlog_until.get(each, math.inf) for each in awaited if each != name):
                self._drop_leap(name)  # no backlog will fill the gap
        return False

    def _rows_before_next_leap(self, account: Account) -> int:
        ticks = pairwise(tick for tick, _ in account.leap)
        return next((i for i, (one, then) in enumerate(ticks, 1) if then - one > self._longest_step), len(account.leap))

    def _drop_leap(self, name: str) -> None:
        """Keep only enough to know that the leap goes on. Holding all would keep the node from reading on."""
        account = self.held.accounts[name]
        count = max(len(account.leap) - (0 if account.ended else _LEAP_ROWS), 0)
        for tick, row in account.leap[:count]:
            self.held.drop(name, tick, "far_ahead", row)
        del account.leap[:count]

    def _enter_leap(self, name: str, count: int) -> None:
        leap = self.held.accounts[name].leap
        for tick, row in leap[:count]:
            self.held.enter(name, tick, row)
        del leap[:count]

    def _keeps_to_leap(self, name: str, now: float) -> bool:
        """Whether a node's held rows are more than a slip."""
        account = self.held.accounts[name]
        if not account.leap or account.leap[0][0] - (account.latest or 0) <= self._longest_step:
            return bool(account.leap)  # they go on from rows that were used
        lasted = now - self._leapt_at.get(name, 0.0)
        return len(account.leap) > 1 and (account.ended or len(account.leap) >= _LEAP_ROWS or lasted >= _LEAP_SECONDS)

    def _past_the_limit(self, name: str, tick: int, rows: int) -> InputError:
        before, after = (self.held.label(each) for each in (self.held.horizon - 1, tick))
        steps = self.held.axis.step(tick)
        return InputError(
            f"The readings leap from {before} to {after} (node {name}). That is {steps:,} steps for "
            f"{rows:,} rows, past the limit. If a clock was set meanwhile, start a new run, with new state folders."
        )
