import gzip
from math import nan
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal

from kalmesh import InputError
from kalmesh.inputs.tables import long_text
from kalmesh.inputs.tables.profile import profile_table
from support.tables import read, read_file

T = {"column": "t"}
CLEAN = "t,température,y\n1,1.5,1234.5\n2,,-2\n3,0.25,7\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
RECORDINGS = Path(__file__).parents[3] / "shared" / "data"
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "padded by a logger": CLEAN + "\0" * 9,
    "no last line end": CLEAN.strip(),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "thousands spaced": SEMICOLONS.replace("1234", "1\u202f234").replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "thousands quoted": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted commas": 't,température,y\n1,"1,5","1234,5"\n"2","",-2\n3, "0,25" ,7\n',
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "  t  température       y\n  1   1.5  1234.5\n  2   NaN \t -2  \n  3  2.5e-1 +7.\n",
    "spaces above tabs": "t température y\n" + CLEAN.partition("\n")[2].replace(",", "\t"),
    "titles": 'Log of t température y\nStation,12,\n2024-01-01\n5" disk\n\n' + CLEAN,
    "comments": "# t, température, y\n" + CLEAN.replace("\n2", '\n# 5" on, "off\n% a,b,c\n// 1,2,3\n2') + "# end\n",
    "numpy's header": "# " + CLEAN,
    "units": CLEAN.replace("y\n", "y\ns,°C,m/s2\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "header's case": CLEAN.replace("t,température,y", ' T ,"TEMPE\u0301RATURE\n",\xa0Y'),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "an index": ",y,t,température\n0,1234.5,1,1.5\n1,-2,2,#N/A\n2,7,3,0.25\n",
    "a gap that opens a row": "température,y,t\n1.5,1234.5,1\n#N/A,-2,2\n0.25,7,3\n",
    "notes": 't,température,y,note\n1,1.5,1234.5,"a,\n""b"""\n2,null,-2,5" on\n3,0.25,7,\n',
    "unsorted": "t,température,y\n3,0.25,7\n1,1.5,1234.5\n2,-,-2\n",
    "joined with an overlap": CLEAN + "\ufeff" + CLEAN,
    "a row for each column": "t,température,y\n1,1.5,\n1,,1234.5\n2,,-2\n3,0.25,7\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_the_same_however_it_is_saved(form, tmp_path):
    recording = read(tmp_path, FORMS[form], T, 2, columns=["température", "y"])
    assert_equal(recording.times, [1, 2, 3])
    assert_equal(recording.values, [[1.5, 1234.5], [nan, -2], [0.25, 7]])


@pytest.mark.parametrize(
    ("content", "message", "settings", "expected"),
    [
        ("t\ty\n1\t1,234\n", ":2: '1,234' .*`decimal`", {"decimal": ","}, [1.234]),
        ("t\ty\n1\t1,234\n", ":2: '1,234' .*`decimal`", {"decimal": "."}, [1234]),
        ("t;y\n1;1.234\n2;987\n", ":2: '1.234' .*`decimal`", {"decimal": ","}, [1234, 987]),
        ("t,y\n1,1\n2,ERR\n", ":3: 'ERR' .*`missing`", {"missing": "err"}, [1, nan]),
        ("t,y\n1,1\n2,0\n1,5\n", ":4: .*a.csv:2.*`duplicates`", {"duplicates": "first"}, [1, 0]),
        ("t,y\n1,1\n1,5\n1,\n2,\n", ":3: .*`duplicates`", {"duplicates": "last"}, [5, nan]),
        ("t,y\n1,1\n1,5\n1,\n2,\n", ":3: .*`duplicates`", {"duplicates": "mean"}, [3, nan]),
        ("1,5\n2,6\n", "`header: false`", {"header": False}, [5, 6]),
        ("t,y\n0,1 is the code\n1,5\n", ":2: '1 is the code'", {"first_row": 3}, [5]),
        ("t,y,y\n1,2,3\n", "positions 2 and 3", {"columns": 3}, [3]),
        ("t;y,z\n1;2\n", "no such column", {"delimiter": ";", "columns": "y,z"}, [2]),
    ],
)
def test_a_doubt_names_the_setting_that_settles_it(content, message, settings, expected, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, T, columns="y")
    assert_equal(read(tmp_path, content, T, **{"columns": "y"} | settings).values[:, 0], expected)


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        ('y\n""\n1\nNA\n3\n\n\n', {}, [nan, 1, nan, 3]),
        ("y\n\n1\n\n3\n\n", {"empty_rows": "gap"}, [nan, 1, nan, 3, nan]),
        ("y\n\n1\n\n3\n\n", {"empty_rows": "skip"}, [1, 3]),
        ("Air pressure\ny\n(hPa)\n1,5\n2\n", {}, [1.5, 2]),
        ("k,y\n0,1\n,\n\n1,\n2,3\n", {"columns": "y"}, [1, nan, 3]),
        ("y\n1\n-9999.0\n-9999\n", {"missing": -9999}, [1, nan, nan]),
        ("k\ty\n0\t1,234\n1\t0,5\n", {"columns": "y"}, [1.234, 0.5]),
        ("0,1\n5,6\n", {"header": 1, "columns": 0}, [5]),
        ("5,6\n7,8\n", {"header": False, "columns": 2}, [6, 8]),
        ("давление\n1\n".encode("cp1251"), {"encoding": "cp1251", "columns": "Давление"}, [1]),
        ("é,n\n1,a\n".encode() + b"2,\xe9\n", {"columns": "é"}, [1, 2]),
    ],
)
def test_without_times_each_row_is_a_step(content, settings, expected, tmp_path):
    assert_equal(read(tmp_path, content, **settings).values[:, 0], expected)


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("y\n1\n\n3\n", {}, ":3: .*`empty_rows`"),
        ("y\n\n3\n", {}, ":2: .*`empty_rows`"),
        ("y\n-\n3\n", {}, ":2: .*`first_row`"),
        ("y\nERR\n3\n", {}, ":2: 'ERR'"),
        ("y\n1\ninf\n", {}, ":3: 'inf'"),
        ("y\n1.5\n1e999\n", {}, ":3: '1e999' .*too large"),
        ("y\n1\n1_0\n", {}, ":3: '1_0'"),
        ("y\n1\n#DIV/0!\n", {}, ":3: '#DIV/0!'"),
        ("k;y\n0;1,5\n1;2.5\n", {"columns": "y"}, ":3: '2.5' .*decimal mark"),
        ("k,y\n0,1\n1,2,5\n", {"columns": "y"}, ":3: the row has 3 fields, but the header has 2"),
        ("k,y\n0,1,5\n1,2,5\n", {"columns": "y"}, ":2: the row has 3 fields"),
        ("k,y\n0,1\n1", {"columns": "y"}, ":3: the row has 1 field"),
        ('y,n\n1,a\n2,"b\n3,c\n', {"columns": "y"}, ":3: a quote is not closed"),
        ('y,n\n1,"a\nb"\nx,c\n', {"columns": "y"}, ":4: 'x'"),
        ("y\n1\n2\x003\n" + "4\n" * 20, {}, ":3: .*zero byte"),
        ("Title\nk,pressure\n0,1\n", {"columns": "presure"}, r"Did you mean pressure\?"),
        ("давление\n1\n".encode("cp1251"), {"columns": "давление"}, "`encoding`"),
        ("y\n1\n", {"encoding": "rot13"}, "data.encoding .*not an encoding"),
        (b"y\n1\n\xff\n", {"encoding": "utf-8"}, ":3: .*not valid utf-8"),
        (gzip.compress(b"y\n1\n", mtime=0)[:-9], {}, "gzip file is damaged or cut short"),
        ("", {}, "no rows"),
        pytest.param("y\n1\n" + "1" * 2**21, {}, ":3: .*limit of 1 MiB", id="long line"),
        ("id,y\nEWR,1\nJFK,2\n", {"where": {"id": "EWS"}}, r"where.id is 'EWS'.*Did you mean EWR\?"),
        ("id,y\na,1\nA,2\n", {"where": {"id": "a"}}, r":3: 'A' .*\[a, A\]"),
        ("y,s\n1,1\n2,0\n", {"std": "s"}, ":3: '0' in column s is not a positive"),
        ("y,s\n1,1\n2,\n", {"std": "s"}, ":3: '' in column s is not a positive"),
    ],
)
def test_what_cannot_be_read_is_named(content, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, **settings)


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(long_text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_file(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("where", "expected"),
    [({"id": 3}, [1, 3, 4]), ({"id": "3"}, [1]), ({"id": 3, "ok": True}, [1, 3]), ({"id": ["x", 30]}, [2, 5])],
)
def test_a_long_file_gives_each_sensor_its_rows(where, expected, tmp_path):
    content = "t,id,ok,y\n1,3,true,1\n1,30,true,2\n2,3.0,TRUE,3\n3,03,false,4\n4,x,true,5\n5,z,true,broken\n"
    assert_equal(read(tmp_path, content, T, columns="y", where=where).values[:, 0], expected)


def test_standard_deviations_stay_with_their_readings(tmp_path):
    recording = read(tmp_path, "t,y,s\n3,1,3\n2,,\n1,5,0.5\n3,2,4\n", T, std="s", duplicates="mean")
    assert_equal(recording.values[:, 0], [5, nan, 1.5])
    assert_equal(recording.std[:, 0], [0.5, nan, 2.5])


@pytest.mark.parametrize(
    ("content", "numeric", "time", "sensors"),
    [
        ("Log\nwhen;p;note\n2024-01-01 00:00;1,5;a\n2024-01-01 00:10;2;b\n", ["p"], ("when", "10min", None), []),
        ("t_s,y\ns,m\n0.1,1\n0.2,2\n0.4,2\n", ["y"], ("t_s", 0.1, None), []),
        ("t,y\n0.1,1\n0.25,2\n0.61,2\n", ["y"], ("t", None, None), []),
        ("timestamp,y\n1700000000000,1\n1700000000250,2\n", ["y"], ("timestamp", "250ms", "unix_ms"), []),
        ("Date,Time,y\n13/01/2024,10:00,1\n13/01/2024,11:00,2\n", ["y"], (["Date", "Time"], "1h", None), []),
        ("t,where,y\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n", ["y"], ("t", 1, None), ["a", "b"]),
        ("# x y\n1 2\n3 4\n", ["x", "y"], None, []),
        ("1,2\n3,4\n", ["1", "2"], None, []),
        ("y\n1.5\n2\n", ["y"], None, []),
    ],
)
def test_a_survey_finds_the_readings_and_the_times(content, numeric, time, sensors, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    found = profile_table(tmp_path / "a.csv")
    assert (found.numeric, found.sensors) == (numeric, sensors)
    assert (found.time and (found.time.column, found.time.step, found.time.format)) == time


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the real recordings are not here")
@pytest.mark.parametrize(
    ("name", "column", "position", "step"),
    [
        ("motes/multihop_indoor_moteid3_data.txt", "Temperature", 3, 1),
        ("uwb-labyrinth/anchor105.csv", "range_m", 1, None),
    ],
)
def test_real_recordings_read_as_they_are(name, column, position, step):
    found = profile_table(RECORDINGS / name)
    assert (column in found.numeric, found.time.step) == (True, step)
    recording = read_file(RECORDINGS / name, {"column": found.time.column}, columns=column)
    expected = np.loadtxt(RECORDINGS / name, skiprows=1, delimiter="," if name.endswith("csv") else None)
    assert_equal(recording.values[:, 0], expected[:, position])
    assert_equal(recording.times, expected[:, 0])
