from math import nan

import pytest
from numpy.testing import assert_equal

from kalmesh import InputError
from kalmesh.inputs.errors import Place
from kalmesh.inputs.streams.reader import RowReader
from kalmesh.inputs.tables.schema import DataSpec
from kalmesh.inputs.time.schema import StampSpec
from kalmesh.inputs.time.timeline import Clock

HOUR = 3600 * 10**9


def reader(clock, width=1, **settings):
    return RowReader(DataSpec(file="-", **settings), clock, width, "stdin", Place(keys=("data",)))


def rows(stream, text):
    return [row for line in text.splitlines(keepends=True) if (row := stream.read(line)) is not None]


@pytest.mark.parametrize(
    "text",
    [
        b"t,x,y\n1,2.5,3\n2,,4\n",
        b"1,2.5,3\n2,NA,4\n",
        b"1 2.5 3\n2 nan 4\n",
        b"\xef\xbb\xbfLogger 7\r\n# started\r\n\r\n Y ;T;X\r\n3;1;2,5\r\n# note\r\n Y ;T;X\r\n4;2;-9999\r\n",
    ],
)
def test_a_stream_reads_the_same_however_it_is_written(text):
    stream = reader(Clock("t"), 2, columns=["x", "y"], missing=-9999)
    assert_equal(rows(stream, text), [(1, [2.5, 3]), (2, [nan, 4])])


@pytest.mark.parametrize("text", [b"1\nNA\n3\n", b"y\n1\nNA\n\n3\n"])
@pytest.mark.parametrize("columns", [None, "y"])
def test_a_stream_needs_no_times(text, columns):
    assert_equal(rows(reader(Clock(), columns=columns), text), [(None, [1]), (None, [nan]), (None, [3])])


def test_a_stream_may_begin_with_a_gap():
    assert_equal(rows(reader(Clock(), columns="y"), b"NA\n3\n"), [(None, [nan]), (None, [3])])


def test_a_bad_line_is_named_and_the_next_is_read():
    stream = reader(Clock("t"), columns="y")
    for line, message in [(b"1,2,3", "stdin:1: .*no header.*2 fields"), (b"1,x", "stdin:2: 'x' in column y is not")]:
        with pytest.raises(InputError, match=message):
            stream.read(line)
    assert stream.read(b"2,5\n") == (2, [5])


def test_other_sensors_are_passed_over_and_deviations_kept():
    stream = reader(Clock("t", HOUR, True), where={"id": "a"}, std="s")
    assert rows(stream, b"t,id,y,s\n1970-01-01T01:00Z,b,x,1\n1970-01-01T03:00+01:00,a,7,0.5\n") == [
        (2 * HOUR, [7, 0.5])
    ]


def test_markers_and_deviations_are_checked_on_every_line():
    stream = reader(Clock("t"), std="s", missing=-9999)
    assert_equal(
        rows(stream, b"t,y,s\n1,1.5,1\n2,-9999.0,1\n3,2.5,2\n"), [(1, [1.5, 1]), (2, [nan, nan]), (3, [2.5, 2])]
    )
    with pytest.raises(InputError, match="stdin:5: '0' in column s"):
        stream.read(b"4,1,0\n")


def test_a_stream_runs_through_the_repeated_hour():
    stream = reader(Clock("t", HOUR, True), time=StampSpec(zone="Europe/Berlin"))
    times = [time for time, _ in rows(stream, b"".join(b"2024-10-27 0%d:00,1\n" % hour for hour in (1, 2, 2, 3)))]
    assert times == [1729983600 * 10**9 + k * HOUR for k in range(4)]
