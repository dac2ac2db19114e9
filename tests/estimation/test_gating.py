"""Gates, ranges and bearings, and truth files."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError, Model, Sensor
from kalmesh.loader import load_scenario
from kalmesh.methods import fitting_methods
from support.commands import finish, read_results, shared_data
from support.extended import angle, distance, extended, van_loan
from support.oracle import assert_exact, condition
from support.systems import BASE_SMOOTHED, BASE_YAML, write_base

PLAIN = Model(np.eye(2), 1, 0, 1)


@pytest.mark.parametrize("transport", ["memory", "tcp"])
def test_a_gate_has_the_degrees_of_freedom_of_its_reading(transport):
    readings = {"near": [[2.8, 2.8]], "far": [[4, 4]], "half": [[3.8, np.nan]]}  # 7.22 passes 9.21, but not 6.63
    sensors = {name: Sensor(np.eye(2), 1, each, gate=0.99) for name, each in readings.items()}
    result = kalmesh.fuse(PLAIN, sensors, transport=transport)
    assert (result.method, result.summary["rejected"]) == ("raw", {"near": 0, "far": 1, "half": 1})
    assert_allclose(result.filtered.mean, [[1.4, 1.4]], rtol=1e-14)


def test_a_gate_keeps_the_accuracy_under_a_wide_prior():
    model = Model([[1.0, 1], [0, 1]], np.zeros((2, 2)), [0, 0], np.eye(2) * 1e12)
    result = kalmesh.fuse(model, {"a": Sensor([[1, 0]], 1e-4, [1, 2, 3.2, 4], gate=0.999)})
    assert result.rejected["a"].tolist() == [2]
    assert_exact(result, condition(model, {"a": Sensor([[1, 0]], [[1e-4]], [1, 2, np.nan, 4])}, digits=60))


def boat(seed, steps=60):
    """It sails along the line where a bearing jumps from pi to -pi, among outliers and gaps."""
    random = np.random.default_rng(seed)
    moves = [van_loan(np.eye(4, k=2), np.diag([0, 0, 0.01, 0.01]), 1.0)] * (steps - 1)
    track = np.column_stack([np.linspace(-40, -10, steps), np.sin(np.arange(steps) / 9), np.zeros((steps, 2))])
    kinds = {
        "mast": ({"kind": "range", "position": [0, 20, 8], "bias": 0.4}, [[0.1]], [0], 0.99),
        "finder": ({"kind": "bearing", "position": [5, 0]}, [[1e-3]], [2 * np.pi], None),
        "radar": (
            {"kind": "range-bearing", "position": [9, 0], "degrees": True},
            [[0.2, 0.3], [0.3, 2]],
            [0, 360],
            0.95,
        ),
        "fix": ({"reads": ["x", "y"]}, [[1, 0.6], [0.6, 2]], [0, 0], 0.9),
        "twin": ({"reads": ["x", "y"]}, np.eye(2), [0, 0], 0.9),
    }
    functions = {
        "mast": lambda x: np.array([distance(x, [0, 20, 8]) + 0.4]),
        "finder": lambda x: np.array([angle(x, [5, 0])]),
        "radar": lambda x: np.array([distance(x, [9, 0]), angle(x, [9, 0]) * 180 / np.pi]),
    }
    ours, theirs = {}, {}
    for name, (keys, noise, turn, gate) in kinds.items():
        h = functions.get(name, lambda x: x[:2])
        y = np.array([h(x) for x in track]) + random.multivariate_normal(np.zeros(len(turn)), noise, steps)
        y += np.array(turn) * random.integers(-1, 2, y.shape) + 9 * bool(gate) * (random.random(y.shape) < 0.05)
        y[random.random(y.shape) < 0.2] = np.nan
        ours[name] = Sensor(noise=noise, readings=y, gate=gate, **keys)
        theirs[name] = SimpleNamespace(h=h, noise=np.array(noise), readings=y, turn=turn, gate=gate)
    model = Model(None, 0.01, [-40, 0, 0.5, 0], 1, kind="constant-velocity", axes=2)
    return model, ours, extended(moves, np.array([-40, 0, 0.5, 0]), np.eye(4), theirs)


@pytest.mark.parametrize(("seed", "transport"), [(0, "tcp"), (1, "memory"), (2, "memory"), (3, "memory")])
def test_the_network_equals_the_extended_filter_and_smoother(seed, transport):
    model, sensors, expected = boat(seed)
    result = kalmesh.fuse(model, sensors, transport=transport)
    assert_exact(result, expected)
    assert {name: steps.tolist() for name, steps in result.rejected.items()} == expected.rejected
    assert all(expected.rejected.values())
    assert_exact(kalmesh.fuse(model, sensors, outputs=["smoothed", "noise"]), expected, ["smoothed"])


@pytest.mark.parametrize("length", [1, 7])
def test_rounds_screen_and_linearise_as_the_whole_run_does(length):
    model, sensors, expected = boat(4)
    result = kalmesh.fuse(model, sensors, round=length)
    assert_exact(result, expected)
    assert {name: steps.tolist() for name, steps in result.rejected.items()} == expected.rejected


def test_a_live_run_equals_the_recorded_one(commands):
    centre, address = commands.start_centre("beacons")
    nodes = [commands.start_node("beacons", name, address, "--rate", 2000) for name in load_scenario("beacons").nodes]
    for process in (*nodes, centre):
        finish(process)
    live, recorded = read_results(commands.folder / "out"), kalmesh.run("beacons", transport="memory")
    assert_exact(live, recorded)
    assert "live" in live.summary
    assert live.summary["rejected"] == recorded.summary["rejected"] != {"radar": 0}
    assert 0.8 < recorded.summary["mean_nis"] < 1.2


@pytest.mark.parametrize("extra", ["", "topology: {links: [[a, b]]}\n", "team: {targets: {a: 1, b: 1}, weights: 1}\n"])
def test_only_methods_that_set_each_reading_against_the_prediction_take_a_gate(tmp_path, extra):
    path = write_base(tmp_path, BASE_YAML + "    gate: 0.99\n" + extra)
    assert fitting_methods(load_scenario(path)) == ["raw", "compressed", "information"]
    with pytest.raises(InputError, match=r"sensor b, which has a gate.*raw"):
        kalmesh.run(path, "shares")


def test_rejections_are_listed_and_an_old_list_goes(tmp_path):
    path = write_base(tmp_path, BASE_YAML + "    gate: 0.99\n", b="y\n20\n0\n4\n")
    kalmesh.run(path, transport="memory", out=tmp_path / "out")
    (row,) = csv.DictReader((tmp_path / "out" / "rejected.csv").read_text().splitlines())
    assert (row["time"], row["step"], row["sensor"], float(row["nis"])) == ("0", "0", "b", pytest.approx(400 / 3))
    kalmesh.run(write_base(tmp_path, BASE_YAML + "    gate: 0.9999\n"), transport="memory", out=tmp_path / "out")
    assert (tmp_path / "out" / "rejected.csv").read_text() == "time,nis,step,sensor\n"
    kalmesh.run(write_base(tmp_path), transport="memory", out=tmp_path / "out")
    assert not (tmp_path / "out" / "rejected.csv").exists()


@pytest.mark.parametrize(("setting", "known"), [("", {0: 1}), (", interpolate: true", {0: 1, 1: 2, 2: 3})])
def test_a_truth_file_on_its_own_clock(tmp_path, setting, known):
    text = BASE_YAML + f"time: {{column: t, step: 1}}\ntruth: {{file: truth.csv{setting}}}\n"
    path = write_base(tmp_path, text, a="t,y\n0,1\n1,2\n2,3\n", b="t,y\n0,2\n1,0\n2,4\n")
    (tmp_path / "truth.csv").write_text("t,level\n0,1\n2.5,3.5\n")
    figures = kalmesh.run(path, transport="memory").summary["fused"]["smoothed"]
    squares = (BASE_SMOOTHED[list(known)] - list(known.values())) ** 2
    assert figures["rmse"] == pytest.approx([np.sqrt(squares.mean())])
    assert figures["mean_nees"] == pytest.approx(np.mean(squares * 197 / np.array([62, 70, 90])[list(known)]))


def test_the_gate_finds_the_disturbance_of_the_motes():
    three, four = (np.loadtxt(shared_data("motes") / f"multihop_indoor_moteid{i}_data.txt", skiprows=1) for i in (3, 4))
    model = Model([[1, 1, 0], [0, 0.975, 0], [0, 0, 1]], [3e-5, 3e-6, 1.2e-4], [28, 0, 0], [25, 0.01, 1])
    rows = {"three": ([1, 0, 1], three), "four": ([1, 0, 0], four)}
    result = kalmesh.fuse(model, {name: Sensor(H, 3.5e-5, y[:, 3], gate=0.999999) for name, (H, y) in rows.items()})
    assert result.summary["rejected"] == {"four": 24, "three": 131}
    assert three[result.rejected["three"], 4].sum() == 99


def test_four_anchors_track_the_robot(commands):
    folder = shared_data("uwb-labyrinth")
    anchors = {105: [-0.02, -0.01], 107: [-0.02, 2.365], 108: [2.385, 2.36], 109: [2.385, -0.005]}
    (commands.folder / "uwb.yaml").write_text(
        "model: {kind: constant-velocity, axes: 2, process_noise: 0.05,\n"
        "  prior: {mean: [1.2, 1.2, 0, 0], covariance: [1, 1, 0.1, 0.1]}}\ntime: {column: t_s}\n"
        f"truth: {{file: {folder}/truth.csv, columns: [x_m, y_m], states: [x, y]}}\nsensors:\n"
        + "".join(
            f"  {n}: {{kind: range, position: {at}, bias: 0.12, noise: 0.012, "
            f"data: {{file: {folder}/anchor{n}.csv}}}}\n"
            for n, at in anchors.items()
        )
    )
    assert "RMSE of the position, smoothed" in commands.run("run", "uwb.yaml", "--out", "out").out
    summary = read_results(commands.folder / "out").summary
    assert [round(each["position_rmse"], 3) for each in summary["fused"].values()] == [0.150, 0.090]
    assert round(summary["mean_nis"], 2) == 0.96
    assert "The track in the plane" in (commands.folder / "out" / "report.html").read_text(encoding="utf-8")
