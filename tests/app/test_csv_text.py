"""The lines of a result table against numpy's dates and Python's numbers."""

import numpy as np
import pytest

from kalmesh.results import csv_text

RANDOM = np.random.default_rng(0)
NANOSECONDS = np.sort(np.append(RANDOM.integers(-9 * 10**18, 9 * 10**18, 60), RANDOM.integers(-(10**14), 10**14, 60)))


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(csv_text, "_CELLS_AT_ONCE", 50)


def cells(times, *columns):
    text = b"".join(csv_text.number_rows(times, *columns)).decode()
    assert text.endswith("\n")
    return np.array([line.split(",") for line in text.splitlines()])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_dates_have_the_fewest_decimals_that_keep_them_all_exact(unit):
    times = NANOSECONDS.astype("M8[ns]").astype(f"M8[{unit}]")
    found = cells(times.astype("M8[ns]"), np.ones((len(times), 1)))
    assert found[:, 0].tolist() == np.datetime_as_string(times, timezone="UTC").tolist()


def test_an_infinite_standard_deviation_is_written_as_inf():
    found = cells(np.arange(2), np.array([[1.5, np.inf], [np.inf, 2]]))
    assert found.tolist() == [["0", "1.5", "inf"], ["1", "inf", "2.0"]]


@pytest.mark.parametrize("width", [1, 3, 70])
@pytest.mark.parametrize("times", [np.arange(-5, 35), np.arange(80)[::2] / 10, np.array([7])])
def test_numbers_read_back_exactly(times, width):
    shape = (len(times), width)
    means, stds = RANDOM.normal(size=shape) * 10.0 ** RANDOM.integers(-300, 300, shape), np.zeros(shape, order="F")
    assert cells(times, means, stds).astype(float).tolist() == np.column_stack([times, means, stds]).tolist()
