"""The report's verdict, its readings and its scales, read from the file without a browser."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import Model, Sensor
from kalmesh.central.assessment.charts import Chart, Curve
from kalmesh.estimation.algebra.sequence import MatrixSequence
from kalmesh.estimation.core.estimate import Estimate
from kalmesh.inputs.errors import Place
from kalmesh.inputs.scenario.schema import parse_scenario
from kalmesh.inputs.scenario.sensors.sensor import RowSettings
from kalmesh.inputs.scenario.standard import build_scenario
from kalmesh.inputs.time.timeline import Clock, Timeline
from kalmesh.report.channels import against_estimate
from kalmesh.report.drawing import draw
from kalmesh.report.verdict import verdict_section
from support.documents import run
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_SMOOTHED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UNIT = {"states": ["x"], "transition": 1, "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}
SIMULATED = {"model": UNIT, "sensors": {"a": {"reads": "x", "noise": 1}}, "simulate": {"steps": 200, "seed": 1}}


def page_of(result, folder):
    result.save(folder)
    return (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]


def figure(markup, title):
    return json.loads(re.search(f'<h3>{re.escape(title)}</h3>.*?"application/json">(.*?)</script>', markup)[1])


def traces(markup, title):
    return {each["name"]: each for each in figure(markup, title)["data"] if each.get("showlegend", True)}


def verdict(result, **changes):
    markup = verdict_section(result.summary | changes, result._assessment)
    return re.search("class=answer>(.*?)<", markup)[1], markup


def test_the_verdict_says_no_more_than_was_checked(tmp_path):
    simulated = run(tmp_path, SIMULATED)
    assert verdict(simulated)[0].startswith("Yes: it agrees with the truth")
    readings = simulated._outcome.scenario.simulation.readings("a")
    answer, markup = verdict(kalmesh.fuse(BASE_MODEL, {"a": Sensor(1, 1, readings)}))
    assert answer == "Yes, as far as the readings can tell."
    assert "Not checked: the real error" in markup
    answer, markup = verdict(kalmesh.fuse(BASE_MODEL, {"a": Sensor(1, 1, 5 * readings)}))
    assert answer == "Not as it stands."
    assert "<code>kalmesh fit</code>" in markup
    assert verdict(kalmesh.fuse(BASE_MODEL, BASE_SENSORS))[0].startswith("This run cannot tell.")
    for changes, words in [
        ({"lost": {"b": "node b fell silent"}}, "node b fell"),
        ({"live": {"cut_short": True}}, "cut short"),
    ]:
        answer, markup = verdict(simulated, **changes)
        assert (answer, words in markup) == ("Only with care.", True)


def test_the_verdict_comes_first_with_a_tile_for_rmse_and_words_for_symbols(tmp_path):
    result = run(tmp_path, SIMULATED)
    markup = page_of(result, tmp_path)
    rmse = np.sqrt(np.mean((result.smoothed.mean - result._outcome.scenario.truth) ** 2))
    assert (
        markup.index("Can I trust this?")
        < markup.index(f"RMSE of x</span><strong>{rmse:.4g}<")
        < markup.index("<figure")
    )
    assert "zeta: correction for the filter" in markup


def test_readings_are_drawn_less_their_offsets_against_the_estimate(tmp_path):
    shifted = replace(BASE_SENSORS["b"], readings=BASE_SENSORS["b"].readings + 10, bias=10)
    markup = page_of(kalmesh.fuse(BASE_MODEL, BASE_SENSORS | {"b": shifted}), tmp_path)
    drawn = traces(markup, "x0: readings and estimate")
    assert (drawn["a"]["y"], drawn["b less its offset"]["y"]) == ([1, 2, 3], [2, 0, 4])
    assert_allclose(drawn["estimate"]["y"], BASE_SMOOTHED)
    assert_allclose(traces(markup, "x0: readings less the estimate")["b"]["y"], ([2, 0, 4] - BASE_SMOOTHED) / 2**0.5)
    unknown = replace(BASE_SENSORS["a"], readings=BASE_SENSORS["a"].readings + 10, bias="estimate")
    result = kalmesh.fuse(BASE_MODEL, BASE_SENSORS | {"c": unknown})
    drawn = traces(page_of(result, tmp_path), "x0: readings and estimate")
    assert_allclose(drawn["c less its offset"]["y"], [11, 12, 13] - result.smoothed.mean[:, 1])


def test_a_reading_that_is_no_state_is_set_against_its_prediction(tmp_path):
    """The target stands still at (-3, 0), where the bearing crosses half a turn."""
    model = Model(transition=np.eye(2), process_noise=0, prior_mean=[-3, 0], prior_covariance=0, states=["x", "y"])
    geometry = {"kind": "range-bearing", "reads": ["x", "y"], "position": [0, 0], "degrees": True}
    sensors = {"r": Sensor(None, [0.25, 4], [[3.5, 178], [2, -179]], **geometry), "s": Sensor([[2, 1]], 1, [-5, -6])}
    markup = page_of(kalmesh.fuse(model, sensors), tmp_path)
    for title, readings, predicted, misses in [
        ("r, range", [3.5, 2], 3, [1, -2]),
        ("r, bearing", [178, 181], 180, [-1, 0.5]),
        ("s, reading 1", [-5, -6], -6, [1, 0]),
    ]:
        drawn = traces(markup, f"{title}: readings and estimate")
        assert_allclose([drawn[title[0]]["y"], drawn["from the estimate"]["y"]], [readings, [predicted] * 2])
        assert_allclose(traces(markup, f"{title}: readings less the estimate")[title[0]]["y"], misses)


@pytest.mark.parametrize(
    ("settings", "noise", "further"),
    [
        (RowSettings(covariance=True), None, [4, 1, 9]),
        (RowSettings(std=True), None, [2, 3]),
        (RowSettings(pools=True), [16, 9], [0.5, 1]),
    ],
)
def test_a_miss_is_measured_by_the_rows_own_noise(settings, noise, further):
    document = {"model": UNIT, "sensors": {"a": {"observation": [[1], [1]], "noise": noise}}}
    scenario, row = build_scenario(parse_scenario(document, Place()), Place(), {"a": settings}), [3.0, 7, *further]
    estimate = Estimate(np.ones((1, 1)), MatrixSequence.over(1, np.ones((1, 1, 1))))
    _, misses = against_estimate(
        scenario.model, scenario.sensors["a"], Timeline(Clock(), 0, 1), slice(None), np.array([row]), estimate
    )
    assert misses.tolist() == [[1, 2]]


def test_a_long_run_keeps_its_rejected_readings_and_they_do_not_set_the_scale(tmp_path):
    readings = np.random.default_rng(0).uniform(-1, 1, 40_000)
    readings[[777, 33_333, 20_001]] = 1e6, -50, 4
    result = kalmesh.fuse(BASE_MODEL, {"a": Sensor(1, 1, readings, gate=0.9999)}, report_every=10)
    markup = page_of(result, tmp_path)
    drawn, whole = traces(markup, "x0: readings and estimate"), figure(markup, "x0: readings and estimate")
    assert (drawn["a, rejected"]["x"], drawn["a, rejected"]["y"]) == ([777, 33_333], [1e6, -50])
    assert 1000 < len(drawn["a"]["y"]) <= 1500
    assert_allclose(drawn["a"]["y"], readings[drawn["a"]["x"]])
    assert 20_001 in drawn["a"]["x"]
    low, high = whole["layout"]["yaxis"]["range"]
    assert -5 < low < whole["data"][-1]["y"][1] < whole["data"][-1]["y"][0] < high < 5


@pytest.mark.parametrize("mean", [np.zeros(20), np.arange(20.0)])
@pytest.mark.parametrize("std", [0, 1])
def test_a_nodes_own_estimate_has_no_say_in_the_scale(mean, std):
    def scale(own):
        curves = [
            Curve("own", np.arange(20), own, faint=True),
            Curve("fused", np.arange(20), mean, spread=0 * mean + std),
        ]
        return figure(draw(Chart("t", "", "", curves)), "t")["layout"]["yaxis"]["range"]

    assert scale(mean) == scale(mean + 9) == scale(mean + 1e30)


def test_a_millimetre_shows_on_the_axis_and_under_the_pointer():
    curve = Curve("c", np.arange(20), np.full(20, 5_400_000.4), spread=np.full(20, 0.00086))
    axis = figure(draw(Chart("t", "", "", [curve])), "t")["layout"]["yaxis"]
    assert axis["hoverformat"] == ".6f"
    assert 4 * 0.00086 < np.ptp(axis["range"]) < 0.005


def test_a_forecast_is_shaded_and_its_whole_band_is_in_view(tmp_path):
    result = run(tmp_path, SIMULATED | {"fusion": {"forecast": 900}})
    layout = figure(page_of(result, tmp_path), "x")["layout"]
    assert [(each["x0"], each["x1"]) for each in layout["shapes"]] == [(199, 1099)]
    assert np.ptp(layout["yaxis"]["range"]) > 4 * 900**0.5
