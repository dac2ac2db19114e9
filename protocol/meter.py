"""Count the bytes that cross TCP on a link, ZeroMQ's own included (ZMTP 3.1)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from .frames import Data, Frame, Hello

UP, DOWN = "up", "down"  # from the side that dials, and to it
_HANDSHAKE = {False: {UP: 107, DOWN: 107}, True: {UP: 567, DOWN: 301}}
_CURVE_BYTES = 33


def wire_size(payload: int, encrypted: bool) -> int:
    body = payload + (_CURVE_BYTES if encrypted else 0)
    return body + (2 if body <= 255 else 9)


class Meter:
    """The bytes of one link, by direction, kind of message and field."""

    def __init__(self, encrypted: bool = False) -> None:
        self.encrypted = encrypted
        self.counts: Counter[tuple[str, str, str]] = Counter()

    def count_connection(self) -> None:
        for direction, size in _HANDSHAKE[self.encrypted].items():
            self.counts[direction, "handshake", "handshake"] += size

    def count(self, direction: str, frame: Frame, payload: int) -> None:
        size = wire_size(payload, self.encrypted)
        if isinstance(frame, Hello):
            self.counts[direction, "handshake", "handshake"] += size
        elif isinstance(frame, Data):
            for name, piece in frame.pieces.items():
                self.counts[direction, frame.kind, name] += len(piece.data) + len(piece.changed)
                size -= len(piece.data) + len(piece.changed)
            self.counts[direction, frame.kind, "framing"] += size
        else:
            self.counts[direction, type(frame).__name__.lower(), "framing"] += size


def describe(links: Mapping[tuple[str, str], Meter]) -> dict[str, Any]:
    """Return the `bytes` of summary.json. Each link is named by the side that dials and the side that listens."""
    everything: Counter[tuple[str, str, str]] = Counter()
    for meter in links.values():
        everything.update(meter.counts)
    each = [{"from": ends[0], "to": ends[1], **_totals(meter.counts)} for ends, meter in links.items()]
    return {**_totals(everything), "links": each}


def _totals(counts: Counter[tuple[str, str, str]]) -> dict[str, Any]:
    totals: dict[str, Any] = {UP: 0, DOWN: 0, "total": counts.total(), "by_kind": {}, "by_field": {}}
    for (direction, kind, name), size in sorted(counts.items()):
        totals[direction] += size
        for group, key in (("by_kind", kind), ("by_field", name)):
            totals[group].setdefault(key, {UP: 0, DOWN: 0})[direction] += size
    return totals
