"""`compressed` and `event-triggered`: their covariances are true, and their bytes few."""

import json
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.stats import chi2

import kalmesh
from kalmesh import InputError, Model, Sensor, fuse
from kalmesh.api.conversion import scenario_of
from kalmesh.estimation.coding.dither import uniform
from kalmesh.inputs.scenario.codings import Triggering
from kalmesh.inputs.scenario.schema import FusionSpec
from kalmesh.launch.launcher import launch
from kalmesh.loader import load_scenario
from kalmesh.methods import settle_method
from kalmesh.protocol.errors import LinkError
from kalmesh.protocol.wire import meter
from kalmesh.protocol.wire.brief import BriefRows
from support.commands import shared_data
from support.live import LiveRun
from support.oracle import assert_exact, condition, oracle_for
from support.systems import random_system

PHI, Q = np.array([[1.0, 1], [0, 1]]), 0.05 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
TRACKER = Model(PHI, Q, np.zeros(2), np.eye(2))
POSITION = np.eye(1, 2)


def tracker(steps, seed=0, sensors=(("a", POSITION, [[1.0]]), ("b", POSITION, [[2.0]])), gaps=0.0):
    random = np.random.default_rng(seed)
    w = np.vstack([random.normal(size=2), random.multivariate_normal([0, 0], Q, steps - 1)])
    velocity = np.cumsum(w[:, 1])
    truth = np.column_stack([np.cumsum(w[:, 0] + np.append(0, velocity[:-1])), velocity])
    drawn = {}
    for name, H, R in sensors:
        readings = truth @ np.transpose(H) + random.multivariate_normal(np.zeros(len(R)), R, steps)
        drawn[name] = Sensor(np.array(H), np.array(R), np.where(random.random(readings.shape) < gaps, np.nan, readings))
    return truth, drawn


def mean_nees(estimate, truth):
    errors = estimate.mean - truth
    return np.einsum("ki,ki", errors, np.linalg.solve(estimate.covariance, errors[..., None])[..., 0]) / errors.size


def squared_error(estimate, truth):
    return np.mean((estimate.mean - truth)[:, 0] ** 2)


def test_the_dither_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    assert_equal(uniform(1234567, 0, 2, 2).ravel(), [(each >> 11) / 2**53 for each in published])
    assert_equal(uniform(1234567, 1, 1, 2), uniform(1234567, 0, 2, 2)[1:])


@pytest.mark.parametrize("seed", range(24))
def test_without_loss_it_is_exact(seed):
    model, sensors = random_system(seed, most_nodes=3)
    if seed % 3:
        result = fuse(model, sensors, "compressed", loss=0, round=seed % 3 * 2)
    else:
        result = (run := LiveRun(model, sensors, "compressed", loss=0, round=1 + seed % 2)).sink
        assert run.finish()["dropped"] == []
    assert_exact(result, oracle_for(model, sensors))


def test_the_tracker_takes_few_bits_and_loses_little():
    truth, sensors = tracker(40_000)
    best, found = (fuse(TRACKER, sensors, method) for method in ("raw", "compressed"))
    assert 8 * found.bytes["total"] / 80_000 <= 4.5
    assert squared_error(found.filtered, truth) / squared_error(best.filtered, truth) <= 1.015
    assert found.filtered.covariance[-1, 0, 0] / best.filtered.covariance[-1, 0, 0] == pytest.approx(1.0083, abs=1e-4)


WIDE = np.array([[1, 0], [1, 0.5], [0, 1], [2, -1], [1, 0]])
KINDS = {
    "scalar": [("a", POSITION, [[1.0]])],
    "correlated": [("a", np.eye(2), [[1, 0.9], [0.9, 1]])],
    "reduced": [("a", WIDE, np.diag([1, 2, 3, 4, 5.0]))],
    "reduced and correlated": [("a", WIDE, np.eye(5) + 2)],
    "one exact": [("a", np.eye(2), np.diag([4, 0.0]))],
}


@pytest.mark.parametrize("gaps", [0, 0.4])
@pytest.mark.parametrize("kind", KINDS)
def test_rounding_is_one_more_noise(kind, gaps):
    """With so large a loss, a covariance that left it out would be wrong by far more than chance."""
    truth, sensors = tracker(6000, 1, KINDS[kind], gaps)
    found = fuse(TRACKER, sensors, "compressed", loss=3, round=2500).filtered
    early = {"a": replace(sensors["a"], noise=4 * sensors["a"].noise, readings=sensors["a"].readings[:12])}
    assert_allclose(found.covariance[:12], condition(TRACKER, early).filtered.covariance, atol=1e-10)
    assert squared_error(found, truth) / np.mean(found.covariance[:, 0, 0]) == pytest.approx(1, abs=0.15)


def test_own_noises_grow_by_the_loss_and_correlated_ones_by_no_more():
    _, sensors = tracker(12)
    std = np.linspace(0.5, 2, 12)
    found = fuse(TRACKER, {"a": replace(sensors["a"], noise=None, std=std)}, "compressed", loss=0.5)
    wanted = condition(TRACKER, {"a": replace(sensors["a"], noise=1.5 * std[:, None, None] ** 2)})
    assert_allclose(found.filtered.covariance, wanted.filtered.covariance)
    best, found = (
        fuse(TRACKER, sensors, each, correlations={("a", "b"): 1.4}, loss=0.5) for each in ("raw", "compressed")
    )
    assert (found.filtered.std > best.filtered.std)[1:].all()
    assert (found.filtered.std**2 <= 1.5 * best.filtered.std**2).all()


def test_ranges_and_gates_are_as_with_raw():
    scenario = load_scenario("beacons")
    best, found = (launch(settle_method(scenario.with_fusion(loss=1e-10), m), "memory") for m in ("raw", "compressed"))
    assert_allclose(found.smoothed.mean, best.smoothed.mean, atol=1e-3)
    assert_equal(found.rejected, best.rejected)


def test_a_wide_sensor_sends_only_what_shows_the_state():
    scenario = load_scenario("sensor-array")
    scenario = replace(scenario, simulate=type(scenario.simulate)(steps=20_000, seed=1))
    found = launch(settle_method(scenario, "compressed"), "memory")
    assert 100 * found.bytes["total"] < 8 * 32 * 4 * 20_000


@pytest.mark.parametrize("length", [None, 7])
@pytest.mark.parametrize("method", ["compressed", "event-triggered"])
def test_a_node_is_not_told_the_times_of_the_others(method, length):
    random = np.random.default_rng(2)
    times = {"a": np.sort(random.uniform(0, 100, 300)), "b": np.array([40.5, 41, 90])}
    sensors = {name: Sensor(1, 1, random.normal(size=len(t)), times=t) for name, t in times.items()}
    model = Model(kind="random-walk", process_noise=1, prior_mean=0, prior_covariance=1)
    found = fuse(model, sensors, method, loss=0, trigger=1e-6, round=length)
    assert_allclose(found.smoothed.mean, fuse(model, sensors, "raw").smoothed.mean, atol=1e-9)
    assert "stamps" not in found.bytes["by_field"] or found.bytes["by_field"]["stamps"]["down"] == 0


@pytest.mark.parametrize(("trigger", "sent", "error"), [(1, 0.433, 1.35), (2, 0.235, 2.39), (4, 0.128, 5.59)])
def test_the_trigger_on_the_tracker(trigger, sent, error):
    truth, sensors = tracker(40_000)
    best, found = (fuse(TRACKER, sensors, method, trigger=trigger) for method in ("raw", "event-triggered"))
    coders = map(Triggering(scenario_of(TRACKER, sensors), FusionSpec(trigger=trigger)).coder, sensors)
    tables = [
        coder.encode(sensors[name].readings, 0, np.arange(40_000)) for name, coder in zip(sensors, coders, strict=True)
    ]
    assert np.mean(~np.isnan(tables)[:, :, 0]) == pytest.approx(sent, abs=0.005)
    assert found.bytes["total"] < 1.1 * sent * best.bytes["total"]
    assert squared_error(found.filtered, truth) / squared_error(best.filtered, truth) == pytest.approx(error, rel=0.05)
    assert mean_nees(found.filtered, truth) == pytest.approx(1, abs=0.04)


def test_a_silence_with_gaps_and_correlated_noise_keeps_the_covariance_true():
    truth, sensors = tracker(30_000, 3, KINDS["reduced and correlated"], gaps=0.4)
    errors = fuse(TRACKER, sensors, "event-triggered", trigger=3, round=9000).filtered[::30]
    low, high = chi2.ppf([0.001, 0.999], 2000) / 2000
    assert low < mean_nees(errors, truth[::30]) < high


def test_the_trigger_needs_a_noise_to_measure_against():
    with pytest.raises(InputError, match="that of a is singular or varies"):
        fuse(TRACKER, tracker(3, 1, KINDS["one exact"])[1], "event-triggered")


def live(method, steps, seconds, encrypted=False, gaps=0.0, **fusion):
    """Return the run, whose rows come so many seconds apart, and the traffic of its one link."""
    truth, sensors = tracker(steps, 4, KINDS["scalar"], gaps)
    run = LiveRun(TRACKER, sensors, method, lambda name, k: k * seconds, **fusion)
    run.centre.endpoint.links["a"].meter.encrypted = encrypted
    assert run.finish()["dropped"] == []
    return run, truth, sensors, meter.describe(run.centre.meters())


def test_live_rounds_of_a_hundred_steps_take_three_bytes_a_reading():
    run, truth, _, traffic = live("compressed", 4000, 0.1, round=100)
    assert traffic["total"] / 4000 <= 3
    assert mean_nees(run.sink.filtered, truth) == pytest.approx(1, abs=0.1)


def test_live_rounds_of_one_step_take_64_bytes_a_reading_with_keys():
    run, _, sensors, traffic = live("compressed", 600, 1, encrypted=True)
    assert traffic["total"] / 600 <= 64
    assert_allclose(run.sink.smoothed.mean, fuse(TRACKER, sensors, "compressed").smoothed.mean, atol=1e-9)


def test_a_silent_node_sends_only_heartbeats_and_every_step_is_fused():
    run, _, sensors, traffic = live("event-triggered", 400, 0.5, trigger=1000)
    assert traffic["packets"]["up"] <= 200 / 5 + 15  # and the greeting, the first readings and the end
    assert_allclose(
        run.sink.smoothed.mean, fuse(TRACKER, sensors, "event-triggered", trigger=1000).smoothed.mean, atol=1e-6
    )


def test_live_a_silence_is_told_from_a_gap():
    run, truth, sensors, _ = live("event-triggered", 600, 0.2, gaps=0.3)
    steps = np.arange(1, 600)
    grew = (
        run.sink.filtered.covariance[steps, 0, 0]
        >= (PHI @ run.sink.filtered.covariance[steps - 1] @ PHI.T + Q)[:, 0, 0] - 1e-9
    )
    assert_equal(grew, np.isnan(sensors["a"].readings[1:, 0]))
    assert mean_nees(run.sink.filtered, truth) == pytest.approx(1, abs=0.3)


def test_after_rows_that_do_not_decode_no_later_one_is_used(monkeypatch):
    pack, calls = BriefRows.pack, count()
    monkeypatch.setattr(BriefRows, "pack", lambda *given: pack(*given) + ["x"] * (next(calls) == 20))
    _, sensors = tracker(30, 4, KINDS["scalar"])
    run = LiveRun(TRACKER, sensors, "compressed", loss=0)
    with pytest.raises(LinkError, match="packed rows should have"):
        run.finish()
    run.kill("a")
    assert run.finish()["cut_short"]
    assert_exact(run.sink, condition(TRACKER, {"a": replace(sensors["a"], readings=sensors["a"].readings[:20])}))


def test_four_real_gated_ranges_take_an_eighth_of_their_released_bytes_and_keep_their_accuracy(tmp_path):
    folder = shared_data("uwb-outdoor")
    anchors = {
        "A3": [2.5775, 0.87, 0.97],
        "A5": [2.5775, -0.87, 0.97],
        "A9": [2.5775, -0.87, -0.5],
        "A12": [0.69, 0.87, -0.5],
    }
    ranging, prior = {"kind": "range", "noise": 0.01, "gate": 0.999}, {"mean": [-2.5, -4.27, 0, 0], "covariance": 1}
    truth = {"file": f"{folder}/trajectory.csv", "columns": ["x", "y"], "time": {"column": "timestamp"}}
    document = {
        "model": {"kind": "constant-velocity", "axes": ["x", "y"], "process_noise": 0.3, "prior": prior},
        "time": {"column": "time", "format": "unix_ns"},
        "sensors": {
            name: ranging
            | {"position": at, "data": {"file": f"{folder}/{name}.csv", "columns": "field.distanceFromTag"}}
            for name, at in anchors.items()
        },
        "truth": truth | {"interpolate": True},
    }
    (path := tmp_path / "uwb.yaml").write_text(json.dumps(document))
    raw, packed = (kalmesh.run(path, method, transport="memory").summary for method in ("raw", "compressed"))
    assert packed["bytes"]["total"] < 408_000 / 8
    for output in ("filtered", "smoothed"):
        assert packed["fused"][output]["position_rmse"] == pytest.approx(
            raw["fused"][output]["position_rmse"], rel=0.02
        )
