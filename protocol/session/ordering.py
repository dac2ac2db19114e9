"""One side of a reliable stream of messages with one peer. It outlives connections, and does no I/O."""

from collections import deque
from collections.abc import Iterator

from ..errors import Malformed
from ..messages import Message
from ..wire.frames import Beat, Data, Fragment
from ..wire.pieces import Block, Reassembler, one_step, split
from .fragments import Cutter, Joiner
from .pacing import Position

WINDOW = 64  # blocks on their way and not yet acknowledged


class Session:
    """Blocks are numbered and accepted only in order, so each arrives once whatever the link does."""

    def __init__(self, peer: str) -> None:
        self.peer = peer
        self.inbox: deque[Message] = deque()
        self.received = 0
        self.acknowledged = 0
        self.sent = 0
        self.rewinds = 0  # that the peer has asked for
        self.asked_again = 0  # the latest block whose loss a later one has shown
        self.cutter: Cutter | None = None  # None for a peer of version 1, which takes only whole blocks
        self.joiner = Joiner()
        # Acknowledged blocks are kept, as a peer that restarts may ask for them. They only refer to arrays.
        self._blocks: list[Block] = []
        self._forgotten = 0
        self._reassembler: Reassembler | None = None

    @property
    def delivered(self) -> bool:
        return self.acknowledged >= self._forgotten + len(self._blocks)

    @property
    def has_unsent(self) -> bool:
        return self.sent < self._forgotten + len(self._blocks) or bool(self.cutter and self.cutter.current)

    @property
    def confirmed(self) -> Position:
        return self.acknowledged, self.cutter.held if self.cutter else 0

    def set_pace(self, version: int, beat: float, now: float) -> None:
        """A connection has opened, to a peer of this version. Nothing is known of its speed."""
        if version < 2:
            self.cutter = None
        elif self.cutter and self.cutter.beat == beat:
            self.cutter.pace.restart(now)
        else:
            self.cutter = Cutter(beat)

    def heartbeat(self) -> Beat | Fragment:
        """Return the frame that says how far we have sent."""
        if self.cutter and self.cutter.current:
            return self.cutter.current.fragment(self.received, 0)
        return Beat(self.received, self.sent, self.rewinds)

    def forget_acknowledged(self) -> None:
        count = min(self.acknowledged - self._forgotten, len(self._blocks))
        del self._blocks[:count]
        self._forgotten += count

    def post(self, message: Message, of_round: bool = False) -> None:
        self._blocks += split(message, of_round)

    def acknowledge(self, count: int) -> None:
        self.acknowledged = max(self.acknowledged, count)
        self.sent = max(self.sent, count)

    def rewind(self, count: int) -> None:
        """Go on from the peer's count. After our own restart it may be ahead of what we have posted."""
        self.acknowledged = self.sent = max(count, self._forgotten)
        if self.cutter:
            self.cutter.rewind()

    def frames_due(self) -> Iterator[Data]:
        while self.sent < min(self._forgotten + len(self._blocks), self.acknowledged + WINDOW):
            block = self._blocks[self.sent - self._forgotten]
            self.sent += 1
            pieces = {
                name: pack() for name, pack in (block.pieces if self.cutter else block.pieces | block.plain).items()
            }
            yield Data(self.sent, self.received, block.kind, block.last, block.values, pieces)

    def accept(self, frame: Data) -> Message | None:
        """Take the next block. Return the message, if this block completes one."""
        if frame.last and self._reassembler is None and (fields := one_step(frame.pieces)) is not None:
            message: Message | None = Message(frame.kind, frame.values | fields, self.peer)
        else:
            message = self._reassemble(frame)
        self.received += 1
        self.joiner.clear()
        if message:
            self.inbox.append(message)
        return message

    def _reassemble(self, frame: Data) -> Message | None:
        reassembler = self._reassembler or Reassembler(frame.kind)
        if reassembler.kind != frame.kind:
            raise Malformed(f"a block of '{frame.kind}' came in the middle of '{reassembler.kind}'")
        reassembler.add(frame.values, frame.pieces)
        self._reassembler = None if frame.last else reassembler
        return reassembler.finish(self.peer) if frame.last else None
