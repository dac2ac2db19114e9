"""Who a party is, and what it knows of each peer."""

from collections.abc import Hashable, Mapping, Sequence

from msgspec import Struct, field

from ..messages import CENTRE
from ..wire.frames import Data
from ..wire.meter import DOWN, UP, Meter
from .ordering import Session
from .pacing import Position

MAX_BEAT = 5.0


class Role(Struct, frozen=True):
    name: str
    model: Mapping[str, str]  # a description that all parties share
    identity: str = ""  # a digest of the party's own data or settings
    dials: Mapping[str, str | None] = field(default_factory=dict)  # addresses; None until the program gives it
    accepts: Sequence[str] = ()
    timeout: float = 60.0  # seconds of silence after which a peer counts as lost
    parent: str = CENTRE  # who gets what the program sends to the centre: the centre itself, or a relay


class Link(Struct):
    """Times are in seconds since the party started."""

    session: Session
    dialled: bool  # by us; the connection is then named after the peer
    address: str | None = None
    meter: Meter = field(default_factory=Meter)
    connection: Hashable | None = None  # None until the peer's greeting
    calling: bool = False  # we have a connection, and await the answer to our greeting
    identity: str | None = None  # None until the peer has joined
    renewed: bool = False  # its session began afresh with the peer's present life
    version: int = 1  # of the messages, as agreed with the peer
    life: str | None = None  # tells one process of the peer from the next
    beat: float = MAX_BEAT
    heard: float = 0.0
    spoke: float = 0.0
    called: float = 0.0
    progress: tuple[Position, float] = ((0, 0), 0.0)  # what it has confirmed, and since when we wait for more
    unanswered: int = 0  # bytes to acknowledge at the next tick, unless another frame goes first
    unhurried: int = 0  # likewise, at the next heartbeat
    will_speak: bool = False  # the program has rows to send in place of the next heartbeat
    lost: str | None = None  # why the run goes on without this peer
    stopped: bool = False  # it has sent `stop`, of its own or in answer to ours
    refusal: str = ""  # why a would-be peer of this name was last turned away

    def count_cut_block(self, block: Data, payload: int) -> None:
        self.meter.count_joined(UP if self.dialled else DOWN, block, payload)
