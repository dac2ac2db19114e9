"""The rules of a live run, on the virtual clock of the network in memory."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.api.conversion import scenario_of
from kalmesh.inputs.time.timeline import Clock
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import MemoryNetwork
from support.faults import FaultyNetwork, state_in_memory
from support.live import Collector, live_centre, live_node
from support.oracle import assert_exact, condition
from support.systems import BASE_FILTERED, BASE_MODEL, BASE_SENSORS, tracking_system

A = [(0, 0, [1.0]), (1, 1, [2.0]), (2, 2, [3.0])]


def timed(model=BASE_MODEL, sensors=BASE_SENSORS, **fusion):
    return replace(settle_method(scenario_of(model, sensors).with_fusion(**fusion), "raw"), clock=Clock("t"))


def run(scenario, scripts, dies=None, state=None):
    """Return the sink, and the figures of each node. `dies` is a node, and the second at which it does."""
    sink = Collector()
    centre = live_centre(scenario, sink, state)
    nodes = [live_node(scenario, name, rows, endless=bool(dies) and name == dies[0]) for name, rows in scripts.items()]
    network = MemoryNetwork([centre, *nodes])
    while not centre.finished:
        network.turn()
        if dies and centre.endpoint.now >= dies[1] and network.parties.pop(dies[0], None):
            del network.connections[dies[0], "centre"]
    sink.outcome = centre.result
    return sink, centre.result.fused.figures["live"]["nodes"]


def rows_of(readings, second=lambda k: 0):
    return [(second(k), k, row) for k, row in enumerate(np.asarray(readings).tolist())]


@pytest.mark.parametrize(("window", "last", "fate"), [(2, 522 / 197, "late"), (1, 226 / 81, "too_late")])
def test_a_late_reading_is_folded_in_within_the_window_and_counted_beyond_it(window, last, fate):
    sink, nodes = run(timed(window=window), {"a": A, "b": [(0, 0, [2.0]), (2, 2, [4.0]), (9, 1, [0.0])]})
    assert sink.published[2].mean == pytest.approx(226 / 81)
    assert sink.filtered.mean[-1] == pytest.approx(last)
    assert nodes["b"][fate] == 1
    dropped = [{"node": "b", "time": "1", "why": fate}] if fate == "too_late" else []
    assert sink.outcome.fused.figures["live"]["dropped"] == dropped


def test_a_reading_that_comes_twice_counts_once():
    sink, nodes = run(timed(), {"a": A, "b": [(0, 0, [2.0]), (1, 1, [0.0]), (1, 1, [0.0]), (2, 2, [4.0])]})
    assert_allclose(sink.filtered.mean[:, 0], BASE_FILTERED)
    assert nodes["b"]["repeated"] == 1


def test_a_slow_node_delays_a_step_only_up_to_the_deadline():
    sink, _ = run(timed(deadline=5), {"a": A, "b": [(0, 0, [2.0]), (3, 1, [0.0]), (30, 2, [4.0])]})
    assert (sink.published[1].second, sink.published[2].second) == (3, 2 + 5)
    assert_allclose(sink.filtered.mean[:, 0], BASE_FILTERED)


def test_a_node_that_is_gone_for_good_leaves_the_estimate_over_the_readings_that_came():
    sink, nodes = run(timed(), {"a": A, "b": [(0, 0, [2.0])]}, dies=("b", 1))
    assert_exact(sink, condition(BASE_MODEL, BASE_SENSORS | {"b": kalmesh.Sensor(1, 2, [2.0])}))
    assert "silent" in sink.outcome.lost["b"]
    assert nodes["b"]["last_time"] == "0"


def test_a_node_that_joins_late_with_earlier_readings_moves_the_start():
    sink, _ = run(timed(), {"a": [(0, 11, [2.0]), (0, 12, [3.0])], "b": [(9, 10, [2.0]), (9, 12, [4.0])]})
    sensors = {"a": kalmesh.Sensor(1, 1, [np.nan, 2, 3]), "b": kalmesh.Sensor(1, 2, [2, np.nan, 4])}
    assert_exact(sink, condition(BASE_MODEL, sensors))
    assert sink.outcome.plan.timeline.origin == 10


def test_one_mistyped_time_is_dropped_but_a_real_leap_is_followed():
    a = [A[0], (0, 10**9, [7.0]), A[1], (1, 1.5, [7.0]), A[2], (3, 20_000, [1.0]), (4, 20_001, [1.0])]
    sink, nodes = run(timed(), {"a": a, "b": rows_of([[2.0], [0.0], [4.0]])})
    assert (nodes["a"]["far_ahead"], nodes["a"]["between_steps"], nodes["a"]["last_time"]) == (1, 1, "20001")
    assert len(sink.filtered.mean) == 20_002
    assert_allclose(sink.filtered.mean[:3, 0], BASE_FILTERED)


def test_each_published_estimate_is_exact_with_correlated_noise_and_gaps():
    model, sensors = tracking_system(30, gaps=0.2)
    sensors["a"] = replace(sensors["a"], noise=np.array([[1, 0.5], [0.5, 2]]))
    sink, _ = run(timed(model, sensors), {name: rows_of(each.readings, int) for name, each in sensors.items()})
    expected = condition(model, sensors)
    assert len(sink.published) > 25
    for step, published in sink.published.items():
        assert_allclose(published.mean, expected.filtered.mean[step], atol=1e-11)
        assert_allclose(published.covariance, expected.filtered.covariance[step], atol=1e-11)
    assert sink.outcome.fused.figures["log_likelihood"] == pytest.approx(expected.log_likelihood)


def test_a_long_stream_is_exact_and_holds_a_bounded_number_of_rows():
    model, sensors = tracking_system(40_000, gaps=0.05)
    state, sizes = state_in_memory(), []
    replace_checkpoint = state.live.replace
    state.live.replace = lambda records: (replace_checkpoint(records), sizes.append(len(records[0]["ledger"]["ticks"])))
    scripts = {name: rows_of(each.readings, lambda k: k // 1000) for name, each in sensors.items()}
    sink, _ = run(timed(model, sensors, window=100), scripts, state=state)
    assert max(sizes) < 11_000
    assert_exact(sink, kalmesh.fuse(model, sensors, "raw"))


@pytest.mark.parametrize("lag", [0, 2])
def test_a_fixed_lag_smoother_uses_the_readings_up_to_its_lag_late_ones_too(lag):
    model, sensors = tracking_system(8, gaps=0.2)
    scripts = {"a": rows_of(sensors["a"].readings, int), "b": rows_of(sensors["b"].readings, lambda k: k + 4)}
    sink, nodes = run(timed(model, sensors, lag=lag), scripts)
    assert nodes["b"]["late"] > 4
    for k in range(8):
        known = {name: replace(each, readings=each.readings[: k + lag + 1]) for name, each in sensors.items()}
        expected = condition(model, known).smoothed
        assert_allclose(sink.smoothed.mean[k], expected.mean[k], atol=1e-11)
        assert_allclose(sink.smoothed.covariance[k], expected.covariance[k], atol=1e-11)


def test_a_reading_that_would_overflow_is_dropped_and_the_run_goes_on():
    sink, nodes = run(timed(), {"a": [*A, (2, 3, [1.7e308]), (2, 4, [-1.7e308])], "b": rows_of([[2.0], [0.0], [4.0]])})
    assert nodes["a"]["too_large"] == 2
    assert_allclose(sink.filtered.mean[:, 0], BASE_FILTERED)


def test_a_centre_that_restarts_without_its_state_counts_the_rows_that_it_has_forgotten():
    scenario, sink = timed(sensors={"a": BASE_SENSORS["a"]}), Collector()
    node = live_node(scenario, "a", [A[0], A[1], (20, 2, [3.0])])
    network = MemoryNetwork([live_centre(scenario, Collector()), node])
    while node.endpoint.now < 10:
        network.turn()
    network.parties["centre"] = centre = live_centre(scenario, sink)
    network.dial("a", "centre")
    network.run()
    assert centre.result.fused.figures["live"]["nodes"]["a"]["forgotten"] == 2


@pytest.mark.parametrize("seed", range(4))
def test_a_gated_run_rejects_the_same_readings_through_restarts(seed):
    model, sensors = tracking_system(1500)
    sensors = {name: replace(each, gate=0.99) for name, each in sensors.items()}
    scenario, sink = timed(model, sensors, window=400, deadline=1000), Collector()
    makers = {"centre": partial(live_centre, scenario, sink, state_in_memory(), 300)}
    for name, each in sensors.items():
        makers[name] = partial(live_node, scenario, name, rows_of(each.readings, lambda k: k // 300), timeout=300)
    network = FaultyNetwork(makers, seed, restarts=8)
    network.loss, network.crashes = 0, 0.08
    figures, recorded = network.run()["centre"].result.fused.figures, kalmesh.fuse(model, sensors)
    assert network.faults > 0
    assert figures["rejected"] == recorded.summary["rejected"] != {"a": 0, "b": 0}
    assert_exact(sink, recorded)


@pytest.mark.parametrize("joins_at", [0, 3])
def test_replays_keep_to_one_time_though_their_recordings_begin_apart(joins_at):
    scenario, sink, rows = timed(deadline=2), Collector(), rows_of(np.ones((60, 1)))
    network = MemoryNetwork([centre := live_centre(scenario, sink), live_node(scenario, "a", rows, rate=1)])
    while centre.endpoint.now < joins_at:
        network.turn()
    network.parties["b"] = live_node(scenario, "b", rows[20:], rate=1)
    network.run()
    assert [each["late"] for each in centre.result.fused.figures["live"]["nodes"].values()] == [0, 0]


def test_a_lost_block_is_sent_again_while_rows_keep_the_link_busy():
    class LosingOneBlock(MemoryNetwork):
        lost = False

        def send(self, packet):
            if self.lost or b"stored" not in packet.payload:
                return super().send(packet)
            self.lost = True

    scenario = timed(sensors={"a": BASE_SENSORS["a"]})
    node = live_node(scenario, "a", rows_of(np.ones((40, 1)), int))
    network = LosingOneBlock([live_centre(scenario, Collector()), node])
    while node.endpoint.now < 20:
        network.turn()
    assert network.lost
    assert node.endpoint.links["centre"].session.received > 10
