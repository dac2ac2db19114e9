"""The faster forms, on both sides of the tests that choose them, against the oracle and in standard deviations."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.estimation.algebra.sequence import MatrixSequence
from kalmesh.estimation.core import kalman
from kalmesh.estimation.models.dynamics import Dynamics
from support.conditioning import dense_system, error_in_standard_deviations, kinematic_system, nearly_singular_system
from support.oracle import condition
from support.systems import simulate


@pytest.fixture
def unfactored(monkeypatch):
    """For each forward pass, its steps that predicted the information, and those that predicted the covariance."""
    counts, result = [], kalman.ForwardPass.result

    def counting(self):
        counts.append((self.sweep.information_steps, self.sweep.covariance_steps))
        return result(self)

    monkeypatch.setattr(kalman.ForwardPass, "result", counting)
    return counts


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cause", ["process_noise", "reading_noise", "flatness"])
def test_no_digits_are_lost_on_either_side_of_the_switch(seed, cause, unfactored):
    for exponent in (0, 1, 2, 3, 4, 6, 8):
        model, sensors = dense_system(seed, 3 + seed, 7, units=1e6, **{cause: 10.0**-exponent})
        result, expected = kalmesh.fuse(model, sensors, "raw"), condition(model, sensors, digits=40)
        assert error_in_standard_deviations(result, expected) < 1e-11, exponent
        assert_allclose(result._outcome.fused.figures["log_likelihood"], expected.log_likelihood, rtol=1e-11)
    assert unfactored[0][0] >= 5
    assert unfactored[-1][0] == 0
    assert cause != "reading_noise" or unfactored[-1][1] == 0


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("prior", [1e-2, 1e1, 1e6])
def test_tracking_loses_no_digits_as_its_process_noise_goes_from_none_to_huge(order, prior, unfactored):
    taken = []
    for noise in (0.0, 1e-8, 1e-2, 1.0, 1e2, 1e8):
        model, sensors = kinematic_system(order, order, 10, noise, prior)
        result, expected = kalmesh.fuse(model, sensors, "raw"), condition(model, sensors, digits=40)
        taken.append(unfactored[-1][1])
        limit = 1e-11 if taken[-1] else 1e-9  # what they turn down is hard for the factor too
        assert error_in_standard_deviations(result, expected) < limit, noise
        assert_allclose(result._outcome.fused.figures["log_likelihood"], expected.log_likelihood, rtol=limit)
    assert max(taken) > 0
    assert taken[-1] == 0


@pytest.mark.parametrize("method", ["smoother-distributed", "smoother-central", "filter-distributed"])
@pytest.mark.parametrize("round", [None, 11])
def test_two_tiers_track_with_the_gains_of_the_forward_pass(method, round, unfactored):
    model, sensors = kinematic_system(0, 2, 30, 0.1)
    result = kalmesh.fuse(model, sensors, method, round=round)
    assert error_in_standard_deviations(result, condition(model, sensors)) < 1e-9
    assert result._outcome.fused.figures["form"] == "paper"
    assert max(covariance for _, covariance in unfactored) > 5


@pytest.mark.parametrize("seed", range(6))
def test_a_centre_recovers_the_readings_of_nodes_that_start_from_a_wide_prior(seed):
    random = np.random.default_rng(seed)
    model = kalmesh.Model([[1, 0.04, 0], [0, 1, 0], [0, 0, 1]], np.zeros((3, 3)), np.zeros(3), np.eye(3))
    sensors = {"a": kalmesh.Sensor(np.eye(3)[::2], np.eye(2)), "b": kalmesh.Sensor(random.normal(size=(1, 3)), [[1]])}
    sensors["c"] = kalmesh.Sensor(random.normal(size=(4, 3)), 0.2 * np.eye(4))
    sensors, model = simulate(model, sensors, 30, random, gaps=0.6), replace(model, prior_covariance=1e9 * np.eye(3))
    result = kalmesh.fuse(model, sensors, "filter-central")
    assert error_in_standard_deviations(result, condition(model, sensors, digits=40)) < 1e-9


@pytest.mark.parametrize("method", ["raw", "smoother-distributed", "smoother-central"])
@pytest.mark.parametrize("round", [None, 5])
@pytest.mark.parametrize("seed", range(3))
def test_the_forms_take_turns_within_a_run(seed, round, method, unfactored):
    noise = np.where(np.isin(np.arange(16), [4, 9, 10]), 1e-5, 1.0)
    model, sensors = dense_system(seed, 4 + seed, 16, reading_noise=noise)
    result = kalmesh.fuse(model, sensors, method, round=round)
    assert error_in_standard_deviations(result, condition(model, sensors, digits=40)) < 1e-9
    assert 0 < max(map(sum, unfactored)) < 15


@pytest.mark.parametrize("states", [5, 8, 9, 12, 13, 17, 26, 35, 50])
def test_every_shape_of_tile_is_exact(states, unfactored):
    model, sensors = dense_system(states, states, 4)
    expected = condition(model, sensors)
    for method in ("raw", "smoother-distributed"):
        assert error_in_standard_deviations(kalmesh.fuse(model, sensors, method), expected) < 1e-10
    assert unfactored[0] == (3, 0)


@pytest.mark.parametrize("size", [4, 7, 14])
@pytest.mark.parametrize("corner", [1.0, 1e-6, 1e-12, 1e-17, 0.0])
def test_a_solution_holds_where_an_inverse_without_pivoting_does_not(size, corner):
    random = np.random.default_rng(size)
    matrices, solutions = np.linalg.qr(random.normal(size=(22, size, size)))[0], random.normal(size=(22, size))
    matrices[:, 0, 0] *= corner
    found = MatrixSequence.over(22, matrices).solve(np.einsum("kij,kj->ki", matrices, solutions))
    assert_allclose(found, solutions, rtol=0, atol=1e-13)


@pytest.mark.parametrize("states", [4, 8, 16])
def test_dividing_by_a_nearly_singular_transition_costs_little_more_than_its_condition_number(states):
    for seed in range(40):
        model, _ = nearly_singular_system(seed, states, 1, 1e-6)
        Phi, G, Q = (MatrixSequence.over(1, M[None]) for M in (model.transition, np.eye(states), model.process_noise))
        dynamics = Dynamics(Phi, G, Q, np.zeros((1, states)), model.prior_mean, model.prior_covariance)
        inverse = np.linalg.solve(model.process_noise, dynamics.noise_over_transition.table[0])
        assert_allclose(model.transition.T @ inverse, np.eye(states), rtol=0, atol=16 * 2.0**-52 * 1e6)


@pytest.mark.parametrize("states", [5, 9, 13, 26, 50])
def test_every_shape_of_tile_is_exact_with_a_singular_process_noise(states, unfactored):
    model, sensors = dense_system(states, states, 5, flatness=0.0)
    assert error_in_standard_deviations(kalmesh.fuse(model, sensors, "raw"), condition(model, sensors)) < 1e-10
    assert unfactored[0][1] > 0


def textbook(model, sensors):
    """The filter and smoother as books give them, which is enough where nothing is ill-conditioned."""
    Phi, x, P, filtered, predicted = model.transition, model.prior_mean, model.prior_covariance, [], []
    rows = np.vstack([each.observation for each in sensors.values()])
    variances = np.concatenate([np.diagonal(each.noise, 0, -2, -1).ravel() for each in sensors.values()])
    for y in np.hstack([each.readings for each in sensors.values()]):
        H, R = rows[y == y], np.diag(variances[y == y])
        K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        rest = np.eye(len(x)) - K @ H
        x, P = x + K @ (y[y == y] - H @ x), rest @ P @ rest.T + K @ R @ K.T
        filtered.append((x, P))
        x, P = Phi @ x + (0 if model.input is None else model.input), Phi @ P @ Phi.T + model.process_noise
        predicted.append((x, P))
    smoothed = filtered[-1:]
    for (x, P), (xp, M) in zip(filtered[-2::-1], predicted[-2::-1], strict=True):
        A = np.linalg.solve(M, Phi @ P).T
        smoothed.append((x + A @ (smoothed[-1][0] - xp), P + A @ (smoothed[-1][1] - M) @ A.T))

    def stacked(pairs):
        return SimpleNamespace(mean=np.array([x for x, _ in pairs]), covariance=np.array([P for _, P in pairs]))

    return SimpleNamespace(filtered=stacked(filtered), smoothed=stacked(smoothed[::-1]))


@pytest.mark.parametrize("states", [6, 9, 11, 17, 24])
@pytest.mark.parametrize("noises", [{"reading_noise": 0.1}, {"process_noise": 1e-3}])
def test_no_asymmetry_grows_over_many_steps(states, noises, unfactored):
    model, sensors = dense_system(states, states, 200, **noises)
    expected = textbook(model, sensors)
    assert error_in_standard_deviations(kalmesh.fuse(model, sensors, "raw"), expected) < 1e-10
    assert sum(unfactored[0]) > 100
    assert error_in_standard_deviations(kalmesh.fuse(model, sensors), expected) < 1e-9


@pytest.mark.parametrize("states", [12, 17, 24, 33])
@pytest.mark.parametrize("seed", range(3))
def test_large_inverses_lose_no_more_than_their_condition_number(seed, states, unfactored):
    """Half of the directions are read ever more sharply, up to and past the switch."""
    random = np.random.default_rng(seed)
    transition = 0.95 * np.linalg.qr(random.normal(size=(states, states)))[0]
    model, rows = kalmesh.Model(transition, np.eye(states), np.zeros(states), np.eye(states)), states // 2
    for noise in (0.1, 0.03, 0.01, 0.003, 1e-4):
        sensor = kalmesh.Sensor(random.normal(size=(rows, states)), noise * np.eye(rows))
        sensors = simulate(model, {"a": sensor}, 20, random, gaps=0.2)
        assert error_in_standard_deviations(kalmesh.fuse(model, sensors, "raw"), textbook(model, sensors)) < 1e-10
    assert sum(unfactored[0]) >= 15
    assert sum(unfactored[-1]) == 0


@pytest.mark.parametrize("method", ["smoother-distributed", "shares"])
@pytest.mark.parametrize("input", [None, np.ones(4)])
def test_rounds_are_exact_after_the_centres_response_has_died_away(method, input):
    model, sensors = dense_system(0, 4, 1600, reading_noise=0.1)
    model = replace(model, input=input, prior_mean=np.ones(4))
    result = kalmesh.fuse(model, sensors, method, round=1000)
    assert error_in_standard_deviations(result, textbook(model, sensors)) < 1e-9
