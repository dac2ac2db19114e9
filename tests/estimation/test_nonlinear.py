"""Nonlinear models against textbook filters and smoothers."""

import math
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from kalmesh import InputError, Model, Sensor, fuse
from support.extended import extended, short_way
from support.oracle import assert_exact, condition, relative_error
from support.vehicle import PLAIN, move, optimum, vehicle

RULES = ["extended", "unscented", "cubature"]
OUTPUTS = ["filtered", "predicted", "smoothed"]
UNIT = {"process_noise": 1, "prior_mean": 0, "prior_covariance": 1}


def plain_sensor(h, noise, readings, turn=0):
    readings = np.reshape(readings, (len(readings), -1))
    return SimpleNamespace(h=h, noise=np.atleast_2d(noise), readings=readings, gate=None, turn=turn)


@pytest.mark.parametrize("method", ["raw", "information"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(4))
def test_each_linearisation_equals_the_textbook(seed, rule, method):
    world = vehicle(seed, irregular=seed % 2 == 1)
    result = fuse(world.model, world.sensors, method, linearise=rule, outputs=OUTPUTS, round=7 if seed > 1 else None)
    assert_exact(result, expected := optimum(world, rule), OUTPUTS)
    assert result.rejected["radar"].tolist() == expected.rejected["radar"] != []


def test_lossless_compression_a_lag_and_a_forecast_go_through_the_same_filter():
    world = vehicle(0)
    result = fuse(world.model, world.sensors, "compressed", loss=0, lag=3, forecast=2)
    for k in (0, 11, 20):
        plain = {name: SimpleNamespace(**vars(each)) for name, each in world.plain.items()}
        shorter = optimum(SimpleNamespace(times=world.times[: k + 4], plain=plain))
        assert_allclose(result.smoothed.mean[k], shorter.smoothed.mean[k], rtol=1e-9)
    ahead = move(move(optimum(world).filtered.mean[-1], 29, 1), 30, 1)
    assert_allclose(short_way(result.filtered.mean[-1] - ahead, [0, 0, 2 * np.pi, 0]), 0, atol=1e-9)


@pytest.mark.parametrize(("rule", "tolerance"), [("extended", 1e-6), ("unscented", 1e-9)])
@pytest.mark.parametrize(("method", "transport"), [("raw", "memory"), ("information", "tcp")])
def test_python_functions_serve_in_place_of_formulas(method, transport, rule, tolerance):
    """Only the extended filter has derivatives, which are numerical here."""
    world = vehicle(0)
    model = replace(world.model, next=move, constants=None, states=list(world.model.next))
    sensors = world.sensors | {
        "radar": replace(world.sensors["radar"], measures=PLAIN["radar"][0], angles={"reading 2": "radians"}),
        "doppler": replace(world.sensors["doppler"], measures=lambda x, t, gain=1: gain * x[3] * math.cos(x[2])),
    }
    assert (
        relative_error(fuse(model, sensors, method, linearise=rule, transport=transport), optimum(world, rule))
        < tolerance
    )


def test_a_jacobian_that_is_given_is_used():
    readings = [0.5, 0.7, np.nan, 0.2]
    model = Model(next=lambda x: np.sin(x), jacobian=lambda x: np.cos(x), **UNIT)
    sensor = Sensor(measures=lambda x: x**3 + x, jacobian=lambda x: 3 * x**2 + 1, noise=1, readings=readings)
    expected = extended([(np.sin, 1)] * 3, np.zeros(1), np.eye(1), {"a": plain_sensor(lambda x: x**3 + x, 1, readings)})
    assert relative_error(fuse(model, {"a": sensor}), expected) < 1e-14


@pytest.mark.parametrize("rule", RULES)
def test_linear_rates_equal_exact_discretisation(rule):
    """The input changes within the steps, on a clock of its own."""
    times, readings = np.array([0, 0.3, 2.3, 2.4, 9]), [1.0, 0.5, np.nan, -1, 0.3]
    push, when = np.array([0.0, 2, -1, 0.5, 0]), np.array([0, 0.1, 1, 2.35, 8])
    common = {"states": ["x", "v"], "process_noise": [0.1, 0.5], "prior_mean": [1, 0], "prior_covariance": 2}
    sensors = {"a": Sensor(reads="x", noise=0.1, readings=readings, times=times)}
    linear = Model(drift=[[0, 1], [-4, -0.3]], input=np.column_stack([0 * push, push]), input_times=when, **common)
    formulas = Model(rates={"x": "v", "v": "-4 * x - 0.3 * v + push"}, input={"push": push}, input_times=when, **common)
    assert_exact(fuse(formulas, sensors, linearise=rule), fuse(linear, sensors, "raw"))


@pytest.mark.parametrize("rule", RULES)
def test_rates_are_integrated_with_their_noise(rule):
    times, readings, density = np.array([0, 0.05, 0.6, 0.7, 2.5]), [1.0, 0.9, 0.1, -0.4, 0.6], np.diag([0, 0.01])

    def flow(x, start, stop, noise=False):
        def rates(t, y):
            A, Q = np.array([[0, 1], [-9.81 * np.cos(y[0]), 0]]), y[2:].reshape(2, 2)
            return [y[1], np.cos(t) - 9.81 * np.sin(y[0]), *(A @ Q + Q @ A.T + density).ravel()]

        end = solve_ivp(rates, (start, stop), [*x, 0, 0, 0, 0], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
        return end[2:].reshape(2, 2) if noise else end[:2]

    spans = list(pairwise(times))
    moves = [(lambda x, s=s: flow(x, *s), lambda x, s=s: flow(x, *s, noise=True)) for s in spans]
    sensor = plain_sensor(lambda x: np.sin(x[:1]), 0.1, readings)
    expected = extended(moves, np.array([1.5, 0]), 0.05 * np.eye(2), {"a": sensor}, rule)
    model = Model(
        rates={"a": "w", "w": "cos(t) - 9.81 * sin(a)"},
        process_noise=density,
        prior_mean=[1.5, 0],
        prior_covariance=0.05,
    )
    result = fuse(model, {"a": Sensor(measures="sin(a)", noise=0.1, readings=readings, times=times)}, linearise=rule)
    assert_exact(result, expected)


def test_inputs_reach_the_motion_and_the_sensors_by_name():
    frame = pd.DataFrame({"gain": [1.0, 2, 3], "push": [0.5, -1, 0]})
    model, readings = Model(next={"x": "x + push"}, input=frame, **UNIT), [1.0, 2, 3]
    result = fuse(model, {"a": Sensor(measures="gain * x", noise=1, readings=readings)})
    linear = Model(np.eye(1), np.eye(1), np.zeros(1), np.eye(1), input=frame[["push"]].to_numpy())
    assert_exact(
        result, condition(linear, {"a": Sensor(frame[["gain"]].to_numpy()[:, None], np.eye(1), np.array(readings))})
    )
    with pytest.warns(UserWarning, match="The input gain is not used"):
        fuse(model, {"a": Sensor(reads="x", noise=1, readings=readings)})


@pytest.mark.parametrize("method", ["raw", "information"])
@pytest.mark.parametrize("rule", RULES)
def test_a_formula_takes_a_known_bias_and_one_to_estimate(rule, method):
    model, a, b = Model(next={"x": "x / 2"}, **UNIT), np.array([1.0, 2, 0.5, 1]), np.array([7.0, 9, 6, 8])
    sensors = {
        "a": Sensor(measures="x", noise=1, readings=a + 10, bias=10),
        "b": Sensor(measures="2 * x", std=[1, 2, 1, 3], readings=b, bias="estimate"),
    }
    linear = {"a": Sensor(1, 1, a), "b": replace(sensors["b"], measures=None, observation=2)}
    ours, right = fuse(model, sensors, method, linearise=rule), fuse(Model(0.5, **UNIT), linear, "raw")
    assert_exact(ours, right)


def test_an_indefinite_error_is_taken_about_the_middle_point():
    """With x of 6 standard normals, sum(x^2) is 3 at each point. Its usual variance, 6 * 3 - 6^2, would be negative."""
    names = list("abcdef")
    model = Model(next=dict.fromkeys(names, " + ".join(f"{name}^2" for name in names)), **UNIT)
    sensors = {"s": Sensor(reads="a", noise=1, readings=[np.nan, np.nan])}
    result = fuse(model, sensors, linearise="unscented").filtered
    assert_allclose(result.mean[1], 6)
    assert_allclose(result.covariance[1], 6 * 3 + np.eye(6))


@pytest.mark.parametrize("rule", RULES)
def test_a_state_that_is_certain_has_no_points(rule):
    given = {"process_noise": [1, 0], "prior_mean": [0, 2], "prior_covariance": [1, 0]}
    sensors = {"a": Sensor(reads="x", noise=1, readings=[1.0, 5, 9])}
    result = fuse(Model(next={"x": "x + c^2", "c": "c"}, **given), sensors, linearise=rule)
    assert_exact(result, fuse(Model(np.eye(2), input=[4, 0], states=["x", "c"], **given), sensors, "raw"))


@pytest.mark.parametrize("method", ["raw", "information"])
@pytest.mark.parametrize(
    ("motion", "measures", "rule", "words"),
    [
        ("x - 2", "log(x)", "extended", r"At step 2 \(2\), sensors.a.measures gives NaN for y where x = -1"),
        ("x - 1.5", "sqrt(abs(x))", "extended", r"At step 2 \(2\), sensors.a.measures has no slope for y where x = 0"),
        (
            "x",
            "sqrt(x - 2)",
            "unscented",
            r"At step 2 \(2\), sensors.a.measures gives NaN for y at the sigma point x = ",
        ),
        ("1 / (x - 3)", "x", "extended", r"At step 1 \(1\), model.next gives inf for x where x = 3"),
        ("max(sqrt(-x), 0)", "x", "extended", r"At step 1 \(1\), model.next gives NaN for x"),
        ("x^90", "x^2", "extended", r"At step 2 \(2\), model.next gives inf for x where x = 8.7\d*e\+42"),
    ],
)
def test_a_formula_without_a_value_is_reported_with_its_step(method, motion, measures, rule, words):
    model = Model(next={"x": motion}, process_noise=1, prior_mean=3, prior_covariance=1)
    with pytest.raises(InputError, match=words):
        fuse(
            model,
            {"a": Sensor(measures={"y": measures}, noise=1, readings=[np.nan, np.nan, 1])},
            method,
            linearise=rule,
        )


def test_a_reading_that_is_missing_needs_no_value():
    sensor = Sensor(measures={"p": "x", "q": "log(x - 100)"}, noise=1, readings=[[1, np.nan]])
    for rule in RULES:
        assert_allclose(fuse(Model(1, states=["x"], **UNIT), {"a": sensor}, linearise=rule).filtered.mean, [[0.5]])


def test_rates_that_blow_up_are_reported():
    model = Model(rates={"x": "x^2"}, process_noise=0, prior_mean=1, prior_covariance=1)
    with pytest.raises(InputError, match=r"At step 1 \(2\), model.rates cannot be integrated for x, from x = 1"):
        fuse(model, {"a": Sensor(reads="x", noise=1, readings=[1, 1], times=[0, 2])})


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (
            lambda x: math.sqrt(x[0] - 5),
            r"At step 0 \(0\), sensors.a.measures raised ValueError: math domain error, where",
        ),
        (lambda x: [1, 2], r"sensors.a.measures returned shape \(2,\), but should give \(1,\)"),
        (lambda x: None, "sensors.a.measures returned None, but should give real numbers"),
        (lambda x, t, dt: x, r"sensors.a.measures should be a function of \(x, t\)"),
        (["x0"], "sensors.a.measures should map names to formulas, or be a function"),
    ],
)
def test_a_faulty_function_is_named(function, words):
    with pytest.raises(InputError, match=words):
        fuse(Model(1, **UNIT), {"a": Sensor(measures=function, noise=1, readings=[1])})


@pytest.mark.parametrize(("method", "length"), [("raw", None), ("raw", 7), ("information", None), ("information", 7)])
def test_a_filter_that_has_diverged_is_reported_with_the_step_and_the_sensor(method, length):
    model = Model(next={"x": "x"}, process_noise=1e-9, prior_mean=1, prior_covariance=1e-6)
    steps = np.arange(90)
    wild = np.where(steps % 2, np.nan, np.where((steps >= 40) | ((steps > 2) & (steps < 30)), 5.0, 1.0))
    sensors = {
        "good": Sensor(measures="x^2", noise=1, readings=np.ones(90)),
        "wild": Sensor(measures="x^3", noise=0.01, readings=wild),
    }
    with pytest.warns(UserWarning, match="From step 40, 20 rows on end of wild"):
        summary = fuse(model, sensors, method, round=length).summary
    assert summary["diverged"] == {"wild": 40}
    assert summary["notes"][0].startswith("From step 40 (40), 20 rows on end of wild lie over 10 standard deviations")


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (
            {"prior_covariance": np.inf},
            {"linearise": "cubature"},
            "has a variance of .inf, where cubature has no points",
        ),
        ({}, {"method": "shares"}, "shares cannot take a nonlinear motion. Use raw or compressed or information"),
        ({}, {"method": "raw", "outputs": ["noise"]}, "cannot give the output noise of a nonlinear motion"),
        ({"process_noise": "t - 1.5"}, {}, r"not positive semidefinite.* That is for the step from 0"),
        ({"process_noise": "x"}, {}, "A noise may use only the constants, t and dt"),
        ({"input": [1.0]}, {}, "model.input should be a frame or a mapping of columns"),
        ({"jacobian": np.cos}, {}, "model.jacobian goes with a Python function"),
        ({"states": ["x", "v"]}, {}, "has no formula for the state v. If it only drifts, write `v: v`"),
        ({"constants": {"x": 1}}, {}, "model.constants has the name x, which is taken"),
    ],
)
def test_what_cannot_be_right_is_refused(model, settings, words):
    with pytest.raises(InputError, match=words):
        fuse(
            Model(**{"next": {"x": "sin(x)"}} | UNIT | model),
            {"a": Sensor(reads="x", noise=1, readings=[1, 2])},
            **settings,
        )


def test_a_motion_that_ignores_irregular_times_is_refused():
    with pytest.raises(InputError, match=r"model\.next never uses dt"):
        fuse(
            Model(next={"x": "x / 2"}, **UNIT), {"a": Sensor(reads="x", noise=1, readings=[1, 2, 3], times=[0, 0.3, 1])}
        )


def test_dates_give_t_and_dt_in_the_unit_of_time():
    times = pd.to_datetime(["1970-01-02 00:00", "1970-01-02 06:00", "1970-01-02 06:30"])
    model = Model(next={"t_then": "t", "length": "dt"}, time_unit="1h", **UNIT)
    result = fuse(model, {"a": Sensor(reads="length", noise=1, readings=[0, np.nan, np.nan], times=times)})
    assert_allclose(result.filtered.mean[1:], [[24, 6], [30, 0.5]])
