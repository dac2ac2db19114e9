"""A live node whose rows come from the user's own program, which waits to hear that they are safe."""

import math

from ..inputs.streams.feed import Feed
from ..protocol.errors import LinkError
from ..protocol.messages import Program
from ..protocol.wire.live import UNCONFIRMED_ROWS
from .live import LiveNode

_LAST_ROWS = 3.0  # seconds that a node whose program has failed gives the centre to take the rows so far
_STALLED = 2.0  # seconds without a round, after which a node that has ended hands over its last readings
_SYNC_EVERY = 1.0


class DrivenNode(LiveNode):
    stream: Feed

    def __post_init__(self) -> None:
        super().__post_init__()
        self._synced = 0.0
        self._leave_at = math.inf
        self._idle = self.feedback, math.inf  # once the rows have ended: the latest feedback, and when it came

    def run(self) -> Program[None]:
        try:
            for request in super().run():
                if self.stream.broken_off is not None and self._break_off(self.stream.broken_off):
                    return
                yield request
        finally:
            self.stream.close()
            if self.journal:
                self.journal.sync()
        if unstored := len(self._spool.rows) + self.stream.waiting:
            raise LinkError(f"the centre ended the run without the last {unstored:,} of this node's rows")

    def _take_input(self) -> tuple[float, int | None]:
        self.stream.begin(self._spool.end)
        wait = super()._take_input()
        self.stream.make_room(UNCONFIRMED_ROWS - len(self._spool.rows))
        if self.journal and self.endpoint.now - self._synced >= _SYNC_EVERY:  # a centre that is down confirms nothing
            self._synced = self.endpoint.now
            self.journal.sync()
        return wait

    def _send(self, ending: bool) -> None:
        super()._send(ending or self._is_stalled())
        if self._coded and self.stream.broken_off is not None:
            self._send_coded(self._coded, everything=True)

    def _is_stalled(self) -> bool:
        """Its last round may wait for another node of the same program, which in turn waits for this one to end."""
        if not self._intake.exhausted:
            return False
        feedback, since = self._idle
        if self.endpoint.now - since >= _STALLED:
            return True
        if feedback is not self.feedback or since == math.inf:
            self._idle = self.feedback, self.endpoint.now
        return False

    def _break_off(self, reason: str) -> bool:
        """Return whether to leave now. No `end` is sent, so the centre waits for the node as after a crash."""
        endpoint, spool, link = self.endpoint, self._spool, self.endpoint.links[self._parent]
        self._leave_at = min(self._leave_at, endpoint.now + _LAST_ROWS)
        # The centre has forwarded rows once it has their blocks, but announced ones only when it confirms them.
        arrived = not self._fusion and self._session is link.session and self._sent >= spool.end
        unsure = self.stream.waiting + (0 if arrived and link.session.delivered else len(spool.rows))
        if unsure and endpoint.now < self._leave_at:
            return False
        if unsure and not self.journal:
            name = endpoint.role.name
            endpoint.on_notice(f"warning: node {name} has left, and the centre may lack its last {unsure:,} rows")
        if self._session is link.session:
            endpoint.stop(reason, refused=False)
        link.lost = reason
        return True
