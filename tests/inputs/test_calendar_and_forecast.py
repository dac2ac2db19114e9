"""Calendar steps, `time.start`, an input on its own clock, and `fusion.forecast`: recorded, in rounds and live."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import kalmesh
from kalmesh import InputError, Model, Sensor
from kalmesh.inputs.time.timeline import Timeline
from kalmesh.loader import load_scenario
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import MemoryNetwork
from support.live import Collector, live_centre, live_node
from support.oracle import assert_exact, condition
from support.systems import EXACT_METHODS

UNIT = "{transition: 1, process_noise: 1, prior: {mean: 0, covariance: 1}}"
WALK = "{kind: random-walk, time_unit: 1d, process_noise: 1, prior: {mean: 0, covariance: 1}}"
WAYS = ["whole", "rounds", "live"]


def write(folder, time, times, values, model=UNIT, fusion="{}", sensor="observation: 1", data=""):
    rows = [f"{time},{value}" for time, value in zip(times, values, strict=True)] if times else map(str, values)
    (folder / "a.csv").write_text("\n".join(["t,y" if times else "y", *rows]) + "\n")
    sensors = f"{{a: {{{sensor}, noise: 1, data: {{file: a.csv{data}}}}}}}"
    (folder / "s.yaml").write_text(f"model: {model}\ntime: {time}\nsensors: {sensors}\nfusion: {fusion}\n")
    return folder / "s.yaml"


def run(path, way, method="smoother-distributed"):
    """Return the estimates, and the time of each step."""
    if way != "live":
        result = kalmesh.run(path, method, transport="memory", round=2 if way == "rounds" else None)
        return result, result.time
    scenario, sink = settle_method(load_scenario(path), method), Collector()
    rows = scenario.recording("a")
    times = [None] * len(rows.values) if rows.times is None else rows.times.tolist()
    script = list(zip(range(len(times)), times, rows.values.tolist(), strict=True))
    MemoryNetwork([centre := live_centre(scenario, sink), live_node(scenario, "a", script)]).run()
    assert centre.result.fused.figures["live"]["dropped"] == []
    return sink, centre.result.plan.timeline.times


def dates(*texts):
    return np.array(texts, "M8[ns]")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("time", "written", "instants"),
    [
        ("step: 1mo", ["2024-01-01", "2024-02-01", "2024-03-01"], None),
        ("step: 1mo", ["2023-12-31", "2024-01-31", "2024-02-29"], None),
        ("step: 1mo", ["2023-01-30", "2023-02-28", "2023-03-30"], None),
        ("step: 3 months", ["2023-09-30", "2023-12-31", "2024-03-31"], None),
        ("step: 1y", ["1899-07-01", "1900-07-01", "1901-07-01"], None),
        ("step: 1w", ["2024-02-23", "2024-03-01", "2024-03-08"], None),
        (
            "step: 1d, zone: Europe/Berlin, tolerance: 0",
            ["2024-03-30", "2024-03-31", "2024-04-01"],
            ["2024-03-29T23:00", "2024-03-30T23:00", "2024-03-31T22:00"],
        ),
        (
            "step: 1d, zone: America/Sao_Paulo, tolerance: 0",  # where the clocks skipped midnight
            ["2018-11-03T00:00", "2018-11-04T01:00", "2018-11-05T00:00"],
            ["2018-11-03T03:00", "2018-11-04T03:00", "2018-11-05T02:00"],
        ),
    ],
)
def test_steps_follow_the_calendar(time, written, instants, way, tmp_path):
    result, times = run(write(tmp_path, f"{{column: t, {time}}}", written, [1, 2, 3]), way)
    assert_allclose(result.smoothed.mean[:, 0], np.array([12, 23, 31]) / 13)
    assert_equal(times, dates(*instants or written))


def test_days_of_24_hours_stay_so_in_any_zone(tmp_path):
    written = ["2024-03-29T23:00", "2024-03-30T23:00", "2024-03-31T23:00"]
    path = write(tmp_path, "{column: t, step: 1d, zone: Europe/Berlin}", [f"{each}Z" for each in written], [1, 2, 3])
    assert_equal(run(path, "whole")[1], dates(*written))


@pytest.mark.parametrize("way", WAYS)
def test_a_continuous_model_takes_each_month_at_its_length(way, tmp_path):
    path = write(tmp_path, "{column: t, step: 1mo}", ["2024-01-01", "2024-02-01", "2024-05-01"], [1, 2, 3], WALK)
    model = Model(np.eye(1), np.reshape([31.0, 29, 31, 30, 1], (5, 1, 1)), np.zeros(1), np.eye(1))
    readings = np.array([[1], [2], [np.nan], [np.nan], [3]])
    assert_exact(run(path, way)[0], condition(model, {"a": Sensor(np.eye(1), np.eye(1), readings)}))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("{step: 1mo, start: 2024-01}", dates("2024-01-01", "2024-02-01", "2024-03-01")),
        ("{step: 1h, start: '2024-01-01T06:00+01:00'}", dates("2024-01-01T05", "2024-01-01T06", "2024-01-01T07")),
        (
            "{step: 1d, start: 2024-03-30, zone: Europe/Berlin}",
            dates("2024-03-29T23", "2024-03-30T23", "2024-03-31T22"),
        ),
        ("{step: 0.5, start: 10}", [10, 10.5, 11]),
    ],
)
def test_rows_without_times_begin_at_the_start(time, expected, way, tmp_path):
    result, times = run(write(tmp_path, time, None, [1, 2, 3]), way)
    assert_allclose(result.smoothed.mean[:, 0], np.array([12, 23, 31]) / 13)
    assert_equal(times, expected)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("time", "forecast", "written", "last", "variances"),
    [
        ("{column: t, step: 1}", 2, [0, 1, 2], 4, [1, 2]),
        ("{column: t, step: 1h}", "90min", [f"2024-01-01T0{k}:00" for k in range(3)], dates("2024-01-01T04"), [1, 2]),
        ("{column: t, step: 1mo}", "1y", [f"2024-0{k}-01" for k in (1, 2, 3)], dates("2025-03-01"), range(1, 13)),
        ("{column: t}", 2.5, [0, 1, 2], 4.5, [2.5]),
    ],
)
def test_a_forecast_goes_on_past_the_last_reading(time, forecast, written, last, variances, way, tmp_path):
    model = UNIT if "step" in time else WALK.replace("time_unit: 1d, ", "")
    result, times = run(write(tmp_path, time, written, [1, 2, 3], model, f"{{forecast: {forecast}}}"), way)
    assert times[-1] == last
    assert_allclose(result.smoothed.mean[:, 0], np.array([12, 23, 31, *[31] * len(variances)]) / 13)
    assert_allclose(result.filtered.covariance[3:, 0, 0], 8 / 13 + np.array(variances))
    assert way == "live" or result.summary["forecast"] == len(variances)


@pytest.mark.parametrize(
    ("time", "fusion", "message"),
    [
        ("{step: 1}", "{forecast: 1h}", "forecast should have no unit"),
        ("{step: 1}", "{forecast: 1.5}", "whole number of steps"),
        ("{step: 1}", "{forecast: -1}", "should be a positive number"),
        ("{step: 1}", "{forecast: 1000000000}", "past the limit"),
        ("{step: 1.5mo}", "{}", "whole number of months"),
        ("{step: 1, start: 2024-01-01}", "{}", "give time.step a unit"),
        ("{step: 1d, start: tomorrow}", "{}", "should be a date such as"),
        ("{step: 1, start: 3, column: t}", "{}", "time.column gives them"),
    ],
)
def test_bad_settings_name_their_cause(time, fusion, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(write(tmp_path, time, None, [1, 2, 3], fusion=fusion), "whole")


def pushed(folder, inputs, time="{column: t, step: 1}", times=(0, 1, 2)):
    (folder / "u.csv").write_text("t,u\n" + "".join(f"{t},{u}\n" for t, u in inputs))
    push = "input: {file: u.csv, matrix: [0, 1]}"
    model = f"{{kind: constant-velocity, process_noise: 1, prior: {{mean: 0, covariance: 1}}, {push}}}"
    return write(folder, time, times, [0, 0.5, 2], model, sensor="reads: x")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("time", ["{column: t, step: 1}", "{column: t}"])
@pytest.mark.parametrize("method", EXACT_METHODS[::2])
def test_an_input_on_a_faster_clock(method, time, way, tmp_path):
    path = pushed(tmp_path, [(0, 0), (0.4, 2), (1, 2), (1.7, -1), (2, 0)], time)
    assert_allclose(run(path, way, method)[0].smoothed.mean[:, 0], [0.036963, 0.287159, 2.138915], atol=5e-7)


@pytest.mark.parametrize("seed", range(5))
def test_an_input_is_integrated_exactly_on_any_clock(seed, tmp_path):
    random = np.random.default_rng(seed)
    times = [-0.1, *np.sort(random.uniform(0, 9, 4**seed)).tolist(), 9.5]
    values = random.normal(size=len(times)).tolist()
    scenario = load_scenario(pushed(tmp_path, zip(times, values, strict=True)))
    found = scenario.model.dynamics(Timeline(scenario.clock, 0, 10)).input
    for k in range(9):
        left = k + 1 - np.clip([*times, np.inf], k, k + 1)
        assert_allclose(found[k], [-np.diff(left**2 / 2) @ values, -np.diff(left) @ values], atol=1e-12)


@pytest.mark.parametrize(
    ("inputs", "step"), [([(0.5, 1), (2, 1)], 0), ([(0, 1), (0.2, 1)], 0), ([(0, 1), (1.5, ""), (2, 1)], 1)]
)
def test_an_input_is_not_made_up_where_its_file_has_none(inputs, step, tmp_path):
    with pytest.raises(InputError, match=f"input has no value for step {step}"):
        run(pushed(tmp_path, inputs), "whole")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("time", "second"), [("{column: t}", 1), ("{column: t, step: 1}", 1.01)])
def test_all_the_rows_of_one_step_count(time, second, way, tmp_path):
    model = WALK.replace("time_unit: 1d, ", "")
    result, _ = run(write(tmp_path, time, [0, 1, second], [1, 2, 4], model, data=", duplicates: all"), way, "raw")
    assert_allclose(result.smoothed.mean[:, 0], [9 / 8, 19 / 8])
    assert_allclose(result.smoothed.covariance.ravel(), 3 / 8)
