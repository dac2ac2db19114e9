"""Seeded schedules of loss, duplication, reordering, cut links and restarts, in memory."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from kalmesh.api.conversion import scenario_of
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.parties import UNCHECKED, node_party, role_of
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import ADDRESS
from support.faults import FaultyNetwork, state_in_memory
from support.oracle import assert_exact, condition
from support.schedules import survive
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_SMOOTHED, EXACT_METHODS

TIMEOUT = 300


def recorded_parties(scenario, seed):
    def node(name):
        role = role_of(scenario, name, UNCHECKED, ADDRESS, TIMEOUT)
        state = state_in_memory() if seed % 2 else None  # a recorded node can also do without
        return partial(node_party, scenario, role, scenario.recording(name), state=state)

    centre = partial(centre_party, scenario, TIMEOUT, state=state_in_memory())
    return {"centre": centre} | {name: node(name) for name in scenario.nodes}


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_run_of_one_round_survives_any_schedule(method):
    scenario, faults = settle_method(scenario_of(BASE_MODEL, BASE_SENSORS), method), 0
    for seed in range(EXACT_METHODS.index(method), 720, 6):
        network = FaultyNetwork(recorded_parties(scenario, seed // 6), seed)
        outcome = network.run()["centre"].result
        assert not outcome.lost, seed
        assert np.abs(outcome.fused.estimates["smoothed"].mean[:, 0] - BASE_SMOOTHED).max() < 1e-13, seed
        faults += network.faults
    assert faults > 500


@pytest.mark.parametrize("first", [0, 48, 96, 25_140, 42_300])
def test_a_run_of_many_rounds_survives_any_schedule(first):
    totals = Counter()
    for seed in range(first, first + 48):
        totals.update(survive(seed))
    assert min(totals["faults"] / 500, totals["late"] / 50, totals["lost"] / 3) >= 1


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_node_that_is_gone_for_good_is_left_out_whenever_it_goes(method):
    sensors = BASE_SENSORS | {"c": BASE_SENSORS["a"]}
    scenario, seen = settle_method(scenario_of(BASE_MODEL, sensors), method), set()
    for frames in range(0, 70, 5):
        makers = recorded_parties(scenario, 1)
        makers["centre"] = partial(makers["centre"], quorum=2)
        outcome = FaultyNetwork(makers, frames, restarts=1, doomed=(["b"], frames)).run()["centre"].result
        used = {name: sensors[name] for name in outcome.plan.members}
        assert set(sensors) - set(used) == set(outcome.lost) <= {"b"}
        assert_exact(type("Result", (), outcome.fused.estimates), condition(BASE_MODEL, used))
        seen.add(len(used))
    assert seen == {2, 3}
