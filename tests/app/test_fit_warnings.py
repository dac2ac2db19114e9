"""What `fit` finds, and what it says when the model is wrong."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmesh.inputs.scenario.document import read_document
from support.commands import invoke
from support.twins import fading

STEPS = 600


def fitted(folder, capsys, readings, times=None, keys=None, data="", variance="100"):
    """Fit a random walk to these readings. Return the output, the warnings and the new scenario."""
    text = f"model: {{kind: random-walk, process_noise: 1, prior: {{mean: 0, covariance: {variance}}}}}\n"
    text += "time: {column: t}\nsensors:\n"
    for name, y in readings.items():
        rows = np.column_stack([(times or {}).get(name, np.arange(len(y))), y])
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header="t,y")
        text += f"  {name}: {{reads: x, noise: 1, {(keys or {}).get(name, '')} data: {{file: {name}.csv{data}}}}}\n"
    (folder / "s.yaml").write_text(text)
    invoke("fit", folder / "s.yaml")
    out, err = capsys.readouterr()
    return out, re.findall("warning: (.*)", err), read_document(folder / "s-fitted.yaml")[0]


def sound(seed):
    random = np.random.default_rng(seed)
    level = np.cumsum(random.normal(0, 0.5, STEPS))
    return random, {name: level + random.normal(0, 0.5, STEPS) for name in "ab"}


@pytest.mark.parametrize("seed", range(3))
def test_a_right_model_gets_no_warning(tmp_path, capsys, seed):
    assert fitted(tmp_path, capsys, sound(seed)[1])[1] == []


FAULTS = {
    "`bias: estimate`": lambda random, a, b: (a, b + 1),
    "offset that drifts": lambda random, a, b: (a, b + fading(random, STEPS, 0.9, 0.3)),
    "a trend": lambda random, a, b: np.array([a, b]) + np.cumsum(fading(random, STEPS, 0.9, 0.1)),
    "a `gate`": lambda random, a, b: (a, b + 12 * (np.arange(STEPS) % 150 == 70)),
    "held between samples": lambda random, a, b: (a, np.repeat(b[::6], 6)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(tmp_path, capsys, cause):
    random, readings = sound(0)
    warnings = fitted(tmp_path, capsys, dict(zip("ab", FAULTS[cause](random, **readings), strict=True)))[1]
    assert [each for each in FAULTS if each in " ".join(warnings)] == [cause]


def test_a_jump_that_all_sensors_see_is_no_outlier(tmp_path, capsys):
    jumping = {name: y + 8 * (np.arange(STEPS) > 300) for name, y in sound(0)[1].items()}
    assert "a `gate`" not in " ".join(fitted(tmp_path, capsys, jumping)[1])


def test_an_offset_shows_between_sensors_that_never_read_together(tmp_path, capsys):
    readings, k = sound(0)[1], np.arange(STEPS)
    apart = {"a": readings["a"][::2], "b": readings["b"][1::2] + 1}
    assert "`bias: estimate`" in " ".join(fitted(tmp_path, capsys, apart, {"a": k[::2], "b": k[1::2]})[1])


def test_a_noise_that_collapses_is_named_and_kept_above_the_rounding(tmp_path, capsys):
    smooth = np.cumsum(fading(np.random.default_rng(0), STEPS, 0.8, 1)).round()
    _, warnings, found = fitted(tmp_path, capsys, {"a": smooth})
    assert found["sensors"]["a"]["noise"] == pytest.approx(1 / 12, rel=1e-5)
    assert ("noise of a collapses" in warnings[0], "a trend" in warnings[1]) == (True, True)


def test_an_offset_is_reported_under_a_diffuse_prior(tmp_path, capsys):
    readings = sound(0)[1]
    readings["b"] += 3
    out, warnings, found = fitted(tmp_path, capsys, readings, keys={"b": "bias: estimate,"}, variance=".inf")
    offset, error = map(float, re.search(r"b_bias +(\S+) +(\S+)", out).groups())
    noises = [each["noise"] for each in found["sensors"].values()]
    assert_allclose(offset, np.mean(readings["b"] - readings["a"]), rtol=1e-5)
    assert_allclose(error, np.sqrt(sum(noises) / STEPS), rtol=0.03)
    assert (warnings, found["model"]["prior"]["covariance"]) == ([], np.inf)


def test_rows_of_one_time_count_as_they_would_a_moment_apart(tmp_path, capsys):
    random, times = np.random.default_rng(0), np.repeat(np.arange(60.0), np.arange(60) % 4 + 1)
    y = np.cumsum(random.normal(0, 3, 60))[times.astype(int)] + random.normal(0, 0.5, len(times))
    found = []
    for name, stamps, data in (("together", times, ", duplicates: all"), ("apart", times + np.arange(150) * 1e-9, "")):
        (tmp_path / name).mkdir()
        document = fitted(tmp_path / name, capsys, {"a": y}, {"a": stamps}, data=data)[2]
        found.append([document["model"]["process_noise"], document["sensors"]["a"]["noise"]])
    assert_allclose(*found, rtol=2e-3)


def test_a_gate_that_loses_track_is_named(tmp_path, capsys):
    y = np.random.default_rng(0).normal(size=STEPS) + 50 * (np.arange(STEPS) > STEPS - 40)
    assert "lost track" in " ".join(fitted(tmp_path, capsys, {"a": y}, keys={"a": "gate: 0.9999,"})[1])
