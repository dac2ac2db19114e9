import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalmesh.protocol.errors import Malformed
from kalmesh.protocol.messages import Changes, Message
from kalmesh.protocol.session.ordering import Session
from kalmesh.protocol.wire import frames


def payloads(fields, of_round=False):
    sender = Session("receiver")
    sender.post(Message("kind", fields), of_round)
    return [frames.encode(frame) for frame in sender.frames_due()]


def receive(*payloads):
    receiver = Session("sender")
    for payload in payloads:
        if isinstance(frame := frames.decode(payload), frames.Data):
            receiver.accept(frame)
    return receiver.inbox[0].fields if receiver.inbox else None


def block(piece, values=None):
    return msgpack.packb([1, "data", 1, 0, "kind", True, values or {}, {"field": piece}])


def test_a_long_message_crosses_in_blocks_and_arrives_unchanged():
    random = np.random.default_rng(0)
    table = random.normal(size=(9000, 3, 3))
    index = np.sort(random.integers(9000, size=300_000)).astype(np.int32)
    sent = {
        "note": [1, "two", {"three": 3.5}],
        "means": random.normal(size=(40_000, 4)),
        "gaps": random.random((100_001, 3)) < 0.1,
        "times": random.integers(2**62, size=5),
        "nothing": np.empty(0),
        "gains": Changes(table.mT, index),
        "covariances": Changes(table + table.mT, index, symmetric=True),
        "each in turn": Changes(table.mT, np.arange(9000, dtype=np.int32)),
        "backwards": Changes(table, np.arange(9000, dtype=np.int32)[::-1]),
    }
    blocks = payloads(sent)
    assert len(blocks) > 5
    assert max(map(len, blocks)) < 2**19
    for name, value in receive(*blocks).items():
        if isinstance(value, Changes):
            np.testing.assert_array_equal(value.table[value.index], sent[name].table[sent[name].index])
        else:
            assert np.array_equal(value, sent[name]) if name != "note" else value == sent[name]


def test_a_block_is_laid_out_as_the_protocol_page_says():
    covariance = Changes(np.array([[[1.0, 2], [2, 3]]]), np.zeros(3, np.int32), symmetric=True)
    triangle = ["triangles", [3, 2, 2], np.array([1, 2, 3], "<f8").tobytes(), bytes([0b10000000])]
    assert payloads({"form": "paper", "field": covariance}) == [block(triangle, {"form": "paper"})]


def test_only_in_a_round_are_entries_left_out_that_stay_zero():
    field = Changes(np.arange(1.0, 9)[:, None, None] * np.diag([1.0, 10]), np.arange(8, dtype=np.int32), symmetric=True)
    numbers = np.array([[k, 10 * k] for k in range(1, 9)], "<f8").tobytes()
    sparse = ["sparse-triangles", [8, 2, 2], numbers, bytes([0b11111111, 0b10100000])]
    assert payloads({"field": field}, of_round=True) == [block(sparse)]
    assert np.array_equal(receive(block(sparse))["field"].table, field.table)
    assert msgpack.unpackb(payloads({"round": 1, "field": field})[0])[-1]["field"][0] == "triangles"  # as peers count


def test_a_last_matrix_with_more_zeros_than_the_rest_does_not_make_the_piece_full():
    table = np.arange(1.0, 10)[:, None, None] * np.eye(2)
    table[-1, 1, 1] = 0.0
    (payload,) = payloads({"field": Changes(table, np.arange(9, dtype=np.int32))}, of_round=True)
    encoding, _, numbers, _ = msgpack.unpackb(payload)[-1]["field"]
    assert (encoding, numbers) == ("sparse-matrices", table.diagonal(0, 1, 2).astype("<f8").tobytes())


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("steps", [20, 70_000, 250_000])
def test_a_rounds_matrices_arrive_whole_wherever_their_zeros_lie(steps, symmetric):
    table = np.random.default_rng(steps).normal(size=(steps, 3, 3)) * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    table[steps // 2, 2, 0] = 1e-300  # one matrix fills a zero, and so its block is sent in full
    table[: steps // 4] = 0.0
    sent = Changes(table + table.mT if symmetric else table.mT, np.arange(steps, dtype=np.int32), symmetric)
    for _ in range(2):  # a second peer gets the same pieces
        blocks = payloads({"field": sent}, of_round=True)
        found = receive(*blocks)["field"]
        assert np.array_equal(found.table[found.index], sent.table)
    assert (sum(map(len, blocks)) < 0.95 * 8 * steps * (6 if symmetric else 9)) == (steps > 20)


def test_gaps_take_a_bit_each_or_less():
    noise = np.random.default_rng(1).random((80_000, 1)) < 0.5
    assert len(payloads({"gaps": noise})[0]) < 10_050
    assert len(payloads({"gaps": np.zeros((80_000, 1), bool)})[0]) < 100


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not a frame"),
        (msgpack.packb([2, "ack", 1]), "version 2"),
        (msgpack.packb([1, "ack", -1]), "not a frame"),
        (msgpack.packb([1, "ack", 1]) + b"x", "not a frame"),
        (bytes(frames.MAX_FRAME_BYTES + 1), "limit"),
        (msgpack.packb([1, "ack", [[[]] * 60_000] * 2]), "too many"),
        (block(["f8", [2], bytes(8), b""]), "do not fill"),
        (block(["f8", [1], np.array([np.nan]).tobytes(), b""]), "not finite"),
        (block(["f8", [1], bytes(8), b""], {"x": float("inf")}), "not finite"),
        (block(["bits", [2**23, 2**20], b"", b""]), "limit"),
        (block(["bits", [800], b"\xff", b""]), "inflate"),
        (block(["matrices", [1, 1, 1], b"", b"\0"]), "does not begin"),
        (block(["sparse-matrices", [1, 2, 2], bytes(8), bytes([0b11100000])]), "do not fill"),
        (block(["sparse-matrices", [16_000, 12, 12], b"", b"\xff" * 2000 + bytes(18)]), "stands for more"),
        (block(["pickle", [1], b"", b""]), "unknown encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused_with_its_cause(payload, cause):
    with pytest.raises(Malformed, match=cause):
        receive(payload)


STEADY = Changes(np.ones((1, 2, 2)), np.zeros(4, np.int32), symmetric=True)
VALID = payloads({"n": 1, "y": np.ones((2, 2)), "gaps": np.zeros((200, 2), bool), "P": STEADY})[0]
damaged = st.builds(
    lambda at, cut, patch: VALID[:at] + patch + VALID[at + cut :],
    st.integers(0, len(VALID)),
    st.integers(0, 3),
    st.binary(max_size=3),
)
lengths = st.lists(st.integers(0, 3) | st.integers(0, 2**63), max_size=5)
encodings = st.sampled_from(["f8", "i8", "bits", "matrices", "triangles", "sparse-matrices", "sparse-triangles"])
contents = st.binary(max_size=2) | st.sampled_from([bytes(8), bytes(24), b"\x80"])
invented = st.tuples(encodings, lengths, contents, contents).map(block)


def test_any_bytes_give_finite_arrays_or_a_refusal():
    accepted, refused = [], []

    @settings(max_examples=600)
    @given(st.binary(max_size=40) | damaged | invented)
    def attempt(payload):
        try:
            fields = receive(payload) or {}
        except Malformed:
            refused.append(payload)
        else:
            arrays = [each.table[each.index] if isinstance(each, Changes) else each for each in fields.values()]
            arrays = [each for each in arrays if isinstance(each, np.ndarray)]
            assert all(np.isfinite(each).all() for each in arrays)
            accepted.extend(arrays)

    attempt()
    assert accepted
    assert refused


@pytest.mark.parametrize(("shape", "dtype"), [([3, 3], np.float64), ([], np.int64), ([70], np.bool_), ([0], np.bool_)])
def test_a_long_array_survives_the_growth_of_its_buffer(shape, dtype):
    rows = np.random.default_rng(0).integers(-1, 2, (300_000, *shape), np.int8).astype(dtype)
    sender, receiver = Session("a"), Session("b")
    sender.post(Message("long", {"rows": rows}))
    while not receiver.inbox:
        for frame in sender.frames_due():
            receiver.accept(frames.decode(frames.encode(frame)))
        sender.acknowledge(receiver.received)
    assert np.array_equal(receiver.inbox[0].fields["rows"], rows)
