"""The live centre's program: take rows, fuse the steps that are due, and confirm what is safely stored."""

import math
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from ...estimation.core.filter_state import FilterState
from ...inputs.errors import InputError
from ...inputs.scenario.estimator import output_columns
from ...inputs.scenario.plan import chosen_settings
from ...inputs.scenario.standard import StandardScenario
from ...inputs.time.timeline import Timeline
from ...protocol.errors import LinkError, Malformed
from ...protocol.messages import Listen, Message, Program, TakeOver
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.state import StateFolder
from ...protocol.wire.frames import BRIEF
from ...protocol.wire.live import UNCONFIRMED_ROWS, InputOrigin, Rows, Stored, body_of, fields_of
from ..centre import Fused, Outcome
from ..rounds.engine import CentreMethod, Engine
from ..rounds.exchange import LAST_WAIT, dismiss
from ..tier import list_losses
from .axis import Time
from .figures import live_figures, unsent_rows
from .held_rows import HeldRows
from .recalls import Recalls
from .reorder_buffer import ReorderBuffer
from .roster import ARRIVED, Roster
from .rounds import LiveRounds, LiveSink
from .rows import CodedReader, announced_rows, sent_rows

_WRITE_EVERY = 0.1  # seconds; estimates are published at once, but files and smoothing can wait this long
_SAVE_EVERY = 1.0
_CONFIRM_EVERY = 300.0  # seconds, for the methods that are chosen for their few bytes
_HEAD_START = 10_000  # steps that the run may get ahead of a node that has yet to join
_REGATHER = 2.0  # seconds that a restarted centre gives nodes that had ended to call again


class LiveCentre:
    """`stopping` says when the user has asked for the run to end."""

    def __init__(
        self,
        scenario: StandardScenario,
        method: CentreMethod,
        endpoint: Endpoint,
        sink: LiveSink,
        state: StateFolder | None,
        stopping: Callable[[], bool],
    ) -> None:
        fusion, names = scenario.fusion, sorted(scenario.nodes)
        self._scenario, self._endpoint, self._sink, self._stopping = scenario, endpoint, sink, stopping
        self._journal, self._forwards = state.live if state else None, method.forwards
        # Late readings need every step's filtered estimate. One step more than the window keeps the last one open.
        in_full = scenario.with_fusion(outputs=list(dict.fromkeys(("filtered", *fusion.outputs))), report_every=1)
        self._engine = Engine(in_full, method, endpoint, sink, state, fusion.window + 1)
        self._readers: dict[str, CodedReader] = {}
        forms = {name: self._engine.received.sensors[name].form for name in names}
        self.held = HeldRows(scenario.clock, forms, fusion.window, self._engine.held_columns)
        self.roster = Roster(scenario.topology, endpoint)
        self._buffer = ReorderBuffer(self.held, fusion.deadline)
        self._recalls = Recalls(self._buffer, self.roster, endpoint)
        self.rounds = LiveRounds(self._engine, sink, self.held, self._recalls)
        self._confirmed = dict.fromkeys(names, 0)
        self._told: dict[str, float] = {}  # when
        self._untold: dict[str, list[str]] = {name: [] for name in names}
        self._newcomers: set[str] = set()  # have yet to be told where to resume
        self._leaving: set[str] = set()  # have ended, and not yet been told that all is stored
        self._unsure: set[str] = set()  # had ended before our restart, and may have missed their `done`
        self._first_times: dict[str, Time | None] = {}  # of the nodes that joined before any row had come
        self._written = self._saved = self._not_before = 0.0
        self._unsaved = self._closing = False
        self._failure: InputError | None = None

    @property
    def all_ended(self) -> bool:
        return all(each.ended and not each.still_owes for each in self.held.accounts.values())

    @property
    def filter_state(self) -> FilterState | None:
        """After the latest fused step."""
        return self._engine.window.state

    def run(self) -> Program[Outcome]:
        endpoint, held = self._endpoint, self.held
        self._check_forecast()
        endpoint.go_live()
        for child in endpoint.links if self._engine.coding or not self._forwards else ():
            endpoint.require_latest(child, f"a live run of {self._scenario.fusion.method}")
        yield TakeOver()
        for saved in self._journal.read() if self._journal else ():
            self._restore(saved)
        while True:
            self._read_links()
            self._closing = self._closing or self._stopping()
            self._recalls.keep_up()
            awaited = [] if self._closing else self._awaited()
            due, start = self._due(awaited), held.fused_steps
            fused = start < due and (yield from self.rounds.fuse(min(due, start + self.rounds.longest)))
            self._keep_up()
            if not awaited and start >= due and self._is_over():
                return (yield from self._finish())
            more = fused and (held.fused_steps < due or any(link.session.inbox for link in endpoint.links.values()))
            if not (more or self._closing) and awaited:
                self.rounds.open_early()
            yield Listen(endpoint.now if more else min(self._buffer.next_deadline, endpoint.now + _WRITE_EVERY))

    def _check_forecast(self) -> None:
        """At the end would be too late. Whether irregular times are dates is not yet known."""
        clock, dates = self._scenario.clock, isinstance(self._scenario.fusion.forecast, str)
        trial = (
            Timeline.at(clock, np.zeros(1, np.int64 if dates else float)) if clock.irregular else Timeline(clock, 0, 1)
        )
        self._scenario.with_forecast(trial)

    def _read_links(self) -> None:
        for name, message in self.roster.read(self.rounds.is_awaited):
            self._unsaved = True
            try:
                self._take(name, message)
            except Malformed as error:
                self._endpoint.refuse(error)
                if self._readers.pop(name, None):  # its later rows build on this one
                    self._endpoint.give_up(self.roster.link(name), str(error))
                    self.roster.link(name).session.inbox.clear()

    def _take(self, name: str, message: Message) -> None:
        account = self.held.accounts[name]
        if message.kind == ARRIVED:
            account.ended = False
            account.withdraw()
            self._newcomers.add(name)
            self._leaving.discard(name)
            self._unsure.discard(name)
            self._recalls.forget(name)
            self._buffer.expect_backlog(name, self._endpoint.now)
            if coding := self._engine.coding:
                self._readers[name] = CodedReader(coding, name)
        elif message.kind == "end":
            stopped = message.fields.get("stopped") is True
            self._buffer.end(name, exhausted=not stopped)
            self._leaving.add(name)
            self._recalls.leaving.update([name] * stopped)
        elif message.kind == "readings":
            self._recalls.take(name, message)
        elif message.kind != "rows" and not (message.kind == BRIEF and name in self._readers):
            raise Malformed(f"node {name} should send 'rows', and not '{message.kind}'")
        elif not self._closing:
            self._take_rows(name, self._readers[name].read(message) if self._engine.coding else body_of(message, Rows))

    def _take_rows(self, name: str, body: Rows) -> None:
        account = self.held.accounts[name]
        rows = (sent_rows if self._forwards else announced_rows)(name, body, self._engine.received.sensors[name])
        if (forgotten := body.first - account.rows) > 0:
            account.rows, account.counts["forgotten"] = body.first, account.counts["forgotten"] + forgotten
            self._endpoint.on_notice(
                f"warning: {forgotten:,} earlier rows of node {name} went to a centre whose state is not here, "
                "and are missing from these results. With --state, a restart keeps them"
            )
        self._buffer.take(name, body.first, body.times, rows, self._endpoint.now, body.paced)
        account.source = msgspec.to_builtins(body.source) if body.source else account.source
        if self._first_times.get(name, 0) is None and body.times and body.paced:
            self._line_up(name, body.times[0])

    def _line_up(self, name: str, first_time: Time) -> None:
        """Replays that start together each count from their own first row. Have them all count from the latest."""
        known = {other: time for other, time in self._first_times.items() if time is not None}
        before = max(known.values(), default=first_time)
        self._first_times[name] = first_time
        for other in known if first_time > before else [name] * (first_time < before):
            stored = Stored(self._confirmed[other], latest=max(first_time, before))
            self.roster.post(other, "stored", fields_of(stored))

    def _awaited(self) -> list[str]:
        return [name for name, each in self.held.accounts.items() if not (each.ended or self.roster.is_silent(name))]

    def _due(self, awaited: list[str]) -> int:
        """Return how many steps should be fused by now."""
        held, buffer = self.held, self._buffer
        if self._closing:
            return held.axis.step(held.horizon)
        try:
            due = held.axis.step(buffer.ready(awaited, self._recalls.answering, self._endpoint.now))
        except InputError as error:
            self._failure, self._closing = error, True
            awaited.clear()
            return self._due(awaited)
        for name in awaited:
            if name not in self.roster.joined:  # a fast stream must not leave its first readings too late
                account = held.accounts[name]
                lead = held.window if account.rows or buffer.has_had_backlog else max(held.window, _HEAD_START)
                due = min(due, (0 if account.latest is None else held.axis.step(account.latest)) + lead)
        length = self._scenario.fusion.round or 1
        # A node that can hold no more rows could never fill the round.
        if (
            length > 1
            and awaited
            and all(each.rows - each.settled < UNCONFIRMED_ROWS for each in held.accounts.values())
        ):
            due -= due % length
        return due

    def _keep_up(self) -> None:
        """Write, save and confirm, each when it is due."""
        now, held, accounts = self._endpoint.now, self.held, self.held.accounts
        # A node that runs far ahead is not confirmed, which holds it back and so bounds what waits here.
        far = held.fused_steps + UNCONFIRMED_ROWS // 2
        near = [
            name
            for name, each in accounts.items()
            if (each.latest is None or held.axis.step(each.latest) < far) and len(each.leap) < UNCONFIRMED_ROWS // 2
        ]
        owed = [name for name in near if accounts[name].settled - self._confirmed[name] >= UNCONFIRMED_ROWS // 4]
        for name, text in held.notices:
            self._endpoint.on_notice(text)
            self._untold[name].append(text)
        held.notices.clear()
        owed += [name for name, texts in self._untold.items() if texts and name in self.roster.resumed]
        leaving = [name for name in self._leaving if not accounts[name].still_owes]
        if self._engine.coding:  # each packet counts
            near = [name for name in near if now - self._told.get(name, 0.0) >= _CONFIRM_EVERY]
        unsaved = self._unsaved or any(accounts[name].settled > self._confirmed[name] for name in near)
        if self._newcomers or leaving or owed or (unsaved and now - self._saved >= _SAVE_EVERY):
            self._save()
            self._confirm(leaving, near + owed)
        elif now - self._written >= _WRITE_EVERY:
            self._write()

    def _confirm(self, leaving: list[str], others: list[str]) -> None:
        held, accounts = self.held, self.held.accounts
        begun = any(each.latest is not None for each in accounts.values())
        for name in sorted(self._newcomers):
            self._tell(
                name,
                "resume",
                source=msgspec.convert(accounts[name].source, InputOrigin | None),
                latest=held.axis.time(held.horizon - 1) if begun else None,
                fusion=None if self._forwards else chosen_settings(self._engine.fusion),
                coding=chosen_settings(self._engine.fusion) if self._engine.coding else None,
            )
        self._first_times |= {} if begun else dict.fromkeys(self._newcomers)
        self._newcomers.clear()
        for name in sorted(leaving):
            self._leaving.discard(name)
            self._tell(name, "done")
        for name in dict.fromkeys(others):
            if name in self.roster.resumed and (accounts[name].settled > self._confirmed[name] or self._untold[name]):
                self._tell(name, "stored")

    def _tell(self, name: str, kind: str, **more: Any) -> None:
        self._confirmed[name] = rows = self.held.accounts[name].settled
        self._told[name] = self._endpoint.now
        notices, self._untold[name] = tuple(self._untold[name]), []
        self.roster.post(name, kind, fields_of(Stored(rows, notices=notices, **more)))

    def _is_over(self) -> bool:
        """No node is awaited, and all steps are fused. Is anything still to come?"""
        endpoint, roster = self._endpoint, self.roster
        if self._closing:
            self._recalls.keep_up()
            return not any(self._recalls.answering.values())
        owing = any(each.still_owes and not roster.is_silent(name) for name, each in self.held.accounts.items())
        waiting = any(not (link.session.delivered or endpoint.is_silent(link)) for link in endpoint.links.values())
        return not (owing or waiting) and all(map(roster.is_silent, self._unsure)) and endpoint.now >= self._not_before

    def _write(self) -> None:
        self._written = self._endpoint.now
        self.rounds.write()

    def _save(self) -> None:
        self._write()
        self._saved, self._unsaved = self._endpoint.now, False
        for account in self.held.accounts.values():
            account.forget_settled()
        if self._journal:
            unsure = [name for name in self.held.accounts if self._may_lack_done(name)]
            self._unsaved = bool(unsure)
            self._engine.save(self._journal, {"ledger": self.held.snapshot(), "unsure": unsure})

    def _may_lack_done(self, name: str) -> bool:
        on_its_way = name in self._leaving or name in self._unsure or not self.roster.link(name).session.delivered
        direct = self.roster.routes[name] == name  # a relay dismisses its own nodes in any case
        return direct and self.held.accounts[name].ended and on_its_way and not self.roster.is_silent(name)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._engine.restore(saved)
        self.held.restore(saved["ledger"], self._engine.window.steps)
        self._confirmed = {name: each.settled for name, each in self.held.accounts.items()}
        self._not_before, self._unsure = self._endpoint.now + _REGATHER, set(saved.get("unsure", ()))
        self._write()

    def _finish(self) -> Program[Outcome]:
        endpoint, held, roster, scenario = self._endpoint, self.held, self.roster, self._scenario
        if self._failure:
            self._write()
            raise self._failure
        gone = [name for name, each in held.accounts.items() if not each.ended or each.still_owes]
        unfinished = {name for name in gone if not held.accounts[name].is_complete}
        lost = {
            name: roster.why_silent(name) if roster.is_silent(name) else f"node {name} had not joined"
            for name in gone
            if name in unfinished and (roster.is_silent(name) or not held.accounts[name].rows)
        }
        # The last readings are from a node that never said that it had ended.
        at_the_end = [name for name, each in held.accounts.items() if each.latest == held.horizon - 1]
        cut_short = not self._closing and set(at_the_end) <= unfinished
        for name, tick, why in unsent_rows(held):
            held.say_dropped(name, tick, why)
        self._keep_up()
        self._save()
        self._confirm([name for name in gone if name in roster.joined], [])
        if held.fused_steps == 0:
            raise LinkError("the run ended before any reading came" + (f": {list_losses(lost)}" if lost else ""))
        if cut_short:
            endpoint.on_notice(f"warning: the run is cut short, as {list_losses(lost)}")
        self.rounds.forecast()  # no checkpoint follows, so that the run can be continued
        self.rounds.write(final=True)
        relays = [child for child in endpoint.links if child in scenario.topology.relays]
        meters = yield from dismiss(endpoint, relays, relays, LAST_WAIT if self._closing else math.inf)
        endpoint.wait_at_most(_REGATHER + _SAVE_EVERY)
        figures = self._engine.figures | live_figures(held, self._buffer.deadline, cut_short)
        fused = Fused({}, figures, output_columns(scenario.model, scenario.fusion))
        return Outcome(
            scenario, scenario.plan(scenario.fusion, self._sink.whole(held.fused_steps)), fused, lost, meters
        )
