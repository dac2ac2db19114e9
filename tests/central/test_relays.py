"""Relays add their children's shares, at any depth, and the result stays exact."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.api.conversion import scenario_of
from kalmesh.inputs.errors import Place
from kalmesh.inputs.scenario.topology import TopologySpec, build_topology
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.launcher import launch, read_all
from kalmesh.launch.parties import UNCHECKED, node_party, relay_party, role_of
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import ADDRESS
from support.faults import FaultyNetwork, state_in_memory
from support.oracle import assert_exact, condition, oracle_for
from support.systems import BASE_MODEL, random_system, tracking_system

TREE = {"upper": ["s3", "lower"], "lower": ["s0", "s2"], "side": ["s4"]}  # s1 talks to the centre


def tiered(relays, nodes=5, steps=6, gaps=0.3, **fusion):
    model = tracking_system(steps)[0]
    sensors = {f"s{i}": tracking_system(steps, gaps, seed=i, velocity_only=True)[1]["ab"[i % 2]] for i in range(nodes)}
    scenario = scenario_of(model, sensors).with_fusion(**fusion)
    topology = build_topology(TopologySpec(relays=relays), sensors, Place(keys=("topology",)))
    return model, sensors, settle_method(replace(scenario, topology=topology))


@pytest.mark.parametrize(("transport", "covariances"), [("memory", "send"), ("memory", "derive"), ("tcp", "send")])
def test_relays_at_any_depth_are_exact_and_every_link_is_metered(transport, covariances):
    model, sensors, scenario = tiered(TREE, covariances=covariances)
    result = launch(scenario, transport)
    assert_exact(result, condition(model, sensors))
    assert {link["from"]: link["to"] for link in result.bytes["links"]} == scenario.topology.parents


def test_the_centres_traffic_depends_on_its_children_and_not_on_the_nodes():
    def at_centre(nodes):
        result = launch(tiered({"all": ["s*"]}, nodes, steps=1000, gaps=0)[2], "memory")
        (link,) = (link for link in result.bytes["links"] if link["to"] == "centre")
        return link["total"] - link["by_kind"]["traffic"]["up"]  # less the closing report on the lower links

    assert at_centre(20) == pytest.approx(at_centre(2), abs=50)


@pytest.mark.parametrize(("victim", "behind"), [("s2", {"s2"}), ("lower", {"s0", "s2"}), ("s4", {"s4"})])
def test_a_loss_anywhere_in_the_tree_leaves_out_only_the_nodes_behind_it(victim, behind):
    model, sensors, scenario = tiered(TREE, steps=3)
    recordings, seen = read_all(scenario), set()
    for frames in range(0, 260, 40):
        makers = {"centre": partial(centre_party, scenario, 300, quorum=1, state=state_in_memory())}
        for name in scenario.topology.parents:
            role = role_of(scenario, name, UNCHECKED, ADDRESS, 300)
            if name in TREE:
                makers[name] = partial(relay_party, scenario, role, state_in_memory())
            else:
                makers[name] = partial(node_party, scenario, role, recordings[name])
        network = FaultyNetwork(makers, frames, restarts=1, doomed=(behind | {victim}, frames))
        outcome = network.run()["centre"].result
        assert set(outcome.lost) <= behind
        used = {name: sensors[name] for name in outcome.plan.members}
        assert_exact(type("Result", (), outcome.fused.estimates), condition(model, used))
        seen |= set(outcome.lost)
    assert seen == behind


@pytest.mark.parametrize(
    ("relays", "message"),
    [
        ({"r": ["s9"]}, "fits no node"),
        ({"r": ["s0"], "q": ["s*"]}, "already under r"),
        ({"r": ["q"], "q": ["r"]}, "loop"),
        ({"s0": ["s1"]}, "a name of its own"),
    ],
)
def test_a_wrong_tree_is_refused(relays, message):
    with pytest.raises(kalmesh.InputError, match=message):
        tiered(relays)


def test_a_method_that_cannot_use_relays_names_one_that_can():
    with pytest.raises(kalmesh.InputError, match=r"raw cannot run through relays\. Use shares"):
        kalmesh.run("three-tier", "raw")


def test_every_output_and_a_lag_pass_through_relays():
    settings = {"outputs": ["predicted", "filtered", "smoothed", "noise"], "lag": 2}
    model, sensors, scenario = tiered(TREE, **settings)
    assert_exact(launch(scenario, "memory"), kalmesh.fuse(model, sensors, "raw", **settings), settings["outputs"])


@pytest.mark.parametrize("settings", [{}, {"round": 2}, {"round": 4, "lag": 0}, {"outputs": ["smoothed", "noise"]}])
def test_summed_information_is_exact_through_relays(settings):
    model, sensors, scenario = tiered(TREE, covariances="sum", **settings)
    result, best = launch(scenario, "memory"), condition(model, sensors)
    assert_allclose(result.smoothed.mean, (best.filtered if "lag" in settings else best.smoothed).mean, atol=1e-9)
    assert result.bytes["by_field"]["gaps"]["down"] == 0


@pytest.mark.parametrize("seed", range(60))
def test_summed_information_is_exact_or_refused_on_awkward_systems(seed):
    model, sensors = random_system(seed)
    try:
        result = kalmesh.fuse(model, sensors, "shares", covariances="sum", round=(None, 2)[seed % 2])
    except kalmesh.InputError as error:
        refusal = str(error)
    else:
        assert_exact(result, oracle_for(model, sensors))
        return
    assert "with fusion.covariances: sum needs" in refusal


def test_a_large_network_turns_to_sums_and_its_bytes_grow_with_the_nodes():
    def run(nodes):
        random = np.random.default_rng(nodes)
        readings = np.where(random.random((nodes, 200)) < 0.1, np.nan, random.normal(size=(nodes, 200)))
        sensors = {f"s{i}": kalmesh.Sensor(1, 1 + i % 7, each) for i, each in enumerate(readings)}
        result = kalmesh.fuse(BASE_MODEL, sensors, "shares", covariances="derive")
        assert result.summary["covariances"] == "sum"
        assert_allclose(result.smoothed.mean, kalmesh.fuse(BASE_MODEL, sensors, "raw").smoothed.mean, atol=1e-12)
        return result.bytes["total"] / nodes

    assert run(140) == pytest.approx(run(70), rel=0.02)
