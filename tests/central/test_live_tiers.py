"""Live runs in which the nodes send terms: all that a recorded run takes, and nodes that are late, slow or dead."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import Model, Sensor
from kalmesh.protocol.errors import Refused
from support.batch import OUTPUTS, random_world
from support.faults import state_in_memory
from support.live import LiveRun
from support.oracle import assert_exact, condition, oracle_for
from support.systems import BASE_MODEL, BASE_SENSORS, EXACT_METHODS, random_system, tracking_system

BY_TERMS = EXACT_METHODS[1:]


def shuffled(seed):
    """One row in four comes some seconds late."""
    return lambda name, k: k + 5 * (np.random.default_rng([seed, k, *name.encode()]).random() < 0.25)


@pytest.mark.parametrize("seed", range(120))
def test_awkward_systems_are_exact_with_late_rows(seed):
    model, sensors = random_system(seed, most_nodes=3)
    settings = {"round": 1 + seed % 3, "covariances": ("send", "derive")[seed % 2]}
    run = LiveRun(model, sensors, BY_TERMS[seed % 5], shuffled(seed), **settings)
    assert run.finish()["dropped"] == []
    assert_exact(run.sink, oracle_for(model, sensors))


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("method", ["raw", "shares"])
def test_correlations_lags_and_every_output_are_exact_with_late_rows(seed, method):
    world, lag = random_world(seed, 9, with_process=seed % 2, gaps=0.1), (None, 0, 2)[seed // 2 % 3]
    run = LiveRun(world.model, world.sensors, method, shuffled(seed), world.correlations, outputs=OUTPUTS, lag=lag)
    assert run.finish()["dropped"] == []
    assert_exact(run.sink, world.optimum(OUTPUTS, lag), OUTPUTS)


@pytest.mark.parametrize("method", BY_TERMS)
def test_no_reading_leaves_a_node_that_is_on_time_and_each_published_estimate_is_exact(method):
    model, sensors = tracking_system(12, gaps=0.2)
    run, expected = LiveRun(model, sensors, method, deadline=10), condition(model, sensors)
    run.finish()
    assert not any("y" in message.fields for message in run.messages)
    assert len(run.sink.published) > 8
    for step, published in run.sink.published.items():
        assert_allclose(published.mean, expected.filtered.mean[step], atol=1e-11)
    assert_exact(run.sink, expected)


def test_the_worked_example_in_which_b_misses_the_first_round():
    """The example has w = 1/2, and we have w = 0. With a prior mean of 0 and no input, x(0) = 1/2 makes the difference.

    Each of its terms holds half the response to that: P(1) inv(M(1)) x(0) = 4/13 * 1/2 at step 1, and so on.
    """
    run = LiveRun(BASE_MODEL, BASE_SENSORS, "smoother-distributed", lambda *row: 0 if row == ("a", 0) else 9, window=0)
    assert run.finish()["dropped"] == [{"node": "b", "time": "0", "why": "too_late"}]
    assert_allclose(run.sink.filtered.mean[:, 0], [1 / 2, 14 / 13, 218 / 83])
    assert_allclose(run.sink.smoothed.mean[:, 0], np.array([71, 130, 218]) / 83)
    response = condition(
        Model(1, 1, [0.5], [[1.5]]), {n: replace(s, readings=np.zeros((2, 1))) for n, s in BASE_SENSORS.items()}
    )
    terms = run.sent("a", "estimates")[-1]
    assert_allclose(terms["zeta"] + response.filtered.mean / 2, [[-0.076923], [-0.087349]], atol=1e-6)
    assert_allclose(terms["eta"] + response.smoothed.mean / 2, [[-0.273011], [-0.087349]], atol=1e-6)


def test_a_nodes_filter_takes_the_readings_of_the_rounds_that_it_misses():
    model, sensors = tracking_system(12, gaps=0.3)
    run = LiveRun(model, sensors, "smoother-distributed", lambda name, k: 7 if name == "b" and 2 < k < 7 else k)
    assert run.finish()["nodes"]["b"]["late"] > 0
    alone = condition(model, {"b": sensors["b"]}).filtered.mean[-1]
    assert_allclose(run.sent("b", "estimates")[-1]["x_i"][-1], alone, atol=1e-11)


@pytest.mark.parametrize("method", BY_TERMS)
def test_a_late_reading_is_folded_in_though_the_other_node_has_died_since(method):
    model, sensors = tracking_system(6)
    run = LiveRun(model, sensors, method, lambda name, k: 20 if (name, k) == ("b", 1) else k)
    run.scripts["a"].append((99, 6, [0.0, 0.0]))
    run.start("a")
    run.until(lambda: run.centre.endpoint.now >= 10)
    run.kill("a")
    assert run.finish()["nodes"]["b"]["late"] == 1
    assert not run.sent("a", "readings")
    assert_exact(run.sink, condition(model, sensors))


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_node_that_dies_between_the_feedback_and_its_terms_delays_the_round_only_up_to_the_deadline(comes_back):
    run = LiveRun(BASE_MODEL, BASE_SENSORS, "smoother-distributed", deadline=3)
    run.until(lambda: len(run.sent("b", "rows")) == 2)
    run.kill("b")
    run.until(lambda: 1 in run.sink.published)
    assert run.sink.published[1].second <= 1 + 3 + 1  # this clock moves by whole seconds
    if comes_back:
        run.start("b")
    live = run.finish()
    assert live["dropped"] == ([] if comes_back else [{"node": "b", "time": "1", "why": "unsent"}])
    assert_exact(run.sink, condition(BASE_MODEL, BASE_SENSORS | ({} if comes_back else {"b": Sensor(1, 2, [2.0])})))


def test_rows_that_a_killed_node_had_only_announced_are_counted_if_its_input_goes_on():
    run = LiveRun(BASE_MODEL, BASE_SENSORS, "smoother-distributed")
    run.until(lambda: len(run.sent("b", "rows")) == 2)
    run.kill("b")
    run.start("b", run.scripts["b"][2:])
    assert run.finish()["dropped"] == [{"node": "b", "time": "1", "why": "unsent"}]
    assert_exact(run.sink, condition(BASE_MODEL, BASE_SENSORS | {"b": Sensor(1, 2, [2.0, np.nan, 4])}))


@pytest.mark.parametrize("who", ["a", "centre"])
def test_a_stop_loses_none_of_the_rows_that_wait_for_their_round(who):
    run = LiveRun(
        BASE_MODEL, BASE_SENSORS, "shares", lambda name, k: 0 if name == "a" else 30 * k, deadline=100, round=5
    )
    run.until(lambda: run.centre.endpoint.now >= 2)
    run.stopping.add(who)
    run.until(lambda: run.network.parties["a"].finished)
    assert run.centre.endpoint.now < 7
    assert run.finish()["dropped"] == []
    assert_exact(run.sink, condition(BASE_MODEL, BASE_SENSORS | ({} if who == "a" else {"b": Sensor(1, 2, [2.0])})))


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_an_earlier_start_is_exact_though_the_prior_is_certain(noise):
    """The readings of the old first step then tell nothing until the start moves, so terms could not stand for them."""
    model = Model([[0.0, 1], [-1, 0]], np.eye(2) * noise, [1.0, 0], np.diag([0.0, 1]))
    sensors = {"a": Sensor(np.eye(2), np.eye(2), np.arange(10.0).reshape(5, 2)), "b": Sensor([[1.0, 1]], 1, [2.0])}
    run = LiveRun(model, sensors, "smoother-distributed", lambda name, k: 9 if k == 0 else k)
    assert run.finish()["dropped"] == []
    assert_exact(run.sink, condition(model, sensors))


@pytest.mark.parametrize("method", ["raw", "smoother-distributed"])
def test_a_model_that_never_forgets_gets_the_full_smoother(method):
    readings = np.random.default_rng(0).normal(size=13_000)
    sensors, state = {"a": Sensor(1, 1, readings)}, state_in_memory()
    run = LiveRun(Model(1, 0, 0, 1), sensors, method, lambda _, k: k // 500, state=state, window=100)
    run.finish()
    assert_allclose(run.sink.smoothed.mean, readings.sum() / 13_001, rtol=1e-9)
    assert_allclose(run.sink.smoothed.covariance, 1 / 13_001, rtol=1e-9)


@pytest.mark.parametrize("method", ["filter-central", "shares"])
@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_a_mode_that_decays_without_noise_is_smoothed_exactly_after_a_late_row(method, rate):
    model, random = Model(rate, 0, [1.0], [[10.0]], input=[3.0]), np.random.default_rng(0)
    sensors = {name: Sensor(1, 1, 4 + random.normal(size=25)) for name in "ab"}
    run = LiveRun(model, sensors, method, lambda name, k: 30 if (name, k) == ("b", 1) else k)
    assert run.finish()["nodes"]["b"]["late"] == 1
    assert_exact(run.sink, condition(model, sensors, digits=60))


def test_a_round_has_the_stated_length_and_the_last_one_may_be_short():
    model, sensors = tracking_system(11)
    run = LiveRun(model, sensors, "smoother-distributed", round=4)
    run.finish()
    assert [len(fields["eta"]) for fields in run.sent("a", "estimates")] == [4, 4, 3]


def test_a_node_of_version_1_is_told_why_it_cannot_take_part(monkeypatch):
    monkeypatch.setattr("kalmesh.protocol.wire.frames.Hello.version", property(lambda hello: 1 + (hello.name != "b")))
    with pytest.raises(Refused, match=r"b speaks version 1 .* a live run of shares needs version 2"):
        LiveRun(BASE_MODEL, BASE_SENSORS, "shares").finish()


def test_a_long_run_equals_the_recorded_one():
    model, sensors = tracking_system(30_000, gaps=0.1)
    run = LiveRun(model, sensors, "smoother-distributed", lambda name, k: k // 2000 + 4 * (name == "b"), window=3000)
    assert run.finish()["dropped"] == []
    assert_exact(run.sink, kalmesh.fuse(model, sensors, "raw"))


@pytest.mark.parametrize("method", BY_TERMS)
@pytest.mark.parametrize("length", [1, 2])
def test_steady_rounds_are_opened_early_and_a_wrong_guess_changes_nothing(method, length):
    readings = np.random.default_rng(5).normal(size=(2, 120))
    readings[0, 41] = readings[1, 80] = np.nan  # their rows are left out, so the next one has another time
    sensors = {"a": Sensor(1, 1, readings[0]), "b": Sensor(1, 2, readings[1])}
    run = LiveRun(BASE_MODEL, sensors, method, round=length)
    assert run.finish()["dropped"] == []
    assert_exact(run.sink, condition(BASE_MODEL, sensors))
    early = [fields.get("early", False) for fields in run.sent("centre", "feedback")]
    assert 0.4 < np.mean(early) < 0.9
    assert len(early) <= 2 * (120 // length + 3)  # one more for each wrong guess, and after the end
