"""What `init` makes of a user's files."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError
from kalmesh.authoring.checking import check_scenario
from kalmesh.inputs.scenario.document import read_document
from kalmesh.loader import load_scenario
from kalmesh.methods import settle_method
from support import twins
from support.commands import invoke, shared_data


def drafted(folder, *arguments, **options):
    """Return the draft, once it has passed `check`."""
    invoke("init", *(arguments or [folder]), out=folder / "new", **options)
    check_scenario(settle_method(load_scenario(folder / "new" / "scenario.yaml"), None, print))
    return read_document(folder / "new" / "scenario.yaml")[0]


def write(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


def walk(seed, steps):
    return np.cumsum(np.random.default_rng(seed).normal(size=steps))


@pytest.mark.parametrize(("twin", "wander"), [(twins.airports, False), (twins.motes, True)])
def test_a_twin_goes_from_init_to_an_honest_estimate(tmp_path, capsys, twin, wander):
    """If the reference airport wandered, one run's NEES would be mostly a single draw: the mean of that drift."""
    nees, offset_errors = twins.scores(tmp_path, twin(tmp_path, 0, 600, wander))
    assert ((nees > 0.6) & (nees < 1.6)).all()
    assert (np.abs(offset_errors) < 3).all()
    out, err = capsys.readouterr()
    assert "collapses" not in err
    assert "undetermined" not in out


def test_thermometers_that_differ_by_constants_get_their_offsets(tmp_path):
    random, level = np.random.default_rng(1), 20 + walk(0, 500) / 10
    for name, offset in {"a": 0, "b": 0.5, "c": -0.8}.items():
        write(tmp_path / f"{name}.csv", t=range(500), heat=level + offset + random.normal(0, 0.1, 500))
    truth = SimpleNamespace(states={"heat": level}, offsets={"b_bias": 0.5, "c_bias": -0.8})
    nees, offset_errors = twins.scores(tmp_path, truth)
    assert_allclose(nees, 1, atol=0.2)
    assert (np.abs(offset_errors) < 3).all()
    assert "bias: estimate" in (text := (tmp_path / "new" / "scenario-fitted.yaml").read_text())
    assert "# differs from a by about +0.5" in text
    invoke("init", tmp_path, reference="c", model="random-walk", out=tmp_path / "other")
    assert load_scenario(tmp_path / "other" / "scenario.yaml").states == ("heat", "a_bias", "b_bias")


@pytest.mark.parametrize("shift", [0, 0.4])
def test_sensors_that_agree_get_a_plain_draft(tmp_path, shift):
    random, level = np.random.default_rng(2), walk(3, 2000) / 10
    for name, start in {"a": 0, "b": round(5 * shift)}.items():
        write(tmp_path / f"{name}.csv", t=np.arange(400) + start / 5, y=level[start::5] + random.normal(size=400))
    found = drafted(tmp_path)
    assert found["model"]["kind"] == "random-walk"
    assert [set(each) for each in found["sensors"].values()] == [{"reads", "noise", "data"}] * 2


def test_only_readings_become_states_and_the_rest_is_named(tmp_path, capsys):
    k, noise = np.arange(40), walk(0, 40)
    others = {"recv_time": k * 0.5 + 0.01, "n": k + 7, "deviceId": k * 0 + 3, "Status": k % 3, "RSSI": noise - 80}
    write(tmp_path / "a.csv", t=k * 0.5, level=noise, note="ok", **others)
    write(tmp_path / "ground_truth.csv", t=k * 0.5, true_level=noise)
    (tmp_path / "LICENSE.txt").write_text("Version 2.0\n1\n2\n")
    (tmp_path / "notes.txt").write_text("nothing here\n")
    found = drafted(tmp_path)
    assert (found["model"]["axes"], list(found["sensors"])) == (["level"], ["a"])
    assert found["truth"]["columns"] == ["true_level"]
    said = capsys.readouterr().err
    reasons = ("recv_time (a second time", "n (a counter", "deviceId (an id", "Status (a label", "RSSI (signal")
    assert all(each in said for each in (*reasons, "took: level", "note (not numbers", "LICENSE.txt", "notes.txt"))


@pytest.mark.parametrize(
    ("head", "delimiter", "axes"),
    [
        ("# Roof station\n", ",", ["value2"]),
        ("# Roof station\n", " ", ["value2"]),
        ("# Pressure at the roof, March\n", ",", ["value2"]),
        ("Roof station, March\nt,p\n", ",", ["p"]),
        ("# t p\n# Logged by hand\n", " ", ["p"]),
        ("# Roof station\n# t,p\n", ",", ["p"]),
    ],
)
def test_a_title_is_no_header(tmp_path, head, delimiter, axes):
    (tmp_path / "a.csv").write_text(head + "".join(f"{k}{delimiter}{y}\n" for k, y in enumerate(walk(0, 30))))
    assert drafted(tmp_path)["model"]["axes"] == axes


@pytest.mark.parametrize(("column", "labels"), [("city", ["Oslo", "Bern"]), ("node_id", [7, 12])])
def test_a_long_file_sorted_by_station_gives_a_sensor_for_each(tmp_path, column, labels):
    rows = {"t": np.tile(np.arange(2100), len(labels)), column: np.repeat(list(labels), 2100)}
    write(tmp_path / "a.csv", **rows, y=np.random.default_rng(0).normal(size=2100 * len(labels)))
    found = drafted(tmp_path, model="random-walk")
    assert list(map(str, found["sensors"])) == list(map(str, labels))


@pytest.mark.parametrize(
    ("frequency", "form", "zone", "step"),
    [
        ("MS", "%Y-%m-%d", None, "1mo"),
        ("ME", "%Y-%m-%d", None, "1mo"),
        ("MS", "%Y-%m", None, "1mo"),
        ("QS", "%Y%m%d", None, "3mo"),
        ("YS", "%Y-%m-%d", None, "1y"),
        ("10D", "%Y-%m-%d", "Europe/Berlin", "10d"),
        ("D", "%Y-%m-%d", "Europe/Berlin", "1d"),
        ("D", "%Y-%m-%dT%H:%M:%S%z", None, "1d"),
        ("MS", "%Y-%m-%dT%H:%M:%S%z", None, "1mo"),
    ],
)
def test_dates_get_a_step_of_the_calendar(tmp_path, frequency, form, zone, step):
    dates = pd.date_range("1995-03-15", periods=25, freq=frequency, tz="Europe/Berlin")
    write(tmp_path / "a.csv", date=dates.strftime(form), y=walk(0, 25))
    assert drafted(tmp_path, zone=zone)["time"]["step"] == step
    assert len(kalmesh.run(tmp_path / "new" / "scenario.yaml", "raw", transport="memory").step) == 25


def test_a_year_and_a_month_are_a_time(tmp_path):
    write(tmp_path / "a.csv", Year=1990 + np.arange(30) // 12, Month=np.arange(30) % 12 + 1, y=walk(0, 30))
    assert drafted(tmp_path)["time"] == {"column": ["Year", "Month"], "format": "%Y %m", "step": "1mo"}


@pytest.mark.parametrize(("differing", "rule"), [(0, None), (1, "last"), (15, "all")])
def test_repeated_times_get_a_rule_that_fits_them(tmp_path, differing, rule):
    y = np.repeat(walk(0, 15), 2)
    y[: 2 * differing : 2] += 0.1
    write(tmp_path / "a.csv", t=np.arange(30) // 2, y=y)
    assert drafted(tmp_path)["sensors"]["a"]["data"].get("duplicates") == rule


def test_ranges_need_their_anchors_and_then_give_the_position(tmp_path):
    random, t = np.random.default_rng(0), np.arange(90) / 10
    path, anchors = np.column_stack([3 + 2 * np.cos(t / 2), 4 + np.sin(t / 2)]), {"a": (0, 0), "b": (9, 0), "c": (0, 7)}
    for name, place in anchors.items():
        write(tmp_path / f"{name}.csv", t=t, range_m=np.hypot(*(path - place).T) + random.normal(0, 0.05, 90))
    with pytest.raises(InputError, match="--anchor a=X,Y --anchor b=X,Y --anchor c=X,Y"):
        drafted(tmp_path)
    with pytest.raises(InputError, match="should be NAME=X,Y"):
        drafted(tmp_path, anchor="a=1,nan")
    drafted(tmp_path, tmp_path, *(f"--anchor={name}={x},{y}" for name, (x, y) in anchors.items()))
    result = kalmesh.run(tmp_path / "new" / "scenario.yaml", transport="memory")
    assert_allclose(result.smoothed.mean[:, :2], path, atol=0.15)


def test_two_gauges_of_one_distance_read_one_quantity(tmp_path):
    for seed, name in enumerate("ab"):
        noise = np.random.default_rng(seed + 1).normal(size=60)
        write(tmp_path / f"{name}.csv", t=range(60), distance=200 + walk(0, 60) + noise)
    assert drafted(tmp_path)["model"]["axes"] == ["distance"]


def test_a_name_cannot_break_out_of_a_comment(tmp_path):
    for offset, name in enumerate("ab"):
        write(tmp_path / f"{name}.csv", t=range(30), **{"y\u2028fusion: 1": walk(0, 30) + offset})
    assert "fusion" not in drafted(tmp_path)


def test_true_values_beside_the_readings_make_it_ask_for_the_columns(tmp_path):
    t = np.arange(120) / 100
    write(tmp_path / "a.csv", t=t, y=np.sin(t) + np.random.default_rng(0).normal(0, 0.1, 120), angle=np.sin(t))
    with pytest.raises(InputError, match=r"no noise in angle.*--columns"):
        drafted(tmp_path)
    assert drafted(tmp_path, columns="y=angle", model="random-walk")["model"]["axes"] == ["angle"]


def test_a_lone_file_of_many_things_makes_it_ask_for_the_columns(tmp_path):
    write(tmp_path / "a.csv", t=range(30), **{f"y{i}": walk(i, 30) for i in range(13)})
    with pytest.raises(InputError, match=r"13 columns.*--columns"):
        drafted(tmp_path)


def test_only_the_one_of_three_that_wanders_gets_a_drift(tmp_path):
    random = np.random.default_rng(0)
    for name in "abc":
        own = twins.fading(random, 300, 0.9, 0.05 * (name == "b")) + random.normal(0, 0.1, 300)
        write(tmp_path / f"{name}.csv", t=range(300), y=walk(1, 300) + own)
    model = drafted(tmp_path, model="random-walk")["model"]
    assert model["states"] == ["y", "b_drift"]
    assert model["drift"][1][1] == pytest.approx(np.log(0.9), abs=0.08)  # three standard errors


def test_anchors_that_state_their_places_need_no_option(tmp_path):
    for seed, (x, y) in enumerate([(0, 0), (9, 0), (0, 7)]):
        distance = np.hypot(3 - x, 4 - y) + np.random.default_rng(seed).normal(0, 0.01, 30)
        columns = {"field.x": x, "field.y": y, "field.distanceFromTag": distance}
        write(tmp_path / f"A{seed}.csv", **{"%time": 1734501485317590607 + np.arange(30) * 10**8 + seed}, **columns)
    found = drafted(tmp_path)
    assert [each["position"] for each in found["sensors"].values()] == [[0, 0], [9, 0], [0, 7]]
    assert_allclose(found["model"]["prior"]["mean"], [3, 4, 0, 0], atol=0.05)


def test_rows_of_two_kinds_ask_for_their_columns_and_then_give_the_track(tmp_path):
    folder = shared_data("lidar-radar")
    with pytest.raises(InputError, match="--columns L:2=x,L:3=y"):
        drafted(tmp_path, folder)
    drafted(tmp_path, folder, columns="L:2=x,L:3=y,R:2=range,R:3=bearing")
    truth = [line.split()[-6:-4] for line in next(folder.glob("obj*")).read_text().splitlines()]
    errors = kalmesh.run(tmp_path / "new" / "scenario.yaml", transport="memory").smoothed.mean[:, :2] - np.double(truth)
    assert np.sqrt(np.mean(errors**2)) < 0.1  # the lidar's own noise is 0.15


def test_a_workbook_of_two_tables_is_drafted_from_the_sheet_that_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        for seed, (sheet, column) in enumerate({"Inside": "warmth", "Outside": "wind"}.items()):
            pd.DataFrame({"time": range(200), column: walk(seed, 200)}).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(InputError, match="Inside, Outside"):
        drafted(tmp_path, tmp_path / "log.xlsx")
    draft = drafted(tmp_path, tmp_path / "log.xlsx", sheet="Outside")
    assert draft["sensors"]["log"]["data"]["columns"] == ["wind"]
