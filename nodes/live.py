"""A live node: tell the centre of each row as it comes, and keep it until the centre needs it no more."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain, islice

from ..inputs.scenario.base import read_fusion
from ..inputs.scenario.schema import FusionSpec
from ..inputs.streams.sources import Stream
from ..protocol.errors import PeerLost
from ..protocol.messages import Flush, Listen, Message, Program, TakeOver
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.ordering import Session
from ..protocol.session.party import explain_silence
from ..protocol.session.state import Journal
from ..protocol.wire.frames import BRIEF, PACKED
from ..protocol.wire.live import (
    HEAD_ROWS,
    UNCONFIRMED_ROWS,
    InputOrigin,
    Rows,
    Stored,
    body_of,
    fields_of,
    is_too_large,
)
from .coded import CodedRows
from .intake import Intake
from .live_rounds import LiveAnswers
from .rounds import LocalRounds
from .spool import Entry, Spool

_POLL = 0.005  # seconds between looks at a growing file
_IDLE = 0.1
_NUMBERS_PER_MESSAGE = 4096
_FAREWELL = 5.0  # seconds that a node which is asked to stop, or had finished, waits for the centre


@dataclass
class LiveNode:
    """`rate` paces the rows, in steps per second. Without it, `paced` says whether they come in real time.

    Irregular times have no step, and are paced at `rate` times real time.
    """

    endpoint: Endpoint
    stream: Stream
    rounds: LocalRounds
    journal: Journal | None = None
    rate: float | None = None
    paced: bool = True
    stopping: Callable[[], bool] = lambda: False

    def __post_init__(self) -> None:
        self._spool, self._step = Spool(self.journal), self.rounds.scenario.clock.step
        self._intake = Intake(self.stream, self._spool, self.rounds.scenario.clock, self.endpoint.on_notice)
        self._answers, self._parent = LiveAnswers(self.rounds, self._spool), self.endpoint.role.parent
        self._fusion: FusionSpec | None = None  # None if the centre wants the readings themselves
        self._session: Session | None = None  # the one in which the centre has said where to resume
        self._sent, self._source_sent = 0, InputOrigin()
        self._opened = False  # whether a message of this session has said where its rows begin
        self._end_sent: dict[str, bool] | None = None
        self._early: Message | None = None  # feedback that may have come before its rows
        self._coded: CodedRows | None = None  # if the centre wants them so
        self._latest: float | None = None
        self.feedback: Message | None = None  # the latest that was answered
        self._clock: tuple[float, float] | None = None  # a row's time, and when it was due

    def run(self) -> Program[None]:
        endpoint, link = self.endpoint, self.endpoint.links[self._parent]
        endpoint.go_live()
        yield TakeOver()
        asked_to_stop = math.inf
        while not self._read_link():
            if self.stopping():
                asked_to_stop = min(asked_to_stop, endpoint.now)
            wake, descriptor = endpoint.now + _IDLE, None
            if asked_to_stop == math.inf and (self._session or self._spool.finished):
                wake, descriptor = self._take_input()
            if self._session is link.session:
                self._send(ending=asked_to_stop < math.inf)
                if self._fusion and (early := self._early) and self._answers.has_rows_for(early):
                    yield Flush()
                    self._early = None
                    if self._answers.fits(early):
                        self._answer(early, self._fusion)
                elif self._fusion and self._answers.can_anticipate:
                    yield Flush()
                    with endpoint.computing():
                        self._answers.anticipate(self._fusion)
            elif self._has_nothing_left() and (endpoint.is_silent(link) if link.life else endpoint.now > _FAREWELL):
                break
            if endpoint.now > asked_to_stop + _FAREWELL:
                endpoint.give_up(link, "the centre did not confirm the last rows before this node stopped")
            elif endpoint.is_silent(link):
                endpoint.give_up(link, explain_silence(endpoint, link))
            if link.lost:
                raise PeerLost(self._parent, link.lost)
            yield Listen(wake, descriptor)
        link.lost = "the run is over"  # so nothing more is waited for

    def _read_link(self) -> bool:
        """Return whether the centre has said `done`."""
        session, spool = self.endpoint.links[self._parent].session, self._spool
        while session.inbox:
            message = session.inbox.popleft()
            if message.kind in ("feedback", "prediction", "recall"):
                if message.kind == "feedback":
                    self._early = message if message.fields.get("early") else None
                if self._fusion and self._session is session and message is not self._early:
                    self._answer(message, self._fusion)
                continue
            if "round" in message.fields:  # it is left from a recorded run, or is a relay's last word
                if message.kind == "done":
                    return True
                continue
            stored = body_of(message, Stored)
            for notice in stored.notices:
                self.endpoint.on_notice(notice)
            spool.source = spool.source or stored.source
            spool.confirm(stored.rows, finished=message.kind == "done" and self._intake.exhausted)
            if message.kind == "done":
                return True
            if message.kind == "resume":
                self._session, self._latest, self._end_sent = session, stored.latest, None
                self._sent, self._source_sent = spool.first, InputOrigin()
                self._fusion = None if stored.fusion is None else read_fusion(stored.fusion)
                self._coded = None
                if stored.coding:
                    self._coded = CodedRows(self.rounds.coding(read_fusion(stored.coding)), self.rounds.name)
                self._opened = False
                self._answers.forget()
                self._early = None
                if stored.token:
                    self._post("resumed", {"token": stored.token})
            elif stored.latest is not None and self._clock and self._clock[0] < stored.latest:
                self._clock = stored.latest, self._clock[1]
        return False

    def _answer(self, message: Message, fusion: FusionSpec) -> None:
        with self.endpoint.computing():
            answer = self._answers.answer(message, fusion)
        if answer:
            self.feedback = self.feedback if message.kind == "recall" else message
            self._post(*answer)

    def _take_input(self) -> tuple[float, int | None]:
        """Move the rows that are due into the spool. Return when to look again, and what to listen to."""
        intake, now = self._intake, self.endpoint.now
        room = UNCONFIRMED_ROWS - len(self._spool.rows)
        if room <= 0:
            return now + _IDLE, None
        intake.fill()
        due = []
        while intake.waiting and (not self.rate or self._due_at(intake.waiting[0][0], self.rate) <= now):
            due.append(intake.waiting.popleft())
        if due:
            self._spool.add(due)
        if intake.waiting:
            return min(self._due_at(intake.waiting[0][0], self.rate or math.inf), now + _IDLE), None
        if intake.exhausted or self.stream.descriptor is not None:
            return now + _IDLE, None if intake.exhausted else self.stream.descriptor
        return (now if due else now + _POLL), None

    def _due_at(self, time: float, rate: float) -> float:
        """A replay keeps to the others' time, so one that joins late catches up at once."""
        self._clock = self._clock or (time if self._latest is None else self._latest, self.endpoint.now)
        step = self._step or (10**9 if isinstance(time, int) else 1)
        return self._clock[1] + (time - self._clock[0]) / step / rate

    def _send(self, ending: bool) -> None:
        spool = self._spool
        while (first := max(self._sent, spool.first)) < spool.end:
            count = min(spool.end - first, max(_NUMBERS_PER_MESSAGE // len(spool.rows[0][1]), 1))
            back = spool.end - first  # from the right, as the rows to send are the newest
            rows = list(islice(reversed(spool.rows), back - count, back))[::-1]
            if self._coded:
                self._coded.add(first, rows)
            else:
                self._post("rows", fields_of(self._body(first, rows, self._new_source())))
            self._sent = first + count
        ending_soon = ending or (self._intake.exhausted and not self._intake.waiting)
        if self._coded:
            self._send_coded(self._coded, ending_soon or len(spool.rows) >= UNCONFIRMED_ROWS)
        # A node that is stopped cannot wait for the rounds of its last rows.
        end = {"stopped": True} if ending and self._fusion else {}
        if self._end_sent != end and ending_soon:
            self._post("end", end)
            self._end_sent = end

    def _send_coded(self, coded: CodedRows, everything: bool) -> None:
        link = self.endpoint.links[self._parent]
        if link.session.has_unsent and not everything:  # the link is behind, and rows cost less together
            return
        while taken := coded.take(self.endpoint.now >= self.endpoint.next_beat(link), everything):
            count, packed = taken
            if (source := self._new_source()) or not self._opened:
                first = self._sent - coded.waiting - count
                self._post("rows", fields_of(Rows(first, source=source, paced=self.paced, packed=packed)))
            else:
                self._post(BRIEF, {PACKED: packed})
            self._opened = True
        link.will_speak = coded.has_whole_rounds

    def _new_source(self) -> InputOrigin | None:
        source, sent = self._spool.source, self._source_sent
        if self._coded and source and sent.head and source.base == sent.base and len(source.head) < HEAD_ROWS:
            return None  # it grows with each of the first rows, and would cost more than they do
        self._source_sent = source or InputOrigin()
        return source if source != sent else None

    def _body(self, first: int, rows: list[Entry], source: InputOrigin | None) -> Rows:
        times, readings = [time for time, _ in rows], [values for _, values in rows]
        if self._fusion is None:
            return Rows(first, times, readings, source, self.paced)
        gaps = [place for place, value in enumerate(chain.from_iterable(readings)) if value is None]
        large = [place for place, values in enumerate(readings) if is_too_large(values)]
        return Rows(first, times, [], source, self.paced, gaps, large)

    def _has_nothing_left(self) -> bool:
        return self._spool.finished and self._intake.exhausted and not self._intake.waiting

    def _post(self, kind: str, fields: Mapping[str, object]) -> None:
        self.endpoint.post(self._parent, Message(kind, fields, self.endpoint.role.name))
