"""Rows of several widths, titles in comments, and times that name no day."""

import numpy as np
import pytest
from numpy.testing import assert_equal

from kalmesh import InputError
from support.commands import shared_data
from support.tables import read, read_file, stream_rows

T = {"column": "t"}
TWO_WIDTHS = "L\t1.5\t10\nR\t7\t8\t9\t11\nL\t2.5\t12\nR\t4\t5\t6\t13\n"


@pytest.fixture(params=["file", "stream"])
def rows(request, tmp_path):
    def from_file(text, clock=T, width=1, **settings):
        found = read(tmp_path, text, clock, width, **settings)
        return list(zip(found.times.tolist(), found.values.tolist(), strict=True))

    return (
        from_file
        if request.param == "file"
        else lambda text, clock=T, width=1, **settings: stream_rows(text, clock, width, **settings)
    )


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("t,y,,\n0,1,,\n1,2,,a note\n2,3\n", {}),
        ("t,y,,\n0,1,first,\n1,2,,\n2,3\n", {}),
        ("t,,\n0,7,1\n1,7,2\n2,7,3\n", {"columns": 3}),
        ("Log,,\n# t,x,y\n0,7,1\n1,7,2\n2,7,3\n", {"columns": 3, "time": {"column": 1}}),
        ("# t, y\n# t is in seconds\n0,1\n1,2\n2,3\n", {}),
        ("# t, y, as logged\nt,y\n0,1\n1,2\n2,3\n", {}),
        ("%t,y\n0,1\n1,2\n2,3\n", {"time": {"column": "%t"}}),
        ("id,t,y\nb,0,1,2,3\na,0,1\nb\na,1,2\nb,1\na,2,3\n", {"where": {"id": "a"}}),
        ("id,t,y,z\nb,0,1,2\na,0,1\nb,1,1,2\na,1,2\na,2,3\n", {"where": {"id": "a"}, "columns": "y"}),
    ],
)
def test_a_ragged_file_reads_as_the_clean_one(text, settings, rows):
    assert rows(text, **settings) == [(0, [1]), (1, [2]), (2, [3])]


def test_each_sensor_has_its_own_width_and_time_column(rows):
    lidar = rows(TWO_WIDTHS, header=False, where={"1": "L"}, columns=2, time={"column": 3})
    radar = rows(TWO_WIDTHS, width=2, header=False, where={"1": "R"}, columns=[2, 4], time={"column": 5})
    assert (lidar, radar) == ([(10, [1.5]), (12, [2.5])], [(11, [7, 9]), (13, [4, 6])])


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("t,y,\n0,1,\n1,2,5,\n", {}, ":3: the row has 4 fields.*Decimal commas"),
        ("t,y,id\n0,1,a\n1,2,5,a\n", {"where": {"id": "a"}}, ":3: the row has 4 fields"),
        ("t,y,id,n\n0,1,a,x\n1,a,x\n", {"where": {"id": "a"}, "columns": "y"}, ":3: the row has 3 fields"),
        ("id,t,y,z\na,0,1,2\na,1,1,2\na,2,1\n", {"where": {"id": "a"}, "columns": "y"}, ":4: the row has 3 fields"),
        (TWO_WIDTHS, {"header": False, "where": {"1": "L"}, "columns": 2, "time": {"column": 5}}, "column 5 is asked"),
    ],
)
def test_a_broken_row_of_the_sensor_itself_is_still_refused(text, settings, message, rows):
    with pytest.raises(InputError, match=message):
        rows(text, **settings)


def test_a_row_cut_short_is_refused_after_rows_that_only_the_kernel_saw(tmp_path):
    with pytest.raises(InputError, match=":3: the row has 2 fields"):
        read(tmp_path, "id,y,z\na,15,2\na,1", where={"id": "a"}, columns="y")


def test_a_row_of_totals_is_not_read_in_silence(tmp_path):
    text = "t,y\n0,1\n1,2\nTotal,3\n"
    with pytest.raises(InputError, match=r":4: 'Total' .*remove it"):
        read(tmp_path, text, T)
    with pytest.warns(UserWarning, match=":4: the row 'Total' is read as the last step"):
        read(tmp_path, text, columns="y")


def test_a_title_comment_is_no_header(tmp_path):
    text = "# t is in seconds\n0,1.5\n"
    assert stream_rows(text, T) == [(0, [1.5])]
    with pytest.raises(InputError, match="`header: false`"):
        read(tmp_path, text, T)
    with pytest.raises(InputError, match="`header: false`"):  # nor is a row with a gap, below it
        read(tmp_path, "# Roof log of today\n2\tNA\n3\t1\n", width=2)
    assert stream_rows("# Roof log\n1.5,2.5\n", width=2) == [(None, [1.5, 2.5])]


@pytest.mark.parametrize(("kind", "width"), [("L", 2), ("R", 3)])
def test_lidar_and_radar_in_one_file(kind, width):
    path = shared_data("lidar-radar") / "obj_pose-laser-radar-synthetic-input.txt"
    columns, clock = [*range(2, width + 2)], {"column": width + 2, "format": "unix_us"}
    found = read_file(path, clock, width, header=False, where={"1": kind}, columns=columns)
    own = [line.split() for line in path.read_text().splitlines() if line.startswith(kind)]
    assert_equal(found.values, np.array([row[1 : width + 1] for row in own], float))
    assert_equal(found.times, [int(row[width + 1]) * 1000 for row in own])


@pytest.mark.parametrize(
    ("stamps", "step", "months"),
    [
        ("2023-12|2024-01|2024/2|202403|2024M04|05/2024|Jun 2024|2024-Jul", "1mo", range(-1, 7)),
        ("2023-Q4|2024Q1|Q2 2024", "3mo", [-3, 0, 3]),
        ("2023|2024|2025", "1y", [-12, 0, 12]),
    ],
)
def test_a_month_or_a_year_stands_for_its_first_day(stamps, step, months, rows):
    found = rows("t,y\n" + "".join(f"{stamp},1\n" for stamp in stamps.split("|")), T | {"step": step})
    assert_equal([time for time, _ in found], (np.datetime64("2024-01") + months).astype("M8[ns]").astype(int))


@pytest.mark.parametrize(
    ("stamp", "step", "remedy"),
    [("45292.5", "1h", "`format: excel`"), ("2024-01", "1d", "time.step to 1mo"), ("2024-13", "1mo", "`format`")],
)
def test_a_time_that_is_no_date_names_the_remedy(stamp, step, remedy, rows):
    with pytest.raises(InputError, match=remedy):
        rows(f"t,y\n{stamp},1\n", T | {"step": step})
