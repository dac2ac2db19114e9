"""Send a `data` frame that is too large for its link as `fragment` frames, and join those again. No I/O."""

import zlib
from collections.abc import Callable, Iterator

from msgspec import Struct

from ..errors import Malformed
from ..wire import frames
from ..wire.frames import Data, Fragment, Held
from .pacing import Pace


class _Cut(Struct):
    """A block's frame, kept until it is acknowledged, so that a new connection goes on in the middle of it."""

    block: Data
    payload: bytes
    check: int
    sent: int = 0
    held: int = 0  # by the peer, when it last said
    uncounted: int = 0  # bytes sent that the meter does not yet know as this block's

    def fragment(self, received: int, size: int) -> Fragment:
        data = self.payload[self.sent : self.sent + size]
        return Fragment(self.block.number, received, self.check, len(self.payload), self.sent, data)


class Cutter:
    """The sending side, for a peer that takes fragments."""

    def __init__(self, beat: float) -> None:
        self.beat, self.pace = beat, Pace(beat)
        self.current: _Cut | None = None  # the block of which some is still to go
        self._cuts: dict[int, _Cut] = {}

    def due(
        self, blocks: Iterator[Data], received: int, now: float, on_whole: Callable[[Data, int], None]
    ) -> Iterator[tuple[Data | Fragment, bytes]]:
        """Yield the frames that the pace allows, with their bytes. `on_whole` hears when a cut block has all gone."""
        pace = self.pace
        while pace.room:
            if (cut := self.current) is None:
                if (block := next(blocks, None)) is None:
                    return
                if (cut := self._cuts.get(block.number)) is None:
                    payload = frames.encode(block)
                    if len(payload) <= pace.size:
                        pace.add((block.number, 0), len(payload), now)
                        yield block, payload
                        continue
                    cut = self._cuts[block.number] = _Cut(block, payload, zlib.crc32(payload))
                self.current, cut.sent = cut, cut.held
            number, total = cut.block.number, len(cut.payload)
            if not cut.sent and total <= pace.size:  # the pace has grown while it waited
                self.current = None
                pace.add((number, 0), total, now)
                yield cut.block, cut.payload
                continue
            if pace.testing:
                return
            fragment = cut.fragment(received, pace.size)
            cut.sent += len(fragment.data)
            cut.uncounted += len(fragment.data)
            pace.add((number - 1, cut.sent) if cut.sent < total else (number, 0), len(fragment.data), now)
            yield fragment, frames.encode(fragment)
            if cut.sent == total:
                self.current = None
                if cut.uncounted >= total:
                    cut.uncounted -= total
                    on_whole(cut.block, total)

    def confirm(self, blocks: int, held: int | None, now: float) -> None:
        """The peer has so many blocks and, if it says so, `held` bytes of the next."""
        self.pace.confirm((blocks, held or 0), now)
        if not self._cuts:
            return
        self._cuts = {number: cut for number, cut in self._cuts.items() if number > blocks}
        if self.current and self.current.block.number <= blocks:
            self.current = None
        if held is not None and (cut := self._cuts.get(blocks + 1)) and held < len(cut.payload):
            cut.held, cut.sent = held, max(cut.sent, held)

    @property
    def held(self) -> int:
        """The bytes of its next block that the peer is known to have."""
        return max((cut.held for cut in self._cuts.values()), default=0)

    def rewind(self) -> None:
        self.current = None
        self.pace.forget()


class Joiner:
    """The receiving side. It holds the beginning of one frame, and takes only the bytes that come next."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._of: tuple[int, int, int] | None = None

    def clear(self) -> None:
        if self._of:
            self._bytes, self._of = bytearray(), None

    def held(self, fragment: Fragment, received: int) -> Held:
        """Return the answer to a fragment that has not completed a block."""
        ours = fragment.number != received + 1 or self._of == (fragment.number, fragment.check, fragment.total)
        return Held(received, len(self._bytes) if ours else 0)

    def add(self, fragment: Fragment) -> tuple[Data, bytes] | None:
        """Take a fragment of the next block. Return that block and its frame's bytes, once it is whole."""
        of = (fragment.number, fragment.check, fragment.total)
        if of != self._of:  # a sender that has restarted may encode the block in another way
            if fragment.offset:
                return None
            self._bytes, self._of = bytearray(), of
        if fragment.offset <= len(self._bytes):  # a fragment that is sent again may be cut elsewhere
            self._bytes += fragment.data[len(self._bytes) - fragment.offset :]
        if len(self._bytes) < fragment.total:
            return None
        payload = bytes(self._bytes)
        self.clear()
        if zlib.crc32(payload) != fragment.check:
            raise Malformed(f"the fragments of block {fragment.number} do not match their checksum")
        block = frames.decode(payload)
        if not isinstance(block, Data) or block.number != fragment.number:
            raise Malformed(f"the fragments of block {fragment.number} hold another frame")
        return block, payload
