"""Through Python, a label is used, or else a warning says that it was not."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError, Model, Sensor, combine_independent
from support.oracle import assert_exact, condition

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*put back in the order")

MAP = Model(np.eye(2), 1, 0, 1e4, states=["north", "east"])
FIX = Sensor(reads=["north", "east"], noise=1, readings=pd.DataFrame({"east": [20], "north": [50]}))


def fuse(model=MAP, **changes):
    return kalmesh.fuse(model, {"a": replace(FIX, **changes)}, "raw")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"readings": pl.DataFrame({"t": [0], "east": [20], "north": [50]})},
        {"readings": {"East ": [20], "NORTH": [50]}},
        {"readings": [{"east": 20, "north": 50}]},
        {"readings": [pd.Series({"east": 20, "north": 50})]},
        {"readings": list(FIX.readings.itertuples(index=False))},
        {"readings": FIX.readings.to_records(index=False)},
        {"readings": pd.concat({"value": FIX.readings}, axis=1)},
        {"reads": FIX.readings.columns},
        {"reads": None, "observation": np.eye(2)},
        {"readings": FIX.readings.add([1, 2]), "bias": {"east": 1, "north": 2}},
    ],
)
def test_columns_are_matched_to_what_is_read(changes):
    assert_allclose(fuse(**changes).smoothed.mean, [[49.995, 19.998]], atol=5e-4)


@pytest.mark.parametrize("seed", range(8))
def test_shuffled_labels_give_the_optimum(seed):
    random, states, readings, noises = np.random.default_rng(seed), list("pqr"), ["u", "w"], ["gust", "drag"]

    def covariance(size):
        root = random.normal(size=(size, size + 1))
        return root @ root.T

    def frame(values, rows, columns):
        return pd.DataFrame(values, rows, columns).iloc[
            random.permutation(len(values)), random.permutation(len(columns))
        ]

    F, G, H, y, b = (random.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (4, 2), (4, 3)))
    plain, std = Model(F, covariance(2), random.normal(size=3), covariance(3), G, b), random.uniform(1, 2, (4, 2))
    mean = pd.Series(plain.prior_mean, states).sample(frac=1, random_state=seed)
    model = Model(
        frame(F, states, states),
        frame(plain.process_noise, noises, noises),
        mean.to_dict() if seed % 2 else mean,
        frame(plain.prior_covariance, states, states),
        frame(G, states, noises),
        frame(b, None, states),
        states,
    )
    R, each = covariance(2), np.array([covariance(2) for _ in y])
    whole = {"a": Sensor(H, R, y), "b": Sensor(H, std[:, None] ** 2 * np.eye(2), y), "c": Sensor(H, each, y)}
    sensors = {name: Sensor(frame(H, readings, states), None, frame(y, None, readings)) for name in whole}
    sensors["a"] = replace(sensors["a"], noise=frame(R, readings, readings))
    sensors["b"] = replace(sensors["b"], std=frame(std, None, ["u_std", "sigma_w"] if seed % 2 else readings))
    sensors["c"] = replace(
        sensors["c"], noise=[frame(each[k], readings, readings) for k in sensors["c"].readings.index]
    )
    assert_exact(kalmesh.fuse(model, sensors), condition(plain, whole))


def test_a_correlation_a_position_and_the_noise_of_a_named_model_take_labels():
    model = Model(None, [1, 9], [3, 4], 1, kind="random-walk", axes=2)
    a, b = Sensor(reads=["x", "y"], noise=1, readings=[[1, 2], [2, 1]]), Sensor([1, 1], 1, [3, 4])
    c = Sensor(kind="range-bearing", position=[1, -2, 5], noise=1, readings=[[7, 1], [6, 1.2]])
    expected = kalmesh.fuse(model, {"a": a, "b": b, "c": c}, correlations={("a", "b"): [0.5, 0]})
    c = replace(c, position={"z": 5, "y": -2, "x": 1}, readings={"bearing": [1, 1.2], "range": [7, 6]})
    model = replace(model, process_noise={"y": 9, "x": 1})
    for pair in (("a", "b"), ("b", "a")):
        assert_exact(kalmesh.fuse(model, {"a": a, "b": b, "c": c}, correlations={pair: {"y": 0, "x": 0.5}}), expected)


@pytest.mark.parametrize(
    ("model", "changes", "note", "mean"),
    [
        (MAP, {"readings": {"e": [20], "n": [50]}}, r"readings \(e, n\) were not used", [20, 50]),
        (MAP, {"readings": FIX.readings.assign(rssi=1)}, "Passed over: rssi", [50, 20]),
        (MAP, {"readings": FIX.readings.assign(unit="m")}, "column unit .* not used", [50, 20]),
        (MAP, {"reads": None, "observation": [[1, 1], [1, 0]]}, "rows of its observation", [50, -30]),
        (MAP, {"reads": "north", "readings": FIX.readings["east"]}, "does not read the state east", [20, 0]),
        (MAP, {"noise": None, "std": [[100, 1]]}, "order of the readings' columns", [50, 10]),
        (replace(MAP, prior_mean={"n": 0, "e": 0}), {}, r"model.prior_mean \(n, e\) were not used", [50, 20]),
        (
            Model(np.eye(2), 1, {"n": 1, "e": 2}, {"e": 0, "n": 1e4}),
            {"reads": ["x0", "x1"], "readings": [[50, 20]]},
            "no `states`",
            [50, 2],
        ),
    ],
)
def test_a_label_that_is_not_used_is_named(model, changes, note, mean):
    with pytest.warns(UserWarning, match=note):
        assert_allclose(fuse(model, **changes).smoothed.mean, [mean], atol=0.02)


class Grid:
    coords = (("east", "north"),)

    def __array__(self, dtype=None, copy=None):
        return np.array([[20.0, 50]])


@pytest.mark.parametrize(
    ("model", "changes", "reason"),
    [
        (MAP, {"readings": {"east": [20], "nord": [50]}}, "east, nord, which match only in part"),
        (MAP, {"readings": {"east": [20], "north": ["high"]}}, "its column north does not"),
        (MAP, {"noise": pl.DataFrame({"east": [1, 0], "north": [0, 2]})}, "one axis only"),
        (MAP, {"noise": None, "std": pd.DataFrame([[1, 1]], [5])}, "same rows as the readings"),
        (MAP, {"noise": None, "covariance": [[[1, 0.5], [0, 1]]]}, "not symmetric in row 0"),
        (replace(MAP, prior_mean={"east": 1}), {}, "match only in part the states"),
        (replace(MAP, transition={"north": {"north": 1}}), {}, "rows or columns"),
        (replace(MAP, states={"north", "east"}), {}, "no order"),
    ],
)
def test_labels_that_leave_a_doubt_are_refused(model, changes, reason):
    with pytest.raises(InputError, match=reason):
        fuse(model, **changes)


def test_estimates_are_combined_by_label():
    first = pd.Series({"a": 0.0, "b": 10}), pd.DataFrame([[3, 0], [0, 1]], ["b", "a"], ["b", "a"])
    mean, covariance = combine_independent([first, ({"b": 2, "a": 4}, [1, 3])], prior=([0, 0], np.inf))
    assert_allclose([mean, np.diag(covariance)], [[1, 4], [0.75, 0.75]])
    assert_allclose(combine_independent([([1, 0], [1, np.inf]), ([3, 5], 1)])[0], [2, 5])
    with pytest.warns(UserWarning, match=r"estimates\[1\] \(c, d\) were not used"):
        combine_independent([first, ({"c": 2, "d": 4}, 1)])
    with pytest.raises(InputError, match="mask"):
        combine_independent([([np.ma.masked, 1], 1)])
    with pytest.raises(InputError, match="Component 1 has an infinite variance in every estimate"):
        combine_independent([([0, 0], [1, np.inf])])


def test_arrays_load_no_library_of_frames():
    code = "from kalmesh import *; import sys; fuse(Model(1, 1, 0, 1), {'a': Sensor(1, 1, {'y': [1, None]})}, 'raw')"
    code += "; print({'pandas', 'polars'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_labels_that_cannot_be_read_are_said_to_be_unused():
    with pytest.warns(UserWarning, match="those of a Grid cannot be read"):
        assert_allclose(fuse(readings=Grid()).smoothed.mean, [[19.998, 49.995]], atol=1e-3)


def test_an_arrow_table_goes_by_its_labels():
    table = pytest.importorskip("pyarrow").table({"east": [20], "north": [50]})
    assert_allclose(fuse(readings=table).smoothed.mean, [[49.995, 19.998]], atol=1e-3)
