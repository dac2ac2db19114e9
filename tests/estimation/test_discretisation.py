"""Models in continuous time, at regular and irregular times, and readings with their own deviations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError, Model, Sensor
from kalmesh.api.conversion import scenario_of
from kalmesh.estimation.models.discretisation import discretise
from kalmesh.loader import load_scenario
from kalmesh.methods import fitting_methods
from support.extended import van_loan
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_YAML, EXACT_METHODS, write_base

WALK = Model(kind="random-walk", process_noise=1, prior_mean=0, prior_covariance=1)
RATES = {
    "a": Sensor(reads="x", noise=1, readings=[1, 2, 3], times=[0, 1, 2]),
    "b": Sensor(reads="x", noise=2, readings=[2], times=[0.5]),
}
RATES_SMOOTHED = [131 / 132, 49 / 33, 61 / 33, 80 / 33]


@pytest.mark.parametrize("transport", ["memory", "tcp"])
@pytest.mark.parametrize("method", EXACT_METHODS)
def test_sensors_at_different_rates(method, transport):
    result = kalmesh.fuse(WALK, RATES, method, transport=transport)
    assert result.time.tolist() == [0, 0.5, 1, 2]
    assert_allclose(result.smoothed.mean[:, 0], RATES_SMOOTHED, rtol=1e-13)


@pytest.mark.parametrize("method", ["weighted-matrix", "weighted-diagonal", "weighted-scalar", "intersection"])
def test_weighted_methods_treat_an_interval_as_its_steps(method):
    on_a_grid = kalmesh.fuse(replace(BASE_MODEL, process_noise=0.5, states=["x"]), RATES, method, step=0.5)
    assert_allclose(kalmesh.fuse(WALK, RATES, method).smoothed.mean, on_a_grid.smoothed.mean[[0, 1, 2, 4]], rtol=1e-9)


def test_named_models_have_the_textbook_matrices():
    h = 0.3
    model = replace(WALK, kind="constant-acceleration", axes=["x", "y"], process_noise=[2, 5])
    built = scenario_of(model, {"a": Sensor(reads="vy", noise=1, readings=[1])}, step=h).model
    Q = [[h**5 / 20, h**4 / 8, h**3 / 6], [h**4 / 8, h**3 / 3, h**2 / 2], [h**3 / 6, h**2 / 2, h]]
    assert built.states == ("x", "y", "vx", "vy", "ax", "ay")
    assert_allclose(built.transition[0], np.kron([[1, h, h**2 / 2], [0, 1, h], [0, 0, 1]], np.eye(2)), rtol=1e-15)
    assert_allclose(built.process_noise[0], np.kron(Q, np.diag([2, 5])), rtol=1e-14)


def test_a_stiff_drift_is_right_over_any_interval():
    rates, h = np.array([1e4, 1e-6]), np.array([[1e-9], [1e-3], [1.0], [1e7]])
    transition, noise, hold = (np.diagonal(each, 0, 1, 2) for each in discretise(-np.diag(rates), np.eye(2), h[:, 0]))
    assert_allclose(transition, np.exp(-rates * h), rtol=1e-11, atol=1e-15)
    assert_allclose(noise, -np.expm1(-2 * rates * h) / (2 * rates), rtol=1e-12)
    assert_allclose(hold, -np.expm1(-rates * h) / rates, rtol=1e-12)


@pytest.mark.parametrize("covariances", ["send", "derive"])
@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_drift_with_an_input_matches_the_oracle(method, covariances):
    random = np.random.default_rng(0)
    A, G, u = random.normal(size=(3, 3)) - np.eye(3), random.normal(size=(3, 2)), random.normal(size=3)
    times = np.cumsum(random.choice([0.125, 0.5, 1.75], 14))
    Phi, Q = map(np.array, zip(*(van_loan(A, G @ G.T, h) for h in np.diff(times)), strict=True))
    discrete = Model(Phi, Q, np.ones(3), np.eye(3), input=(Phi - np.eye(3)) @ np.linalg.solve(A, u))
    whole = {name: Sensor(random.normal(size=(1, 3)), [[0.5]], random.normal(size=(14, 1))) for name in "ab"}
    whole["b"].readings[::2] = np.nan
    timed = {"a": replace(whole["a"], times=times)}
    timed["b"] = replace(whole["b"], readings=whole["b"].readings[1::2], times=times[1::2])
    model = Model(None, 1, 1, 1, noise_gain=G, input=u, drift=A)
    assert_exact(kalmesh.fuse(model, timed, method, covariances=covariances), condition(discrete, whole))


def test_the_fingerprint_holds_what_was_declared():
    description = scenario_of(replace(WALK, process_noise=3), RATES, step=0.5).description
    assert description["model.process_noise"] == "[[3.0]]"
    assert "model.transition" not in description


@pytest.mark.parametrize("transport", ["memory", "tcp"])
def test_a_reading_brings_its_own_deviation(tmp_path, transport):
    text = BASE_YAML.replace("    noise: [[1]]\n", "").replace("a.csv,", "a.csv, std: s,")
    path = write_base(tmp_path, text, a="y,s\n1,2\nNA,7\n3,0.5\n")
    result = kalmesh.run(path, transport=transport)
    own = Sensor([[1.0]], [[[4.0]], [[1.0]], [[0.25]]], np.array([[1], [np.nan], [3]]))
    assert_exact(result, condition(BASE_MODEL, BASE_SENSORS | {"a": own}))
    assert result.summary["alone"]["a"]["readings"] == 2
    assert fitting_methods(load_scenario(path)) == ["raw", "compressed", "information"]


def test_a_transition_is_refused_for_irregular_times(tmp_path):
    with pytest.raises(InputError, match=r"base.yaml:4: model.transition is for steps of one length"):
        load_scenario(write_base(tmp_path, BASE_YAML + "time: {column: t}\n"))


@pytest.mark.parametrize(
    ("model", "sensor", "message"),
    [
        ({"kind": "constant-speed"}, {}, "Did you mean constant-"),
        ({"drift": [[0]]}, {}, "has drift and kind"),
        ({"axes": 10**9}, {}, "1 to 500 axes"),
        ({"time_unit": "1h"}, {}, "is for times that are dates"),
        ({"kind": None, "drift": [[1e4]], "states": ["x"]}, {}, "overflows"),
        ({}, {"reads": "xx"}, "Did you mean x"),
        ({}, {"observation": [[1]]}, "either"),
        ({}, {"std": [1, 1, 1]}, "together with std"),
        ({}, {"std": [1, 0, 1], "noise": None}, "row 1"),
        ({}, {"times": [0, 1]}, "2 values for 3 rows"),
        ({}, {"times": [0, 1, 1]}, "also at"),
        ({}, {"gate": 3}, "probability"),
        ({}, {"kind": "bearing", "position": [0, 1]}, "2 to 3 states"),
        ({}, {"kind": "range", "position": 0}, "Move the prior"),
    ],
)
def test_faults_are_named(model, sensor, message):
    with pytest.raises(InputError, match=message):
        kalmesh.fuse(replace(WALK, **model), {"a": replace(RATES["a"], **sensor)})
