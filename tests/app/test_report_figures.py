"""What the report's figures hold, read from the file without a browser."""

import itertools
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import kalmesh
from kalmesh.central.assessment.charts import Chart, Curve, Heatmap
from kalmesh.central.assessment.linear import LinearAssessment
from kalmesh.central.assessment.rows import Truth
from kalmesh.inputs.scenario.topology import Topology
from kalmesh.report.consistency import against_bounds
from kalmesh.report.drawing import draw
from kalmesh.report.traffic import traffic_section
from support.systems import BASE_MODEL

MILLION = np.arange(1_000_003)


def figures(markup):
    found = re.findall(r'<figure><h3>(.*?)</h3>.*?"application/json">(.*?)</script>', markup)
    return {title: json.loads(spec) for title, spec in found}


def drawn(chart):
    return figures(draw(chart))[chart.title]["data"]


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("style", ["line", "dashed", "points", "stems"])
def test_a_million_points_are_thinned_without_losing_a_spike(style, plane):
    y = np.sin(MILLION / 1000)
    y[500_000:600_000], y[[123_457, 550_001, -2]] = np.nan, [50, -70, 30]
    (trace,) = drawn(Chart("t", "", "", [Curve("c", MILLION, y, style)], plane=plane))
    assert len(trace["x"]) < 3100
    assert {(123_457, 50), (550_001, -70), (1_000_001, 30)} < set(zip(trace["x"], trace["y"], strict=True))
    assert style == "points" or None in trace["y"]


def test_a_thinned_band_and_grid_keep_their_peaks():
    spread = np.ones(len(MILLION))
    spread[777_777] = 9
    band, _ = drawn(Chart("t", "", "", [Curve("c", MILLION, 0.0 * MILLION, spread=spread)]))
    assert set(band["y"]) == {-18, -2, 2, 18, None}
    values = np.zeros((700, 1000))
    values[13, 998], values[500, 1] = 4, -5
    (grid,) = drawn(Heatmap("t", "", "", MILLION[:1000], MILLION[:700], values))
    assert np.shape(grid["z"]) == (len(grid["y"]), len(grid["x"]))
    assert np.size(grid["z"]) <= 300**2
    assert set(np.ravel(grid["z"])) == {-5, 0, 4}


@pytest.mark.parametrize("y", [[], [1.0], [0.0, 0.0], [np.nan, np.nan], [np.inf, -1.0]])
@pytest.mark.parametrize("options", [{}, {"log_y": True}, {"plane": True}])
def test_curves_with_little_to_show_are_still_drawn(y, options):
    y = np.array(y)
    curves = [Curve(style, np.arange(len(y)), y, style, np.zeros(len(y))) for style in ("line", "points", "stems")]
    assert {trace["name"] for trace in drawn(Chart("t", "", "", curves, **options))} == {"line", "points", "stems"}


@pytest.mark.parametrize("pieces", [1, 37])
def test_the_share_within_bounds_counts_every_step_and_the_worst_is_drawn(pieces):
    random = np.random.default_rng(0)
    freedom = random.integers(0, 5, 50_000)
    squares = random.chisquare(np.maximum(freedom, 1))
    squares[12_345], freedom[12_345] = 400, 2
    level = chi2.cdf(squares[freedom > 0], freedom[freedom > 0])
    chart = against_bounds(
        "t", "", zip(*(np.array_split(each, pieces) for each in (MILLION[:50_000], squares, freedom)), strict=True)
    )
    assert chart.caption.startswith(f"{np.mean(abs(level - 0.5) < 0.475):.1%} of {len(level):,} steps")
    assert 200 in drawn(chart)[-1]["y"]


def test_a_truth_known_in_part_is_used_where_it_is_known(tmp_path, monkeypatch):
    result = kalmesh.run("tracking", "raw", transport="memory", outputs=["filtered"])
    truth = np.full((500, 4), np.nan)
    truth[::10, 2] = result.filtered.mean[::10, 2] + 3 * result.filtered.std[::10, 2]
    assert result.summary  # made from the whole truth
    monkeypatch.setattr(LinearAssessment, "truth_of", lambda self, output: Truth(self.rows, truth.__getitem__))
    monkeypatch.setattr(LinearAssessment, "mean_alone", lambda self, name: None)
    result.save(tmp_path)
    found = figures((tmp_path / "report.html").read_text(encoding="utf-8").partition("</main>")[0])
    assert [trace["name"] for trace in found["x"]["data"]] == ["fused", "fused"]
    assert (found["y"]["data"][-1]["mode"], len(found["y"]["data"][-1]["y"])) == ("markers", 50)
    assert_allclose(found["NEES, filtered: do the errors fit the covariance?"]["data"][-1]["y"], np.full(50, 9))


def test_relays_stand_between_their_nodes_and_the_centre():
    parents = {"a": "low", "b": "low", "c": "centre", "low": "high", "high": "centre"}
    links = [{"from": one, "to": other, "up": 900, "down": 100, "total": 1000} for one, other in parents.items()]
    traffic = {"links": links[2:], "by_field": {}, "by_kind": {}}
    markup = traffic_section(Topology(parents, ("low", "high")), traffic, {})
    notes = figures(markup)["The network"]["layout"]["annotations"]
    height = {note["text"]: note["y"] for note in notes}
    assert (
        height["<b>a</b>"]
        == height["<b>c</b>"]
        < height["<b>low</b>"]
        < height["<b>high</b>"]
        < height["<b>centre</b>"]
    )
    assert [note["text"] for note in notes].count("1 kB") == 3
    assert "Dotted links were not metered" in markup


def test_the_size_of_a_report_does_not_grow_with_the_steps(tmp_path):
    sizes = []
    for steps in (3000, 100_000):
        readings = np.random.default_rng(0).normal(size=steps)
        kalmesh.fuse(BASE_MODEL, {"a": kalmesh.Sensor([[1]], 1, readings)}, "raw").save(tmp_path)
        sizes.append((tmp_path / "report.html").read_bytes().index(b"</main>"))
    assert sizes[1] < 1.2 * sizes[0]


def test_writing_a_report_imports_neither_plotly_nor_scipy():
    code = "import sys, kalmesh.report.run, kalmesh.comparison.report; print({'plotly', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("count", [2, 3, 4])
def test_no_link_between_peers_is_drawn_through_the_centre(count):
    names = "abcd"[:count]
    topology = Topology(dict.fromkeys(names, "centre"), arrows=frozenset(itertools.combinations(names, 2)))
    markup = traffic_section(topology, {"links": [], "by_field": {}, "by_kind": {}}, {})
    places = {
        note["text"]: complex(note["x"], note["y"]) for note in figures(markup)["The network"]["layout"]["annotations"]
    }
    centre = places.pop("<b>centre</b>")
    assert min(abs((one + other) / 2 - centre) for one, other in itertools.combinations(places.values(), 2)) > 0.2
