"""What `Node.send` makes of Python's objects. The rows are worked out by hand."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from kalmesh import InputError
from kalmesh.inputs.streams.given_rows import GivenRows
from kalmesh.loader import load_scenario
from support.documents import changed, write

NAN, HOUR = np.nan, 3600 * 10**9
NOON = 1_709_294_400 * 10**9  # 2024-03-01T12:00Z
STD = {"sensors.a.noise": None, "sensors.a.data.std": ["se", "sn"]}
COVARIANCE = {"sensors.a.noise": None, "sensors.a.data.covariance": ["ee", "ne", "nn"]}
HOURLY = {"time": {"column": "t", "step": "1h"}}
IRREGULAR = {"time": {"column": "t"}}


@pytest.fixture
def rows(tmp_path):
    def make(changes):
        model = {"kind": "random-walk", "axes": ["x", "y"], "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}
        sensor = {"reads": ["x", "y"], "noise": 1, "data": {"file": "a.csv", "columns": ["east", "north"]}}
        scenario = load_scenario(write(tmp_path, changed({"model": model, "sensors": {"a": sensor}}, changes)))
        return GivenRows("a", scenario.sensors["a"], scenario.clock)

    return make


def row_of(rows, readings=(1, 2), time=None, std=None, covariance=None):
    return rows.row(readings, time, std, covariance)


@pytest.mark.parametrize(
    ("changes", "given", "right"),
    [
        ({}, {"readings": np.float32([1, 2])}, [1, 2]),
        ({}, {"readings": (Decimal(1), None)}, [1, NAN]),
        ({}, {"readings": np.ma.array([1, 2], mask=[True, False])}, [NAN, 2]),
        ({}, {"readings": None}, [NAN, NAN]),
        ({}, {"readings": {"North": 2, "east": 1}}, [1, 2]),
        ({}, {"readings": {"y": 2}}, [NAN, 2]),
        ({}, {"readings": pd.Series({"north": 2, "east": pd.NA})}, [NAN, 2]),
        ({}, {"readings": pd.Series([1, 2])}, [1, 2]),
        ({"sensors.a.data.missing": -999}, {"readings": [-999, 2]}, [NAN, 2]),
        ({"sensors.a.bias": [10, 20]}, {}, [-9, -18]),
        (STD, {"std": 3}, [1, 2, 3, 3]),
        (STD, {"readings": [1, None], "std": [3, None]}, [1, NAN, 3, NAN]),
        (STD, {"readings": {"east": 1, "north": 2, "sn": 4, "se": 3}}, [1, 2, 3, 4]),
        (COVARIANCE, {"covariance": np.array([[4, 1], [1, 9]])}, [1, 2, 4, 1, 9]),
        (COVARIANCE, {"covariance": [4, 9]}, [1, 2, 4, 0, 9]),
        (COVARIANCE, {"readings": {"east": 1, "north": 2, "ee": 4, "ne": 1, "nn": 9}}, [1, 2, 4, 1, 9]),
        (COVARIANCE, {"readings": None}, [NAN] * 5),
    ],
)
def test_readings_become_the_row_that_a_file_would_give(rows, changes, given, right):
    assert_array_equal(row_of(rows(changes), **given)[1], right)


@pytest.mark.parametrize(
    ("changes", "time", "right"),
    [
        ({}, None, None),
        ({}, 3, 3.0),
        (IRREGULAR, np.int64(3), 3.0),
        (IRREGULAR, datetime(2024, 3, 1, 12), NOON),
        (HOURLY, pd.Timestamp("2024-03-01 13:00:00.000000001+01:00"), NOON + 1),
        (HOURLY, np.datetime64("2024-03-01T12"), NOON),
        (HOURLY, np.datetime64("2024-03"), NOON - 12 * HOUR),
        (HOURLY, date(2024, 3, 1), NOON - 12 * HOUR),
        (HOURLY, "2024-03-01 12:00", NOON),
        ({"time": HOURLY["time"] | {"zone": "Europe/Berlin"}}, datetime(2024, 3, 1, 13), NOON),
        ({"time": HOURLY["time"] | {"zone": "Europe/Berlin"}}, datetime(2024, 3, 1, 12, tzinfo=UTC), NOON),
        ({"time": {"column": "t", "format": "unix"}}, 1_709_294_400.25, NOON + 250_000_000),
        ({"time": {"column": "t", "format": "unix_ns"}}, NOON + 1, NOON + 1),
    ],
)
def test_a_time_is_counted_as_the_clock_counts(rows, changes, time, right):
    given = rows(changes)
    found = [row_of(given, time=time)[0], *([row_of(given, {"t": time, "x": 1})[0]] if changes else [])]
    assert {(each, type(each)) for each in found} == {(right, type(right))}


@pytest.mark.parametrize(
    ("changes", "given", "words"),
    [
        ({}, {"readings": 1}, "readings has 1 number, but node a takes 2"),
        ({}, {"readings": np.ones((2, 2))}, "readings should have the numbers of one row"),
        ({}, {"readings": "12"}, "readings should have"),
        ({}, {"readings": [1, np.complex128(2j)]}, "readings should have"),
        ({}, {"readings": np.array([1, 2], "M8[ns]")}, "readings should have"),
        ({}, {"readings": [1, np.inf]}, "readings has a number that is not finite"),
        ({}, {"readings": {"east": 1, "nort": 2}}, "readings has the key 'nort'.*Did you mean north"),
        ({}, {"std": 1}, "std is not for node a"),
        (STD, {}, "std should be a positive number"),
        (STD, {"std": [1, 2, 3]}, "std has 3 numbers"),
        (STD, {"readings": {"east": 1, "se": 1}, "std": 1}, "std is given twice"),
        (COVARIANCE, {}, "covariance is missing"),
        (COVARIANCE, {"covariance": [[1, 2], [2, 1]]}, "covariance is missing or not positive definite"),
        (COVARIANCE, {"covariance": [[1, 0.5], [0, 1]]}, "covariance should be symmetric"),
        (COVARIANCE, {"covariance": np.eye(3)}, r"covariance should have the shape \(2, 2\)"),
        (HOURLY, {}, "time is needed"),
        (HOURLY, {"time": 3}, "time should be a date"),
        (HOURLY, {"time": pd.NaT}, "time 'NaT' is no date"),
        (HOURLY, {"time": datetime(9999, 1, 1)}, "time .* lies outside the years"),
        ({}, {"time": date(2024, 3, 1)}, "time should be a plain number"),
        (IRREGULAR, {"time": NAN}, "time should be finite"),
        (IRREGULAR, {"time": NOON}, "time has more digits"),
        (IRREGULAR, {"time": timedelta(1)}, "time should be a number or a date"),
    ],
)
def test_a_wrong_argument_is_named(rows, changes, given, words):
    with pytest.raises(InputError, match=words):
        row_of(rows(changes), **given)


@pytest.mark.parametrize(("changes", "first", "second"), [({}, None, 1), ({}, 0, None), (IRREGULAR, 0, date.max)])
def test_a_row_that_was_sent_settles_the_kind_of_time(rows, changes, first, second):
    given = rows(changes)
    given.times.taken(row_of(given, time=first)[0])
    with pytest.raises(InputError, match=r"^time"):
        row_of(given, time=second)
