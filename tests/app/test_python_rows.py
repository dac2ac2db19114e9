"""Through Python, whatever goes with a row follows it: its time, its noise, its mask and the input beside it."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError, Model, Sensor
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_SMOOTHED, BASE_YAML, EXACT_METHODS, write_base

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*put back in the order")

UNIT, WALK = BASE_MODEL, Model(None, 1, 0, 1, kind="random-walk")
ONE_TWO_THREE, ONE_GAP_THREE = np.array([12, 23, 31]) / 13, np.array([6, 11, 16]) / 7
AT_REST = Model([[1, 1], [0, 1]], 0, 0, 0, states=["x", "v"])
BERLIN = ZoneInfo("Europe/Berlin")


def fuse(model, *sensors, method="raw", **options):
    return kalmesh.fuse(model, dict(zip("abc", sensors, strict=False)), method, **options)


def smoothed(*arguments, **options):
    return fuse(*arguments, **options).smoothed.mean.squeeze()


def stack(*numbers):
    return np.reshape(numbers, (-1, 1, 1)).astype(float)


@pytest.mark.parametrize(
    "sensor",
    [
        Sensor(1, stack(9, 4, 1), [3, 2, 1], times=[2, 1, 0]),
        Sensor(1, [9, 4, 1], [3, 2, 1], times=[2, 1, 0]),
        Sensor(1, stack(9, 4, 1).tolist(), pd.Series([3, 2, 1], [2, 1, 0])),
        Sensor(1, pd.Series([1, 4, 9]), pd.Series([3, 2, 1], [2, 1, 0])),
        Sensor(1, None, [3, 2, 1], times=[2, 1, 0], std=[3, 2, 1]),
        Sensor(1, None, [3, 2, 1], times=[2, 1, 0], std=pd.Series([1, 2, 3], [0.0, 1, 2])),
        Sensor(1, None, [3, 2, 1], times=[2, 1, 0], covariance=stack(9, 4, 1)),
        Sensor(
            1, None, pl.DataFrame({"t": [2, 1, 0], "y": [3, 2, 1]}), std=pl.DataFrame({"t": [0, 2, 1], "y": [1, 3, 2]})
        ),
        Sensor(1, stack(1, 4, 9), pd.Series([1, 2, 3]), times=pd.Series([2, 1, 0], [2, 1, 0])),
        Sensor(1, stack(9, 5, 4, 1), [3, None, 2, 1], times=[2, None, 1, 0]),
    ],
)
def test_a_noise_follows_its_row(sensor):
    assert_allclose(smoothed(WALK, sensor), [0.704918, 1.114754, 1.303279], atol=5e-7)


@pytest.mark.parametrize("seed", range(10))
def test_shuffled_rows_with_their_matrices_give_the_optimum(seed):
    random, steps, ahead = np.random.default_rng(seed), 6, seed % 3
    model = Model(random.normal(size=(2, 2)) / 2, np.eye(2), np.ones(2), np.eye(2), input=random.normal(size=(8, 2)))
    whole, given = {}, []
    for name, count in zip("ab", (steps, 4) if seed % 2 else (5, 4), strict=True):
        rows = np.append([0, 1, 5], 2 + random.permutation(3))[:count]
        roots, H, y = random.normal(size=(8, 2, 3)), random.normal(size=(8, 2, 2)), np.full((steps + ahead, 2), np.nan)
        y[rows] = random.normal(size=(count, 2))
        y[1, 0] = np.nan
        whole[name], rows = Sensor(H, R := roots @ roots.mT, y), random.permutation(rows)
        R_rows = np.where(np.isnan(y[rows])[:, :, None], np.nan, R[rows])
        per_step = name == "b" and seed % 4 < 2
        given.append(Sensor(H[:steps] if per_step else H[rows], R_rows, y[rows], times=rows + 10))
    order = random.permutation(8)
    timed = replace(model, input=model.input[order], input_times=order + 10)
    result = fuse(timed, *given, method=None, forecast=ahead)
    assert_exact(result, condition(model, whole))


def test_correlations_follow_the_rows_that_both_sensors_share():
    order, cross, y = [2, 0, 1], stack(0.9, -0.5, 0.2), np.array([[1.0, 2], [2, 0], [3, 4]])
    joint = Sensor([[1], [1]], np.array([[[1, c], [c, 2]] for c in cross.flat]), y)
    a, b = (Sensor(1, i + 1, y[order, i], times=order) for i in range(2))
    assert_exact(fuse(UNIT, a, b, correlations={("a", "b"): cross[order]}), condition(UNIT, {"a": joint}))
    with pytest.warns(UserWarning, match="correlations.* those of the steps"):
        result = fuse(UNIT, a, Sensor(1, 2, y[:, 1], times=range(3)), correlations={("a", "b"): cross})
    assert_exact(result, condition(UNIT, {"a": joint}))
    driven = fuse(UNIT, a, correlations={("process", "a"): cross[order]})
    assert_exact(driven, fuse(UNIT, BASE_SENSORS["a"], correlations={("process", "a"): cross}))


def test_the_models_stacks_count_steps_and_say_so_when_the_rows_do_not():
    model = replace(UNIT, transition=stack(1, 2, 3))
    with pytest.warns(UserWarning, match="model.transition were taken as those of the steps") as said:
        result = fuse(model, Sensor(1, 1, [3, 2, 1], times=[2, 1, 0]))
    assert said[0].filename == __file__
    assert_exact(result, condition(model, {"a": BASE_SENSORS["a"]}))
    with pytest.raises(InputError, match="with the forecast the run has 5"):
        fuse(model, BASE_SENSORS["a"], forecast=2)


DAYS = pd.date_range("2023-12-31", periods=5)
PUSH = [[0, 0], [0, 0], [0, 2], [0, 0]]


@pytest.mark.parametrize(
    ("given", "index", "options"),
    [
        (pd.DataFrame(PUSH, range(-1, 3)), None, {}),
        (pd.DataFrame(PUSH, range(-1, 3)), None, {"step": 0.5}),
        (pd.DataFrame(PUSH, range(-1, 3)), None, {"step": "1mo"}),
        (pd.DataFrame(PUSH, range(-1, 3), ["x", "v"]).iloc[::-1, ::-1], None, {}),
        (pd.DataFrame([*PUSH[1:], [0, 0]]).iloc[[1, 3, 2, 0]], DAYS[1:], {}),
        (pd.DataFrame([*PUSH, [0, 0]]), range(1, 5), {}),
        (pd.Series([0, 0, 2, 0], DAYS[:4], name="v"), DAYS[1:], {}),
        (pl.DataFrame({"v": [0, 0, 2, 0], "day": DAYS[:4].to_numpy()}), DAYS[1:], {}),
        ({"t": [1, -1, 0, 2], "v": [2, 0, 0, 0]}, None, {}),
    ],
)
def test_an_input_is_aligned_by_its_index(given, index, options):
    sensor = Sensor([1, 0], 1, pd.Series(np.zeros(4), index))
    assert_allclose(smoothed(replace(AT_REST, input=given), sensor, **options)[:, 1], [0, 0, 2, 2])


@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [3, 1, 2, 0], [2, 0, 3, 1]])
def test_an_input_from_the_readings_frame_has_the_times_of_its_rows(rows):
    frame = pd.DataFrame({"day": DAYS[[3, 1, 2, 0]], "y": 0, "v": [0, 2, 0, 0]}).iloc[rows]
    result = smoothed(replace(AT_REST, input=frame[["v"]]), Sensor([1, 0], 1, frame["y"], times=frame["day"]))
    assert_allclose(result[:, 1], [0, 0, 2, 2])


def test_an_input_whose_times_cannot_be_used_says_so():
    model, sensor = replace(AT_REST, input=pd.DataFrame(PUSH, DAYS[:4])), Sensor([1, 0], 1, np.zeros(4))
    with pytest.warns(UserWarning, match=r"times of model\.input were not used"):
        assert_allclose(smoothed(model, sensor)[:, 1], [0, 0, 0, 2])
    with pytest.raises(InputError, match=r"model\.input has no value for step 0"):
        fuse(model, replace(sensor, times=DAYS[:4] - pd.Timedelta(days=1)))
    with pytest.raises(InputError, match="has one time in rows 1 and 2"):
        fuse(replace(model, input=PUSH, input_times=[0, 1, 1, 2]), sensor)


@pytest.mark.parametrize(("times", "transport"), [([0, 1, 2], "memory"), (None, "memory"), ("dates", "tcp")])
def test_an_input_on_a_faster_clock_is_integrated(times, transport):
    index = np.array([0, 0.4, 1, 1.7, 2])
    if times == "dates":
        times, index = (DAYS[0] + pd.to_timedelta(each, "s") for each in ([0, 1, 2], index))
    model = Model(None, 1, 0, 1, input=pd.DataFrame({"vx": [0, 2, 2, -1, 0]}, index)[::-1], kind="constant-velocity")
    result = smoothed(model, Sensor(noise=1, reads="x", readings=[0, 0.5, 2], times=times), transport=transport)
    assert_allclose(result[:, 0], [0.036963, 0.287159, 2.138915], atol=5e-7)


@pytest.mark.parametrize(
    "readings",
    [
        list(np.ma.array([[1], [2], [3]], mask=[0, 1, 0])),
        [[1], [np.ma.masked], [3]],
        (1, np.ma.masked, 3),
        np.ma.array([1, "x", 3], object, mask=[0, 1, 0]),
        np.ma.array([(1,), (2,), (3,)], [("y", float)], mask=[0, 1, 0]),
        [1, None, 3],
        [1, pd.NA, 3],
        pd.array([1, None, 3], "Int64"),
        pd.Series([1, None, 3], dtype="Float32"),
        pd.DataFrame({"y": [1, pd.NA, 3]}),
        pl.Series([1, None, 3]),
        pl.DataFrame({"y": [1, None, 3]}, {"y": pl.Decimal(5, 1)}),
        [{"y": 1}, {}, {"y": 3}],
    ],
)
def test_every_mark_of_a_missing_reading_is_a_gap(readings):
    assert_allclose(smoothed(UNIT, Sensor(1, 1, readings)), ONE_GAP_THREE)


MASKED = np.ma.array([1.0, 2, 3], mask=[0, 1, 0])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"times": MASKED}, "times is missing or masked in row 1"),
        ({"times": list(MASKED)}, "times is missing or masked in row 1"),
        ({"times": pd.array([1, None, 3], "Int64")}, "times is missing or masked in row 1"),
        ({"times": [date(2024, 1, 1), None, date(2024, 1, 3)]}, "times is missing or masked in row 1"),
        ({"times": np.ma.array(DAYS[:3].to_numpy(), mask=MASKED.mask)}, "times is missing or masked in row 1"),
        ({"noise": None, "std": list(MASKED[:, None])}, "std should be positive for each reading, but is not in row 1"),
        ({"noise": None, "covariance": MASKED}, "covariance is missing or not positive definite in row 1"),
        ({"noise": list(MASKED[:, None, None])}, "noise has a value that is not finite.* mask"),
        ({"observation": [np.ma.array([1], mask=True)]}, "observation has a value that is not finite.* mask"),
        ({"noise": stack(1, 2)}, "noise is given for 2 steps, but the run has 3"),
        ({"times": [0, 1, 1]}, "set `duplicates` to all"),
        ({"duplicates": "every"}, "duplicates cannot be 'every'"),
        ({"times": [0, 1, 1], "duplicates": "all", "observation": stack(1, 2, 3)}, "differs between rows of one time"),
        ({"times": np.arange(3).astype("m8[M]")}, "differ in length"),
        ({"times": [datetime(2024, 1, 1), datetime(2024, 1, 2, tzinfo=UTC), None]}, "dates without one"),
        ({"times": ["2024-01-01"] * 3}, "to_datetime"),
        ({"readings": pd.Series([1, 2], pd.MultiIndex.from_tuples([("a", 0), ("b", 1)]))}, "MultiIndex"),
        ({"readings": pl.DataFrame({"y": [1]}).lazy()}, "collect"),
        ({"readings": pl.DataFrame({"when": [0], "y": [1]}), "times": "wen"}, "Did you mean when"),
        ({"readings": {"sent": DAYS, "got": DAYS, "y": range(5)}}, "more than one place: sent, got"),
        ({"readings": DAYS.to_numpy()}, "has dates"),
    ],
)
def test_refusals(changes, reason):
    with pytest.raises(InputError, match=reason):
        fuse(UNIT, replace(Sensor(1, 1, [1, 2, 3]), **changes))


def test_a_default_index_counts_rows_when_shuffled_and_says_when_it_is_in_doubt():
    rows = pd.Series([1.0, 2, 3])
    with pytest.warns(UserWarning, match="put back in the order"):
        assert_allclose(smoothed(UNIT, Sensor(1, 1, rows[::-1]), BASE_SENSORS["b"], step="1h"), BASE_SMOOTHED)
    with pytest.warns(UserWarning, match="index was taken as times, with a step every 2"):
        fuse(UNIT, Sensor(1, 1, rows[[0, 2]]))
    assert_allclose(smoothed(UNIT, Sensor(1, 1, rows[[0, 2]]), step=1), ONE_GAP_THREE)
    assert_allclose(smoothed(UNIT, Sensor(1, 1, pd.Series([1, 3], [0.0, 1])), step=0.5), ONE_GAP_THREE)
    station = pd.concat({"a": rows[::-1]})
    with pytest.warns(UserWarning, match="put back in the order"):
        assert_allclose(smoothed(UNIT, Sensor(1, 1, station)), ONE_TWO_THREE)


MONTHS = pd.date_range("2024-01-01", periods=4, freq="MS")
SPRING = pd.date_range("2024-03-30", periods=4, tz=BERLIN)


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        *(pd.date_range("2023-01-01", periods=4, freq=freq) for freq in ("ME", "QS", "QE", "YS", "YE", "W")),
        *(pd.period_range("2023-11-01", periods=4, freq=freq) for freq in ("M", "Q-NOV", "Y", "W", "D", "h", "2M")),
        MONTHS.tz_localize(BERLIN),
        SPRING,
        pd.date_range("2024-10-26", periods=4, tz="dateutil/Europe/Berlin"),
        pd.date_range("2024-10-20", periods=4, freq="W", tz=BERLIN),
        MONTHS.tz_localize("+09:00"),
    ],
    ids=lambda index: f"{index.dtype}-{index.freqstr}",
)
def test_calendar_steps_are_found_and_a_forecast_keeps_to_them(index):
    frame = fuse(UNIT, Sensor(1, 1, pd.Series([3, 1, 2], index[[2, 0, 1]])), forecast=1).to_pandas()
    assert list(frame.index) == list(index)
    assert_allclose(frame["x0"], [*ONE_TWO_THREE, 31 / 13])
    assert_allclose(frame["x0_std"].iloc[-1] ** 2, 8 / 13 + 1)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        *((MONTHS[[0, 2]], step) for step in ("1mo", np.timedelta64(1, "M"), pd.offsets.MonthBegin())),
        (MONTHS[[0, 2]].to_numpy().astype("M8[M]"), pd.DateOffset(months=1)),
        (MONTHS[[0, 2]].to_period("M"), None),
        (list(MONTHS[[0, 2]].to_period("M")), None),
        ([date(2022, 1, 1), date(2024, 1, 1)], pd.offsets.YearBegin()),
        (list(SPRING[[0, 2]].to_pydatetime()), timedelta(days=1)),
        (list(SPRING[[0, 2]]), pd.offsets.Day()),
        (pl.Series(list(SPRING[[0, 2]].to_pydatetime())), "1d"),
        ([timedelta(0), timedelta(hours=2)], "1h"),
        (pl.Series([timedelta(0), timedelta(hours=2)]), pd.offsets.Hour()),
    ],
)
def test_a_step_may_be_given_in_any_form(times, step):
    assert_allclose(smoothed(UNIT, Sensor(1, 1, [1, 3], times=times), step=step), ONE_GAP_THREE)


def test_business_days_are_refused_as_a_step():
    with pytest.raises(InputError, match="number the rows"):
        fuse(UNIT, Sensor(1, 1, [1, 2], times=DAYS[1:3]), step=pd.offsets.BDay())


def test_a_frames_column_of_dates_gives_the_times():
    columns = {"y": [3.0, 1, 2], "day": list(SPRING[[2, 0, 1]].to_pydatetime())}
    for frame in (pl.DataFrame(columns), pd.DataFrame(columns, [7, 3, 9]), columns):
        for times in (None, "day", frame["day"]):
            result = fuse(UNIT, Sensor(1, 1, frame, times=times)).to_pandas()
            assert (list(result.index), str(result.index.tz)) == (list(SPRING[:3]), "Europe/Berlin")
            assert_allclose(result["x0"], ONE_TWO_THREE)


@pytest.mark.parametrize("forecast", ["6h", timedelta(hours=6), np.timedelta64(6, "h"), pd.Timedelta("6h")])
def test_a_forecast_may_be_a_span(forecast, tmp_path):
    hours = pd.to_timedelta([0, 3, 6], "h")
    for times in (hours, DAYS[0] + hours):
        variances = fuse(UNIT, Sensor(1, 1, [1, 2, 3], times=times), forecast=forecast).filtered.std[2:, 0] ** 2
        assert_allclose(variances, 8 / 13 + np.arange(3))
    path = write_base(tmp_path, BASE_YAML + "time: {step: 3h}\n")
    result = kalmesh.run(path, "raw", transport="memory", forecast=forecast)
    assert_allclose(result.smoothed.mean[:, 0], BASE_SMOOTHED[[0, 1, 2, 2, 2]])


def test_two_readings_at_one_time_both_count():
    result = fuse(WALK, Sensor(1, 1, [2, 1, 4], times=[1, 0, 1], duplicates="all"), method=None).smoothed
    assert_allclose([result.mean[:, 0], result.std[:, 0] ** 2], [[9 / 8, 19 / 8], [3 / 8, 3 / 8]])


@pytest.mark.parametrize(
    ("rule", "reading", "variance"), [("first", 2, 1), ("last", 4, 3), ("mean", 3, 1), ("all", 2.5, 0.75)]
)
def test_rows_of_one_time_bring_their_own_noise(rule, reading, variance):
    expected = condition(UNIT, {"a": Sensor([[1]], stack(2, variance), [1.0, reading])})
    own = np.array([5, 1, 2, 3.0])
    for noise in ({"noise": stack(*own)}, {"std": own**0.5}, {"covariance": own}):
        sensor = Sensor(1, readings=[None, 2, 1, 4], times=[1, 1, 0, 1], duplicates=rule, **noise)
        assert_exact(fuse(WALK, sensor), expected)


@pytest.mark.parametrize("key", ["noise", "covariance"])
def test_a_covariance_with_each_reading(key):
    model, own = replace(WALK, axes=2), [[[4, -1], [-1, 1]], [[1, 0.5], [0.5, 2]]]
    a = Sensor(reads=["x", "y"], readings=[[3, 1], [1, 2]], times=[1, 0], **{key: own})
    result = smoothed(model, a, Sensor(reads="x", noise=2, readings=[2], times=[0.5]), method=None)
    assert_allclose(result, [[0.783205, 0.874893], [1.211654, 1.021851], [1.443016, 1.168809]], atol=5e-7)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_known_offset_is_taken_off(method):
    b = replace(BASE_SENSORS["b"], readings=[12, 10, 14], bias=10)
    assert_exact(fuse(UNIT, BASE_SENSORS["a"], b, method=method), condition(UNIT, BASE_SENSORS), ["filtered"])


def test_no_prior_knowledge():
    H, model = np.array([[1, 0], [1, 0], [1, 1], [1, 1]]), Model(np.eye(2), 0, 0, np.inf, states=["a", "b"])
    for observation in (H[:, None], pd.DataFrame(H, columns=["a", "b"]).iloc[::-1, ::-1]):
        result = fuse(model, Sensor(observation, 1, pd.Series([1, 3, 7, 9])), method=None)
        assert_allclose(result.smoothed.mean, [[2, 6]] * 4)
        assert_allclose(result.smoothed.covariance, [[[0.5, -0.5], [-0.5, 1]]] * 4)
        assert result.to_pandas("filtered")["b_std"].tolist()[:2] == [np.inf] * 2


@pytest.mark.parametrize("method", ["raw", "smoother-distributed", "shares"])
@pytest.mark.parametrize("round", [None, 2])
def test_a_summary_is_of_the_arrays_as_they_were_in_the_call(method, round):
    """The innovations are 1, 3/2 and 8/5, with the variances 2, 5/2 and 13/5."""
    transition, observation, noise, readings = *np.ones((3, 1, 1)), np.array([[1.0], [2], [3]])
    result = kalmesh.fuse(Model(transition, 1, 0, 1), {"a": Sensor(observation, noise, readings)}, method, round=round)
    for array in (transition, observation, noise, readings):
        array *= 7
    assert_allclose(result.summary["mean_nis"], (1 / 2 + 9 / 10 + 64 / 65) / 3)


@pytest.mark.parametrize("method", ["raw", "shares"])
def test_arrays_may_lie_at_any_offset_of_a_buffer(method):
    def after_a_header(*numbers):
        return np.frombuffer(b"HEAD" + np.array(numbers, float).tobytes(), offset=4).reshape(-1, 1)

    one = after_a_header(1)
    result = kalmesh.fuse(Model(one, one, 0, one), {"a": Sensor(one, one, after_a_header(1, 2, 3))}, method)
    assert_allclose(result.smoothed.mean[:, 0], ONE_TWO_THREE)
