"""Count the bytes that cross TCP on a link, ZeroMQ's own included (ZMTP 3.1)."""

import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import msgpack
import msgspec

from ..errors import Malformed
from .frames import BRIEF, MAX_FRAME_BYTES, Data, Frame, Hello

UP, DOWN = "up", "down"  # from the side that dials, and to it
_HANDSHAKE = {False: {UP: 107, DOWN: 107}, True: {UP: 567, DOWN: 301}}
_CURVE_BYTES = 33
_encode = msgspec.msgpack.Encoder().encode
_MAX_KEYS, _OTHER = 256, ("other", "other")  # a peer chooses the names, and must not fill our memory with them


def wire_size(payload: int, encrypted: bool) -> int:
    body = payload + (_CURVE_BYTES if encrypted else 0)
    return body + (2 if body <= 255 else 9)


class Meter:
    """The bytes of one link, by direction, kind of message and field."""

    def __init__(self, encrypted: bool = False) -> None:
        self.encrypted = encrypted
        self.counts: Counter[tuple[str, str, str]] = Counter()
        self.packets: Counter[str] = Counter()  # frames, by direction

    def add(self, other: "Meter") -> None:
        self.counts.update(other.counts)
        self.packets.update(other.packets)

    def count_connection(self) -> None:
        for direction, size in _HANDSHAKE[self.encrypted].items():
            self.counts[direction, "handshake", "handshake"] += size

    def count(self, direction: str, frame: Frame, payload: int) -> None:
        size = wire_size(payload, self.encrypted)
        self.packets[direction] += 1
        if isinstance(frame, Hello):
            self.counts[direction, "handshake", "handshake"] += size
        elif isinstance(frame, Data):
            parts = [(name, len(piece.data) + len(piece.changed)) for name, piece in frame.pieces.items()]
            parts += [(name, len(_encode(each))) for name, each in frame.values.items() if type(each) is list and each]
            counts, kind = self.counts, "rows" if frame.kind == BRIEF else frame.kind
            for name, part in parts:
                key, size = (direction, kind, name), size - part
                counts[key if len(counts) < _MAX_KEYS or key in counts else (direction, *_OTHER)] += part
            key = (direction, kind, "framing")
            counts[key if len(counts) < _MAX_KEYS or key in counts else (direction, *_OTHER)] += size
        else:
            self.counts[direction, type(frame).__name__.lower(), "framing"] += size

    def count_joined(self, direction: str, block: Data, payload: int) -> None:
        """Count a block that has crossed in fragments as if it were whole. Only their extra cost stays as theirs."""
        self.counts[direction, "fragment", "framing"] -= wire_size(payload, self.encrypted)
        self.packets[direction] -= 1
        self.count(direction, block, payload)


def pack(links: Mapping[tuple[str, str], Meter]) -> bytes:
    """Return the meters ready to be sent or stored. Links are much alike, so they deflate to a few bytes each."""
    rows = [[*ends, *key, size] for ends, meter in links.items() for key, size in sorted(meter.counts.items())]
    packets = [[*ends, *each] for ends, meter in links.items() for each in sorted(meter.packets.items())]
    return zlib.compress(msgpack.packb(rows)) + zlib.compress(msgpack.packb(packets))  # version 1 reads the first


def unpack(packed: bytes) -> dict[tuple[str, str], Meter]:
    links: dict[tuple[str, str], Meter] = {}
    try:
        content = (first := zlib.decompressobj()).decompress(packed, MAX_FRAME_BYTES)
        for row in msgspec.msgpack.decode(content, type=list[tuple[str, str, Literal["up", "down"], str, str, int]]):
            links.setdefault(row[:2], Meter()).counts[row[2:5]] += row[5]
        if content := zlib.decompressobj().decompress(first.unused_data, MAX_FRAME_BYTES):
            for *ends, way, count in msgspec.msgpack.decode(content, type=list[tuple[str, str, str, int]]):
                links.setdefault((ends[0], ends[1]), Meter()).packets[way] += count
    except (zlib.error, msgspec.DecodeError, UnicodeError) as error:
        raise Malformed(f"a count of bytes is malformed: {error}") from None
    return links


Meters: TypeAlias = Mapping[tuple[str, str], Meter]


def describe(links: Meters) -> dict[str, Any]:
    """Return the `bytes` of summary.json. Each link is named by the side that dials and the side that listens."""
    everything = Meter()
    for meter in links.values():
        everything.add(meter)
    each = [{"from": ends[0], "to": ends[1], **_totals(meter)} for ends, meter in links.items()]
    return {**_totals(everything), "links": each}


def _totals(meter: Meter) -> dict[str, Any]:
    counts, packets = meter.counts, {way: meter.packets[way] for way in (UP, DOWN)}
    totals: dict[str, Any] = {
        UP: 0,
        DOWN: 0,
        "total": counts.total(),
        "packets": packets,
        "by_kind": {},
        "by_field": {},
    }
    for (direction, kind, name), size in sorted(counts.items()):
        totals[direction] += size
        for group, key in (("by_kind", kind), ("by_field", name)):
            totals[group].setdefault(key, {UP: 0, DOWN: 0})[direction] += size
    return totals
