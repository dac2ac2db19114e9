"""Every exact method against the oracle, on seeded random systems."""

from dataclasses import replace

import numpy as np
import pytest

import kalmesh
from support.oracle import assert_exact, condition, oracle_for
from support.systems import EXACT_METHODS, TWO_TIER, random_system, simulate, tracking_system


@pytest.mark.parametrize("seed", range(40))
def test_every_method_equals_the_oracle_in_memory(seed):
    model, sensors = random_system(seed, most_steps=9)
    expected = oracle_for(model, sensors)
    for method in EXACT_METHODS:
        assert_exact(kalmesh.fuse(model, sensors, method, covariances=["send", "derive"][seed % 2]), expected)


@pytest.mark.parametrize(("seed", "method"), list(enumerate(EXACT_METHODS * 2, start=100)))
def test_every_method_equals_the_oracle_over_tcp(method, seed):
    model, sensors = random_system(seed, most_steps=8)
    assert_exact(kalmesh.fuse(model, sensors, method, transport="tcp"), oracle_for(model, sensors))


@pytest.mark.parametrize("outputs", [["filtered"], ["smoothed"], ["filtered", "smoothed"]], ids="+".join)
@pytest.mark.parametrize("covariances", ["send", "derive"])
@pytest.mark.parametrize("form", ["paper", "inverse-free"])
def test_reporting_rarely_is_exact_at_the_reported_steps(form, covariances, outputs):
    model, sensors = tracking_system(11, gaps=0.2, velocity_only=True)
    model = replace(model, input=[0.1, 0, -0.2, 0.3])
    if form == "inverse-free":
        model = replace(model, transition=model.transition * [1, 1, 1, 0])
    expected = condition(model, sensors)
    for method in EXACT_METHODS:
        result = kalmesh.fuse(model, sensors, method, outputs=outputs, covariances=covariances, report_every=4)
        assert result.step.tolist() == [3, 7, 10]
        assert list(result.estimates) == outputs
        assert result.summary.get("form") == (form if method in TWO_TIER else None)
        assert_exact(result, expected, outputs, steps=[3, 7, 10])


@pytest.mark.parametrize("seed", range(8))
def test_likelihood_and_nis_equal_the_oracle(seed):
    model, sensors = random_system(seed, most_steps=8, most_nodes=3, exact_sensors=False)
    sensors["twin"] = replace(sensors["s0"], readings=sensors["s0"].readings + 0.3)  # pooled with s0
    summary, expected = kalmesh.fuse(model, sensors, "shares").summary, condition(model, sensors)
    assert summary["log_likelihood"] == pytest.approx(expected.log_likelihood, rel=1e-9)
    assert (summary["mean_nis"] or 0) == pytest.approx(expected.mean_nis, rel=1e-9)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_gains_that_have_settled_wake_up_at_a_gap(method):
    model = kalmesh.Model([[0.5]], [[1.0]], [0.0], [[1.0]])
    sensors = {name: kalmesh.Sensor([[1.0]], [[0.5]], None) for name in "ab"}
    sensors = simulate(model, sensors, 190, np.random.default_rng(1))
    sensors["a"].readings[[110, 189]] = np.nan
    result = kalmesh.fuse(model, sensors, method)
    assert len(result.smoothed.compact_covariance.table) < 190
    assert_exact(result, condition(model, sensors))


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_decaying_mode_without_noise_is_smoothed_exactly(method):
    # The textbook smoother multiplies rounding errors by 1 / 0.3 at each step back.
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    model = kalmesh.Model(turn @ np.diag([1, 0.3]) @ turn.T, np.zeros((2, 2)), [1, 2], np.eye(2), input=[1, -1])
    sensors = {"a": kalmesh.Sensor([[1, 0.0]], [[1.0]], None), "b": kalmesh.Sensor(np.eye(2), np.eye(2), None)}
    sensors = simulate(model, sensors, 50, np.random.default_rng(2))
    assert_exact(kalmesh.fuse(model, sensors, method), condition(model, sensors))


@pytest.fixture(scope="module")
def long_run():
    model, sensors = tracking_system(100_000, gaps=0.05, velocity_only=True)

    def window(steps):
        # A stable filter forgets: 40 steps away, the rest of the run weighs less than 1e-13.
        part = {name: replace(each, readings=each.readings[steps]) for name, each in sensors.items()}
        start = np.kron(np.nanmean(part["a"].readings[:3], axis=0), [1, 0])
        return condition(replace(model, prior_mean=start, prior_covariance=np.eye(4) * 1e4), part)

    start = {name: replace(each, readings=each.readings[:90]) for name, each in sensors.items()}
    return model, sensors, condition(model, start), window(slice(-90, None))


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_hundred_thousand_steps_do_not_drift(method, long_run):
    model, sensors, start, end = long_run
    result = kalmesh.fuse(model, sensors, method)
    for output in ("filtered", "smoothed"):
        ours = getattr(result, output)
        for expected, steps in ((getattr(start, output), slice(3)), (getattr(end, output), slice(-3, None))):
            scale = np.abs(expected.mean).max()
            np.testing.assert_allclose(ours.mean[steps], expected.mean[steps], rtol=0, atol=1e-10 * scale)
            np.testing.assert_allclose(ours.covariance[steps], expected.covariance[steps], rtol=0, atol=1e-10)
