"""A recorded run in rounds gives the centralized optimum, whatever the rounds' length."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import Model, Sensor
from kalmesh.api.conversion import scenario_of
from kalmesh.central.rounds.exchange import RoundExchange
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.parties import UNCHECKED, node_party, role_of
from kalmesh.methods import settle_method
from kalmesh.nodes import two_tier
from kalmesh.protocol.transport.memory import ADDRESS, MemoryNetwork
from support.batch import OUTPUTS, random_world
from support.oracle import assert_exact, condition, oracle_for
from support.systems import BASE_MODEL, BASE_SENSORS, EXACT_METHODS, TWO_TIER, random_system, tracking_system


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    """So that a few steps go through the smoother's blocks as a long run does."""
    monkeypatch.setattr("kalmesh.central.rounds.window.BLOCK_STEPS", 3)


@pytest.mark.parametrize("seed", range(60))
def test_awkward_systems_are_exact_in_rounds(seed):
    model, sensors = random_system(seed, most_nodes=4)
    expected, covariances = oracle_for(model, sensors), ("send", "derive")[seed % 2]
    for method in EXACT_METHODS:
        assert_exact(kalmesh.fuse(model, sensors, method, round=1 + seed % 5, covariances=covariances), expected)


@pytest.mark.parametrize("seed", range(60, 100))
def test_smoothing_alone_is_exact_with_only_the_last_global_covariance(seed):
    model, sensors = random_system(seed, most_nodes=4, exact_sensors=False)
    result = kalmesh.fuse(model, sensors, "smoother-distributed", round=2 + seed % 4, outputs=["smoothed"])
    assert_exact(result, oracle_for(model, sensors), ["smoothed"])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"round": 2, "outputs": ["smoothed"]}, [14 / 31]),
        ({"round": 2}, [2 / 5, 14 / 31]),
        ({"outputs": ["smoothed"]}, [2 / 5, 14 / 31, 90 / 197]),  # as a node of version 1 expects
    ],
)
def test_the_centre_sends_only_the_covariances_that_a_node_needs(settings, expected, tmp_path):
    kalmesh.fuse(BASE_MODEL, BASE_SENSORS, "smoother-distributed", trace=tmp_path / "trace", **settings)
    records = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    assert_allclose(np.ravel(next(each["fields"]["P"] for each in records if each["kind"] == "feedback")), expected)


def sent_estimates(trace, node):
    records = map(json.loads, trace.read_text().splitlines())
    return [each["fields"] for each in records if each["kind"] == "estimates" and each["from"] == node]


def test_a_node_sends_its_estimates_solved_with_its_own_covariances_and_gains(tmp_path):
    model, sensors = tracking_system(12, gaps=0.3)
    model = replace(model, input=np.array([0.5, -0.1, 0.0, 0.2]))
    kalmesh.fuse(model, sensors, "smoother-distributed", round=8, trace=tmp_path / "trace")
    own = condition(model, {"a": replace(sensors["a"], readings=sensors["a"].readings[:8])})
    Phi, P = model.transition, own.filtered.covariance
    A = P @ Phi.T @ np.linalg.inv(Phi @ P @ Phi.T + model.process_noise)
    A[-1] = P[-1]
    fields = sent_estimates(tmp_path / "trace", "a")[0]
    assert fields.keys() == {"round", "x_i", "zeta", "over_P", "xs_i", "eta", "over_A"}
    assert_allclose(np.matvec(P, fields["over_P"]), own.filtered.mean, rtol=1e-11)
    assert_allclose(np.matvec(A, fields["over_A"]), own.smoothed.mean, rtol=1e-11)


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize(
    ("method", "outputs", "solved", "matrices"),
    [
        ("smoother-distributed", ["smoothed", "filtered"], {"over_P", "over_A"}, {"P_i", "A_i"}),
        ("smoother-distributed", ["smoothed"], {"over_A"}, {"P_i", "A_i"}),
        ("filter-distributed", ["filtered", "smoothed"], {"over_P"}, {"P_i"}),
    ],
)
def test_only_a_node_whose_covariances_keep_changing_sends_solutions(
    method, outputs, solved, matrices, every, tmp_path
):
    model = Model([[0.2, 0.1], [0.0, 0.3]], np.eye(2), np.zeros(2), np.eye(2), input=np.array([1.0, -2.0]))
    random = np.random.default_rng(0)
    steady, patchy = random.normal(size=(2, 140, 1))
    patchy[::2] = np.nan
    sensors = {"a": Sensor([[1.0, 0.5]], [[1.0]], steady), "b": Sensor([[0.3, 1.0]], [[0.5]], patchy)}
    result = kalmesh.fuse(model, sensors, method, round=70, outputs=outputs, report_every=every, trace=tmp_path / "t")
    assert_exact(result, condition(model, sensors), outputs, slice(every - 1, None, every))
    last = {name: sent_estimates(tmp_path / "t", name)[-1].keys() & (solved | matrices) for name in sensors}
    assert last == {"a": matrices, "b": solved}


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("method", ["raw", "shares"])
def test_correlations_lags_and_every_output_are_exact_in_rounds(seed, method):
    world, lag, every = random_world(seed, 9, with_process=seed % 2), (None, 0, 1, 3)[seed // 2 % 4], 1 + seed // 12
    settings = {"outputs": OUTPUTS, "lag": lag, "report_every": every, "round": 1 + seed % 5}
    result = kalmesh.fuse(world.model, world.sensors, method, correlations=world.correlations, **settings)
    assert_exact(result, world.optimum(OUTPUTS, lag), OUTPUTS, result.step)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("outputs", [["smoothed"], ["filtered"], ["filtered", "smoothed"]])
def test_reported_steps_need_not_fall_on_the_ends_of_rounds(method, outputs):
    model, sensors = tracking_system(23, gaps=0.2)
    result = kalmesh.fuse(model, sensors, method, outputs=outputs, report_every=4, round=7)
    assert result.step.tolist() == [3, 7, 11, 15, 19, 22]
    assert_exact(result, condition(model, sensors), outputs, result.step)


@pytest.mark.parametrize("method", ["raw", "smoother-distributed", "shares"])
def test_a_model_that_never_forgets_gets_the_full_smoother(method, monkeypatch):
    """With no process noise, every smoothed estimate is the weighted mean of the prior and all the readings."""
    monkeypatch.setattr("kalmesh.central.rounds.shelf._BYTES_IN_MEMORY", 100_000)  # the rest goes to files
    readings = np.random.default_rng(0).normal(size=13_000)
    result = kalmesh.fuse(Model(1, 0, 0, 1), {"a": Sensor(1, 1, readings)}, method, round=1000)
    assert_allclose(result.smoothed.mean, readings.sum() / 13_001, rtol=1e-9)
    assert_allclose(result.smoothed.covariance, 1 / 13_001, rtol=1e-9)


@pytest.mark.parametrize("method", ["raw", "smoother-distributed", "shares"])
@pytest.mark.parametrize("lag", [None, 5])
def test_rounds_in_which_the_gains_have_settled_join_up(method, lag, monkeypatch):
    """Such a round keeps one entry for all its steps, and several rounds share a block of the smoother."""
    monkeypatch.setattr("kalmesh.central.rounds.window.BLOCK_STEPS", 300)
    model, sensors = tracking_system(900)
    sensors["a"].readings[[400, 650]] = np.nan
    lag = None if method == "smoother-distributed" else lag
    assert_exact(kalmesh.fuse(model, sensors, method, round=97, lag=lag), kalmesh.fuse(model, sensors, "raw", lag=lag))


def test_uncoupled_parts_go_on_from_round_to_round():
    model, sensors = tracking_system(200, gaps=0.2)
    twice = Model(*(np.kron(np.eye(2), each) for each in (model.transition, model.process_noise)), 0, 10)
    doubled = {
        n: Sensor(np.kron(np.eye(2), s.observation), s.noise[0, 0], np.tile(s.readings, 2)) for n, s in sensors.items()
    }
    result = kalmesh.fuse(twice, doubled, "raw", round=70)
    expected = kalmesh.fuse(replace(model, prior_mean=0), sensors, "smoother-distributed")
    assert_allclose(result.smoothed.mean, np.tile(expected.smoothed.mean, 2), atol=1e-9)
    assert_allclose(result.smoothed.std, np.tile(expected.smoothed.std, 2), atol=1e-9)


@pytest.mark.parametrize("method", TWO_TIER)
def test_a_node_keeps_its_own_filter_from_round_to_round(method, tmp_path):
    kalmesh.fuse(BASE_MODEL, BASE_SENSORS, method, round=1, trace=tmp_path / "trace")
    records = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    own = [each["fields"]["x_i"][0][0] for each in records if each["kind"] == "estimates" and each["from"] == "a"]
    assert_allclose(own, [1 / 2, 7 / 5, 31 / 13])


@pytest.mark.parametrize(
    ("covariances", "expected"),
    [
        ("send", ["start", 1, 2, "start", 3, "start"]),
        ("derive", ["start", 1, "start", 2, "start", 3]),  # the next `start` has a state that cannot be foreseen
    ],
)
def test_a_node_filters_each_round_once_and_before_it_is_asked_if_it_can(covariances, expected, monkeypatch):
    events, post, run_filter = [], RoundExchange.post, two_tier.run_filter

    def note_start(exchange, peer, kind, fields):
        events.extend([kind] if kind == "start" else [])
        post(exchange, peer, kind, fields)

    def note_reading(dynamics, measurement, observed, readings, **settings):
        events.append(readings.item())
        return run_filter(dynamics, measurement, observed, readings, **settings)

    monkeypatch.setattr(RoundExchange, "post", note_start)
    monkeypatch.setattr(two_tier, "run_filter", note_reading)
    alone = {"a": BASE_SENSORS["a"]}
    result = kalmesh.fuse(BASE_MODEL, alone, "smoother-distributed", round=1, covariances=covariances)
    assert events == expected
    assert_exact(result, condition(BASE_MODEL, alone))


def test_a_node_of_version_1_makes_the_run_one_round_and_the_centre_says_so(monkeypatch):
    scenario, said = settle_method(scenario_of(BASE_MODEL, BASE_SENSORS).with_fusion(round=1)), []
    monkeypatch.setattr("kalmesh.protocol.wire.frames.Hello.version", property(lambda hello: 1 + (hello.name != "b")))
    centre = centre_party(scenario)
    centre.endpoint.on_notice = said.append
    nodes = [node_party(scenario, role_of(scenario, n, UNCHECKED, ADDRESS), scenario.recording(n)) for n in "ab"]
    MemoryNetwork([centre, *nodes]).run()
    assert_exact(type("Result", (), centre.result.fused.estimates), condition(BASE_MODEL, BASE_SENSORS))
    assert "round" not in centre.result.fused.figures
    assert ["speaks version 1" in text for text in said] == [True]
