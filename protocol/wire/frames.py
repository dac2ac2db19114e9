"""The frames of the wire protocol. Each is one msgpack array: the version, the frame's name, then its items."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import msgpack
import msgspec

from ..errors import Malformed

VERSION = 1  # of the frames, which every release can read
LATEST = 2  # of the messages. Two parties use the lower of the versions that they state in `hello`
MAX_FRAME_BYTES = 16 * 2**20
MAX_ITEMS = 2**16  # in any list or map
MAX_VALUE_DEPTH = 8
BRIEF, PACKED = "b", "packed"  # a kind of message that has only this field, and a frame of its own with no names in it

Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]
Text: TypeAlias = Annotated[str, msgspec.Meta(max_length=4000)]
Name: TypeAlias = Annotated[str, msgspec.Meta(max_length=100)]


class OtherVersion(Malformed):
    """The frame belongs to a version of the protocol that this release does not speak."""


class _Frame(msgspec.Struct, array_like=True, frozen=True, tag=str.lower):
    """Items that a later release appends to a frame are ignored."""


class Hello(_Frame, frozen=True):
    """Opens a connection, and answers that. Both sides then resend whatever the other has not received."""

    name: Name
    model: Name  # the fingerprint that both sides must share
    identity: Name  # of the sender's own data or settings, which must not change during a run
    received: Count
    beat: Annotated[float, msgspec.Meta(ge=0.01, le=3600)]  # the longest silence, in seconds, that it wants
    life: Name = ""  # differs each time that the sender starts
    knows: Name = ""  # the receiver's life, to which `received` refers
    live: bool = False
    more: Any = None  # a map from version 2 on. Version 1 allowed anything here, so anything else is ignored

    @property
    def version(self) -> int:
        """The version of the messages that the sender and we both speak."""
        stated = self.more.get("version") if isinstance(self.more, dict) else None
        return min(stated, LATEST) if isinstance(stated, int) and stated > 1 else 1

    @property
    def renews(self) -> bool:
        """Whether a new life at either end begins a new session."""
        return self.version > 1 and self.more.get("renews") is True


class Piece(msgspec.Struct, array_like=True, frozen=True):
    """Some steps of an array; see pieces.py."""

    encoding: Name
    shape: Annotated[list[Count], msgspec.Meta(min_length=1, max_length=4)]
    data: bytes
    changed: bytes = b""


class Data(_Frame, frozen=True):
    """One block of a message. Blocks are numbered from 1 on each link, in each direction."""

    number: Count
    received: Count
    kind: Name
    last: bool
    values: dict[Name, Any]
    pieces: dict[Name, Piece]


class Fragment(_Frame, frozen=True):
    """Some bytes of an encoded `Data`, from version 2 on. One with no bytes stands for a `Beat` in mid-block."""

    number: Count
    received: Count
    check: Count  # the CRC-32 of the whole
    total: Annotated[int, msgspec.Meta(ge=1, le=MAX_FRAME_BYTES)]
    offset: Count
    data: bytes

    def __post_init__(self) -> None:
        if self.offset + len(self.data) > self.total:
            raise ValueError("a fragment runs past the end of its block")


class Held(_Frame, frozen=True):
    """Answers a `Fragment`: the sender has `offset` bytes of the block after `received`."""

    received: Count
    offset: Count


class Ack(_Frame, frozen=True):
    received: Count


class Beat(_Frame, frozen=True):
    """Sent on a quiet link. A receiver that has fewer than `sent` blocks answers with `Rewind`."""

    received: Count
    sent: Count
    rewinds: Count = 0  # how often the sender has gone back; left out if never


class Rewind(_Frame, frozen=True):
    received: Count
    rewinds: Count = 0  # as in the `beat` that it answers


class Stop(_Frame, frozen=True):
    """Ends the run for the receiver. After a mismatch, `model` describes the sender's."""

    reason: Text
    refused: bool
    model: dict[str, Text] = {}


Frame: TypeAlias = Hello | Data | Fragment | Held | Ack | Beat | Rewind | Stop


class _Parcel(msgspec.Struct, array_like=True):
    frame: Frame  # msgspec analyses a struct's types once, but a bare union at every call


def encode(frame: Frame) -> bytes:
    if type(frame) is Data and frame.kind == BRIEF:
        return msgspec.msgpack.encode([VERSION, BRIEF, frame.number, *frame.values[PACKED]])
    items = msgspec.to_builtins(frame, builtin_types=(bytes, memoryview))
    if type(frame) in (Beat, Rewind) and not items[-1]:
        items = items[:-1]
    return msgspec.msgpack.encode([VERSION, *items])  # msgpack would copy the numbers twice


def decode(payload: bytes | memoryview) -> Frame:
    """Raise `Malformed`, and nothing else, for anything that is not a frame."""
    if len(payload) > MAX_FRAME_BYTES:
        raise Malformed(f"a frame has {len(payload)} bytes, and the limit is {MAX_FRAME_BYTES}")
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal containers
        containers += 1  # nested empty lists would otherwise take seventy times their size
        if containers > MAX_ITEMS:
            raise ValueError("too many lists and maps")
        return container

    hook = counted if len(payload) > MAX_ITEMS else None  # each takes a byte at least
    try:
        items = msgpack.unpackb(
            payload, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS, max_ext_len=0, list_hook=hook, object_hook=hook
        )
        if not (isinstance(items, list) and items and type(items[0]) is int):
            raise ValueError("it does not start with a version")
        if items[0] != VERSION:
            raise OtherVersion(f"the peer speaks version {items[0]} of the protocol, and this side {VERSION}")
        if items[1:2] == [BRIEF] and len(items) > 2:
            items = [VERSION, "data", items[2], 0, BRIEF, True, {PACKED: items[3:]}, {}]
        frame = msgspec.convert([items[1:]], _Parcel, builtin_types=(bytes,)).frame
    except (ValueError, TypeError, msgspec.ValidationError) as error:
        raise Malformed(f"not a frame: {error or type(error).__name__}") from None
    if isinstance(frame, Data):
        _check_plain(frame.values.values(), MAX_VALUE_DEPTH - 1)
    return frame


def _check_plain(items: Iterable[Any], depth: int) -> None:
    for item in items:
        if (kind := type(item)) is float:
            if not math.isfinite(item):
                raise Malformed("a value is not finite")
        elif kind is list or kind is dict:
            if depth == 0:
                raise Malformed(f"values are nested more than {MAX_VALUE_DEPTH} deep")
            _check_plain(item.values() if kind is dict else item, depth - 1)
        elif kind is msgpack.ExtType:
            raise Malformed("a value is of an extension type")
