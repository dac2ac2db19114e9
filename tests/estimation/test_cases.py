"""Small inputs of the kinds that have tripped other estimators, with answers worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import Model, Sensor
from support.oracle import condition, relative_error
from support.systems import (
    BASE_FILTERED,
    BASE_MODEL,
    BASE_SENSORS,
    BASE_SMOOTHED,
    EXACT_METHODS,
    TWO_TIER,
    simulate,
)


# tests/central/test_exactness.py takes every method over TCP.
@pytest.fixture(params=[*((each, "memory") for each in EXACT_METHODS), ("smoother-distributed", "tcp")], ids="-".join)
def fuse(request):
    method, transport = request.param
    return lambda model, sensors: kalmesh.fuse(model, sensors, method, transport=transport)


def each_sensor(**changes):
    return {
        name: replace(sensor, **{key: change(getattr(sensor, key)) for key, change in changes.items()})
        for name, sensor in BASE_SENSORS.items()
    }


def test_the_shared_prior_counts_once(fuse):
    result = fuse(BASE_MODEL, BASE_SENSORS)
    assert_allclose(result.filtered.mean[:, 0], BASE_FILTERED, rtol=1e-13)
    assert_allclose(result.filtered.covariance[:, 0, 0], [2 / 5, 14 / 31, 90 / 197], rtol=1e-13)
    assert_allclose(result.smoothed.mean[:, 0], BASE_SMOOTHED, rtol=1e-13)
    assert_allclose(result.smoothed.covariance[:, 0, 0], np.array([62, 70, 90]) / 197, rtol=1e-13)
    assert result.summary["log_likelihood"] == pytest.approx(-10.870969, abs=1e-6)


def test_the_smoother_takes_each_move_at_its_own_step(fuse):
    model = replace(BASE_MODEL, transition=[[[2]], [[0.5]]], process_noise=[[[1]], [[3]]])
    assert_allclose(fuse(model, BASE_SENSORS).smoothed.mean[:, 0], np.array([884, 1756, 3206]) / 1117, rtol=1e-13)


def test_the_input_is_kept_on_the_way_back(fuse):
    ramp = 10 * np.arange(3)
    result = fuse(replace(BASE_MODEL, input=[10]), each_sensor(readings=lambda y: y + ramp[:, None]))
    assert_allclose(result.filtered.mean[:, 0], BASE_FILTERED + ramp, rtol=1e-13)
    assert_allclose(result.smoothed.mean[:, 0], BASE_SMOOTHED + ramp, rtol=1e-13)


def test_a_partly_missing_reading_keeps_its_other_component(fuse):
    model = Model(np.eye(2), 1, [0, 0], [[2, 1], [1, 2]])
    result = fuse(model, {"a": Sensor(np.eye(2), [[1, 0.5], [0.5, 2]], [[3, np.nan]])})
    assert_allclose(result.smoothed.mean, [[2, 1]], rtol=1e-13)
    assert_allclose(result.smoothed.covariance, np.array([[[2, 1], [1, 5]]]) / 3, rtol=1e-13)


def test_small_units_give_the_same_answer(fuse):
    model = replace(BASE_MODEL, process_noise=1e-12, prior_covariance=1e-12)
    result = fuse(model, each_sensor(readings=lambda y: y * 1e-6, noise=lambda R: np.multiply(R, 1e-12)))
    assert_allclose(result.smoothed.mean[:, 0], BASE_SMOOTHED * 1e-6, rtol=1e-13)


def test_a_wide_prior_leaves_the_variances_right(fuse):
    result = fuse(Model([[1, 1], [0, 1]], 0, [0, 0], 1e12), {"a": Sensor([[1, 0]], 1e-4, [1, 2, 3])})
    assert_allclose(result.smoothed.mean[0], [1, 1], rtol=1e-12)
    assert_allclose(np.diag(result.smoothed.covariance[0]), [1e-4 * 5 / 6, 5e-5], rtol=1e-12)


def test_an_exactly_known_state_stays_put(fuse):
    result = fuse(Model(np.eye(2), [1, 0], [0, 0], [1, 0]), each_sensor(observation=lambda _: [[1, 1]]))
    assert_allclose(result.smoothed.mean, np.column_stack([BASE_SMOOTHED, [0, 0, 0]]), rtol=1e-13)
    assert not result.smoothed.covariance[:, 1].any()


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("width", [1e6, 1e10, 1e14])
def test_a_wide_prior_in_turned_axes_is_smoothed_exactly(method, width):
    random = np.random.default_rng(4)
    model = Model(random.normal(size=(3, 3)) / 2, np.eye(3) / 10, np.zeros(3), np.eye(3))
    sensors = simulate(model, {name: Sensor(random.normal(size=(1, 3)), [[0.5]], None) for name in "ab"}, 8, random)
    model = replace(model, prior_covariance=np.eye(3) * width)
    assert relative_error(kalmesh.fuse(model, sensors, method), condition(model, sensors, digits=60)) < 1e-9


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_prior_too_wide_for_double_precision_is_refused(method):
    with pytest.raises(kalmesh.InputError, match="very wide prior"):
        kalmesh.fuse(Model([[1, 1], [0, 1]], 0, [0, 0], 1e40), {"a": Sensor([[1, 0.3]], 1e-4, [1, 2, 3])}, method)


def hidden_growth(steps):
    """A mode that grows by 5% a step. Node `blind` cannot see it, and the readings stay near zero."""
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    random = np.random.default_rng(5)
    model = Model(turn @ np.diag([1.05, 0.9]) @ turn.T, np.eye(2), [1.0, 1.0], np.eye(2))
    rows = {"sees": turn.T[:1], "blind": turn.T[1:]}
    return model, {name: Sensor(row, [[1.0]], random.normal(size=(steps, 1))) for name, row in rows.items()}


@pytest.mark.parametrize("method", TWO_TIER)
def test_a_diverging_local_filter_is_right_while_it_can_be_and_then_refused(method):
    model, sensors = hidden_growth(100)
    assert relative_error(kalmesh.fuse(model, sensors, method), condition(model, sensors)) < 1e-9
    for steps in (350, 1000):
        with pytest.raises(kalmesh.InputError, match=r"blind.*growing mode.*shares"):
            kalmesh.fuse(*hidden_growth(steps), method)


def test_shares_are_unharmed_by_a_diverging_local_filter():
    model, sensors = hidden_growth(1000)
    ours = kalmesh.fuse(model, sensors, "shares")
    end = condition(model, {name: replace(each, readings=each.readings[-60:]) for name, each in sensors.items()})
    assert_allclose(ours.filtered.mean[-1], end.filtered.mean[-1], rtol=1e-9)
    assert ours.summary["alone"]["blind"]["diverges"]


@pytest.mark.parametrize(("second", "warned"), [([1, 2, 3], False), ([1, 5, 3], True)])
def test_exact_readings_that_disagree_are_pointed_out(second, warned):
    notes = kalmesh.fuse(BASE_MODEL, {"a": Sensor(1, 0, [1, 2, 3]), "b": Sensor(1, 0, second)}).summary["notes"]
    assert any("at 1, an exact reading of b contradicts" in note for note in notes) == warned
