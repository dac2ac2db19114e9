"""The ready-made kinds, against their formulas written out."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kalmesh import Filter, InputError, Model, Sensor, fuse
from support.documents import run
from support.extended import angle, distance, extended, van_loan
from support.oracle import assert_exact

START, HERE = np.array([30.0, 40, 2, -1]), np.array([1.0, -2])
MOVING = Model(kind="constant-velocity", axes=2, process_noise=0.1, prior_mean=START, prior_covariance=1)
MOVE = van_loan(np.eye(4, k=2), np.diag([0, 0, 0.1, 0.1]), 1)
MICROPHONES = np.array([[0.0, 0, 3], [50, 0, 0], [0, 60, 1]])


def rate(x):
    return (x[:2] - HERE) @ x[2:] / distance(x, HERE)


KINDS = {
    "range-rate": (lambda x: np.array([rate(x)]), {"position": HERE}),
    "range-bearing-rate": (
        lambda x: np.array([distance(x, HERE), 180 / np.pi * angle(x, HERE), rate(x)]),
        {"position": HERE, "degrees": True},
    ),
    "time-difference": (
        lambda x: np.array([distance(x, each) - distance(x, MICROPHONES[0]) for each in MICROPHONES[1:]]) / 3,
        {"position": MICROPHONES, "speed": 3},
    ),
}


@pytest.mark.parametrize("rule", ["extended", "cubature"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_of_sensor_reads_what_its_name_says(kind, rule):
    h, keys = KINDS[kind]
    readings = np.array([h(START + k * np.array([2.1, -0.8, 0, 0])) + 0.1 * (-1) ** k for k in range(6)])
    noise = 0.2 * np.eye(readings.shape[1])
    plain = SimpleNamespace(h=h, noise=noise, readings=readings, gate=None, turn=0)
    sensor = Sensor(kind=kind, noise=noise, readings=readings + 0.5, bias=0.5, **keys)
    assert_exact(
        fuse(MOVING, {"a": sensor}, linearise=rule), extended([MOVE] * 5, START, np.eye(4), {"a": plain}, rule)
    )


@pytest.mark.parametrize("turn_rate", [0.0, 0.3, -2.0])
def test_a_constant_turn_follows_its_circle(turn_rate):
    model = Model(
        kind="constant-turn", process_noise=[0.1, 0.1, 0.01], prior_mean=[1, 2, 5, 0, turn_rate], prior_covariance=1
    )
    result = fuse(model, {"a": Sensor(reads="x", noise=1, readings=[np.nan] * 3, times=[0, 0.5, 7])})
    t = np.array([0, 0.5, 7])
    moved = 5 * t * np.sinc(turn_rate * t / 2 / np.pi) * np.exp(0.5j * turn_rate * t)  # the chord
    assert result.states == ("x", "y", "vx", "vy", "turn_rate")
    assert_allclose(result.filtered.mean[:, :2] @ [1, 1j], 1 + 2j + moved, rtol=1e-9)


def at(latitude, longitude):
    return Model(
        kind="random-walk",
        axes=2,
        process_noise=1e12,
        prior_mean=0,
        prior_covariance=1e12,
        origin=[latitude, longitude],
    )


def test_fixes_become_metres_and_results_have_degrees_again(tmp_path):
    """At 45 degrees, WGS 84 has 111,131.78 m to a degree of latitude, and 78,846.84 m to one of longitude."""
    fixes = pd.DataFrame({"lon": [179.9999, -179.9999, 180, 3], "lat": [45, 45, 45.0001, np.nan]})
    result = fuse(at(45, 180), {"gps": Sensor(kind="lat-lon", noise=1e-6, readings=fixes)}, "smoother-distributed")
    assert_allclose(result.filtered.mean[:3], [[-7.884684, 0], [7.884684, 0], [0, 11.113178]], atol=1e-5)
    assert_allclose(result.lat_lon("filtered")[:2], [[45, 179.9999], [45, -179.9999]], atol=1e-11, rtol=0)
    result.save(tmp_path)
    table = pd.read_csv(tmp_path / "filtered.csv")
    assert list(table) == ["time", "x", "y", "x_std", "y_std", "latitude", "longitude"]
    assert_allclose(table["latitude"], [45, 45, 45.0001, 45.0001], atol=1e-11, rtol=0)
    assert_allclose(np.load(tmp_path / "estimates.npz")["filtered_lat_lon"], table[["latitude", "longitude"]])
    assert "The track in the plane" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("origin", [(0, 0), (-33.9, 151.2), (89.5, 10)])
def test_degrees_come_back_from_hundreds_of_kilometres_away(origin):
    fix = [[origin[0] - 2.5, origin[1] + 2]]
    result = fuse(at(*origin), {"gps": Sensor(kind="lat-lon", noise=1e-6, readings=fix)})
    assert_allclose(result.lat_lon(), fix, atol=1e-10, rtol=0)


def test_a_fix_that_cannot_be_meant_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has a fix at latitude 0 and longitude 0, over 500 km .* give NaN"):
        fuse(at(51, 13), {"gps": Sensor(kind="lat-lon", noise=1, readings=[[51, 13], [0, 0]])})
    (tmp_path / "gps.csv").write_text("gps_lon,gps_lat\n45.1,45.2\n")
    document = {
        "model": {"kind": "random-walk", "axes": 2, "process_noise": 1, "prior": {"mean": 0, "covariance": 1}},
        "sensors": {"gps": {"kind": "lat-lon", "noise": 1, "data": {"file": "gps.csv"}}},
    }
    with pytest.raises(InputError, match=r"sensors\.gps needs model\.origin"):
        run(tmp_path, document)
    document["model"]["origin"] = [45, 45]
    with pytest.raises(InputError, match="seem to be latitude, longitude in another order"):
        run(tmp_path, document)


@pytest.mark.parametrize(
    ("axes", "reads", "north"),
    [
        (["north", "east", "down"], None, "north"),
        (["northing", "easting"], None, "northing"),
        (["y", "x"], None, "y"),
        (["east", "north"], ["north", "east"], "north"),
        (["x", "y"], ["y", "x"], "x"),
    ],
)
def test_a_fix_to_the_north_moves_the_state_that_is_named_so(axes, reads, north):
    gps = Sensor(kind="lat-lon", reads=reads, noise=1e-6, readings=[[45.0001, 7]])
    result = fuse(replace(at(45, 7), axes=axes), {"gps": gps})
    assert_allclose(result.filtered.mean[0], [11.113178 * (axis == north) for axis in axes], atol=1e-5)
    assert_allclose(result.lat_lon(), [[45.0001, 7]], atol=1e-10, rtol=0)


def from_a_file(folder, text, **data):
    (folder / "gps.csv").write_text(text)
    model = {"kind": "random-walk", "axes": 2, "process_noise": 1, "prior": {"mean": 0, "covariance": 1e12}}
    gps = {"kind": "lat-lon", "data": {"file": "gps.csv", **data}} | ({} if data else {"noise": 1e-6})
    return run(folder, {"model": model | {"origin": [45, 7]}, "sensors": {"gps": gps}})


@pytest.mark.parametrize("names", ["sd_east,sd_north", "sde,sdn", "cov_ee,cov_en,cov_nn"])
def test_the_errors_of_a_fix_go_by_their_compass_names(tmp_path, names):
    key, cells = ("covariance", "1,0,25") if "cov" in names else ("std", "1,5")
    result = from_a_file(tmp_path, f"lat,lon,{names}\n45,7,{cells}\n", **{key: names.split(",")})
    assert_allclose(result.filtered.std, [[1, 5]])


def test_errors_of_a_fix_in_x_and_y_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"\(epx, epy\) is taken north first"):
        from_a_file(tmp_path, "lat,lon,epx,epy\n45,7,1,5\n", std=["epx", "epy"])


@pytest.mark.parametrize(
    "errors", [{"noise": {"east": 1, "north": 25}}, {"std": pd.DataFrame({"std_east": [1], "std_north": [5]})}]
)
def test_compass_labels_serve_in_python_too(errors):
    result = fuse(at(45, 7), {"gps": Sensor(kind="lat-lon", readings=[[45, 7]], **errors)})
    assert_allclose(result.filtered.std, [[1, 5]])


@pytest.mark.parametrize(
    "text",
    ["lon,lat,alt\n7,45.0001,300\n", "Long (deg),Lat (deg)\n7,45.0001\n", '{"lng": 7, "lat": 45.0001, "n": 9}\n'],
)
def test_the_short_names_of_a_fix_are_found(tmp_path, text):
    assert_allclose(from_a_file(tmp_path, text).filtered.mean, [[0, 11.113178]], atol=1e-5)


def test_a_step_takes_the_short_names_too():
    tracker = Filter(at(45, 7), {"gps": Sensor(kind="lat-lon", noise=1e-6)})
    assert_allclose(tracker.step({"gps": {"lon": 7, "lat": 45.0001}}).mean, [0, 11.113178], atol=1e-5)
