"""Formulas are data: what they may hold, their exact derivatives, and how a mistake in one is shown."""

import cmath
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.estimation.models.formulas import FUNCTIONS
from kalmesh.inputs.errors import Place
from kalmesh.inputs.scenario.formulas.scope import Scope
from support.systems import write_base

X, Y = 0.3, 1.7
ANALYTIC = {
    **{
        f"{name}(x * y)": lambda x, y, name=name: getattr(cmath, name)(x * y)
        for name in FUNCTIONS
        if hasattr(cmath, name)
    },
    "-x^2 + 2^-y^2": lambda x, y: -(x**2) + 2 ** -(y**2),
    "x ** y / y / 3 - x - 1.e1": lambda x, y: x**y / y / 3 - x - 10,
    "x^2.5 * lambda + 1 / y + (x + x) * pi": lambda x, y: x**2.5 * 4 + 1 / y + 2 * x * math.pi,
    "atan2(y, -x) + hypot(x, y)": lambda x, y: math.pi - cmath.atan(y / x) + cmath.sqrt(x * x + y * y),
    "abs(x - y) * sign(-y)": lambda x, y: x - y,
    "min(x, y) - 3 * max(x, y)": lambda x, y: x - 3 * y,
    "where(x < y, x, sqrt(x - y)) + where(x >= y, log(-x), y) * (y > 1) + (y <= 1)": lambda x, y: x + y,
    "t * dt": lambda x, y: 10,
    "2 \u00d7 x \u2212 y": lambda x, y: 2 * x - y,
}
PENDULUM = """\
model:
  states: [angle, rate]
  constants: {g: 9.81}
  next:
    angle: angle + dt * rate
    rate: rate - dt * g * sin(angle)
  process_noise: [0, 0.01 * dt]
  prior: {mean: [0, 0], covariance: 1}
time: {step: 0.01}
sensors:
  bob:
    measures:
      y: sin(angle)
    noise: 0.1
simulate: {steps: 3}
"""


@pytest.mark.parametrize("text", ANALYTIC)
def test_values_and_derivatives_are_exact(text):
    function, right = Scope(["x", "y"], [], ["lambda"]).function({"": text}, Place(), has_dt=True), ANALYTIC[text]
    found = function.at(np.array([[X, Y]]), np.array([[5.0, 2]]), np.array([4.0]), with_slopes=True)[0]
    steps = [complex(right(X + 1e-30j, Y)).imag * 1e30, complex(right(X, Y + 1e-30j)).imag * 1e30]
    assert_allclose(found, [complex(right(X, Y)).real, *steps], rtol=1e-14)


def error_of(folder, old, new):
    (folder / "p.yaml").write_text(PENDULUM.replace(old, new), encoding="utf-8")
    with pytest.raises(kalmesh.InputError) as raised:
        kalmesh.run(folder / "p.yaml", transport="memory")
    return str(raised.value).removeprefix(f"{folder / 'p.yaml'}:")


def test_a_mistake_is_shown_with_its_line_its_place_and_the_likely_word(tmp_path):
    assert error_of(tmp_path, "g * sin(angle)", "g * sin(angel)") == (
        "6: model.next.rate has the unknown name angel, at character 21. Did you mean angle?\n"
        "    rate - dt * g * sin(angel)\n"
        "                        ^"
    )


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("sinn(angle)", "the unknown function sinn, at character 1. Did you mean sin?"),
        ("arctan2(angle, 1)", "Did you mean atan2?"),
        ("Angle", "Did you mean angle?"),
        ("np.sin(angle)", "has np before a dot"),
        ("2 angle", "lacks an operator before angle, at character 3. To multiply, write *."),
        ("g(angle + 1)", "Did you mean g * (...)?"),
        ("sin(angle", "does not close the bracket, at character 4"),
        ("angle)", "No bracket is open there"),
        ("angle +", "ends, at character 8"),
        ("atan2(angle)", "gives atan2 1 argument, at character 1. It takes 2."),
        ("sin", "the function sin without brackets"),
        ("0,5 * angle", "A decimal mark is a point"),
        ("0 < angle < 1", "has a second comparison"),
        ("angle * dt", "Only `next` and `process_noise` have a dt"),
        ("1e999 * angle", "a number that is too large"),
        ("__import__('os').getcwd()", "the unknown function __import__"),
        ("angle.real", "has '.'"),
        ("angle[0]", "has '['"),
        ("(" * 41 + "angle" + ")" * 41, "past the limit of 40 levels"),
        ("2^" * 50 + "2", "past the limit of 40 levels"),
        ("angle + " * 300 + "1", "has 2,401 characters, and the limit for a formula is 2,000"),
        ("9^9^9^9 * angle", "gives NaN for y"),
    ],
)
def test_anything_else_is_refused(tmp_path, formula, words):
    error = error_of(tmp_path, "y: sin(angle)", f"y: {formula}")
    assert words.replace("gives NaN for y", "has no value for y") in error
    assert error.startswith("13: sensors.bob.measures.y") or "simulation" in error


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "\n      y: sin(angle)",
            " {r: hypot(angle, g), b: atan2(rate, g)}",
            "12: YAML has cut sensors.bob.measures.r",
        ),
        ("0.01 * dt]", "max(dt, 1)]", "7: YAML has cut model.process_noise at the comma in column 28, after 'max(dt'"),
        ("  bob:\n", "  eve: {measures: hypot(angle, g), noise: 1}\n  bob:\n", "11: YAML has cut sensors.eve.measures"),
    ],
)
def test_a_formula_that_yaml_has_cut_at_a_comma(tmp_path, old, new, words):
    error = error_of(tmp_path, old, new)
    assert error.startswith(words)
    assert "Put the formula in quotes" in error


def test_a_linear_node_imports_nothing_for_formulas(tmp_path):
    program = (
        "import sys, kalmesh.launch.worker, kalmesh.nodes.two_tier, kalmesh.nodes.live, kalmesh.loader as loader;"
        f"loader.load_scenario({str(write_base(tmp_path))!r}).recording('a'); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "kalmesh.estimation.core.kalman" in modules
    words = ("casadi", "formulas", "functions", "nonlinear", "linearisation", "angles", "tangent", "diverg", "kinds")
    assert [
        name for name in modules if name.startswith(("kalmesh", "casadi")) and any(word in name for word in words)
    ] == []


def complaint(folder, old, new):
    assert old in PENDULUM
    (path := folder / "typed.yaml").write_text("version: 1\n" + PENDULUM.replace(old, new), encoding="utf-8")
    with pytest.raises(kalmesh.InputError) as caught:
        kalmesh.run(path, transport="memory")
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("g: 9.81", "a: 1, g: 2*pi, z: b", "model.constants.g should be a number, but is text. A formula cannot"),
        ("rate - dt * g * sin(angle)", "", ":7: model.next.rate should be"),
        ("constants: {g: 9.81}", "angles: {angle: deg}", "model.angles.angle cannot be 'deg'. Did you mean degrees?"),
    ],
)
def test_a_wrong_value_under_a_name_of_ones_own_is_shown_with_that_name(tmp_path, old, new, said):
    assert said in complaint(tmp_path, old, new)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("rate - dt * g", "- dt * g", "Leave out the space after the minus sign"),
        ("y: sin(angle)", "y: angle\xb2", "Did you mean angle^2?"),
        ("y: sin(angle)", "y: sind(angle)", "Did you mean sin(a * pi / 180)?"),
        ("y: sin(angle)", "y: 1 if angle > 0 else 2", "Write where(condition, a, b)."),
        ("measures:\n      y: sin(angle)", "reads: sin(angle)", "A formula goes under `measures`."),
    ],
)
def test_a_hint_keeps_what_was_meant(tmp_path, old, new, said):
    assert said in complaint(tmp_path, old, new)


def test_a_density_that_is_multiplied_by_dt_gets_a_warning():
    model = kalmesh.Model(rates={"x": "-x"}, process_noise=["0.1 * dt"], prior_mean=0, prior_covariance=1)
    with pytest.warns(UserWarning, match=r"model\.process_noise uses dt, but .* density"):
        kalmesh.fuse(model, {"a": kalmesh.Sensor(1, 1, [1, 2])}, step=0.01)


def test_the_output_that_no_method_can_give_is_named(tmp_path):
    said = complaint(tmp_path, "simulate:", "fusion: {outputs: [noise]}\nsimulate:")
    assert "cannot give the output noise of a nonlinear motion" in said
