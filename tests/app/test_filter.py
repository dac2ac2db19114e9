"""`kalmesh.Filter`, one step at a time."""

import copy
import json
import pickle
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalmesh import Filter, InputError, Model, Sensor, fuse
from support.oracle import assert_exact, condition
from support.systems import BASE_FILTERED, BASE_MODEL, BASE_SENSORS, random_system
from support.vehicle import optimum, vehicle

UNIT = {"process_noise": 1, "prior_mean": 0, "prior_covariance": 1}
MOVING = Model(kind="constant-velocity", axes=1, process_noise=0.5, prior_mean=[0, 1], prior_covariance=4)
ROWS = [{"a": 1.0, "b": 2}, {"a": [2], "b": np.zeros(1)}, {"b": (4.0,), "a": np.float64(3)}]


def stacked(updates):
    means, covariances = zip(*((each.mean, each.covariance) for each in updates), strict=True)
    return SimpleNamespace(filtered=SimpleNamespace(mean=np.array(means), covariance=np.array(covariances)))


def stepped(model, sensors, times=None, **settings):
    tracker, steps = Filter(model, sensors, **settings), max(len(each.readings) for each in sensors.values())
    rows = ({name: each.readings[k] for name, each in sensors.items() if k < len(each.readings)} for k in range(steps))
    return stacked([tracker.step(row, None if times is None else times[k]) for k, row in enumerate(rows)])


def assert_as_fuse(model, sensors, times=None, **settings):
    timed = {name: replace(each, times=times) for name, each in sensors.items()}
    assert_exact(stepped(model, sensors, times, **settings), fuse(model, timed, "raw", **settings), ["filtered"])


def test_the_worked_example():
    tracker = Filter(BASE_MODEL, {name: replace(each, readings=None) for name, each in BASE_SENSORS.items()})
    updates = [tracker.step(row) for row in ROWS]
    assert_allclose([each.mean[0] for each in updates], BASE_FILTERED, rtol=1e-14)
    last = updates[-1]
    assert (last.step, last.time, last.mean.shape, last.covariance.shape, last.std.shape) == (2, 2, (1,), (1, 1), (1,))


@pytest.mark.parametrize("seed", range(40))
def test_random_systems_equal_the_oracle(seed):
    model, sensors = random_system(seed, most_nodes=3)
    assert_exact(stepped(model, sensors), condition(model, sensors), ["filtered"])


@pytest.mark.parametrize("rule", ["extended", "unscented"])
@pytest.mark.parametrize("irregular", [False, True])
def test_a_nonlinear_model_with_a_gate_equals_the_textbook(rule, irregular):
    world = vehicle(int(irregular), irregular)
    tracker, updates, rejected = Filter(world.model, world.sensors, linearise=rule), [], []
    for k, time in enumerate(world.times):
        updates.append(
            tracker.step({n: each.readings[k] for n, each in world.sensors.items()}, time if irregular else None)
        )
        rejected += [k] * (tracker.rejected == ["radar"])
    assert_exact(stacked(updates), expected := optimum(world, rule), ["filtered"])
    assert rejected == expected.rejected["radar"]


def readings(width, steps=8, gaps=0.3):
    random = np.random.default_rng(width)
    return np.where(random.random((steps, width)) < gaps, np.nan, random.normal(size=(steps, width)))


def test_irregular_times_dates_and_skipped_steps():
    seconds, sensors = np.array([0, 0.5, 1, 3, 3.5, 4, 9, 9.5]), {"a": Sensor(reads="x", noise=1, readings=readings(1))}
    dates = [datetime(2026, 3, 1, tzinfo=UTC) + timedelta(seconds=each) for each in seconds]
    assert_as_fuse(replace(MOVING, input=[0, 0.3]), sensors, seconds)
    assert_as_fuse(replace(MOVING, time_unit="2s"), sensors, dates)
    assert_as_fuse(replace(MOVING, input=[[0, 1], [0, -1], [0, 2]], input_times=[0, 3.2, 8]), sensors, seconds)
    assert_as_fuse(Model(rates={"x": "sin(t) - x^3"}, **UNIT), sensors, seconds)
    even = Model(0.9, states=["x"], **UNIT)
    whole = fuse(even, {"a": replace(sensors["a"], times=dates)}, step="500ms")
    rows = (2 * seconds).astype(int)
    assert_exact(stepped(even, sensors, dates, step="500ms"), whole, ["filtered"], rows)
    assert Filter(MOVING, sensors).step({}, dates[1]).time == np.datetime64("2026-03-01T00:00:00.5")


@pytest.mark.parametrize("correlations", [{("a", "b"): [[0.3, 0.1]]}, {("process", "a"): [[0.2], [0.4]]}])
def test_correlated_noises(correlations):
    model = Model([[1, 1], [0, 0.9]], input=[0, 1], **UNIT)
    sensors = {"a": Sensor([1, 0], 1, readings(1)), "b": Sensor(np.eye(2), [[1, 0.5], [0.5, 2]], readings(2))}
    assert_as_fuse(model, sensors, correlations=correlations)


@pytest.mark.parametrize("estimator", ["paper", "conditional-mean"])
def test_a_singular_descriptor(estimator):
    noises = np.array([np.eye(3) * (1 + k % 3) for k in range(8)])
    shift = [[1, 0, 0], [0, 0, 1], [0, 0, 0]]  # of index 2
    model = Model([[0.5, 0, 0], [0.3, 1, 0], [0.2, 0, 1]], noises, 0, 1, input=readings(3, gaps=0), descriptor=shift)
    sensors = {"a": Sensor([1, 1, 0], 1, readings(1, gaps=0)), "b": Sensor([[1, 0, 0], [0, 1, 1]], 2, readings(2))}
    assert_as_fuse(model, sensors, estimator=estimator)


def test_offsets_fixes_and_an_unknown_start():
    model = Model(kind="random-walk", axes=2, origin=[51, 13], process_noise=1, prior_mean=0, prior_covariance=np.inf)
    sensors = {
        "gps": Sensor(kind="lat-lon", noise=9, readings=[51, 13] + 1e-4 * readings(2, gaps=0)),
        "tape": Sensor(reads="x", noise=1, readings=readings(1, gaps=0), bias="estimate"),
        "rule": Sensor(reads="y", noise=1, readings=readings(1), bias=2),
    }
    assert_as_fuse(model, sensors)
    assert np.isinf(Filter(model, sensors).step({"rule": 1}).std).tolist() == [True, False, True]


def test_a_row_may_bring_its_noise():
    y, std = readings(1, gaps=0), np.arange(1.0, 9)
    tracker = Filter(MOVING, {"a": Sensor(reads="x")})
    updates = [tracker.step({"a": value}, noise={"a": each**2}) for value, each in zip(y, std, strict=True)]
    assert_exact(stacked(updates), fuse(MOVING, {"a": Sensor(reads="x", std=std, readings=y)}), ["filtered"])
    with pytest.raises(InputError, match="noise is needed for this row of a"):
        tracker.step({"a": 1})


@pytest.mark.parametrize("form", ["transition", "descriptor", "drift", "next", "rates"])
def test_an_input_for_each_step(form):
    pushes, usual = readings(1, gaps=0), 0.25
    pushes[[2, 5]] = usual
    keys = {"transition": 0.5, "descriptor": 2, "drift": -0.5, "next": {"x": "sin(x) + u"}, "rates": {"x": "u - x^3"}}
    model = Model(**{form: keys[form]} | ({"transition": 1} if form == "descriptor" else {}), states=["x"], **UNIT)
    named = (lambda u: {"u": u}) if form in ("next", "rates") else (lambda u: u)
    sensors = {"a": Sensor(reads="x", noise=1, readings=readings(1))}
    tracker = Filter(replace(model, input=named(usual)), sensors)
    given = [None, *(None if u == usual else named(u) for u in pushes[:-1, 0])]
    updates = [tracker.step({"a": y}, input=u) for y, u in zip(sensors["a"].readings, given, strict=True)]
    whole = replace(model, input=named(pushes[:, 0]) if form in ("next", "rates") else pushes)
    assert_exact(stacked(updates), fuse(whole, sensors, "raw"), ["filtered"])


def test_the_same_time_again_adds_readings():
    tracker = Filter(Model(kind="random-walk", **UNIT), {"a": Sensor(1, 1)})
    last = [tracker.step({"a": y}, time) for y, time in [(1, 0), (2, 1), (4, 1)]][-1]
    assert_allclose([last.step, *last.mean, *last.covariance[0]], [1, 19 / 8, 3 / 8])


def test_a_prediction_changes_nothing():
    tracker, sensors = Filter(MOVING, {"a": Sensor(reads="x", noise=1)}), {"a": Sensor([1, 0], 1, [1.0, 2, 4])}
    whole = fuse(MOVING, sensors, forecast=3).filtered
    assert_allclose(tracker.predict().mean, [0, 1])
    for y in (1.0, 2, 4):
        tracker.predict(steps=1)
        tracker.step({"a": y})
    for ahead in (tracker.predict(steps=3), tracker.predict(time=5)):
        assert (ahead.output, ahead.time) == ("predicted", 5)
        assert_allclose(ahead.covariance, whole.covariance[-1], rtol=1e-12)
    assert_allclose(tracker.predict(steps=0).mean, whole.mean[2], rtol=1e-12)
    assert_allclose(tracker.step().mean, whole.mean[3], rtol=1e-12)


def restored(tracker, folder):
    tracker.save(folder / "state.json")
    (fresh := Filter(BASE_MODEL, BASE_SENSORS)).restore(folder / "state.json")
    return fresh


@pytest.mark.parametrize("taken", [0, 1, 2])
@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, Filter.copy, lambda f: pickle.loads(pickle.dumps(f)), None]
)
def test_a_copy_goes_on_by_itself(tmp_path, twin_of, taken):
    tracker = Filter(BASE_MODEL, BASE_SENSORS)
    earlier = [tracker.step(row) for row in ROWS[:taken]]
    twin = twin_of(tracker) if twin_of else restored(tracker, tmp_path)
    tracker.step({"a": 100})
    later = [twin.step(row) for row in ROWS[taken:]]
    assert_allclose([each.mean[0] for each in earlier + later], BASE_FILTERED, rtol=1e-14)


def test_a_file_of_version_1_opens_and_another_models_does_not(tmp_path):
    state = {"mean": [0.8], "columns": [[1.0]], "weights": [0.4], "peak": [0.4]}
    saved = {"version": 1, "model": "56274021f7f21a00", "estimator": "paper", "state": state, "rejected": []}
    saved["position"] = {"step": 0, "time": 0, "origin": 0}
    file, tracker = tmp_path / "state.json", Filter(BASE_MODEL, BASE_SENSORS)
    for change, words in [
        ({"version": 2}, "has version 2"),
        ({"model": "0"}, "another model"),
        ({"state": state | {"mean": [0.8, 1]}}, "is not a filter's state"),
        ({"position": [0]}, "is not a filter's state"),
    ]:
        file.write_text(json.dumps(saved | change))
        with pytest.raises(InputError, match=words):
            tracker.restore(file)
    file.write_text(json.dumps(saved))
    tracker.restore(file)
    assert_allclose(tracker.step(ROWS[1]).mean, BASE_FILTERED[1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"readings": [1.0]}, "readings should be a mapping"),
        ({"readings": {"posn": 1}}, "readings names 'posn', which is no sensor. Did you mean pos?"),
        ({"readings": {"pos": [1, 2]}}, "readings has 2 numbers, but sensor pos takes 1"),
        ({"readings": {"pos": 1, "both": 1.0}}, "readings has 1 number, but sensor both takes 2"),
        ({"readings": {"both": [1, np.inf]}}, "readings has a number that is not finite"),
        ({"readings": {"both": ["1", "2"]}}, "readings should have the numbers of one row"),
        ({"readings": {"both": np.array([1j, 2])}}, "readings should have the numbers of one row"),
        ({"readings": {"both": {"x": 1, "v": 2}}}, "readings has the key 'v'"),
        ({"readings": {"root": 1}}, "sensors.root.measures gives NaN"),
        ({"time": 0.5}, "time is 0.5, before that of the latest step, 1"),
        ({"time": "noon"}, "time"),
        ({"time": datetime(2026, 1, 1)}, "time should be a plain number"),
        ({"input": [1, 2, 3]}, "input has 3 values"),
        ({"input": {"speed": 1}}, "input"),
        ({"noise": 1}, "noise should be a mapping"),
        ({"noise": {"pos": -1}}, "noise.pos is not positive semidefinite"),
    ],
)
def test_a_bad_step_names_its_argument_and_changes_nothing(arguments, words):
    sensors = {"pos": Sensor(reads="x", noise=1), "both": Sensor(reads=["x", "vx"], noise=1)}
    tracker, witness = (Filter(MOVING, sensors | {"root": Sensor(measures="sqrt(-x)", noise=1)}) for _ in range(2))
    for each in (tracker, witness):
        each.step({"pos": 1}, 0), each.step({"pos": 2}, 1)
    with pytest.raises(InputError, match=words.replace("?", r"\?")):
        tracker.step(**{"time": 2} | arguments)
    row = {"both": {"vx": 1, "x": None}}
    assert_array_equal(tracker.step(row, 2).mean, witness.step({"both": [np.nan, 1]}, 2).mean)


def test_a_time_needs_a_step_to_be_counted_in():
    with pytest.raises(InputError, match="time needs the filter's `step`"):
        Filter(BASE_MODEL, BASE_SENSORS).step({}, 0)
    (tracker := Filter(BASE_MODEL, BASE_SENSORS, step=2)).step({}, 10)
    with pytest.raises(InputError, match="time 13 falls between steps"):
        tracker.step({}, 13)


def test_a_filter_that_loses_track_or_overflows_says_so():
    tracker = Filter(Model(next={"x": "x"}, **UNIT | {"process_noise": 0}), {"a": Sensor(measures="x^2", noise=1)})
    with pytest.warns(UserWarning, match="From step 0, 20 rows on end of a lie over 10 standard deviations"):
        [tracker.step({"a": 50}) for _ in range(20)]
    growing = Filter(Model(1e30, **UNIT), {"a": Sensor(1, 1)})
    with pytest.raises(InputError, match="growing mode"):
        [growing.step() for _ in range(20)]


def test_a_step_from_another_thread_waits_for_the_one_under_way():
    """The second thread starts while the first is in its sensor's function."""

    def interrupted(x):
        if is_armed and other.ident is None:
            other.start()
            other.join(0.05)
        return x[0]

    is_armed, other = False, threading.Thread(target=lambda: tracker.step({"b": 6.0}))
    tracker = Filter(Model(1, 0, 0, 1), {"a": Sensor(measures=interrupted, noise=1), "b": Sensor(1, 1)})
    tracker.step()
    is_armed = True
    tracker.step({"a": 3.0})
    other.join()
    found = tracker.predict()
    assert found.step == 3
    assert_allclose([found.mean[0], found.covariance[0, 0]], [(0 + 3 + 6) / 3, 1 / 3])


def test_a_named_input_is_one_number():
    tracker = Filter(Model(next={"x": "x + u"}, input={"u": 0}, **UNIT), {"a": Sensor(1, 1)})
    tracker.step()
    with pytest.raises(InputError, match="input should be a mapping with one number for each name"):
        tracker.step(input={"u": [1, 2]})
    assert tracker.step(input={"u": 2}).mean == [2]


def test_a_function_that_takes_the_time_first_is_refused():
    with pytest.raises(InputError, match=r"model\.rates takes t first.* of \(x, t\)"):
        Filter(Model(rates=lambda t, y: -y, **UNIT), {"a": Sensor(1, 1)})
