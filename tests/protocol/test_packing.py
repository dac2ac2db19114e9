"""Packed arrays and brief rows come back bit for bit, and what claims too much is refused before it is unpacked."""

import msgpack
import numpy as np
import pytest
from pcodec import ChunkConfig, standalone

from kalmesh.protocol.errors import Malformed
from kalmesh.protocol.messages import Message, Packed
from kalmesh.protocol.session.ordering import Session
from kalmesh.protocol.wire import frames
from kalmesh.protocol.wire.brief import BriefRows
from kalmesh.protocol.wire.frames import BRIEF, PACKED, Data, Piece


def table_of(random, rows):
    kinds = [
        np.rint(np.cumsum(random.normal(size=rows) * 30)),
        random.normal(size=rows).round(1),
        random.choice([0.0, -0.0, 2.0**53, -1e300, 5e-324], rows),
        np.rint(random.normal(size=rows) * 1e15),
        np.full(rows, np.nan),
    ]
    return np.where(random.random((rows, 5)) < random.choice([0, 0.3]), np.nan, np.column_stack(kinds))


def carried(message, version):
    sender, receiver = Session("a"), Session("b")
    sender.set_pace(version, 5, 0)
    sender.post(message)
    blocks = [frames.decode(frames.encode(each)) for each in sender.frames_due()]
    return [receiver.accept(each) for each in blocks][-1], blocks


@pytest.mark.parametrize("rows", [1, 24, 25, 257, 40_000])
def test_a_table_comes_back_bit_for_bit(rows):
    table = table_of(np.random.default_rng(rows), rows)
    assert carried(Message("m", {"t": Packed(table)}), 2)[0].fields["t"].tobytes() == table.tobytes()


@pytest.mark.parametrize("dtype", [np.int64, float])
@pytest.mark.parametrize(("version", "encoding"), [(1, "8"), (2, "packed-")])
def test_times_are_packed_only_for_a_peer_that_can_read_them(version, encoding, dtype):
    times = (1_700_000_000 * 10**9 + np.cumsum(np.random.default_rng(0).integers(10**6, 10**9, 40_000))).astype(dtype)
    message, blocks = carried(Message("join", {"stamps": Packed(times)}), version)
    assert message.fields["stamps"].tobytes() == times.tobytes()
    assert [encoding in each.pieces["stamps"].encoding for each in blocks] == [True, True]
    assert ("packed" in blocks[0].pieces["stamps"].encoding) == (version == 2)


@pytest.mark.parametrize("seed", range(6))
def test_brief_rows_come_back_bit_for_bit(seed):
    random, sender, receiver = np.random.default_rng(seed), BriefRows(5), BriefRows(5)
    for number, rows in enumerate(random.choice([1, 1, 2, 100, 300], 12), 1):
        times = random.integers(-(2**63), 2**63 - 1, rows) if seed % 2 else random.normal(size=rows)
        sent = Data(number, 0, BRIEF, True, {PACKED: sender.pack(times, table := table_of(random, rows))}, {})
        found = receiver.unpack(frames.decode(frames.encode(sent)).values[PACKED])
        assert [each.tobytes() for each in found] == [times.tobytes(), table.tobytes()]


def test_the_documented_brief_frame():
    sender = BriefRows(1)
    packed = [sender.pack(np.array([time]), np.array([[q]])) for time, q in ((0, 10.0), (1, 13.0), (2, 15.0))]
    assert msgpack.unpackb(frames.encode(Data(3, 0, BRIEF, True, {PACKED: packed[2]}, {}))) == [1, "b", 3, 1, 0, -1]


MANY_ZEROS = [b"", 1, standalone.simple_compress(np.zeros(2**22, np.int64), ChunkConfig())]


@pytest.mark.parametrize(
    ("shape", "columns", "message"),
    [
        ([2**22], [MANY_ZEROS], "the limit is"),
        ([2**40, 2**10], [MANY_ZEROS], "limit"),
        ([100], [MANY_ZEROS], "another count"),
        ([100], [[b"", 1, b"pco!nonsense"]], "does not unpack"),
        ([100], [[b"", 7, b""]], "does not unpack"),
        ([2], [[1, None]], "empty cells"),
        ([2, 1], [[1.0, float("inf")]], "not finite"),
        ([2, 1], [[1, 2], [1, 2]], "has 2 columns"),
        ([2, 1], [[]], "does not unpack"),
    ],
)
def test_a_bad_piece_is_refused(shape, columns, message):
    with pytest.raises(Malformed, match=message):
        Session("a").accept(Data(1, 0, "m", True, {}, {"t": Piece("packed-f8", shape, msgpack.packb(columns))}))


@pytest.mark.parametrize(
    "items", [[2**40, MANY_ZEROS], [0, 1], [1], [1, 1.5, 1], [1, None, 1], [1, 0, "x"], [1, 0, {}]]
)
def test_bad_brief_rows_are_refused(items):
    with pytest.raises(Malformed):
        BriefRows(1).unpack(items)
