"""Everyday files and frames in which an order, a unit or a date is easily taken for another."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError
from support.commands import invoke

UNIT = {"transition": 1, "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}
NORTH_EAST = {**UNIT, "states": ["north", "east"], "transition": [[1, 0], [0, 1]]}
MODEL = kalmesh.Model(transition=1, process_noise=1, prior_mean=0, prior_covariance=1)


def run(folder, text, model, time=None, data=(), **sensor):
    (folder / "a.csv").write_text(text)
    sensors = {"a": {"noise": 1, "data": {"file": "a.csv", **dict(data)}} | sensor}
    (folder / "s.yaml").write_text(
        yaml.safe_dump({"model": model, "sensors": sensors} | ({"time": time} if time else {}))
    )
    return kalmesh.run(folder / "s.yaml", transport="memory")


def fuse(readings, model=MODEL, **sensor):
    return kalmesh.fuse(model, {"a": kalmesh.Sensor(noise=1, readings=readings, **sensor or {"observation": 1})})


def test_an_observation_that_picks_states_takes_their_columns_by_name(tmp_path):
    result = run(tmp_path, "east,north\n20,50\n", NORTH_EAST, observation=[[1, 0], [0, 1]])
    assert_allclose(result.smoothed.mean, [[25, 10]])


@pytest.mark.parametrize("columns", [["East (m)", "North (m)"], ["east_m", "north_m"]])
def test_columns_that_mention_the_states_in_another_order_are_refused(columns):
    model = kalmesh.Model(np.eye(2), process_noise=1, prior_mean=0, prior_covariance=1, states=["north", "east"])
    with pytest.raises(InputError, match="in another order"):
        fuse(pd.DataFrame([[20, 50]], columns=columns), model, reads=["north", "east"])


def test_a_noise_for_each_step_beside_unsorted_rows_is_warned_of(tmp_path):
    np.save(tmp_path / "r.npy", np.reshape([9.0, 4, 1], (3, 1, 1)))
    with pytest.warns(UserWarning, match="noise has a matrix for each step"):
        run(tmp_path, "t,v\n2,3\n1,2\n0,1\n", UNIT, {"column": "t", "step": 1}, observation=1, noise="r.npy")


def test_undoing_a_sort_by_the_index_is_warned_of():
    with pytest.warns(UserWarning, match="reset_index"):
        fuse(pd.Series([3.0, 2, 1]).sort_values())


def test_a_column_of_dates_that_goes_unread_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="the column time is not used"):
        run(tmp_path, "time,v\n2024-01-01,1\n2024-01-09,2\n", UNIT, data={"columns": ["v"]}, observation=1)


@pytest.mark.parametrize(
    "dates",
    [
        pd.to_datetime(["2023-02-28", "2023-03-28", "2023-04-28"]),
        pd.to_datetime(["2023-11-30", "2023-12-30", "2024-01-30", "2024-02-29", "2024-03-30"]),
        pd.to_datetime(["2023-02-28", "2023-03-31", "2023-04-30"]),
        pd.date_range("2024-03-30 09:00", periods=3, tz="Europe/Berlin"),
    ],
)
def test_results_keep_the_dates_of_the_calendar(tmp_path, dates):
    readings = pd.Series(1.0, dates.rename("day"), name="v")
    expected = (dates.tz_convert(None) if dates.tz else dates).to_numpy("M8[ns]").tolist()
    time = {"column": "day"} | ({"step": "1d", "zone": "Europe/Berlin"} if dates.tz else {"step": "1mo"})
    assert run(tmp_path, readings.to_csv(), UNIT, time, observation=1).time.tolist() == expected
    assert fuse(readings).time.tolist() == expected


@pytest.mark.parametrize("frequency", ["M", "Q", "Y", "D", "h"])
def test_a_period_in_a_parquet_file_counts_as_its_start(tmp_path, frequency):
    periods = pd.period_range("2024-01-01", periods=3, freq=frequency)
    pd.DataFrame({"t": periods, "v": 1.0}).to_parquet(tmp_path / "a.parquet")
    walk = {"kind": "random-walk", "axes": ["v"], "process_noise": 1, "prior": UNIT["prior"]}
    result = run(tmp_path, "", walk, {"column": "t"}, {"file": "a.parquet"}, reads=["v"])
    assert result.time.tolist() == periods.start_time.to_numpy("M8[ns]").tolist()


def test_a_draft_aligns_files_by_their_year_month_and_day(tmp_path):
    (tmp_path / "a.csv").write_text("year,month,day,v\n2024,1,1,1.2\n2024,1,2,1.4\n2024,1,9,1.1\n")
    (tmp_path / "b.csv").write_text("year,month,day,v\n2024,1,9,1.3\n2024,1,10,1.2\n")
    invoke("init", tmp_path, out=tmp_path / "new")
    times = kalmesh.run(tmp_path / "new" / "scenario.yaml", transport="memory").time
    assert times[[0, -1]].astype("M8[D]").astype(str).tolist() == ["2024-01-01", "2024-01-10"]


def test_a_draft_refuses_headings_whose_units_differ(tmp_path):
    (tmp_path / "a.csv").write_text("t,temp (°C)\n0,20.1\n1,20.3\n")
    (tmp_path / "b.csv").write_text("t,temp (F)\n0,68.2\n1,68.4\n")
    with pytest.raises(InputError, match="The units differ"):
        invoke("init", tmp_path, out=tmp_path / "new")


def test_a_draft_does_not_take_an_offset_from_a_wild_first_row(tmp_path):
    random = np.random.default_rng(5)
    level = 20 + np.cumsum(random.normal(0, 0.05, 200))
    for name, offset in {"a": 0, "b": 0.8, "c": -0.5}.items():
        values = level + offset + random.normal(0, 0.1, 200)
        values[[0, 70, 140] * (name == "b")] = 85
        pd.DataFrame({"t": range(200), "temp": values}).to_csv(tmp_path / f"{name}.csv", index=False)
    invoke("init", tmp_path, out=tmp_path / "new")
    result = kalmesh.run(tmp_path / "new" / "scenario.yaml", transport="memory")
    assert result.summary["rejected"] == {"a": 0, "b": 3, "c": 0}
    assert_allclose(result.smoothed.mean[:, 0], level, atol=0.2)


def test_a_run_whose_offset_came_from_a_wild_first_row_says_so():
    sensors = {
        "a": kalmesh.Sensor(observation=1, noise=1, readings=[0] * 6),
        "b": kalmesh.Sensor(observation=1, noise=1, readings=[99] + [10] * 5, bias="estimate", gate=0.999),
    }
    assert "first row sets its offset" in str(kalmesh.fuse(MODEL, sensors).summary)
