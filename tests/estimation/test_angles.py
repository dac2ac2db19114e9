"""Angles wrap wherever they are subtracted or averaged."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmesh import InputError, Model, Sensor, fuse
from support.documents import run
from support.live import LiveRun

NORTH = Model(1, 1, 358, 1, states=["heading"], angles={"heading": "degrees"})
READINGS, SMOOTHED = [358.0, 359, 1, 2], [358.4412, 359.3235, 0.5294, 1.2647]


@pytest.mark.parametrize("method", ["raw", "information"])
@pytest.mark.parametrize("rule", ["extended", "unscented"])
@pytest.mark.parametrize(
    "how",
    [
        {"reads": "heading"},
        {"observation": 1},
        {"measures": "heading"},
        {"measures": lambda x: x % 360, "angles": "degrees"},
    ],
)
def test_a_heading_that_crosses_north(how, rule, method):
    result = fuse(NORTH, {"a": Sensor(noise=1, readings=READINGS, **how)}, method, linearise=rule)
    assert_allclose(result.smoothed.mean[:, 0], SMOOTHED, atol=5e-5)


def test_it_crosses_north_live_too():
    live = LiveRun(NORTH, {"a": Sensor(1, 1, READINGS)}, "raw")
    live.finish()
    assert_allclose(live.sink.smoothed.mean[:, 0], SMOOTHED, atol=5e-5)


@pytest.mark.parametrize("how", [{"measures": "heading * pi / 180"}, {"observation": np.pi / 180}])
def test_a_reading_in_the_other_unit_is_an_angle_too(how):
    sensor = Sensor(noise=np.radians(1) ** 2, readings=np.radians(READINGS), **how)
    assert_allclose(fuse(NORTH, {"a": sensor}).smoothed.mean[:, 0], SMOOTHED, atol=5e-5)


def test_radians_lie_within_half_a_turn_of_zero():
    model = Model(1, 1, 3, 1, states=["a"], angles={"a": "radians"})
    assert_allclose(fuse(model, {"a": Sensor(1, 1, [-2.5])}).filtered.mean, [[0.25 - np.pi]])


def test_a_motion_may_wrap_its_own_angle_and_spread_it_over_a_turn():
    sensors = {"a": Sensor(1, 1, [np.nan, np.nan, 1, 2])}
    wide = replace(NORTH, prior_covariance=150**2)
    wrapping = replace(wide, transition=None, next=lambda x: x % 360)
    result, expected = fuse(wrapping, sensors, linearise="unscented").smoothed, fuse(wide, sensors).smoothed
    assert_allclose(result.mean, expected.mean, rtol=1e-9)
    assert_allclose(result.std, expected.std, rtol=1e-9)


def test_rows_of_one_time_are_averaged_the_short_way():
    sensor = Sensor(1, 1, [358, 357, 1, 1, 2], times=[0, 1, 1, 2, 3], duplicates="mean")
    assert_allclose(fuse(NORTH, {"a": sensor}).smoothed.mean[:, 0], SMOOTHED, atol=5e-5)
    with pytest.raises(InputError, match="reads an angle, so `duplicates` cannot be all"):
        fuse(NORTH, {"a": replace(sensor, duplicates="all")})


def test_errors_from_an_interpolated_truth_go_the_short_way(tmp_path):
    (tmp_path / "a.csv").write_text("t,heading\n0,358\n1,359\n2,1\n3,2\n")
    (tmp_path / "truth.csv").write_text("t,heading\n0,359\n3,2\n")
    document = {
        "model": {"states": ["heading"], "angles": {"heading": "degrees"}, "transition": 1, "process_noise": 1},
        "time": {"column": "t", "step": 1},
        "sensors": {"a": {"reads": "heading", "noise": 1, "data": {"file": "a.csv"}}},
        "truth": {"file": "truth.csv", "interpolate": True},
    }
    document["model"]["prior"] = {"mean": 358, "covariance": 1}
    errors = np.array([358.4412, 359.3235, 360.5294, 361.2647]) - [359, 360, 361, 362]
    summary = run(tmp_path, document, out=tmp_path / "out").summary
    assert summary["fused"]["smoothed"]["rmse"] == pytest.approx([np.sqrt(np.mean(errors**2))], abs=1e-4)


def test_methods_that_cannot_wrap_refuse():
    with pytest.raises(InputError, match=r"smoother-distributed cannot take model\.angles"):
        fuse(NORTH, {"a": Sensor(1, 1, READINGS)}, "smoother-distributed")


def test_a_named_constant_may_change_the_unit():
    compass = Sensor(measures="heading * rad", noise=np.radians(1) ** 2, readings=np.radians(READINGS))
    result = fuse(replace(NORTH, constants={"rad": np.pi / 180}), {"a": compass})
    assert_allclose(result.smoothed.mean[:, 0], SMOOTHED, atol=5e-5)


def test_a_multiple_of_an_angle_that_does_not_wrap_gets_a_warning():
    with pytest.warns(UserWarning, match=r"sensors\.a reads a multiple of an angle"):
        fuse(NORTH, {"a": Sensor(measures="0.01745 * heading", noise=1, readings=[6.2])})
