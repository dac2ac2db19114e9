"""Workbooks, Parquet, gzip and JSON Lines give what the same table gives as CSV."""

import gzip
import io
import json
import lzma
import sys
import tracemalloc
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from math import nan
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_equal

from kalmesh import InputError
from kalmesh.inputs.tables import spill
from kalmesh.inputs.tables.containers import gzipped, unpacked
from kalmesh.inputs.tables.long_text import read_text
from kalmesh.inputs.tables.profile import profile_table
from kalmesh.inputs.tables.schema import DATA_SUFFIXES
from support.tables import read_file, stream_rows

T, HOURS = {"column": "t"}, {"column": "t", "step": "1h"}
KINDS = [".csv", ".csv.gz", ".jsonl", ".ndjson.gz", ".xlsx", ".parquet"]
TYPED = [".xlsx", ".parquet"]


def write(folder, suffix, names, rows):
    path = folder / f"a{suffix}"
    if suffix == ".xlsx":
        return workbook(path, {"log": [names, *rows]})
    if suffix == ".parquet":
        return parquet(path, dict(zip(names, zip(*rows, strict=True), strict=True)))
    if "json" in suffix:
        lines = [json.dumps(dict(zip(names, row, strict=True)), default=str) for row in rows]
    else:
        lines = [",".join('""' if cell is None else f'"{cell}"' for cell in row) for row in [names, *rows]]
    content = "".join(f"{line}\n" for line in lines).encode()
    path.write_bytes(gzip.compress(content) if suffix.endswith(".gz") else content)
    return path


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def parquet(path, columns, **options):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(columns), path, **options)
    return path


def patch(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[member]
    parts[member] = parts[member].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def instants(*texts):
    return np.array(texts, "M8[ns]").astype(np.int64)


@pytest.mark.parametrize("suffix", KINDS)
def test_every_kind_of_file_is_read_by_the_same_rules(suffix, tmp_path):
    rows = [
        ["#1", datetime(2024, 7, 1, 2), 1.234, 0.5, "two\nlines"],
        ["#2", datetime(2024, 7, 1, 2), 9.0, 1.0, None],
        ["#1", datetime(2024, 7, 1, 0), 5400000.123456789, 2.0, "a\ttab"],
        ["#1", datetime(2024, 7, 1, 1), None, None, None],
        ["#1", datetime(2024, 7, 1, 3), -9999.0, 1.0, "é"],
    ]
    path = write(tmp_path, suffix, ["id", "t", "y", "s", "note"], rows)
    found = read_file(path, HOURS | {"zone": "Europe/Berlin"}, columns="y", std="s", where={"id": "#1"}, missing=-9999)
    assert_equal(found.times, instants("2024-06-30T22", "2024-06-30T23", "2024-07-01T00", "2024-07-01T01"))
    assert_equal(found.values[:, 0], [5400000.123456789, nan, 1.234, nan])
    assert_equal(found.std[[0, 2], 0], [2, 0.5])
    assert path.name.endswith(DATA_SUFFIXES)


@pytest.mark.parametrize("suffix", KINDS)
def test_a_survey_and_an_error_see_through_the_container(suffix, tmp_path):
    found = profile_table(write(tmp_path, suffix, ["t", "y"], [[0.5, 1.5], [1.0, None], [1.5, 2.5]]))
    assert (found.numeric, found.time.column, found.time.step, found.rows) == (["y"], "t", 0.5, 3)
    line = 3 if "csv" in suffix or suffix == ".xlsx" else 2  # the others have no line for a header
    with pytest.raises(InputError, match=f":{line}: 'ERR' in column y .*`missing`"):
        read_file(write(tmp_path, suffix, ["t", "y"], [[0, "1"], [1, "ERR"]]), T)


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet"])
def test_doubles_keep_every_bit_and_nulls_keep_their_steps(suffix, tmp_path):
    random = np.random.default_rng(1)
    values = [None, *(random.normal(size=200) * 10.0 ** random.integers(-200, 200, 200)).tolist(), nan, None]
    found = read_file(write(tmp_path, suffix, ["k", "y"], [[None, each] for each in values]), columns="y")
    assert_equal(found.values[:, 0], np.array(values, float))


@pytest.mark.parametrize("suffix", [".jsonl", *TYPED])
def test_a_decimal_comma_in_text_leaves_true_numbers_alone(suffix, tmp_path):
    path = write(tmp_path, suffix, ["x", "y"], [["0,5", 1.234]])
    assert_equal(read_file(path, width=2, decimal=",").values, [[0.5, 1.234]])


@pytest.mark.parametrize("suffix", TYPED)
def test_typed_dates_need_no_format(suffix, tmp_path):
    path = write(tmp_path, suffix, ["t", "at", "y"], [[date(2024, 3, 1), time(14, 30), 1]])
    for style in ({}, {"format": "excel"}, {"format": "%d %b %Y"}):
        assert_equal(read_file(path, HOURS | style, columns="y").times, instants("2024-03-01"))
    assert_equal(read_file(path, {"column": ["t", "at"]}).times, instants("2024-03-01T14:30"))
    assert_equal(read_file(write(tmp_path, suffix, ["t", "y"], [[timedelta(seconds=90.5), 1]]), T).times, [90.5])


def test_the_types_of_parquet(tmp_path):
    import pyarrow as pa

    noon = int(datetime(2024, 7, 1, 12, tzinfo=ZoneInfo("Asia/Tokyo")).timestamp()) * 10**9 + 1
    columns = {
        "t": pa.array([noon], pa.timestamp("ns", "Asia/Tokyo")),
        "unix": [noon],
        "pose": [{"x": Decimal("1.25"), "id": "a"}],
        "y": pa.array([0.1], pa.float32()),
        "kind": pa.array(["gps"]).dictionary_encode(),
        "ok": [True],
        "image": [b"\xff\0"],
        "tags": [["a", "b"]],
        "nothing": [None],
    }
    path, where = parquet(tmp_path / "a.parquet", columns), {"kind": "gps", "ok": True, "pose.id": "a"}
    for clock in ({"column": "t", "zone": "Europe/Berlin"}, {"column": "unix", "format": "unix_ns"}):
        found = read_file(path, clock, 3, columns=["pose.x", "y", "nothing"], where=where)
        assert_equal((found.times, found.values), ([noon], [[1.25, 0.1, nan]]))
    with pytest.raises(InputError, match=r"'\(list\)' in column tags"):
        read_file(path, columns="tags")


def test_the_error_names_the_extra(tmp_path, monkeypatch):
    path = write(tmp_path, ".parquet", ["y"], [[1]])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install 'kalmesh\[parquet\]'"):
        read_file(path)


def test_a_sheet_is_chosen_or_asked_for(tmp_path):
    titled = [["Roof"], [], [None, "t", "y"], [None, "s", "m"], [None, 0, 1, "a note"], [None, 1, "#N/A"]]
    path = workbook(tmp_path / "a.xlsx", {"Read me": [["Readings of 2024"]], "roof": titled, "empty": []})
    patch(path, "xl/worksheets/sheet2.xml", b'ref="A1:D6"', b'ref="A1:A1"')
    found = read_file(path, T)
    assert_equal((found.values[:, 0], found.lines), ([1, nan], [5, 6]))
    workbook(path, {"Roof": [["y"], [1]], "2024": [["y"], [2]]})
    assert [read_file(path, sheet=sheet).values.item() for sheet in ("roof", 2024, 1, 2)] == [1, 2, 1, 2]
    for settings, message in [({}, r"several sheets \(Roof, 2024\). Set `sheet`"), ({"sheet": "Rof"}, "mean Roof")]:
        with pytest.raises(InputError, match=message):
            read_file(path, **settings)


@pytest.mark.parametrize(
    ("cell", "outcome"),
    [
        (b'<c r="B2"><f>1+1</f><v>2</v></c>', 2),
        (b'<c r="B2" t="str"><f>""</f><v></v></c>', nan),
        (b'<c r="B2" t="e"><f>1/0</f><v>#DIV/0!</v></c>', ":2: '#DIV/0!' .*`missing`"),
        (b'<c r="B2"><f>1+1</f><v/></c>', ":2: '=1.1' .*formula with no saved value"),
        (b'<c r="B2"><f>1+1</f><v>0</v></c>', "formula with no saved value"),  # as XlsxWriter leaves it
    ],
)
def test_a_formula_gives_its_saved_value_or_an_error(cell, outcome, tmp_path):
    path = write(tmp_path, ".xlsx", ["t", "y"], [[0, 7]])
    patch(path, "xl/worksheets/sheet1.xml", b'<c r="B2" t="n"><v>7</v></c>', cell)
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_file(path, T)
    else:
        assert_equal(read_file(path, T).values, [[outcome]])


OBJECTS = """\
{"t": 0, "id": "b", "other": [1, {"deep": null}]}

{"id": "a", "t": 1, "pose": {"north": 1e-3}}
# started again
{"pose": {"east": "2.5", "north": NaN}, "t": 2, "id": "a"}\r
{"t": 3, "id": "a", "pose": {"north": 4, "east": null}}"""


def test_json_lines_read_alike_as_a_file_and_as_a_stream(tmp_path):
    (path := tmp_path / "log").write_bytes(OBJECTS.encode("utf-8-sig"))
    settings = {"columns": ["pose.north", "pose.east"], "where": {"id": "a"}}
    expected = [[1e-3, nan], [nan, 2.5], [4, nan]]
    found = read_file(path, T, 2, **settings)
    assert_equal((found.times, found.values, found.lines), ([1, 2, 3], expected, [3, 5, 6]))
    with pytest.warns(UserWarning, match=":3: no line has had the key 'pose.east' yet"):
        assert_equal(stream_rows(path.read_bytes(), T, 2, **settings), list(zip([1, 2, 3], expected, strict=True)))


def test_one_object_above_a_table_is_its_title(tmp_path):
    (path := tmp_path / "a.csv").write_text(text := '{"logger": 7}\nt,y\n0,1\n')
    assert_equal(read_file(path, T).values, [[1]])
    assert stream_rows(text, T) == [(0, [1])]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ('{"t": 1, "y": 2', ":2: the line is not valid JSON"),
        ("[1, 2]", ":2: the line is not a JSON object"),
        ('{"t": 1, "y": 2, "y": 3}', ":2: the key 'y' comes twice"),
        ('{"t": 1, "y": true}', ":2: 'true' in column y"),
        ('{"y": 2}', ":2: '' in column t is not a time"),
        pytest.param('{"y": ' + "[" * 5000, ":2: .*nested too deeply", id="deep"),
        ('{"t": 1, "y": 2, "z": 3}', r"\(y, z\).*`columns`"),
    ],
)
def test_a_bad_line_of_json_is_named(second, message, tmp_path):
    (path := tmp_path / "a.jsonl").write_text(text := '{"t": 0, "y": 1}\n' + second + "\n")
    with pytest.raises(InputError, match=message):
        read_file(path, T)
    with pytest.raises(InputError, match=message):
        stream_rows(text, T)


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "y\n1\n")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as plain .xlsx or CSV"),
        ("a.zip", zipped("a.csv"), "Unpack it"),
        ("a.ods", zipped("content.xml"), "Save it as .xlsx"),
        ("a.xlsx", zipped("xl/workbook.xml"), "Save it again"),
        ("cut.xlsx", zipped("xl/workbook.xml")[:40], "Save it again"),
        ("a.parquet", b"PAR1\x15\0\0", "write it again"),
        ("a.csv.xz", lzma.compress(b"y\n1\n", preset=0), "pack it with gzip"),
        ("a.json", b'[\n {"y": 1},\n {"y": 2}\n]', "jq -c"),
        ("columns.json", b'{"y": [1, 2]}', "no such column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused_with_the_remedy(name, content, remedy, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=remedy):
        read_file(tmp_path / name, columns="y")


def test_a_packed_stream_is_refused():
    with pytest.raises(InputError, match="without --follow"):
        stream_rows(gzip.compress(b"y\n1\n"))


@pytest.mark.parametrize("suffix", KINDS[1:])
def test_the_limit_holds_for_what_a_file_unpacks_to(suffix, tmp_path, monkeypatch):
    path = write(tmp_path, suffix, ["y", "note"], [[1, "n" * 900]] * 100)
    monkeypatch.setattr(unpacked, "MAX_FILE_BYTES", 80_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_file(path, columns="y")


def test_a_gzip_bomb_is_refused_before_it_is_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacked, "MAX_FILE_BYTES", 2**24)
    monkeypatch.setattr(gzipped, "_SUSPECT", (1, 2**20))
    monkeypatch.setattr(spill.ByteFile, "temporary", lambda: pytest.fail("it was stored"))
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1\n" * 2**19) * 17)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_file(path)
    path.write_bytes(member := gzip.compress(b"1\n" * 2**19) + gzip.compress(b"2\n" * 2**18))
    assert read_text(path, None)[0] == gzip.decompress(member)  # measuring it has not lost the place


@pytest.mark.parametrize("suffix", [".csv.gz", ".jsonl", ".parquet"])
def test_a_long_file_is_not_held_in_memory(suffix, tmp_path, monkeypatch):
    path = write(tmp_path, suffix, ["y", *"abcdefg"], [[k, *["n" * 900] * 7] for k in range(1500)])
    monkeypatch.setattr(spill, "BYTES_IN_MEMORY", 2**16)
    monkeypatch.setattr("kalmesh.inputs.tables.containers.parquet._CELLS_AT_ONCE", 2**8)
    tracemalloc.start()
    try:
        text, peak = read_text(path, None)[0], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(text) / 3
    assert_equal(read_file(path, columns="y").values[:, 0], np.arange(1500))
