"""`kalmesh run`, `check` and `init`, and the result folder."""

import csv
import resource
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from support.commands import read_results
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_SMOOTHED, BASE_YAML, write_base


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_pressure_example_gives_its_reference_values(commands, tmp_path):
    said = commands.run("run", "nyc-pressure", "--out", "out")
    results = read_results(tmp_path / "out")
    assert results.summary["steps"] == 1415
    assert results.summary["log_likelihood"] == pytest.approx(-2531.696948, abs=1e-6)
    assert results.summary["distance_from_optimum"]["mean"] < 1e-12
    with (tmp_path / "out/smoothed.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["time", "pressure", "tendency", "pressure_std", "tendency_std"]
    row = next(row for row in rows if row["time"] == "2013-01-30T10:00:00Z")
    assert float(row["pressure"]) == pytest.approx(1013.4578, abs=5e-5)
    assert float(row["pressure_std"]) == pytest.approx(0.144137, abs=5e-7)
    assert float(row["tendency"]) == pytest.approx(-0.800953, abs=5e-7)
    assert [float(row["tendency"]) for row in rows] == results.smoothed.mean[:, 1].tolist()
    for text in ("-2531.696948", "jfk alone", "Mean NIS", f"{results.summary['bytes']['up']:,} up"):
        assert text in said.out


@pytest.mark.parametrize(("method", "is_reference"), [("raw", True), ("shares", False)])
def test_the_reference_says_that_its_distance_from_itself_is_no_measurement(commands, tmp_path, method, is_reference):
    said = commands.run("run", write_base(tmp_path), "--method", method, "--out", "out", "--in-process").out
    results, report = read_results(tmp_path / "out"), (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert_exact(results, condition(BASE_MODEL, BASE_SENSORS))
    assert results.summary["is_reference"] is is_reference
    assert [type(results.summary["distance_from_optimum"][key]) for key in ("mean", "covariance")] == [float, float]
    assert ["is itself the reference" in text for text in (said, report)] == [is_reference] * 2
    assert ["in the means" in said, "distance_from_optimum.mean" in report] == [not is_reference] * 2


def test_the_tracking_example_is_consistent_and_fusion_beats_each_node():
    summary = kalmesh.run("tracking").summary
    assert summary["form"] == "paper"
    assert summary["mean_nis"] == pytest.approx(1, abs=0.1)
    assert summary["fused"]["filtered"]["mean_nees"] == pytest.approx(1, abs=0.25)
    assert all(
        np.less(summary["fused"]["smoothed"]["rmse"], alone["rmse"]).all() for alone in summary["alone"].values()
    )


def test_init_writes_a_scenario_that_passes_check_and_overwrites_nothing(commands, tmp_path):
    commands.run("init", "nyc-pressure")
    assert "steps: 1,415" in commands.run("check", "nyc-pressure.yaml").out
    (tmp_path / "nyc-pressure.yaml").write_text("mine")
    assert "exists already" in commands.run("init", "nyc-pressure", status=2).err
    assert (tmp_path / "nyc-pressure.yaml").read_text() == "mine"


def test_a_failed_run_leaves_earlier_results_untouched(commands, tmp_path):
    scenario = write_base(tmp_path)
    commands.run("run", scenario, "--out", "out", "--in-process")
    before = contents(tmp_path / "out")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    failure = commands.run("run", "tracking", "--out", "out", "--in-process", status=1, preexec_fn=small_disk)
    assert "cannot write the results" in failure.err
    (tmp_path / "b.csv").write_text("y\n1\noops\n")
    assert "b.csv:3" in commands.run("run", scenario, "--out", "out", status=2).err
    assert contents(tmp_path / "out") == before


def test_a_new_result_replaces_the_old_one_and_keeps_the_users_files(tmp_path):
    scenario = write_base(tmp_path)
    kalmesh.run(scenario, transport="memory", out=tmp_path)
    kalmesh.run(scenario, transport="memory", out=tmp_path, outputs=["smoothed"])
    assert {"a.csv", "base.yaml", "smoothed.csv"} <= set(contents(tmp_path))
    assert not (tmp_path / "filtered.csv").exists()
    assert_allclose(read_results(tmp_path).smoothed.mean[:, 0], BASE_SMOOTHED)


def test_a_state_name_stays_text_in_a_spreadsheet(tmp_path):
    kalmesh.run(write_base(tmp_path, BASE_YAML.replace("[level]", "['=SUM(1,2)']")), transport="memory", out=tmp_path)
    assert (tmp_path / "smoothed.csv").read_text().startswith('time,"\'=SUM(1,2)","\'=SUM(1,2)_std"\n0,')


@pytest.mark.parametrize(
    "wrapper", ["{}", "import asyncio\nasync def cell(): {}\nasyncio.run(cell())"], ids=["script", "notebook"]
)
def test_tcp_works_with_no_main_guard_and_inside_an_event_loop(wrapper, tmp_path):
    call = "print(fuse(Model(1, 1, 0, 1), {'a': Sensor(1, 1, [3])}, transport='tcp').smoothed.mean)"
    (tmp_path / "script.py").write_text("from kalmesh import *\n" + wrapper.format(call))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[[1.5]]\n", "")
