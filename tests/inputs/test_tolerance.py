"""`time.tolerance` puts a time that is near a step on that step."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_equal

import kalmesh
from kalmesh import InputError
from kalmesh.inputs.tables.profile import profile_table
from kalmesh.loader import load_scenario
from support.commands import invoke
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_YAML, write_base
from support.tables import clock_of, read

each_kind = pytest.mark.parametrize("step", [1, "1s"])


def table(step, milliseconds, values, name="y"):
    start = np.datetime64("2024-03-01T00:00:00.000")
    times = [start + each if isinstance(step, str) else each / 1000 for each in milliseconds]
    return f"t,{name}\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


def timed(step, more=""):
    return BASE_YAML.replace("sensors:", f"time: {{column: t, step: {step}{more}}}\nsensors:")


def laid_out(folder, step, milliseconds, **keys):
    clock = clock_of(time := {"column": "t", "step": step, **keys})
    recording = read(folder, table(step, milliseconds, range(len(milliseconds))), time)
    timeline = clock.agree({"a": recording.span(clock)})
    return recording.on(timeline)[:, 0].tolist(), recording.moved(timeline)


@each_kind
@pytest.mark.parametrize("last", [3996, 4004])
def test_rows_that_jitter_are_fused_on_their_steps(step, last, tmp_path):
    a, b = table(step, [1004, 1996, last], [1, 5, 3]), table(step, [2, 2003], [2, 4])
    path = write_base(tmp_path, timed(step), a, b)
    sensors = {"a": kalmesh.Sensor(1, 1, [nan, 1, 5, nan, 3]), "b": kalmesh.Sensor(1, 2, [2, nan, 4])}
    assert_exact(kalmesh.run(path, transport="memory"), condition(BASE_MODEL, sensors))
    invoke("check", path)


@each_kind
def test_the_default_reaches_a_twentieth_of_a_step_and_moved_rows_are_counted(step, tmp_path):
    assert laid_out(tmp_path, step, [0, 950, 2000, 3050]) == ([0, 1, 2, 3], 2)
    for time in (949, 1051):
        with pytest.raises(InputError, match=r"a.csv:3: .* between steps.*time\.tolerance"):
            laid_out(tmp_path, step, [0, time, 2000])


@pytest.mark.parametrize(("step", "wide", "none"), [(1, 0.499, 0), ("1s", "499ms", 0), ("1s", "0.499s", "0ms")])
def test_a_given_tolerance_replaces_the_default(step, wide, none, tmp_path):
    assert laid_out(tmp_path, step, [0, 1499, 1501], tolerance=wide) == ([0, 1, 2], 2)
    assert laid_out(tmp_path, step, [0, 1000], tolerance=none) == ([0, 1], 0)
    with pytest.raises(InputError, match="between steps"):
        laid_out(tmp_path, step, [0, 1001], tolerance=none)


def test_rounding_moves_no_row(tmp_path):
    assert laid_out(tmp_path, 0.1, [100, 200, 300, 400], tolerance=0) == ([0, 1, 2, 3], 0)


@each_kind
def test_two_rows_on_one_step_are_refused_with_both_lines(step, tmp_path):
    with pytest.raises(InputError, match=r"a.csv:4: .* belongs to the step .*a.csv:3"):
        laid_out(tmp_path, step, [0, 998, 1002, 2000])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"tolerance": 0.1}, "needs a time.step"),
        ({"step": 1, "tolerance": 0.5}, "less than half"),
        ({"step": "1s", "tolerance": "500ms"}, "less than half"),
        ({"step": "1s", "tolerance": 0.004}, "needs a unit"),
        ({"step": 1, "tolerance": "4ms"}, "no unit"),
        ({"step": 1, "tolerance": -0.1}, "positive"),
        ({"step": 1, "tolerance": nan}, "positive"),
    ],
)
def test_a_tolerance_that_makes_no_sense_is_refused(time, message):
    with pytest.raises(InputError, match=f"time.tolerance .*{message}"):
        clock_of({"column": "t", **time})


def test_only_a_given_tolerance_is_in_the_description(tmp_path):
    assert "time.tolerance" not in load_scenario(write_base(tmp_path, timed("1s"))).description
    given = load_scenario(write_base(tmp_path, timed("1s", ", tolerance: 4ms")))
    assert given.description["time.tolerance"] == "4000000 ns"


@each_kind
@pytest.mark.parametrize("first", [-4, 0, 4])
def test_inputs_and_truth_meet_steps_that_begin_at_a_jittered_row(step, first, tmp_path):
    (tmp_path / "u.csv").write_text(table(step, [-3, 1004, 1998, 3000], [10, 20, 30, 40]))
    (tmp_path / "x.csv").write_text(table(step, [0, 980, 1000, 1020, 1500, 2010, 2940], range(7), "level"))
    yaml = timed(step).replace("transition:", "input: {file: u.csv}\n  transition:") + "truth: {file: x.csv}\n"
    scenario = load_scenario(write_base(tmp_path, yaml, table(step, [first, 2997], [1, 1])))
    timeline = scenario.clock.agree({"a": scenario.recording("a").span(scenario.clock)})
    assert_equal(scenario.model.dynamics(timeline).input[:, 0], [10, 20, 30, 40])
    assert_equal(scenario.truth_on(timeline)[:, 0], [0, 2, 5, nan])
    assert_equal([scenario.truth_on(timeline.part(k, k + 1))[0, 0] for k in range(4)], [0, 2, 5, nan])


def test_no_step_is_guessed_from_times_that_jitter(tmp_path):
    (tmp_path / "a.csv").write_text(table("1s", [0, 1000, 2004, 3004], [1, 2, 3, 4]))
    assert profile_table(tmp_path / "a.csv").time.step is None
