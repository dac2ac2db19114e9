"""Files and streams whose rows bring a covariance, or share a time. The expected values are worked by hand."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import kalmesh
from kalmesh import InputError
from kalmesh.inputs.streams.sources import line_stream
from kalmesh.inputs.tables import spill
from kalmesh.loader import load_scenario
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import MemoryNetwork
from support.live import Collector, live_centre, live_node
from support.tables import read, stream_rows

T, TRIANGLE = {"column": "t"}, {"covariance": ["xx", "yx", "yy"]}
HEADER = "t,x,y,xx,yx,yy\n"
WALK = "model: {%s, process_noise: 1, prior: {mean: 0, covariance: 1}}\ntime: {column: t}\nsensors:\n"
ALL_ROWS = WALK % "states: [x], drift: 0" + "  a: {reads: x, noise: 1, data: {file: a.csv, duplicates: all}}\n"


def smoothed(folder, way, scenario, **files):
    (path := folder / "s.yaml").write_text(scenario)
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    if way == "recorded":
        return kalmesh.run(path, "raw", transport="memory").smoothed
    checked, sink = settle_method(load_scenario(path), "raw"), Collector()
    streams = {name: line_stream(checked, name, None, pytest.fail).read() for name in files}
    nodes = [live_node(checked, name, [(0, *row) for row in rows]) for name, rows in streams.items()]
    network = MemoryNetwork([centre := live_centre(checked, sink), *nodes])
    while not centre.finished:
        network.turn()
    return sink.smoothed


@pytest.mark.parametrize("way", ["recorded", "streamed"])
def test_a_covariance_with_each_reading(way, tmp_path):
    scenario = WALK % "states: [x, y], drift: [[0, 0], [0, 0]]" + (
        "  a: {reads: [x, y], data: {file: a.csv, covariance: [xx, yx, yy]}}\n"
        "  b: {reads: x, noise: 2, data: {file: b.csv}}\n"
    )
    found = smoothed(tmp_path, way, scenario, a=HEADER + "0,1,2,1,0.5,2\n1,3,1,4,-1,1\n", b='{"t": 0.5, "x": 2}\n')
    assert_allclose(found.mean, [[0.783205, 0.874893], [1.211654, 1.021851], [1.443016, 1.168809]], atol=1e-6)


@pytest.mark.parametrize("way", ["recorded", "streamed"])
def test_two_readings_at_one_time(way, tmp_path):
    found = smoothed(tmp_path, way, ALL_ROWS, a="t,x\n0,1\n1,2\n1,4\n")
    assert_allclose(found.mean.ravel(), [9 / 8, 19 / 8])
    assert_allclose(found.covariance.ravel(), [3 / 8, 3 / 8])


def test_a_long_file_keeps_all_the_rows_of_each_time(tmp_path, monkeypatch):
    random = np.random.default_rng(2)
    times, values = random.permutation([*range(40), *random.integers(0, 40, 400), *[17] * 150]), random.normal(size=590)
    monkeypatch.setattr(spill, "BYTES_IN_MEMORY", 256)
    monkeypatch.setattr(spill, "CELLS_AT_ONCE", 64)
    text = "t,x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, values, strict=True))
    found = smoothed(tmp_path, "recorded", ALL_ROWS + "fusion: {round: 7}\n", a=text)
    assert load_scenario(tmp_path / "s.yaml").recording("a").columns.spilled
    moves = np.eye(40) - np.eye(40, k=-1)  # least squares over all steps: the prior, then each step's move
    information = moves.T @ moves + np.diag(np.bincount(times))
    assert_allclose(found.mean.ravel(), np.linalg.solve(information, np.bincount(times, values)), atol=1e-10)


def test_many_rows_of_one_time_do_not_make_the_next_look_mistyped(tmp_path):
    assert len(read(tmp_path, "t,y\n" + "0,1\n" * 20 + "1,2\n", T, duplicates="all").times) == 21


@pytest.mark.parametrize(
    ("rows", "duplicates", "expected"),
    [
        (["1,2,1,0.5,2", "3,4,4,-1,1"], "first", [1, 2, 1, 0.5, 2]),
        (["1,2,1,0.5,2", "3,4,4,-1,1"], "last", [3, 4, 4, -1, 1]),
        (["1,2,1,0.5,2", "3,4,4,-1,1"], "mean", [2, 3, 5 / 4, -0.5 / 4, 3 / 4]),
        (["1,2,1,0.5,2", "3,,4,,"], "last", [3, 2, 4, 0, 2]),
        (["1,2,1,0.5,2", "3,,4,,"], "mean", [2, 2, 5 / 4, 0.5 / 2, 2]),
        (["1,,1,,", ",2,,,2"], None, [1, 2, 1, 0, 2]),
        (["1,,1,,", "1,2,1,0.5,2"], None, [1, 2, 1, 0.5, 2]),
    ],
)
def test_a_covariance_stays_with_its_row(rows, duplicates, expected, tmp_path):
    text = HEADER + "9,0,0,1,0,1\n" + "".join(f"5,{row}\n" for row in rows)
    found = read(tmp_path, text, T, 2, duplicates=duplicates, **TRIANGLE)
    assert_equal(np.hstack([found.values, found.std]), [expected, [0, 0, 1, 0, 1]])


def test_equal_readings_with_unlike_covariances_need_a_rule(tmp_path):
    with pytest.raises(InputError, match=r":3: .*another covariance.*`duplicates`"):
        read(tmp_path, HEADER + "0,1,2,1,0.5,2\n0,1,2,1,0,2\n", T, 2, **TRIANGLE)


@pytest.mark.parametrize("triangle", ["1,2,1", "1,,1", "0,0,1", "1,-9999,1e9"])
def test_a_covariance_that_cannot_be_one_is_named(triangle, tmp_path):
    text, settings = HEADER + f"0,1.5,2,1,0,1\n1,1,2,{triangle}\n", TRIANGLE | {"missing": -9999}
    with pytest.raises(InputError, match=r":3: the covariance \(xx, yx, yy\)"):
        read(tmp_path, text, T, 2, **settings)
    with pytest.raises(InputError, match=r":3: the covariance \(xx, yx, yy\)"):
        stream_rows(text, T, 2, **settings)


def test_a_triangle_has_a_column_for_each_entry(tmp_path):
    with pytest.raises(InputError, match="covariance should name 3 columns"):
        read(tmp_path, HEADER + "0,1,2,1,0,1\n", T, 2, columns=["x", "y"], covariance=["xx", "yy"])
    rows = stream_rows("0,1,2,1,-0.5,2\n1,,,,,\n", T, 2, **TRIANGLE)  # with no header
    assert_equal(rows, [(0, [1, 2, 1, -0.5, 2]), (1, [nan] * 5)])
