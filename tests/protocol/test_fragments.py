"""Fragments survive lost, repeated and reordered frames, and bad ones are refused."""

import zlib

import msgpack
import pytest

from kalmesh.protocol.session import pacing
from kalmesh.protocol.session.endpoint import Endpoint
from kalmesh.protocol.session.fingerprint import fingerprint
from kalmesh.protocol.session.links import Role
from support.faults import FaultyNetwork
from support.slow_links import assert_exchanged, exchanging


@pytest.mark.parametrize(("slowest", "size"), [(1000, 600_000), (10, 400)])
def test_an_exchange_survives_any_schedule(monkeypatch, slowest, size):
    monkeypatch.setattr(pacing, "SLOWEST", slowest)
    faults = 0
    for seed in range(150):
        network = FaultyNetwork(exchanging(size, size, 300, journals=True), seed)
        parties = network.run()
        assert_exchanged(parties, size, size)
        assert [party.endpoint.refused_frames for party in parties.values()] == [0, 0], seed
        faults += network.faults
    assert faults > 500


class Caller:
    """Writes frames as docs/protocol.md gives them."""

    def __init__(self):
        self.centre = Endpoint(Role("centre", {}, accepts=["a"]))
        self.inbox = self.centre.links["a"].session.inbox
        self.say("hello", "a", fingerprint({}), "", 0, 5, "x", "", False, {"version": 2})

    def say(self, *items):
        self.centre.receive(1, msgpack.packb([1, *items]))
        return [msgpack.unpackb(payload)[1:] for _, payload in self.centre.outgoing()]

    def send(self, whole, start, stop, number=1):
        return self.say("fragment", number, 0, zlib.crc32(whole), len(whole), start, whole[start:stop])


def block(text, number=1):
    return msgpack.packb([1, "data", number, 0, "words", True, {"text": text}, {}])


WHOLE = block("x" * 50)


def test_only_the_next_bytes_are_taken_and_an_empty_fragment_finds_a_gap():
    caller = Caller()
    assert caller.send(WHOLE, 0, 10) == caller.send(WHOLE, 0, 10) == [["held", 0, 10]]
    assert caller.send(WHOLE, 20, 30) == caller.send(WHOLE, 10, 10) == [["held", 0, 10]]
    assert caller.send(WHOLE, 0, 5, number=2) == [["held", 0, 10]]
    assert caller.send(WHOLE, 30, 30) == caller.send(WHOLE, 0, 0, number=2) == [["held", 0, 10], ["rewind", 0]]
    assert caller.send(WHOLE, 5, None) == [["ack", 1]]
    assert caller.send(WHOLE, 5, None) == [["held", 1, 0]]
    assert [message.fields for message in caller.inbox] == [{"text": "x" * 50}]


def test_two_encodings_of_a_block_are_not_mixed():
    caller, other = Caller(), block("y" * 50)
    caller.send(WHOLE, 0, 40)
    assert caller.send(other, 40, None) == [["held", 0, 0]]
    assert caller.send(other, 0, 10) == [["held", 0, 10]]
    assert caller.send(other, 10, None) == [["ack", 1]]
    assert caller.inbox[0].fields == {"text": "y" * 50}


def wrapped(whole):
    return [1, 0, zlib.crc32(whole), len(whole), 0, whole]


@pytest.mark.parametrize(
    "items",
    [
        [1, 0, 0, 2**24 + 1, 0, b"x"],
        [1, 0, 0, 0, 0, b""],
        [1, 0, 0, 4, 2, b"xyz"],
        [1, 0, 0, 4, 0, "xy"],
        [1, 0, 0, len(WHOLE), 0, WHOLE],
        wrapped(b"not a frame"),
        wrapped(block("x", number=2)),
        wrapped(msgpack.packb([1, "fragment", *wrapped(WHOLE)])),
    ],
    ids=["too long", "empty", "overrun", "str", "checksum", "no frame", "other number", "nested"],
)
def test_a_bad_fragment_is_refused_and_the_link_goes_on(items):
    caller = Caller()
    assert caller.say("fragment", *items) == []
    assert caller.centre.refused_frames == 1
    assert caller.send(WHOLE, 0, None) == [["ack", 1]]
