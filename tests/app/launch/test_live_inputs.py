"""A replay through real processes gives the files of the recorded run, whatever the scenario holds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from support.commands import finish, read_results
from support.oracle import assert_exact

IRREGULAR = """\
model:
  states: [x, v]
  drift: [[0, 1], [0, -0.2]]
  process_noise: [0, 0.3]
  input: {file: push.csv, columns: [u], matrix: [[0], [1]]}
  prior: {mean: 0, covariance: 4}
time: {column: t}
truth: {file: push.csv, columns: [x]}
sensors:
  a: {reads: x, noise: 0.5, data: {file: a.csv, columns: [y]}}
  b: {reads: v, noise: 0.25, data: {file: b.csv, columns: [y]}}
"""
CORRELATED = """\
model: {states: [x], transition: 0.9, process_noise: 1, input: 0.5, prior: {mean: 0, covariance: 4}}
time: {column: t, step: 0.5}
sensors:
  a: {reads: x, noise: 0.5, data: {file: a.csv, columns: [y]}}
  b: {reads: x, noise: 0.25, data: {file: b.csv, columns: [y]}}
correlations: [{between: [a, b], covariance: 0.1}, {between: [process, a], covariance: 0.2}]
topology: {relays: {upper: [a, lower], lower: [b]}}
fusion: {outputs: [noise, predicted, smoothed], lag: 2, report_every: 3, round: 2, deadline: 100}
"""


def write(folder, text, times, label=str, jitter=0.0):
    """Node a has a row at two times in three, and b at every other time and at the rest."""
    random = np.random.default_rng(0)

    def table(header, rows, jitter=jitter):
        lines = (
            f"{label(times[k] + jitter * random.uniform(-1, 1))},{random.normal()},{random.uniform(1, 2)}" for k in rows
        )
        return "\n".join([header, *lines, ""])

    steps = range(len(times))
    (folder / "a.csv").write_text(table("t,y,s", [k for k in steps if k % 3 < 2]))
    (folder / "b.csv").write_text(table("t,y,s", [k for k in steps if k % 3 == 2 or k % 2 == 0]))
    (folder / "push.csv").write_text(table("t,u,x", steps, 0.0))
    (folder / "s.yaml").write_text(text)
    return folder / "s.yaml"


def as_date(seconds):
    return f"{np.datetime64('2026-01-01T00:00:00') + np.timedelta64(round(seconds * 1000), 'ms')}Z"


def assert_as_recorded(folder, recorded):
    live = read_results(folder / "out")
    assert_exact(live, recorded, list(recorded.estimates))
    assert live.time.tolist() == recorded.time.tolist()
    assert live.summary["live"]["dropped"] == []
    for output, figures in recorded.summary["fused"].items():
        assert live.summary["fused"][output] == {key: pytest.approx(value) for key, value in figures.items()}
        rows = np.loadtxt(folder / "out" / f"{output}.csv", delimiter=",", skiprows=1, usecols=1)
        assert_allclose(rows, recorded.estimates[output].mean[:, 0], atol=1e-9)
    return live.summary


@pytest.mark.parametrize("label", [str, as_date])
def test_irregular_times_with_an_input_and_a_truth(label, commands, tmp_path):
    scenario = write(tmp_path, IRREGULAR, np.cumsum(np.random.default_rng(1).integers(1, 9, 40)) / 8 - 3, label)
    commands.run("run", scenario, "--rate", 100, "--method", "smoother-distributed", "--out", "out")
    assert assert_as_recorded(tmp_path, kalmesh.run(scenario, transport="memory"))["fused"]["smoothed"]["rmse"][0] > 0


def test_standard_deviations_on_standard_input(commands, tmp_path):
    scenario = write(tmp_path, IRREGULAR.replace("noise: 0.5, data: {", "data: {std: s, "), np.arange(20) ** 1.5)
    centre, address = commands.start_centre(scenario)
    with (tmp_path / "a.csv").open() as rows:
        nodes = [
            commands.start_node(scenario, "a", address, "--data", "-", stdin=rows),
            commands.start_node(scenario, "b", address),
        ]
    for process in (*nodes, centre):
        finish(process)
    assert_as_recorded(tmp_path, kalmesh.run(scenario, transport="memory"))


def test_jittered_times_with_correlations_a_lag_and_relays(commands, tmp_path):
    scenario = write(tmp_path, CORRELATED, np.arange(40) / 2, jitter=0.004)
    said = commands.run("run", scenario, "--rate", 200, "--out", "out").out
    recorded = kalmesh.run(scenario, transport="memory")
    summary = assert_as_recorded(tmp_path, recorded)
    assert {link["from"] for link in summary["bytes"]["links"]} == {"a", "b", "upper", "lower"}
    assert sum(recorded.summary["moved"].values()) == 27 + 26 - 1  # all but the row from which the steps are counted
    assert "Moved onto a step, within time.tolerance: 52 rows" in said
