"""What holds for every shipped example, whatever its method."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kalmesh
from kalmesh.deploy.keyring import write_keys
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.launcher import launch, read_all
from kalmesh.launch.parties import UNCHECKED, node_party, relay_party, role_of
from kalmesh.loader import examples, load_scenario
from kalmesh.methods import METHODS, settle_method
from kalmesh.protocol.transport.memory import ADDRESS
from support.commands import REPOSITORY, finish, read_results
from support.documents import example
from support.extended import angle, distance, extended, van_loan
from support.faults import FaultyNetwork, state_in_memory
from support.oracle import assert_exact

TIMEOUT = 10_000
LONG = {"clocks", "three-tier"}  # thousands of messages; tests/central/test_relays.py disturbs a smaller tree


@pytest.mark.parametrize("name", sorted(set(examples()) - LONG - {"radio"}))
def test_restarts_and_a_bad_network_do_not_change_an_example(name):
    scenario = settle_method(load_scenario(name))
    recordings = read_all(scenario)
    makers = {"centre": partial(centre_party, scenario, TIMEOUT, state=state_in_memory())}
    for party in scenario.topology.parents:
        role = role_of(scenario, party, UNCHECKED, ADDRESS, TIMEOUT)
        if party in scenario.topology.relays:
            makers[party] = partial(relay_party, scenario, role, state_in_memory())
        else:
            address = ADDRESS if role.accepts else None
            makers[party] = partial(node_party, scenario, role, recordings[party], address, state_in_memory())
    network = FaultyNetwork(makers, seed=name, restarts=4)
    network.loss, network.crashes = 0.1, 0.4
    disturbed = network.run()["centre"].result.fused.estimates
    assert network.faults > 0
    called = kalmesh.run(name, transport="memory").estimates  # it may skip the sessions, and so round otherwise
    for output, estimate in launch(scenario, "memory", recordings=recordings).estimates.items():
        assert_array_equal(disturbed[output].mean, estimate.mean)
        assert_allclose(called[output].mean, estimate.mean, rtol=0, atol=1e-13 * np.abs(estimate.mean).max())


def by_the_textbook(name):
    """Take the model from the example's text, and only the readings from the product."""
    document, scenario = example(name), load_scenario(name)
    model, timeline = document["model"], kalmesh.run(name, transport="memory")._outcome.plan.timeline

    def square(value, size):
        return np.array(value, float) if np.ndim(value) == 2 else np.eye(size) * value

    n = len(model["prior"]["mean"])
    if "kind" in model:
        move = van_loan(np.eye(4, k=2), np.diag([0, 0, 1, 1]) * model["process_noise"], document["time"]["step"])
    else:
        G = np.reshape(model.get("noise_gain", np.eye(n)), (n, -1))
        move = np.array(model["transition"]), G @ square(model["process_noise"], G.shape[1]) @ G.T
    sensors = {}
    for node in scenario.nodes:
        spec, readings = document["sensors"][node.split("-")[0]], scenario.recording(node).on(timeline)
        parts = spec["kind"].split("-") if "kind" in spec else []

        def h(x, spec=spec, parts=parts):
            if not parts:
                return np.atleast_2d(spec["observation"]) @ x
            both = {"range": distance(x, spec["position"]), "bearing": angle(x, spec["position"]) * 180 / np.pi}
            return np.array([both[part] for part in parts]) + spec.get("bias", 0)

        width = readings.shape[1]
        turn = [360 * (part == "bearing") for part in parts] or [0] * width
        noise = square(spec["noise"], width)
        sensors[node] = SimpleNamespace(h=h, noise=noise, readings=readings, turn=turn, gate=spec.get("gate"))
    prior = np.array(model["prior"]["mean"], float), square(model["prior"]["covariance"], n)
    return extended([move] * (timeline.steps - 1), *prior, sensors)


@pytest.mark.parametrize("name", ["beacons", "gossip", "nyc-pressure", "sensor-array", "tracking"])
def test_raw_which_the_summary_takes_as_the_optimum_equals_a_textbook_filter_and_smoother(name):
    result = kalmesh.run(name, "raw", transport="memory", outputs=["filtered", "smoothed"])
    assert_exact(result, by_the_textbook(name))


def test_peers_started_by_hand_talk_to_each_other_under_keys(commands, tmp_path):
    scenario = load_scenario("agreement")
    parts = write_keys(scenario, tmp_path / "keys")
    centre, address = commands.start_centre("agreement", "--keys", parts["centre"])
    for process in [
        *(commands.start_node("agreement", n, address, "--keys", parts[n]) for n in scenario.nodes),
        centre,
    ]:
        finish(process)
    summary = read_results(tmp_path / "out").summary
    assert summary["last_estimate"]["mean"] == pytest.approx([1.178571], abs=1e-6)
    assert sum(link["to"] != "centre" for link in summary["bytes"]["links"]) == 4


def test_the_page_on_choosing_a_method_has_a_row_for_each():
    rows = [line for line in (REPOSITORY / "docs/choosing.md").read_text().splitlines() if line.startswith("| `")]
    assert [name for name in METHODS if not any(f"`{name}`" in row.split("|")[1] for row in rows)] == []
