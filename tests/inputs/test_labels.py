"""The scenario's names for a sensor's readings pick a file's columns, or else we say that they did not."""

import json
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import kalmesh
from kalmesh import InputError
from kalmesh.inputs.streams.sources import line_stream
from kalmesh.loader import load_scenario
from support.tables import read, read_file, stream_rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T, LABELS = {"column": "t"}, ["north", "east"]


@pytest.fixture(params=["file", "stream"])
def first_row(request, tmp_path):
    """Return the readings, and then any noise."""

    def from_file(text, clock=T, labels=LABELS, **settings):
        found = read(tmp_path, text, clock, len(labels), labels=labels, **settings)
        return [*found.values[0], *([] if found.std is None else found.std[0])]

    def from_stream(text, clock=T, labels=LABELS, **settings):
        return stream_rows(text, clock, len(labels), labels, **settings)[0][1]

    return from_file if request.param == "file" else from_stream


def test_readings_are_not_swapped(tmp_path):
    (tmp_path / "a.csv").write_text("t,east,north\n0,20,50\n")
    (path := tmp_path / "s.yaml").write_text(
        "model:\n  states: [north, east]\n  transition: [[1, 0], [0, 1]]\n  process_noise: 1\n"
        "  prior: {mean: 0, covariance: 1e4}\n"
        "time: {column: t, step: 1}\nsensors: {a: {reads: [north, east], noise: 1, data: {file: a.csv}}}\n"
    )
    assert_allclose(kalmesh.run(path, transport="memory").smoothed.mean[0], np.array([50, 20]) * 1e4 / (1e4 + 1))
    assert line_stream(load_scenario(path), "a", None, pytest.fail).read() == [(0, [50, 20])]


@pytest.mark.parametrize(
    "text",
    [
        "t,east,north\n0,20,50\n",
        "note,EAST,rssi,t, North \nok,20,-70,0,50\n",
        "t (s);East (m);North [m]\n0;20;50\n",
        "t,north_m,east_m\n0,50,20\n",
        "# t east north\n# t is seconds\n0 20 50\n",
        '{"east": 20, "fix": "3D", "t": 0, "north": 50}\n',
    ],
)
def test_columns_are_taken_by_their_labels(text, first_row):
    assert first_row(text) == [50, 20]


@pytest.mark.parametrize("text", ["# east north\n# Roof log\n20 50\n", "# east,north\n(m),(m)\n20,50\n"])
def test_without_times_the_labels_mark_the_header(text, first_row):
    assert first_row(text, None) == [50, 20]


def test_labels_that_differ_only_in_case_keep_their_columns(first_row):
    assert first_row("t,V,v\n0,1,2\n", labels=["v", "V"]) == [2, 1]


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("t,east,north", {"columns": ["east", "north"]}, r"against their names.*\[north, east\]"),
        ("t,east,north", {"columns": [2, 3]}, "against their names"),
        ("t,east,y", {}, "east is named like another"),
        ("t,north,up", {}, "only some are named so"),
        ("t,a,b", {}, "none is named so"),
    ],
)
def test_a_label_that_is_not_used_gets_a_warning(header, settings, message, first_row):
    with pytest.warns(UserWarning, match=message):
        assert first_row(f"{header}\n0,1,2\n", **settings) == [1, 2]


def test_a_position_beside_the_labelled_column_gets_a_warning(first_row):
    with pytest.warns(UserWarning, match="north is column 3"):
        assert first_row("t,up,north\n0,1,2\n", labels=["north"], columns=2) == [1]
    assert first_row("t,up,north\n0,1,2\n", labels=["north"], columns="up") == [1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,east_m,north_m\n0,1,2\n", r"`columns` to \[north_m, east_m\]"),
        ("t,posEast,posNorth\n0,1,2\n", r"`columns` to \[posNorth, posEast\]"),
        ("t,north (m),north (ft),east\n0,1,2,3\n", "under `columns`"),
    ],
)
def test_a_doubtful_match_is_refused(text, message, first_row):
    with pytest.raises(InputError, match=message):
        first_row(text)


@pytest.mark.parametrize("std", [["sd_north", "sd_east"], ["sd_east", "sd_north"]])
def test_deviations_follow_the_readings_that_they_name(std, first_row):
    assert first_row("t,east,sd_east,north,sd_north\n0,20,2,50,5\n", std=std) == [50, 20, 5, 2]


def test_deviations_whose_names_do_not_tell_are_in_the_order_of_the_labels(first_row):
    text = "t,east,north,s1,s2\n0,20,50,2,5\n"
    with pytest.warns(UserWarning, match="in the order of north, east, which is not the file's"):
        assert first_row(text, std=["s2", "s1"]) == [50, 20, 5, 2]
    assert first_row(text, columns=LABELS, std=["s2", "s1"]) == [50, 20, 5, 2]


def test_an_upper_triangle_is_known_by_its_names(first_row):
    names = ["cxx", "cxy", "cxz", "cyy", "cyz", "czz"]
    found = first_row(f"t,x,y,z,{','.join(names)}\n0,1,2,3,10,1,2,20,3,30\n", labels=[*"xyz"], covariance=names)
    assert found == [1, 2, 3, 10, 1, 20, 2, 3, 30]


def test_objects_without_labels_whose_keys_change_places_get_a_warning(tmp_path):
    text = '{"t": 0, "a": 1, "b": 2}\n{"t": 1, "b": 4, "a": 3}\n'
    with pytest.warns(UserWarning, match="keys vary in order.*a, b"):
        assert read(tmp_path, text, T, 2).values.tolist() == [[1, 2], [3, 4]]
    with pytest.warns(UserWarning, match="keys vary in order.*a, b"):
        assert stream_rows(text, T, 2) == [(0, [1, 2]), (1, [3, 4])]


def test_a_label_may_first_come_late_in_a_stream_of_objects():
    with pytest.warns(UserWarning, match="no line has had the key 'north' yet"):
        rows = stream_rows('{"t": 0}\n{"t": 1, "east": 2}\n{"t": 2, "north": 5}\n', T, 2, LABELS)
    assert_equal(rows, [(0, [np.nan, np.nan]), (1, [np.nan, 2]), (2, [5, np.nan])])


def test_a_setting_that_does_not_apply_gets_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", [[1.0, 2.0]])
    with pytest.warns(UserWarning, match="data.columns is not used.*npy"):
        read_file(tmp_path / "a.npy", width=2, columns=[2, 1])
    with pytest.raises(InputError, match=r"data\.covariance is for tables"):
        read_file(tmp_path / "a.npy", covariance=2)
    for clock, key, value in [(None, "duplicates", "mean"), (T, "empty_rows", "gap"), (T, "sheet", 1)]:
        with pytest.warns(UserWarning, match=f"data.{key} is not used"):
            read(tmp_path, "t,y\n0,1\n", clock, columns="y", **{key: value})


SHUFFLED = """\
model:
  states: [x, y]
  drift: [[0, 0], [0, 0]]
  process_noise: 1
  prior: {mean: 0, covariance: 9}
  input: {file: u.log}
time: {column: t}
truth: {file: truth.log}
sensors:
  a: {reads: [y, x], data: {file: a.log, std: [sy, sx], duplicates: all}}
  b: {reads: [x, y], data: {file: b.log, covariance: [xx, yx, yy], duplicates: mean}}
  c: {reads: y, noise: 2, data: {file: c.log, where: {id: 1}}}
"""


def test_the_order_of_rows_and_columns_never_changes_the_result(tmp_path):
    draw = random.Random(7)

    def rows(times, **bounds):
        spans = {"x": (-5, 5), "y": (10, 20), "rssi": (-90, -50)} | bounds
        return [{"t": t} | {name: draw.uniform(*span) for name, span in spans.items()} for t in times]

    tables = {
        "a": rows([0, 1, 1, 1, 3, 6], sx=(0.1, 1), sy=(2, 3)),
        "b": rows([0.5, 2, 2, 5], xx=(1, 2), yx=(-0.9, 0.9), yy=(3, 4)),
        "c": [row | {"id": k % 2} for k, row in enumerate(rows([0, 0, 4, 4, 5, 5]))],
        "u": rows([0, 0.7, 2.2, 6]),
        "truth": rows(range(7)),
    }
    tables["b"][1]["x"] = tables["a"][2]["y"] = None
    (tmp_path / "s.yaml").write_text(SHUFFLED)
    results = []
    for as_json in [False, True] * 4:
        for name, table in tables.items():
            keys, shuffled = draw.sample([*table[0]], len(table[0])), draw.sample(table, len(table))
            lines = [",".join(keys), *(",".join(str(row[key]) for key in keys) for row in shuffled)]
            if as_json:
                lines = [json.dumps(dict(draw.sample([*row.items()], len(row)))) for row in shuffled]
            (tmp_path / f"{name}.log").write_text("\n".join(lines))
        results.append(kalmesh.run(tmp_path / "s.yaml", "raw", transport="memory"))
    first, *others = [(r.smoothed.mean, r.smoothed.covariance, r.summary["fused"]["smoothed"]["rmse"]) for r in results]
    for other in others:
        for found, expected in zip(other, first, strict=True):
            assert_allclose(found, expected, rtol=1e-11, atol=1e-13)
