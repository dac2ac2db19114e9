"""Fuse a live run's steps in rounds, and fuse them again, without the nodes, from wherever a late reading falls."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...estimation.rounds.fused import FusedRound
from ...inputs.scenario.plan import Plan, chosen_settings
from ...inputs.scenario.rounds import affordable_round
from ...inputs.time.timeline import Timeline
from ...protocol.errors import Malformed, PeerLost
from ...protocol.messages import CENTRE, Message, Program
from ...protocol.wire.live import UNCONFIRMED_ROWS, row_numbers
from ..rounds.engine import Engine
from ..rounds.exchange import Interrupted, missed_by, patience_of
from ..rounds.sink import Sink
from .early_rounds import EarlyRounds, Opened
from .held_rows import HeldRows
from .recalls import Recalls
from .recovery import ByTerms, recover, steps_by_readings

RECENT_STEPS = 400  # on the page
_PUBLISHED_AT_ONCE = 8  # steps; a longer round is written at once, and so published


class LiveSink(Sink, Protocol):
    def publish(self, timeline: Timeline, estimate: Estimate) -> None:
        """Pass on the filtered estimates of steps that have just been fused. They are written later."""

    def revise(self, step: int) -> None:
        """A late reading has changed the estimates from this step on, which are about to be written again."""

    def whole(self, steps: int) -> Timeline:
        """Return the first steps, as they have been laid out."""


class LiveRounds:
    def __init__(self, engine: Engine, sink: LiveSink, held: HeldRows, recalls: Recalls) -> None:
        self._engine, self._sink, self._held, self._recalls = engine, sink, held, recalls
        scenario, length = engine.scenario, engine.fusion.round or 1
        self.longest = max(min(UNCONFIRMED_ROWS, affordable_round(scenario, engine.forwards)) // length, 1) * length
        self.own: dict[str, deque[tuple[int, Array]]] = {}  # each node's latest filtered means, by their first step
        self._settings = chosen_settings(engine.fusion)
        self._steps_by_readings = 0 if engine.forwards or engine.linearises else steps_by_readings(scenario)
        self._unrecovered: list[ByTerms] = []
        self._laid_out = 0
        self._early = EarlyRounds(engine)

    def open_early(self) -> None:
        """While nothing is due, send the feedback of the round that will probably come next."""
        self._early.open(partial(self._open, early=True), self._recalls.can_take_part)

    def is_awaited(self, message: Message) -> bool:
        return self._early.is_open and self._engine.exchange.is_current(message)

    def fuse(self, stop: int) -> Program[bool]:
        """Fuse the steps up to `stop` as one round. Return False if that must wait for readings."""
        held, engine = self._held, self._engine
        if held.fused_steps != engine.window.steps:  # a late reading has renumbered them
            self.write()
        start = held.fused_steps
        timeline, ticks = held.axis.timeline(start, stop), held.axis.ticks(start, stop)
        rows = {name: own for name, own in held.announced(ticks).items() if self._recalls.can_take_part(name)}
        missed: list[str] = []
        fused = None
        while rows and fused is None:
            readings = held.readings(ticks, rows)
            if by_readings := self._by_readings(start, ticks, rows, readings):
                for name in by_readings:
                    self._recalls.ask(
                        name, {tick: row.number for tick, row in zip(ticks, rows[name], strict=True) if row}
                    )
                return False
            numbers = {name: row_numbers([row.number if row else -1 for row in own]) for name, own in rows.items()}
            plan, exchange = self._early.take(timeline, numbers, readings) or self._open(timeline, numbers, readings)
            try:
                fused = yield from exchange
                if fused.held is None:
                    self._unrecovered.append(ByTerms(plan, ticks, fused.filtered.mean))
            except (Interrupted, PeerLost, Malformed) as error:
                if isinstance(error, Malformed):
                    engine.endpoint.refuse(error)
                missed += missed_by(error, plan.children(CENTRE))
                rows = {name: own for name, own in rows.items() if name not in missed}
        fused = fused or engine.solve(timeline, held.readings(ticks))
        held.close(ticks, rows)
        if fused.held is not None:
            held.stand_in(ticks, fused.held)
        self._recalls.missed(missed)
        self._show(timeline, fused)
        return True

    def _by_readings(self, start: int, ticks: Sequence[int], rows: Mapping[str, Any], readings: Array) -> list[str]:
        """Name the nodes whose terms would not do, as a late reading could not be folded in with them."""
        held = self._held
        if start < self._steps_by_readings:
            return list(rows)
        has_room = (np.isnan(readings[:, columns]).all(axis=1).any() for columns in held.columns.values())
        if self._engine.scenario.correlations and any(has_room):  # for a row whose noise goes with theirs
            return list(rows)
        return [name for name in rows if held.holds(name, ticks)]

    def _open(self, timeline: Timeline, numbers: Mapping[str, Any], readings: Array, **more: Any) -> Opened:
        plan = self._engine.plan(timeline, present=numbers, readings=readings)
        seconds = self._recalls.patience(plan.steps * max(map(self._held.width, numbers)))
        fields = partial(self._fields_for, plan, numbers, float(seconds), more)
        return plan, self._engine.fuse(plan, fields, patience_of(plan.topology, CENTRE, seconds))

    def _fields_for(
        self, plan: Plan, numbers: Mapping[str, Any], seconds: float, more: dict[str, Any], child: str
    ) -> dict[str, Any]:
        if child in numbers:
            return {"rows": numbers[child], **more}
        below = {name: numbers[name] for name in plan.children(CENTRE)[child]}
        return {"rows": below, "fusion": self._settings, "patience": seconds}

    def _show(self, timeline: Timeline, fused: FusedRound) -> None:
        if timeline.steps > _PUBLISHED_AT_ONCE or not timeline.first:
            self.write()
        else:
            self._sink.publish(timeline, self._engine.readout.read("filtered", fused.filtered))
        for name, means in fused.own.items():
            recent = means[-RECENT_STEPS:].copy()
            own = self.own.setdefault(name, deque(maxlen=RECENT_STEPS))
            own.append((timeline.first + timeline.steps - len(recent), recent))
            while own[0][0] + len(own[0][1]) < timeline.first - RECENT_STEPS:
                own.popleft()

    def forecast(self) -> None:
        """Add the steps of `fusion.forecast`, which `write` then fuses without readings."""
        held, stop = self._held, self._held.fused_steps
        ahead = self._engine.scenario.with_forecast(held.axis.timeline(stop - 1, stop))
        if ahead.steps > 1:
            tick = held.axis.place("", ahead.time_at(ahead.steps - 1))[0]
            assert tick is not None
            held.axis.add(tick)
            held.watermark = tick + 1

    def write(self, final: bool = False) -> None:
        """Bring the results up to date with all the readings that are here."""
        held, engine = self._held, self._engine
        with engine.endpoint.computing():
            for ticks, readings in recover(engine.scenario, self._unrecovered):
                held.stand_in(ticks, readings)
            self._unrecovered.clear()
        if held.revised is not None:
            step, held.revised = held.axis.step(held.revised), None
            engine.window.rewind(step)
            self._laid_out = min(self._laid_out, step)
            self._sink.revise(step)
        start, stop = max(self._laid_out, engine.window.oldest.step), held.fused_steps
        if start < stop:
            self._sink.lay_out(held.axis.timeline(start, stop))
            self._laid_out = stop
        for first in range(engine.window.steps, stop, self.longest):
            last = min(first + self.longest, stop)
            engine.solve(held.axis.timeline(first, last), held.readings(held.axis.ticks(first, last)))
            engine.write()
        engine.write(final)
        held.forget(engine.window.oldest.step)
