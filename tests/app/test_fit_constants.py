"""Fitting constants of formulas, from a file and from Python, against an optimiser on a textbook likelihood."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import minimize

import kalmesh
from kalmesh import InputError, Model, Sensor
from support.commands import invoke

SCENARIO = """\
model:
  constants: {pull: 0.5, q: 1}   # to be found
  next: {x: pull * sin(x) + 1}
  process_noise: q * dt
  prior: {mean: 0, covariance: 1}
sensors:
  a: {measures: {y: 2 * x}, noise: 1, data: {file: a.csv}}
"""


@cache
def best():
    """Return readings; the constant and the two noises at the top; and their standard errors."""
    random, x, y = np.random.default_rng(0), 0.0, []
    for _ in range(400):
        y.append(2 * x + 0.3 * random.normal())
        x = -1.5 * np.sin(x) + 1 + 0.4 * random.normal()

    def misfit(point):
        (pull, q, r), x, P, total = point, 0.0, 1.0, 0.0
        for reading in y:
            S, e = 4 * P + r, reading - 2 * x
            x, P, total = x + 2 * P / S * e, P * r / S, total + (np.log(S) + e * e / S) / 2
            x, P = pull * np.sin(x) + 1, (pull * np.cos(x)) ** 2 * P + q
        return total

    top = minimize(misfit, [-1.5, 0.16, 0.09], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}).x
    steps = 1e-3 * np.eye(3)
    bends = [
        [misfit(top + a + b) - misfit(top + a - b) - misfit(top - a + b) + misfit(top - a - b) for a in steps]
        for b in steps
    ]
    return y, top, np.sqrt(np.diag(np.linalg.inv(np.array(bends) / 4e-6)))


def assert_at_the_top(found):
    _, top, errors = best()
    assert (np.abs(np.array(found) - top) < 0.05 * errors).all()


def test_the_command_writes_the_constants(tmp_path, capsys):
    pd.DataFrame({"y": best()[0]}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "s.yaml").write_text(SCENARIO)
    invoke("fit", tmp_path / "s.yaml")
    printed = capsys.readouterr().out
    fitted = yaml.safe_load(text := (tmp_path / "s-fitted.yaml").read_text())
    assert_at_the_top([*fitted["model"]["constants"].values(), fitted["sensors"]["a"]["noise"]])
    assert "# to be found" in text
    assert "process_noise: q * dt" in text
    error = next(float(line.split()[-1]) for line in printed.splitlines() if line.split()[0] == "pull")
    assert error == pytest.approx(best()[2][0], rel=0.1)


def test_fit_takes_frames_and_scales_a_formula_that_has_no_constant():
    model = Model(
        next={"x": "pull * sin(x) + 1"},
        constants={"pull": 0.5},
        process_noise="2 * dt",
        prior_mean=0,
        prior_covariance=1,
    )
    sensors = {"a": Sensor(measures={"y": "2 * x"}, noise=1, readings=pd.DataFrame({"y": best()[0]}))}
    fitted, found = kalmesh.fit(model, sensors)
    factor, _, formula = fitted.process_noise.partition(" * ")
    assert_at_the_top([fitted.constants["pull"], 2 * float(factor), found["a"].noise])
    assert (formula, model.constants, sensors["a"].noise) == ("(2 * dt)", {"pull": 0.5}, 1)
    assert kalmesh.fuse(fitted, found).summary["mean_nis"] == pytest.approx(1, abs=0.01)

    held, found = kalmesh.fit(replace(fitted, constants={"pull": -1.4}), sensors, fix=["constants", "process"])
    assert (held.constants, held.process_noise) == ({"pull": -1.4}, fitted.process_noise)
    with pytest.raises(InputError, match=r"`fix` names 'pul', which is no noise or constant .* Did you mean pull"):
        kalmesh.fit(model, sensors, fix="pul")


def test_a_labelled_noise_comes_back_in_the_order_of_the_readings():
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"north": 3 * random.normal(size=900), "east": random.normal(size=900)})
    model = Model(np.eye(2), 0, 0, 0, states=["east", "north"])
    sensor = Sensor(reads=["east", "north"], noise={"north": 2, "east": 5}, readings=frame)
    found = kalmesh.fit(model, {"a": sensor})[1]["a"]
    assert found.noise == pytest.approx((frame[["east", "north"]] ** 2).mean().to_numpy(), rel=1e-3)


@pytest.mark.parametrize(("settings", "words"), [({"fix": 3}, "fix should be"), ({"linearise": "x"}, "linearise")])
def test_a_bad_argument_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        kalmesh.fit(Model(1, 1, 0, 1), {"a": Sensor(1, 1, [1, 2, 3, 5])}, **settings)
