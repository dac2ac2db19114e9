"""Runs that are long enough to be smoothed a stretch at a time."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmesh import Model, Sensor, fuse
from kalmesh.estimation.core import smoother
from support.extended import extended
from support.systems import EXACT_METHODS, tracking_system

STEPS = 3000


@pytest.fixture
def dropped(monkeypatch):
    """Make the stretches short, and note how many entries have been dropped after each."""
    counts, smooth_final_steps = [], smoother.Smoother.smooth_final_steps

    def noting(self, end):
        smooth_final_steps(self, end)
        counts.append(self.dropped)

    monkeypatch.setattr(smoother, "_BATCH_BYTES", 0)
    monkeypatch.setattr(smoother, "_MIN_BATCH", 100)
    monkeypatch.setattr(smoother.Smoother, "smooth_final_steps", noting)
    return counts


def assert_smoothed(model, sensors, method="raw", expected=None):
    smoothed, expected = fuse(model, sensors, method).smoothed, expected or by_the_textbook(model, sensors)
    assert_allclose(smoothed.mean, expected.mean, rtol=1e-11, atol=1e-8)
    assert_allclose(smoothed.covariance, expected.covariance, rtol=1e-9, atol=1e-12)
    return smoothed


def by_the_textbook(model, sensors):
    moves = [(model.transition, model.process_noise)] * (len(sensors["a"].readings) - 1)
    linear = {
        name: SimpleNamespace(
            h=each.observation.dot, noise=each.noise, readings=each.readings, gate=None, turn=[0] * len(each.noise)
        )
        for name, each in sensors.items()
    }
    return extended(moves, model.prior_mean, model.prior_covariance, linear).smoothed


@pytest.fixture(scope="module")
def tracked():
    return (system := tracking_system(STEPS, 0.1)), by_the_textbook(*system)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_stretches_join_without_a_seam(dropped, method, tracked):
    assert_smoothed(*tracked[0], method, tracked[1])
    assert method == "shares" or max(dropped) > STEPS / 2  # shares sends the terms, so it keeps them


def test_covariances_that_repeat_between_rare_gaps_still_take_one_row(dropped):
    model, sensors = tracking_system(2 * STEPS)
    sensors["a"].readings[::300] = np.nan
    table = assert_smoothed(model, sensors).compact_covariance.table
    assert len(set(dropped)) > 2
    assert len(table) < 1.5 * STEPS
    assert (np.linalg.eigvalsh(table) > 0).all()  # no unused row is left among them


def test_a_constant_state_is_never_forgotten(dropped):
    model, sensors = tracking_system(STEPS, 0.1)
    drifting = replace(model, process_noise=np.diag([0.1, 0, 0.1, 0.1]))
    smoothed = assert_smoothed(drifting, sensors)
    assert set(dropped) == {0}
    assert len(dropped) <= 3  # each try waits four times as long
    assert_allclose(smoothed.mean[:, 1], smoothed.mean[-1, 1], rtol=1e-10)


def test_a_long_outage_is_bridged_by_the_readings_after_it(dropped):
    readings = np.random.default_rng(0).normal(size=(STEPS, 1)).cumsum(axis=0)
    readings[::3] = readings[1000:2200] = np.nan
    one = np.eye(1)
    assert_smoothed(Model(one, one, np.zeros(1), one), {"a": Sensor(one, one, readings)})
    assert 0 < dropped[-2] == dropped[-1] < 1000  # a try during the outage finds no more steps final
