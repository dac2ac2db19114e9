"""Published and independently computed figures, on a pendulum, a lidar with a radar, a car and a robot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kalmesh import Model, Sensor, fuse
from support.commands import shared_data
from support.documents import run


def rmse(result, truth, rows=slice(None)):
    return [
        np.sqrt(np.mean((each.mean[rows, : truth.shape[1]] - truth) ** 2, axis=0))
        for each in (result.filtered, result.smoothed)
    ]


@pytest.mark.parametrize("method", ["raw", "information"])
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("extended", [0.1683085906, 0.0574462025]),
        ("unscented", [0.0952439213, 0.0366175554]),
        ("cubature", [0.1141966031, 0.0406462423]),
    ],
)
def test_the_pendulum_of_sarkka_and_svensson(rule, expected, method):
    table = pd.read_csv(shared_data("pendulum") / "pendulum.csv")
    model = Model(
        next={"angle": "angle + dt * rate", "rate": "rate - dt * 9.81 * sin(angle)"},
        process_noise=[["0.01 * dt^3 / 3", "0.01 * dt^2 / 2"], ["0.01 * dt^2 / 2", "0.01 * dt"]],
        prior_mean=0,
        prior_covariance=1,
    )
    bob = Sensor(measures="sin(angle)", noise=0.1, readings=[np.nan, *table["y"]])  # the prior holds one step before
    result = fuse(model, {"bob": bob}, method, step=0.01, linearise=rule)
    assert_allclose(np.ravel(rmse(result, table[["angle"]].to_numpy(), slice(1, None))), expected, atol=5e-11, rtol=0)


def test_a_lidar_and_a_radar_in_one_ragged_file(tmp_path):
    file = shared_data("lidar-radar") / "obj_pose-laser-radar-synthetic-input.txt"

    def data(mark, columns):
        time = {"column": columns[-1] + 1, "format": "unix_us"}
        return {"file": str(file), "header": False, "where": {"1": mark}, "columns": columns, "time": time}

    document = {
        "model": {"kind": "constant-velocity", "axes": 2, "process_noise": 1},
        "time": {"column": 4, "step": "50ms"},
        "sensors": {
            "lidar": {"reads": ["x", "y"], "noise": 0.0225, "data": data("L", [2, 3])},
            "radar": {"kind": "range-bearing-rate", "position": [0, 0], "noise": [0.09, 0.0009, 0.09]},
        },
    }
    document["model"]["prior"] = {"mean": [0.5, 0.5, 5, 0], "covariance": 1}
    document["sensors"]["radar"]["data"] = data("R", [2, 3, 4])
    truth = np.array([line.split()[-6:-2] for line in file.read_text().splitlines()], float)
    expected = [[0.088360, 0.083066, 0.289316, 0.364551], [0.043983, 0.057821, 0.121904, 0.132426]]
    assert_allclose(rmse(run(tmp_path, document), truth), expected, atol=5e-7, rtol=0)


def test_a_car_is_carried_through_stretches_without_fixes():
    table = pd.read_csv(shared_data("car") / "2014-03-26-000-Data.csv")
    times, fixes = (table["millis"] - table["millis"][0]).to_numpy() / 1000, table[["latitude", "longitude"]].to_numpy()
    is_new = np.append(True, (np.diff(fixes, axis=0) != 0).any(axis=1))
    hidden = is_new & (times % 30 >= 20)
    common = {"origin": fixes[0], "prior_mean": 0}
    still = Model(kind="random-walk", axes=2, process_noise=1e9, prior_covariance=1, **common)
    metres = fuse(still, {"gps": Sensor(kind="lat-lon", noise=1e-9, readings=fixes)}, "raw").filtered.mean
    assert (is_new.sum(), hidden.sum()) == (2117, 701)
    assert_allclose(metres[5000], [587.736411, 174.471930], atol=5e-7, rtol=0)

    sensors = {
        "gps": Sensor(
            kind="lat-lon", noise=1, readings=np.where((is_new & ~hidden)[:, None], fixes, np.nan), times=times
        ),
        "wheels": Sensor(
            measures="3.6 * speed", noise=0.25 * 3.6**2, readings=table["speed"].where(is_new), times=times
        ),
        "gyro": Sensor(reads="turn", noise=1e-3, readings=np.radians(table["yawrate"].to_numpy()), times=times),
    }
    moving = {
        "x": "x + dt * speed * cos(heading)",
        "y": "y + dt * speed * sin(heading)",
        "heading": "heading + dt * turn",
    }
    car = Model(
        next=moving | {"speed": "speed", "turn": "turn"},
        angles={"heading": "radians"},
        process_noise=["dt", "dt", "1e-4 * dt", "dt", "0.1 * dt"],
        prior_covariance=[1, 1, 1, 1, 0.1],
        **common | {"prior_mean": [0, 0, 2.2, 0, 0]},
    )
    straight = Model(kind="constant-velocity", axes=2, process_noise=1, prior_covariance=1, **common)
    cases = [(car, sensors, [6.9908, 2.9873]), (straight, {"gps": sensors["gps"]}, [26.1858, 3.5925])]
    for model, used, expected in cases:
        errors = rmse(fuse(model, used, "raw"), metres[hidden], hidden)
        assert_allclose(np.linalg.norm(errors, axis=1), expected, atol=5e-5, rtol=0)


def labyrinth(tmp_path, feedback):
    folder = shared_data("uwb-labyrinth")
    anchors = {"105": [-0.02, -0.01], "107": [-0.02, 2.365], "108": [2.385, 2.36], "109": [2.385, -0.005]}
    ranges = {"kind": "range", "bias": 0.12, "noise": 0.012}
    document = {
        "model": {"kind": "constant-velocity", "axes": 2, "process_noise": 0.05},
        "time": {"column": "t_s"},
        "truth": {"file": f"{folder}/truth.csv", "columns": ["x_m", "y_m"], "states": ["x", "y"]},
        "sensors": {
            n: ranges | {"position": at, "data": {"file": f"{folder}/anchor{n}.csv"}} for n, at in anchors.items()
        },
    }
    document["model"]["prior"] = {"mean": [1.2, 1.2, 0, 0], "covariance": [1, 1, 0.1, 0.1]}
    return run(tmp_path, document, "information", feedback=feedback).summary


def test_four_anchors_send_information(tmp_path):
    summary = labyrinth(tmp_path, feedback=True)
    assert round(summary["fused"]["filtered"]["position_rmse"], 3) == 0.150
    assert summary["distance_from_optimum"]["mean"] < 1e-9


def test_without_feedback_one_range_cannot_track_and_the_summary_says_so(tmp_path):
    """The figure is chaotic: a textbook filter gives 2.8 to 3.3 m as the prior moves by a rounding error."""
    summary = labyrinth(tmp_path, feedback=False)
    assert 2.5 < summary["fused"]["filtered"]["position_rmse"] < 3.6
    assert any("Set fusion.feedback to true" in note for note in summary["notes"])
