"""One party's end of all its links, as a state machine that does no I/O. docs/protocol.md specifies the frames.

A *link* joins two parties for a whole run, and has a `Session` that numbers its blocks. A *connection* carries it
for a while, until a cut or a restart. Each connection opens with `hello` both ways, which checks that the two belong
to the same run and says where to resume. A connection that we dial is known by the peer's name (a str), and one
that we accept by whatever other key the transport gives it.
"""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

from msgspec.structs import replace

from ..errors import LinkError, Malformed, Refused
from ..messages import Message, title
from ..wire import frames
from ..wire.frames import Ack, Beat, Data, Fragment, Frame, Held, Hello, Rewind, Stop
from ..wire.meter import DOWN, UP
from .admission import Admission
from .fingerprint import differences
from .links import MAX_BEAT, Link, Role
from .ordering import Session
from .pacing import SMALLEST
from .state import Journal, StateError

_MISSED_BEATS = 3  # then the side that dials opens a new connection
_REMEMBERED_CONNECTIONS = 4  # for each peer
_EVERY_STEP = ("rows", "feedback", "estimates", "shares")
_MOST_UNANSWERED = 2000  # bytes, or 16 blocks
_AfterHello = Data | Fragment | Held | Ack | Beat | Rewind | Stop


class Endpoint:
    """The transport calls `connected`, `receive` and `tick`, sets `now`, and sends what `outgoing` yields.

    With a `journal`, each block is stored before it is acknowledged, and a restart reads them all back.
    """

    def __init__(self, role: Role, journal: Journal | None = None) -> None:
        self.role = role
        self.links = {
            peer: Link(Session(peer), peer in role.dials, role.dials.get(peer)) for peer in (*role.dials, *role.accepts)
        }
        self.calls = {peer: address for peer, address in role.dials.items() if address}  # for the transport to make
        self.resumable = journal is not None
        self.live = False
        self.renews = False  # see `go_in_rounds`
        self.live_caller = False  # a peer has greeted us as a live one
        self.news = False  # something has come that a live program should look at
        self.has_posted = False  # since `outgoing` was last called
        self.failure: LinkError | None = None
        self.refused_frames = 0
        self.now = 0.0  # seconds since the party started
        self.on_message: Callable[[str, Message], None] = lambda receiver, message: None
        self.on_notice: Callable[[str], None] = lambda text: None
        self.on_detail: Callable[[str], None] = lambda text: None  # what becomes of connections
        # A program that works with the links itself computes inside this, so that heartbeats can go on meanwhile.
        self.computing: Callable[[], AbstractContextManager[Any]] = nullcontext
        self.notes: dict[str, Any] = {}  # what the nodes below have said of themselves, by their names
        self._admission = Admission(role)
        self.fingerprint = self._admission.fingerprint
        self._beat = max(min(MAX_BEAT, role.timeout / (2 * _MISSED_BEATS)), 0.01)
        self._callers: dict[Hashable, Link] = {}
        self._rejected: dict[Hashable, Link] = {}
        self._replies: list[tuple[Hashable, Link | None, Frame]] = []
        self._pending: dict[str, Link] = {}  # links that may have blocks to send
        self._life = os.urandom(4).hex()
        self._journal: Journal | None = None
        for kind, peer, content in journal.read() if journal else ():
            self._replay(kind, self.links[peer], content)
        self._journal = journal

    def _replay(self, kind: str, link: Link, content: Any) -> None:
        if kind == "block":
            frame = cast(Data, frames.decode(content))
            link.session.accept(frame)
            link.session.acknowledge(frame.received)
            link.meter.count(DOWN if link.dialled else UP, frame, len(content))
        elif kind == "delivered":
            link.session.acknowledge(content)
        elif kind == "joined":
            link.identity = content
        elif kind == "version":
            link.version = content
        else:
            link.lost = content

    def _record(self, kind: str, link: Link, content: Any) -> None:
        if self._journal:
            self._journal.append((kind, link.session.peer, content))

    def go_in_rounds(self) -> None:
        """From now on the program itself makes sure that nothing is lost, and each restart begins new sessions."""
        self.renews = True
        if self._journal:
            self._journal.replace([])
            self._journal = None

    def go_live(self) -> None:
        self.go_in_rounds()
        self.live = True
        for peer, link in self.links.items():  # a relay learns it from below, after it has greeted its parent
            if link.dialled and self.role.accepts and (link.calling or link.connection is not None):
                self._send_hello(peer, link)

    def require_latest(self, peer: str, what: str) -> None:
        """Turn the peer away, now and whenever it calls, unless it speaks the latest version. `what` needs that."""
        link = self.links[peer]
        reason = self._admission.require_latest(peer, what)
        if link.life is not None and link.version < frames.LATEST:
            self._reply(link, Stop(reason, refused=True))
            self._note_refusal(link, f"a node was refused: {reason}")
            self._callers = {known: owner for known, owner in self._callers.items() if owner is not link}
            link.session, link.connection, link.life, link.identity = Session(peer), None, None, None

    def meet(self, addresses: Mapping[str, str]) -> None:
        """Dial these peers, and start counting the silence of all that have not joined."""
        for peer, link in self.links.items():
            if link.dialled and link.address is None and peer in addresses:
                link.address = self.calls[peer] = addresses[peer]
            if link.life is None:
                link.heard = self.now

    def post(self, peer: str, message: Message) -> None:
        if message.kind == "notes" and self.links[peer].version < 2:
            return
        self.on_message(peer, message)
        link = self.links[peer]
        link.session.post(message, of_round=self.renews and link.version > 1)
        self._pending[peer], self.has_posted = link, True

    def take_notes(self, message: Message) -> None:
        """`notes` may come at any point of a run. They are kept, and passed on towards the centre."""
        self.notes |= message.fields
        if self.role.dials:
            self.post(self.role.parent, Message(message.kind, message.fields, self.role.name))

    def outgoing(self) -> Iterator[tuple[Hashable, bytes]]:
        """Yield each connection and encoded frame that is due: replies first, then new blocks."""
        if isinstance(self.failure, StateError):
            return
        if self._journal:
            self._journal.sync()  # before anything is acknowledged
        replies, self._replies, self.has_posted = self._replies, [], False
        for connection, link, frame in replies:
            yield connection, self._pack(link, frame)
        while self._pending:
            link = self._pending.pop(next(iter(self._pending)))
            if link.connection is not None and link.lost is None:
                session = link.session
                if self.renews:
                    session.forget_acknowledged()
                if session.cutter is None:
                    for block in session.frames_due():
                        yield link.connection, self._pack(link, block)
                elif session.has_unsent:
                    due = session.cutter.due(session.frames_due(), session.received, self.now, link.count_cut_block)
                    for frame, payload in due:
                        yield link.connection, self._pack(link, frame, payload)

    def connected(self, peer: str) -> None:
        """A connection to a peer that we dial has come up."""
        link = self.links[peer]
        link.connection, link.calling, link.called = None, True, self.now
        link.meter.count_connection()
        self._replies = [reply for reply in self._replies if reply[1] is not link]  # they were for the old one
        self._send_hello(peer, link)

    def tick(self) -> None:
        """Send the heartbeats that are due, and ask for a new connection where one seems dead."""
        for peer, link in self.links.items():
            if link.lost is not None or (link.connection is None and not link.calling):
                continue
            if link.dialled and self._seems_dead(link):
                self.on_detail(f"the connection to {title(peer)} seems dead, so a new one is opened")
                link.connection, link.calling = None, False
                self.calls[peer] = str(link.address)
            elif self._is_stalled(link) or self.now >= self.next_beat(link, 2 if link.will_speak else 1):
                if link.calling:
                    self._send_hello(peer, link)
                else:
                    self._reply(link, link.session.heartbeat())
            elif link.unanswered:
                self._reply(link, Ack(link.session.received))

    def next_beat(self, link: Link, beats: int = 1) -> float:
        return link.spoke + beats * min(link.beat, self._beat)

    def _is_stalled(self, link: Link) -> bool:
        """Only a heartbeat shows that a block was lost, and a link that is busy with acknowledgements sends none."""
        session, (confirmed, since) = link.session, link.progress
        waiting = not session.delivered and session.confirmed == confirmed
        if waiting and self.now - since < _MISSED_BEATS * min(link.beat, self._beat):
            return False
        link.progress = session.confirmed, self.now
        return waiting and not link.calling

    def _seems_dead(self, link: Link) -> bool:
        """Only a new connection gets past a large frame that is stuck on a link which has turned slow."""
        cutter = None if link.calling else link.session.cutter
        if cutter and cutter.pace.waited(self.now) > _MISSED_BEATS * min(link.beat, self._beat):
            return True
        return self.now - max(link.heard, link.called) > _MISSED_BEATS * self._beat

    def is_silent(self, link: Link) -> bool:
        return self.now - link.heard > self.role.timeout

    def is_missed(self, link: Link) -> bool:
        """Whether a peer that has greeted us has since missed its heartbeats. It may not be lost yet."""
        return link.life is not None and self.now - link.heard > _MISSED_BEATS * link.beat

    def wait_at_most(self, seconds: float) -> None:
        """The run is over, so a peer that is silent for this long from now on has probably left."""
        self.role = replace(self.role, timeout=min(self.role.timeout, seconds))
        for link in self.links.values():
            link.heard = self.now

    def give_up(self, link: Link, reason: str) -> None:
        """Go on without a peer. What it has sent so far stays; nothing more is taken."""
        link.lost = reason
        self.on_detail(f"gave up on {title(link.session.peer)}: {reason}")
        self._record("lost", link, reason)
        self._reply(link, Stop(f"the run goes on without this node: {reason}"[:4000], refused=False))

    def stop(self, reason: str, refused: bool) -> None:
        """Tell every peer that the run has failed."""
        self._pending.clear()
        for link in self.links.values():
            self._reply(link, Stop(reason[:4000], refused))

    def receive(self, connection: Hashable, payload: bytes | memoryview, proven: str | None = None) -> None:
        """Take a frame. `proven` is the name to which the sender's key belongs, where keys are in use."""
        link = self.links[connection] if isinstance(connection, str) else self._callers.get(connection)
        try:
            frame = frames.decode(payload)
            if isinstance(frame, Hello):
                link = self._take_hello(connection, frame, proven)
            elif link is not None and proven in (None, link.session.peer):
                self._handle(connection, link, frame, payload)
            elif isinstance(frame, Stop) and connection in self._rejected:
                self._note_refusal(self._rejected.pop(connection), frame.reason)
        except Malformed as error:
            self._refuse_frame(connection, error)
            return
        if link is not None:
            link.heard, self.news = self.now, True
            link.meter.count(DOWN if link.dialled else UP, frame, len(payload))
            self._pending[link.session.peer] = link

    def refuse(self, error: Malformed) -> None:
        """Count a frame or a message that breaks the protocol."""
        self.refused_frames += 1
        if self.refused_frames.bit_count() == 1:  # ever more rarely, so that a flood cannot fill the log
            self.on_notice(f"refused a frame ({self.refused_frames} so far): {error}")

    def _refuse_frame(self, connection: Hashable, error: Malformed) -> None:
        self.refuse(error)
        if isinstance(error, frames.OtherVersion):
            if isinstance(connection, str):
                self.failure = Refused(str(error))
            else:
                reason = f"{title(self.role.name)} speaks version {frames.VERSION} of the protocol"
                self._replies.append((connection, None, Stop(reason, refused=True)))

    def _handle(self, connection: Hashable, link: Link, frame: _AfterHello, payload: bytes | memoryview) -> None:
        """Act on any frame but `hello`."""
        session = link.session
        if link.lost is not None:
            return
        if isinstance(frame, Stop):
            self._stopped(connection, link, frame)
            return
        if link.dialled and link.connection is None:
            return  # the answer to our greeting comes first
        link.connection = connection
        # A heartbeat that sat in a queue asks for what has since been sent again.
        if isinstance(frame, Rewind) and frame.rewinds in (0, session.rewinds):
            session.rewind(frame.received)
            session.rewinds += link.version > 1
        undelivered = not session.delivered
        session.acknowledge(frame.received)
        if undelivered and session.delivered:
            self._record("delivered", link, frame.received)
        if session.cutter:
            session.cutter.confirm(frame.received, frame.offset if type(frame) is Held else None, self.now)
        if isinstance(frame, Data):
            self._take_block(link, frame, payload)
            self.live_caller |= frame.kind == "arrived" and not link.dialled  # a relay's second `hello` may be lost
        elif isinstance(frame, Beat) and frame.sent > session.received:
            self._reply(link, Rewind(session.received, frame.rewinds))
        elif type(frame) is Fragment:
            self._take_fragment(link, frame)

    def _take_block(self, link: Link, block: Data, payload: bytes | memoryview) -> None:
        if block.number == link.session.received + 1:
            message = link.session.accept(block)
            self._record("block", link, payload)
            if message:
                self.on_message(self.role.name, message)
        elif block.number > link.session.received + 1 > link.session.asked_again and link.version > 1:
            link.session.asked_again = (
                link.session.received + 1
            )  # once, and not for each block that was already on its way
            self._reply(link, Rewind(link.session.received))
            return
        if block.kind == frames.BRIEF:  # each packet counts, so these wait for a heartbeat
            link.unhurried += max(len(payload), SMALLEST // 16)
            if link.unhurried >= SMALLEST:
                self._reply(link, Ack(link.session.received))
            return
        link.unanswered += max(len(payload), _MOST_UNANSWERED // 16)
        # In a live run the next message soon says as much, and an `ack` before it would only hold that up.
        can_wait = self.live and link.version > 1 and block.kind in _EVERY_STEP
        if not can_wait or link.unanswered >= _MOST_UNANSWERED:
            self._reply(link, Ack(link.session.received))

    def _take_fragment(self, link: Link, fragment: Fragment) -> None:
        joiner, received = link.session.joiner, link.session.received
        if fragment.number == received + 1 and (whole := joiner.add(fragment)):
            self._take_block(link, *whole)
            link.meter.count_joined(DOWN if link.dialled else UP, whole[0], fragment.total)
            return
        self._reply(link, held := joiner.held(fragment, received))
        if not fragment.data and (fragment.number - 1, fragment.offset) > (received, held.offset):
            self._reply(link, Rewind(received))

    def _stopped(self, connection: Hashable, link: Link, frame: Stop) -> None:
        link.stopped = True
        us, them = title(self.role.name), title(link.session.peer)
        reason = f"stopped by {them}: {frame.reason}" if link.dialled else f"{them} stopped: {frame.reason}"
        if frame.model:
            found = differences(self.role.model, frame.model, us, them)
            reason = f"{us} was refused, as its model differs: {found}. Give both the same scenario"
            self._replies.append((connection, link, Stop(reason[:4000], refused=True)))
        elif link.dialled and link.connection is None:
            reason = f"{us} was refused: {frame.reason}"
        if self.live and not link.dialled:
            self.on_notice(reason)
            return
        self.failure = self.failure or (Refused if frame.refused else LinkError)(reason)

    def _take_hello(self, connection: Hashable, hello: Hello, proven: str | None) -> Link | None:
        """Tie the connection to the link that `hello` names, and resume its session. Return None if it is refused."""
        link = self.links.get(hello.name)
        dialled = isinstance(connection, str)
        if stop := self._admission.refusal(connection, link, hello, proven, self.live):
            if dialled:
                self.failure = Refused(stop.reason)
            else:
                self._reject(connection, link, stop)
            return None
        assert link is not None
        if dialled:  # the listener decides, as either side may turn to rounds while a greeting is on its way
            renewed = hello.renews if hello.version > 1 else self.renews
        else:
            renewed = self.renews or hello.renews or hello.live if link.life != hello.life else link.renewed
        if link.life != hello.life:
            if link.life is not None and link.connection not in (None, connection) and not dialled:
                reason = f"another process has joined as {title(hello.name)}. Give each node a --name of its own"
                self._reply(link, Stop(reason, refused=True))
                self.on_notice(f"a new process has joined as {title(hello.name)}, in place of the one before")
            self._callers = {known: owner for known, owner in self._callers.items() if owner is not link}
            link.renewed = renewed
            if renewed:
                link.session = Session(hello.name)
        if link.identity is None or renewed:  # otherwise the run goes on as it began
            link.version = hello.version
        if link.identity is None:
            self._record("version", link, link.version)
            self._record("joined", link, hello.identity)
        if (link.life, link.connection) != (hello.life, connection):
            how = "is connected again" if link.life == hello.life else "is connected"
            self.on_detail(f"{title(hello.name)} {how}, with version {link.version} of the protocol")
        link.life = hello.life
        self.live_caller |= hello.live and not dialled
        if not dialled:
            if connection not in self._callers:
                link.meter.count_connection()
                earlier = [known for known, owner in self._callers.items() if owner is link]
                for known in earlier[:-_REMEMBERED_CONNECTIONS]:
                    del self._callers[known]
                self._callers[connection] = link
                if link.connection is not None and hello.version > 1:
                    # A closed socket goes on sending its backlog, at the new one's cost, until something reaches it.
                    self._replies.append((link.connection, None, Ack(link.session.received)))
            self._send_hello(connection, link)
        link.connection, link.calling, link.identity, link.beat = connection, False, hello.identity, hello.beat
        link.session.set_pace(hello.version, min(link.beat, self._beat), self.now)
        if not (renewed or self.renews):
            link.session.rewind(hello.received)
        else:  # a count from before our own start means nothing, and a delayed greeting must not take us back
            link.session.rewind(max(hello.received if hello.knows == self._life else 0, link.session.acknowledged))
        return link

    def _reject(self, connection: Hashable, link: Link | None, stop: Stop) -> None:
        self._replies.append((connection, None, stop))
        if link is not None and stop.model:  # the caller will name the differences
            link.refusal = stop.reason
            self._rejected = {known: owner for known, owner in self._rejected.items() if owner is not link}
            self._rejected[connection] = link
        else:
            self._note_refusal(link, f"a node was refused: {stop.reason}")

    def _note_refusal(self, link: Link | None, reason: str) -> None:
        if link is not None:
            link.refusal = reason
        self.on_notice(reason)

    def _send_hello(self, connection: Hashable, link: Link) -> None:
        who = (self.role.name, self.fingerprint, self.role.identity)
        more = {"version": frames.LATEST} | (
            {"renews": True} if (self.renews if link.dialled else link.renewed) else {}
        )
        hello = Hello(*who, link.session.received, self._beat, self._life, link.life or "", self.live, more)
        self._replies.append((connection, link, hello))

    def _reply(self, link: Link, frame: Frame) -> None:
        if link.connection is not None:
            self._replies.append((link.connection, link, frame))

    def _pack(self, link: Link | None, frame: Frame, encoded: bytes = b"") -> bytes:
        payload = encoded or frames.encode(frame)
        if link is not None:
            link.spoke, link.unanswered, link.unhurried = self.now, 0, 0
            link.meter.count(UP if link.dialled else DOWN, frame, len(payload))
        return payload
