"""The live centre's program: take rows, fuse the steps that are due, and confirm what is safely stored."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import msgspec
from msgspec.structs import replace

from ...estimation.stepwise import Array
from ...estimation.system import Estimate
from ...inputs.plan import Plan
from ...inputs.timeline import Timeline
from ...protocol import meter
from ...protocol.live import UNCONFIRMED_ROWS, Rows, Source, Stored, body_of, fields_of
from ...protocol.messages import CENTRE, LinkError, Listen, Malformed, Message, Program
from ...protocol.party import explain_silence
from ...protocol.session import Session
from ...protocol.state import Journal
from ...protocol.switchboard import Switchboard
from ..centre import Fused, Outcome
from ..tier import list_losses
from .estimator import Estimator
from .ledger import UNUSED, USED, Ledger

_WRITE_EVERY = 0.1  # seconds; estimates are published at once, but files and smoothing can wait this long
_SAVE_EVERY = 1.0
_QUICK_STEPS = 8  # more than this at once go through the block filter
_LONGEST_TURN = 8192  # steps
_HEAD_START = 10_000  # steps that the run may get ahead of a node that has yet to join
_REGATHER = 2.0  # seconds that a restarted centre gives nodes that had ended to call again


class Sink(Protocol):
    """Where a live centre's results go."""

    def publish(self, timeline: Timeline, step: int, mean: Array, covariance: Array) -> None:
        """Pass on the filtered estimate of a step that has just been fused."""

    def write(self, timeline: Timeline, output: str, step: int, estimate: Estimate) -> None:
        """Keep these estimates, in place of any from `step` on."""

    def revise(self, step: int) -> None:
        """A late reading has changed the estimates from this step on, which are about to be written again."""

    def sync(self) -> None:
        """Make what has been written safe."""


class LiveCentre:
    """`plan` spans one step. `stopping` says when the user has asked for the run to end."""

    def __init__(
        self, plan: Plan, board: Switchboard, sink: Sink, checkpoint: Journal | None, stopping: Callable[[], bool]
    ) -> None:
        self._plan, self._board, self._sink, self._checkpoint, self._stopping = plan, board, sink, checkpoint, stopping
        self.ledger = Ledger(plan.scenario.clock, plan.columns, plan.fusion.deadline, plan.fusion.window)
        self._estimator = Estimator(plan, self.ledger)
        self._sessions: dict[str, Session] = {}  # those in which the node has been told where to resume
        self._confirmed = dict.fromkeys(plan.members, 0)
        self._leaving: set[str] = set()  # have ended, and not yet been told that all is stored
        self._written = self._saved = self._not_before = 0.0
        self._unsaved = False
        for saved in checkpoint.read() if checkpoint else ():
            self._restore(saved)

    def run(self) -> Program[Outcome]:
        board, ledger = self._board, self.ledger
        board.go_live()
        while not self._stopping():
            newcomers = self._read_links()
            awaited = self._awaited()
            ready = self._ready(awaited)
            self._fuse(ready)
            self._keep_up(newcomers)
            if not awaited and ledger.front == ready and self._all_have_left():
                break
            yield Listen(board.now if ledger.front < ready else min(ledger.next_deadline, board.now + _WRITE_EVERY))
        return self._finish()

    def _read_links(self) -> list[str]:
        """Return the nodes that have a new session."""
        newcomers = []
        for name, link in self._board.links.items():
            if link.life is not None and self._sessions.get(name) is not link.session:
                newcomers.append(name)
                self.ledger.accounts[name].ended = False
                self._leaving.discard(name)
            while link.session.inbox:
                try:
                    self._take(name, link.session.inbox.popleft())
                except Malformed as error:
                    self._board.refuse(error)
        return newcomers

    def _take(self, name: str, message: Message) -> None:
        account, self._unsaved = self.ledger.accounts[name], True
        if message.kind == "end":
            self.ledger.end(name)
            self._leaving.add(name)
        elif message.kind != "join":  # that comes from a recorded node, before it learns that the run is live
            body, width = body_of(message, Rows), self._plan.width(name)
            if message.kind != "rows" or len(body.times) != len(body.y) or any(len(row) != width for row in body.y):
                raise Malformed(f"node {name} should send 'rows', with {width} readings for each time")
            if (forgotten := body.first - account.rows) > 0:
                account.counts["forgotten"] += forgotten
                self._board.on_notice(
                    f"warning: {forgotten:,} earlier rows of node {name} went to a centre whose state is not here, "
                    "and are missing from these results. With --state, a restart keeps them"
                )
            known = max(account.rows - body.first, 0)
            self.ledger.take(name, body.times[known:], body.y[known:], self._board.now if body.paced else None)
            account.rows = max(account.rows, body.first + len(body.y))
            account.source = msgspec.to_builtins(body.source) if body.source else account.source

    def _awaited(self) -> list[str]:
        links = self._board.links
        return [
            name
            for name, each in self.ledger.accounts.items()
            if not (each.ended or self._board.is_silent(links[name]))
        ]

    def _ready(self, awaited: list[str]) -> int:
        ledger = self.ledger
        ready = ledger.ready(awaited, self._board.now)
        for name in awaited:
            if self._board.links[name].life is None:  # a fast stream must not leave its first readings too late
                start = ledger.accounts[name].latest or ledger.first or 0
                ready = min(ready, max(start + max(ledger.window, _HEAD_START), ledger.front))
        return ready

    def _fuse(self, ready: int) -> None:
        ledger = self.ledger
        start, ledger.front = ledger.front, min(ready, ledger.front + _LONGEST_TURN)
        if ledger.front - start > _QUICK_STEPS or (ledger.front > start and not self._estimator.filtered_steps):
            self._write()
        elif ledger.front > start:
            timeline = self._timeline()
            for tick in range(start, ledger.front):
                self._sink.publish(
                    timeline, tick - (ledger.first or 0), *self._estimator.quick.advance(ledger.row(tick))
                )

    def _keep_up(self, newcomers: list[str]) -> None:
        """Write, save and confirm, each when it is due."""
        now, accounts = self._board.now, self.ledger.accounts
        # A node that runs far ahead is not confirmed, which holds it back and so bounds what waits here.
        near = [
            name for name, each in accounts.items() if (each.latest or 0) - self.ledger.front < UNCONFIRMED_ROWS // 2
        ]
        owed = [name for name in near if accounts[name].rows - self._confirmed[name] >= UNCONFIRMED_ROWS // 4]
        saving = newcomers or self._leaving or owed or (self._unsaved and now - self._saved >= _SAVE_EVERY)
        if saving or now - self._written >= _WRITE_EVERY:
            self._write()
        if not saving:
            return
        self._save()
        latest = self.ledger.time_of(self.ledger.horizon - 1) if any(each.rows for each in accounts.values()) else None
        for name in newcomers:
            self._sessions[name] = self._board.links[name].session
            self._tell(name, "resume", msgspec.convert(accounts[name].source, Source | None), latest)
        for name in self._leaving:
            self._tell(name, "done")
        self._leaving.clear()
        for name in near:
            if name in self._sessions and accounts[name].rows > self._confirmed[name]:
                self._tell(name, "stored")

    def _tell(self, name: str, kind: str, source: Source | None = None, latest: float | None = None) -> None:
        self._confirmed[name] = rows = self.ledger.accounts[name].rows
        self._board.post(name, Message(kind, fields_of(Stored(rows, source, latest)), CENTRE))

    def _all_have_left(self) -> bool:
        board = self._board
        waiting = any(not (link.session.delivered or board.is_silent(link)) for link in board.links.values())
        return not waiting and board.now >= self._not_before

    def _timeline(self) -> Timeline:
        first = self.ledger.first or 0
        return Timeline(self.ledger.clock, self.ledger.time_of(first), self.ledger.front - first)

    def _write(self, final: bool = False) -> None:
        self._written, timeline = self._board.now, self._timeline()
        if self.ledger.revised is not None:
            self._sink.revise(self.ledger.revised - (self.ledger.first or 0))
        for output, step, estimate in self._estimator.catch_up(final):
            self._sink.write(timeline, output, step, estimate)

    def _save(self) -> None:
        self._saved, self._unsaved = self._board.now, False
        if self._checkpoint:
            self._sink.sync()
            meters = {(name, CENTRE): link.meter for name, link in self._board.links.items()}
            parts = {"ledger": self.ledger.snapshot(), "estimator": self._estimator.snapshot()}
            self._checkpoint.replace([parts | {"bytes": meter.pack(meters)}])

    def _restore(self, saved: dict[str, Any]) -> None:
        self.ledger.restore(saved["ledger"])
        self._estimator.restore(saved["estimator"])
        for (name, _), counted in meter.unpack(saved["bytes"]).items():
            self._board.links[name].meter.counts.update(counted.counts)
        self._not_before = self._board.now + _REGATHER
        self._write()

    def _finish(self) -> Outcome:
        board, ledger = self._board, self.ledger
        newcomers = self._read_links()
        while ledger.front < ledger.horizon:
            ledger.front = min(ledger.horizon, ledger.front + _LONGEST_TURN)
            self._write()
        staying = [
            name for name, link in board.links.items() if link.life is not None and not ledger.accounts[name].ended
        ]
        lost = {
            name: explain_silence(board, link) if board.is_silent(link) else f"node {name} had not joined"
            for name, link in board.links.items()
            if not ledger.accounts[name].ended and (board.is_silent(link) or not ledger.accounts[name].rows)
        }
        self._leaving.update(staying)
        self._keep_up(newcomers)
        if self._timeline().steps == 0:
            raise LinkError("the run ended before any reading came" + (f": {list_losses(lost)}" if lost else ""))
        self._write(final=True)
        board.role = replace(board.role, timeout=min(board.role.timeout, _REGATHER + _SAVE_EVERY))  # leave promptly
        for link in board.links.values():
            link.heard = board.now
        plan = self._plan.scenario.plan(self._plan.fusion, self._timeline())
        return Outcome(plan, Fused({}, self._estimator.fit | {"live": self.figures()}), lost)

    def figures(self) -> dict[str, Any]:
        """Say which readings were used: for each node, all up to its last time but those listed as dropped."""
        ledger, label = self.ledger, self.ledger.clock.label
        return {
            "deadline": ledger.deadline,
            "window": ledger.window,
            "nodes": {
                name: {kind: each.counts[kind] for kind in (*USED, *UNUSED)}
                | {"last_time": None if each.latest is None else label(ledger.time_of(each.latest))}
                for name, each in ledger.accounts.items()
            },
            "dropped": [
                {"node": name, "time": label(ledger.time_of(tick)), "why": why} for name, tick, why in ledger.dropped
            ],
        }
