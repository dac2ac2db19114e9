"""The method `information`: with and without feedback, live, and through relays."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmesh import InputError, Model, Sensor, fuse
from kalmesh.api.conversion import scenario_of
from kalmesh.inputs.errors import Place
from kalmesh.inputs.scenario.topology import TopologySpec, build_topology
from kalmesh.launch.launcher import launch
from kalmesh.methods import settle_method
from support.documents import changed, example, run
from support.extended import extended, linearised
from support.live import LiveRun
from support.oracle import assert_exact, condition
from support.systems import random_system
from support.vehicle import optimum, vehicle


def under(relays, model, sensors, **fusion):
    scenario = scenario_of(model, sensors).with_fusion(**fusion)
    topology = build_topology(TopologySpec(relays=relays), sensors, Place())
    return settle_method(replace(scenario, topology=topology), "information")


@pytest.mark.parametrize("seed", range(20))
def test_linear_sensors_need_no_prediction_and_are_exact(seed):
    model, sensors = random_system(seed, exact_sensors=False)
    result = fuse(model, sensors, "information", round=3 if seed % 2 else None)
    assert_exact(result, condition(model, sensors))
    assert "prediction" not in result.bytes["by_kind"]


@pytest.mark.parametrize(("transport", "length"), [("memory", None), ("memory", 8), ("tcp", None)])
def test_relays_sum_the_information(transport, length):
    world = vehicle(1)
    tree = {"r": ["radar", "q"], "q": ["doppler", "fix"]}
    result = launch(under(tree, world.model, world.sensors, linearise="cubature", round=length), transport)
    assert_exact(result, expected := optimum(world, "cubature"))
    assert result.rejected["radar"].tolist() == expected.rejected["radar"]


def test_what_a_relay_sends_does_not_grow_with_its_nodes():
    def sent(count):
        sensors = {f"s{i}": Sensor(measures=f"hypot(x0 - {i}, 3)", noise=1, readings=[4.0] * 10) for i in range(count)}
        result = launch(under({"r": list(sensors)}, Model(1, 1, 0.5, 1), sensors), "memory")
        return next(link["up"] for link in result.bytes["links"] if link["from"] == "r")

    assert sent(20) < 1.1 * sent(2) + 700  # it passes on each link's count of bytes too


def test_a_sharp_reading_does_not_drown_a_weak_one():
    """The sum of J would hold only the first."""
    model = Model(np.eye(2), np.zeros((2, 2)), np.zeros(2), np.eye(2))
    rows = {"weak": ([[1.0, 0]], 1), "sharp": ([[1.0, 1]], 1e-17), "other": ([[0.0, 1]], 2)}
    sensors = {name: Sensor(np.array(H), np.array([[R]]), np.array([1.0, 1])) for name, (H, R) in rows.items()}
    assert_exact(fuse(model, sensors, "information"), condition(model, sensors, digits=60))


@pytest.mark.parametrize("method", ["raw", "information"])
@pytest.mark.parametrize(("rule", "length", "late"), [("extended", 1, "fix"), ("unscented", 4, "radar")])
def test_live_with_late_readings_equals_the_textbook(method, rule, length, late):
    world = vehicle(2)
    live = LiveRun(
        world.model,
        world.sensors,
        method,
        lambda name, k: k + 6 * (name == late and k % 5 == 2),
        linearise=rule,
        round=length,
    )
    assert live.finish()["nodes"][late]["late"] > 0
    assert_exact(live.sink, expected := optimum(world, rule))
    assert live.centre.result.fused.figures["rejected"] == {"radar": len(expected.rejected["radar"])}


def test_late_readings_are_exact_though_another_node_has_died():
    world = vehicle(2)
    live = LiveRun(world.model, world.sensors, "information", lambda name, k: k + 45 * (name == "fix" and k > 2))
    live.until(lambda: 29 in live.sink.published)
    live.kill("radar")
    assert live.finish()["nodes"]["fix"]["late"] > 20
    assert_exact(live.sink, optimum(world))


def test_with_no_window_the_readings_stay_at_their_nodes():
    world = vehicle(2)
    live = LiveRun(world.model, world.sensors, "information", window=0)
    live.finish()
    assert_exact(live.sink, optimum(world))
    assert {message.kind for message in live.messages if "readings" in message.fields or "y" in message.fields} == set()
    assert len(live.sent("radar", "information")) > 30


def test_without_feedback_each_node_linearises_about_its_own_prediction():
    random, functions = np.random.default_rng(0), {"a": lambda x: x**3, "b": lambda x: np.exp(x)}
    readings = {name: h(1 + 0.1 * random.normal(size=(12, 1))) for name, h in functions.items()}
    moves, prior, fixed = [(np.eye(1), 0.01)] * 11, (np.ones(1), 0.1 * np.eye(1)), {}
    for name, h in functions.items():
        plain = SimpleNamespace(h=h, noise=0.1 * np.eye(1), readings=readings[name], gate=None, turn=0)
        points = extended(moves, *prior, {name: plain}).predicted.mean
        tangents = [(p, *linearised(h, p, None, "extended")[:2]) for p in points]
        lines = [lambda x, p=p, value=value, H=H: value + H @ (x - p) for p, value, H in tangents]
        fixed[name] = SimpleNamespace(**vars(plain) | {"h": lines})
    model = Model(1, 0.01, 1, 0.1)
    sensors = {n: Sensor(measures=f, noise=0.1, readings=readings[n]) for n, f in (("a", "x0^3"), ("b", "exp(x0)"))}
    expected = extended(moves, *prior, fixed)
    for length in (None, 5):
        assert_exact(result := fuse(model, sensors, "information", feedback=False, round=length), expected)
        assert "prediction" not in result.bytes["by_kind"]
    live = LiveRun(model, sensors, "information", feedback=False)
    live.finish()
    assert_exact(live.sink, expected)


def test_a_node_that_cannot_track_by_itself_is_found_out(tmp_path):
    document = changed(example("beacons"), {"sensors.radar": None, "fusion.feedback": False})
    notes = run(tmp_path, document, "information").summary["notes"]
    assert any(
        "standard deviations from the optimum" in note and "Set fusion.feedback to true" in note for note in notes
    )


def test_an_exact_reading_has_no_information():
    with pytest.raises(InputError, match="information needs some noise in every reading, but that of a is singular"):
        fuse(Model(1, 1, 0, 1), {"a": Sensor(1, 0, [1.0])}, "information")


def test_over_a_slow_link_the_current_estimate_is_predicted_through_the_motion(tmp_path):
    document = changed(example("pendulum"), {"simulate.steps": 60, "simulate.gaps": 0, "time.step": 0.125})
    document["model"] |= {"rates": None, "next": {"angle": "angle + dt * rate", "rate": "0.9 * rate - sin(angle)"}}
    result = run(tmp_path, document | {"links": {"*": {"delay": 0.3}}})
    ahead = result.filtered.mean[20:50]
    for _ in range(3):  # the steps that a reading is under way
        ahead = np.column_stack([ahead[:, 0] + ahead[:, 1] / 8, 0.9 * ahead[:, 1] - np.sin(ahead[:, 0])])
    assert_allclose(result.current.mean[23:53], ahead, rtol=1e-9)
