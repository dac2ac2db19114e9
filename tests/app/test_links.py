"""Runs over simulated links: ages against worked examples, and `current` against a textbook filter."""

import math

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.launch.centre_host import CentreHost, CentreJob
from kalmesh.launch.launcher import read_all
from kalmesh.launch.playing import Play
from kalmesh.loader import load_scenario
from kalmesh.methods.live import settle_run
from kalmesh.protocol.wire.frames import Ack, encode
from kalmesh.protocol.wire.meter import wire_size
from support.commands import invoke, read_results
from support.documents import example
from support.extended import van_loan

PHI, Q, B = np.array([[1, 1], [0, 0.9]]), np.diag([0.01, 0.04]), np.array([0.0, 0.1])
PRIOR = np.array([1.0, 0.5]), np.diag([4.0, 1.0])
SENSORS = {"a": ([1, 0], 0.5), "b": ([1, 1], 2.0)}
PRIOR_KEYS = {"mean": PRIOR[0].tolist(), "covariance": PRIOR[1].tolist()}


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    """So that `current` is carried from one piece of the results to the next."""
    monkeypatch.setattr("kalmesh.central.assessment.rows.LONGEST", 7)


@pytest.fixture
def write(tmp_path):
    def write(links, steps=20, names="ab", **more):
        document = {
            "model": {
                "transition": PHI.tolist(),
                "process_noise": Q.tolist(),
                "input": B.tolist(),
                "prior": PRIOR_KEYS,
            },
            "sensors": {name: {"observation": SENSORS[name][0], "noise": SENSORS[name][1]} for name in names},
            "simulate": {"steps": steps, "seed": 3},
            "links": links,
        } | more
        path = tmp_path / "s.yaml"
        path.write_text(yaml.safe_dump({key: value for key, value in document.items() if value}, sort_keys=False))
        return path

    return write


def play(path, method=None, **fusion):
    return kalmesh.run(path, method, transport="memory", **fusion)


def readings_of(path):
    scenario = load_scenario(path)
    return {name: scenario.recording(name).rising.values[:][:, 0] for name in scenario.nodes}


def textbook(step, readings, is_known, move=lambda k: (PHI, B, Q)):
    """Filter up to `step`, with the readings for which `is_known(name, k)` holds."""
    x, P = PRIOR
    for k in range(step + 1):
        if k:
            Phi, b, noise = move(k)
            x, P = Phi @ x + b, Phi @ P @ Phi.T + noise
        for name, values in readings.items():
            if is_known(name, k) and not np.isnan(values[k]):
                H, R = np.array(SENSORS[name][0]), SENSORS[name][1]
                gain = P @ H / (H @ P @ H + R)
                x, P = x + gain * (values[k] - H @ x), P - np.outer(gain, H @ P)
    return x, P


def assert_estimates(estimate, expected):
    assert_allclose(estimate.mean, [mean for mean, _ in expected], rtol=1e-9, atol=1e-9)
    assert_allclose(estimate.covariance, [covariance for _, covariance in expected], rtol=1e-9, atol=1e-9)


def test_a_delay_is_the_age_and_current_predicts_across_it(write):
    path = write({"*": {"delay": 1.5}})
    result, readings, truth = play(path), readings_of(path), load_scenario(path).truth
    expected = [textbook(step, readings, lambda _, k, step=step: k <= step - 2) for step in range(20)]
    assert_estimates(result.current, expected)
    summary, errors = result.summary, np.array([mean for mean, _ in expected]) - truth
    assert (summary["method"], summary["outputs"]) == ("raw", ["filtered", "smoothed", "current"])
    assert [summary["age"][key] for key in ("median", "p95", "max")] == [1.5] * 3
    assert_allclose(summary["fused"]["current"]["rmse"], np.sqrt((errors**2).mean(axis=0)))
    nees = [error @ np.linalg.solve(P, error) / 2 for error, (_, P) in zip(errors, expected, strict=True)]
    assert summary["fused"]["current"]["mean_nees"] == pytest.approx(np.mean(nees))


@pytest.mark.parametrize("outputs", [["filtered"], ["smoothed", "noise"]])
def test_current_has_a_slow_nodes_readings_only_from_when_they_came(write, outputs):
    path = write({"a": {"delay": 0.2}, "b": {"delay": 1.5}}, fusion={"deadline": 0.5, "forecast": 2})
    result, readings = play(path, outputs=outputs, report_every=2), readings_of(path)
    behind = {"a": 1, "b": 2}
    expected = [textbook(s, readings, lambda name, k, s=s: k <= min(s - behind[name], 19)) for s in range(1, 22, 2)]
    assert_estimates(result.current, expected)
    assert result.summary["age"]["max"] == pytest.approx(0.2 + 0.5)
    assert result.summary["live"]["nodes"]["b"]["late"] == 20


def test_late_rows_that_add_steps_between_others_have_ages_of_their_own(write, tmp_path):
    times = {"a": np.array([0, 2, 3, 7, 8, 12.0]), "b": np.array([-1, 2.4, 7.3, 9.0])}
    union, random = np.sort(np.concatenate(list(times.values()))), np.random.default_rng(0)
    readings = {name: np.where(np.isin(union, own), random.normal(size=10), np.nan) for name, own in times.items()}
    sensors = {}
    for name, values in readings.items():
        np.savetxt(
            tmp_path / f"{name}.csv", np.c_[union, values][~np.isnan(values)], delimiter=",", header="t,y", comments=""
        )
        sensors[name] = {"observation": SENSORS[name][0], "noise": SENSORS[name][1], "data": {"file": f"{name}.csv"}}
    model = {"drift": [[0, 1], [0, 0]], "process_noise": Q.tolist(), "prior": PRIOR_KEYS}
    delays = {"a": 0.15, "b": 2.15}
    links = {name: {"delay": delay} for name, delay in delays.items()}
    path = write(links, model=model, sensors=sensors, simulate=None, time={"column": "t"}, fusion={"deadline": 0})
    result = play(path)
    assert_allclose(
        result.summary["age"]["over_time"]["max"], np.where(np.isin(union, times["b"]), 2.15, 0.15), atol=0.1
    )

    def move(k):
        Phi, noise = van_loan(np.eye(2, k=1), Q, union[k] - union[k - 1])
        return Phi, 0, noise

    expected = [textbook(s, readings, lambda n, k, s=s: union[k] + delays[n] <= union[s], move) for s in range(10)]
    assert_estimates(result.current, expected)


def test_a_link_that_is_too_narrow_falls_behind_by_the_excess_of_its_load(write):
    path = write({"*": {"rate": 200}}, steps=50, names="a", time={"step": 0.1})
    result = play(path)
    summary, readings = result.summary, readings_of(path)
    up, ages = summary["links"]["each"][0]["up"], np.array(summary["age"]["over_time"]["max"])
    early = summary["bytes"]["by_kind"]["handshake"]["up"] + wire_size(len(encode(Ack(1))), False)  # before second 0
    assert up["bytes"] == summary["bytes"]["up"] - early
    # The link is never idle, so the last row, of second 4.9, waits for all the others and for some acknowledgements.
    assert summary["bytes"]["by_kind"]["rows"]["up"] / 200 <= 4.9 + ages[-1] <= up["bytes"] / 200
    assert (np.diff(ages) > 0).all()
    known = np.arange(50) / 10 + ages
    assert_estimates(result.current, [textbook(s, readings, lambda _, k, s=s: known[k] <= s / 10) for s in range(50)])


@pytest.mark.parametrize(("method", "topology"), [("raw", None), ("shares", {"relays": {"r": ["a", "b"]}})])
def test_a_bad_link_loses_no_reading_and_the_run_repeats(write, method, topology):
    bad = {"rate": 2000, "delay": 0.1, "jitter": 0.05, "loss": 0.1, "outages": [[5, 9]]}
    path = write({"*": {"delay": 0.05}, "b": bad}, steps=15, topology=topology)
    result, readings = play(path, method), readings_of(path)
    assert_estimates(result.filtered, [textbook(step, readings, lambda *_: True) for step in range(15)])
    links = {each["from"]: each["up"] for each in result.summary["links"]["each"]}
    assert min(links["b"]["lost_frames"], links["b"]["resent_bytes"]) > 0 == links["a"]["lost_frames"]
    assert play(path, method).summary == result.summary


def test_a_node_outlasts_a_long_outage_and_then_sends_its_backlog(write):
    summary = play(write({"a": {"outages": [[15, 95]]}}, steps=12, names="a", time={"step": 10})).summary
    assert (summary["lost"], summary["steps"], summary["links"]["unused_rows"]) == ({}, 12, {})
    assert 95 - 20 <= summary["age"]["max"] <= 95 - 20 + 5.2  # it calls again with each heartbeat


@pytest.mark.parametrize("link", [{"outages": [[4.5, math.inf]]}, {"rate": 0.1}])
def test_a_run_ends_when_a_link_never_delivers_and_says_what_is_missing(write, link):
    summary = play(write({"b": link}, steps=10)).summary
    assert (list(summary["lost"]), summary["steps"]) == (["b"], 10)
    assert summary["links"]["unused_rows"] == {"b": 5 if "outages" in link else 10}
    assert "distance_from_optimum" not in summary


def test_steps_that_never_reach_the_centre_are_counted(write):
    summary = play(write({"*": {"outages": [[4.5, math.inf]]}}, steps=10)).summary
    assert (summary["steps"], summary["age"]["missing_steps"], summary["live"]["cut_short"]) == (5, 5, True)


def test_links_that_would_take_too_long_are_cut(write):
    # A row gets through every 20 s or so, which no timeout would end.
    summary = play(write({"b": {"rate": 3}}, steps=51, time={"step": 0.1})).summary
    assert summary["links"]["cut_at"] == pytest.approx(5 + 10 * (5 + 60), abs=2)
    assert "were cut" in summary["links"]["warnings"][0]
    assert list(summary["lost"]) == ["b"]


def test_on_the_radio_example_raw_falls_ever_further_behind_and_compressed_keeps_up(tmp_path):
    document = example("radio")
    document["simulate"]["steps"] = 90
    (path := tmp_path / "radio.yaml").write_text(yaml.safe_dump(document))
    raw, compressed = (play(path, method).summary for method in ("raw", "compressed"))
    assert (np.diff(raw["age"]["over_time"]["max"][::10]) > 2).all()
    assert compressed["age"]["over_time"]["max"][-2] < 2
    assert raw["fused"]["current"]["rmse"][0] > 2 * compressed["fused"]["current"]["rmse"][0]


def test_over_tcp_the_links_do_the_same_in_real_time(write):
    links = {"r": {"delay": 0.2}}
    scenario = settle_run(load_scenario(write(links, steps=3, names="a", topology={"relays": {"r": ["a"]}})))
    both = Play(scenario.with_fusion(deadline=30), read_all(scenario), rate=1e3)
    real, simulated = both.over_tcp(), both.in_simulated_time()
    assert_allclose(real.filtered.mean, simulated.filtered.mean)
    assert min(real.summary["age"]["over_time"]["max"]) >= 0.6  # up, down and up again
    assert [each["from"] for each in real.summary["links"]["each"] if each["up"]["bytes"]] == ["a", "r"]


def test_the_command_writes_current_and_prints_what_the_links_did(write, tmp_path, capsys):
    path = write({"*": {"delay": 0.25}}, steps=5)
    invoke("run", path, "--in-process", out=tmp_path / "out")
    saved, table = read_results(tmp_path / "out"), np.loadtxt(tmp_path / "out/current.csv", delimiter=",", skiprows=1)
    assert_estimates(saved.current, [textbook(s, readings_of(path), lambda _, k, s=s: k < s) for s in range(5)])
    assert_allclose(table[:, 1:3], saved.current.mean)
    assert "0.25 s median" in capsys.readouterr().out
    assert "Age of the estimates" in (tmp_path / "out/report.html").read_text()
    assert not list((tmp_path / "out").glob(".*"))


def test_a_centre_on_its_own_says_that_it_passes_the_links_over(write, tmp_path):
    said = []
    with CentreHost(CentreJob(load_scenario(write({"*": {"rate": 1}})), tmp_path), said.append):
        assert said == ["The scenario's `links` are passed over: only `kalmesh run` simulates them."]


def test_each_key_comes_from_the_most_specific_entry_and_none_is_in_the_fingerprint(write):
    links = {"s-1": {"rate": math.inf}, "s-*": {"rate": 5, "loss": 0.5}, "*": {"rate": 9, "delay": 1}}
    sensors = {"s": {"observation": [1, 0], "noise": 1, "count": 2}, "t": {"observation": [1, 0], "noise": 1}}
    scenario = load_scenario(write(links, sensors=sensors))
    found = {name: (link.rate, link.delay, link.loss) for name, link in scenario.links.items()}
    assert found == {"s-1": (math.inf, 1, 0.5), "s-2": (5, 1, 0.5), "t": (9, 1, None)}
    assert scenario.description == load_scenario(write(None, sensors=sensors)).description


@pytest.mark.parametrize(
    ("links", "more", "words"),
    [
        ({"aa": {}}, {}, r"s.yaml:\d+: links.aa fits no node or relay. Did you mean a\?"),
        ({"centre": {}}, {}, "name of its lower end"),
        ({"rate": 100}, {}, "links.rate needs a name above it"),
        ({"a": {"dealy": 1}}, {}, "links.a.dealy is not a known key. Did you mean delay"),
        ({"a": {"loss": 1}}, {}, "links.a.loss should be a number < 1"),
        ({"a": {"delay": math.nan}}, {}, "links.a.delay should be"),
        ({"a": {"outages": [[9, 5]]}}, {}, r"links.a.outages\[0\] should be \[from, to\]"),
        ({"a": {"outages": [5, 9]}}, {}, r"links.a.outages\[0\] should be a list"),
        ({"a": {}}, {"topology": {"links": [["a", "b"]]}}, "no links between peers"),
        ({"a": {}}, {"fusion": {"method": "intersection"}}, "cannot use the method intersection. Remove `links`"),
        ({"a": {}}, {"time": {"step": "1y"}}, "Give --rate"),
    ],
)
def test_bad_links_are_refused_by_name(write, links, more, words):
    with pytest.raises(kalmesh.InputError, match=words):
        play(write(links, **more))
