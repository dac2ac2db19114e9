"""Links of a few kB/s carry long messages in little more than bytes / rate. The clock is virtual."""

import pytest
from msgspec.structs import replace
from numpy.testing import assert_allclose, assert_array_equal

from kalmesh.api.conversion import scenario_of
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.parties import UNCHECKED, node_party, role_of
from kalmesh.methods import settle_method
from kalmesh.protocol.messages import Message
from kalmesh.protocol.transport.memory import ADDRESS, MemoryNetwork
from kalmesh.protocol.wire import frames
from kalmesh.protocol.wire.frames import Fragment, Held, Hello
from support.live import Collector, live_centre, live_node
from support.slow_links import SlowNetwork, assert_exchanged, exchanging, numbers
from support.systems import BASE_MODEL, BASE_SENSORS, tracking_system

SIZE = 320_000
TIMEOUTS = pytest.mark.parametrize("timeout", [10, 60])
RATES = pytest.mark.parametrize("rate", [1000, 12_000])
WAYS = pytest.mark.parametrize(("up", "down"), [(1, 0), (0, 1), (1, 1)], ids=["up", "down", "both"])


def exchange(up, down, timeout, rate, **link):
    network = SlowNetwork([make() for make in exchanging(up, down, timeout).values()], rate, **link)
    network.run()
    assert_exchanged(network.parties, up, down)
    return network


@TIMEOUTS
@RATES
@WAYS
@pytest.mark.parametrize("latency", [0, 0.3])
def test_a_long_message_takes_little_more_than_its_bytes_need(timeout, rate, up, down, latency):
    network = exchange(up * SIZE, down * SIZE, timeout, rate, latency=latency)
    assert network.dials == 1
    assert max(network.carried.values()) < 1.06 * SIZE
    assert network.now < (1.3 if up and down else 1.05) * SIZE / rate + 10 * latency
    assert network.longest_wait < min(timeout / 2, 8)


@TIMEOUTS
@RATES
@WAYS
def test_a_link_that_turns_slow_recovers_with_one_new_connection(timeout, rate, up, down):
    fast, size = 700_000, 900_000
    network = exchange(
        up * size, down * size, timeout, lambda net: rate if max(net.carried.values(), default=0) > fast else 2e6
    )
    assert network.dials <= 2
    assert max(network.carried.values()) < 1.03 * size


def test_a_link_that_turns_fast_is_soon_used_in_full():
    assert exchange(5_000_000, 0, 60, lambda net: 1000 if net.now < 30 else 1e7).now < 32


@TIMEOUTS
@pytest.mark.parametrize("burst", [4000, 32_000])
def test_a_shaper_that_lets_a_burst_through_misleads_only_briefly(timeout, burst):
    network = exchange(SIZE, 0, timeout, 1000, burst=burst)
    assert network.dials <= 3
    assert network.now < 1.1 * SIZE / 1000


def test_a_link_slower_than_the_first_frame_assumes_is_found_out():
    assert exchange(20_000, 0, 10, 100).now < 1.5 * 20_000 / 100


@pytest.mark.parametrize(("up", "down"), [(200_000, 0), (0, 200_000)])
def test_a_cut_costs_only_what_was_on_its_way(up, down):
    network = SlowNetwork([make() for make in exchanging(up, down, 10).values()], 1000)
    for second in (50, 100, 150):
        while network.now < second:
            network.turn()
        network.dial("a", "centre")
    network.run()
    assert_exchanged(network.parties, up, down)
    assert max(network.carried.values()) < 1.06 * 200_000


def test_the_meter_counts_what_crosses_and_gives_each_field_its_own_bytes():
    network = exchange(SIZE, SIZE // 2, 10, 1000)
    for party in network.parties.values():
        (counts,) = (link.meter.counts for link in party.endpoint.links.values())
        assert (counts["up", "numbers", "y"], counts["down", "numbers", "y"]) == (SIZE, SIZE // 2)
        assert min(counts.values()) > 0
        assert counts.total() == pytest.approx(network.carried.total() + 2 * 107, abs=50)  # ZeroMQ's handshake


@pytest.mark.parametrize(("size", "fragments"), [(3900, 0), (20_000_000, 4)])
def test_a_fast_link_cuts_only_its_first_long_block_whatever_the_timing(size, fragments):
    for latency in (0, 0.1):
        assert exchange(size, 0, 60, 1e9, latency=latency).frames[Fragment] == fragments


def test_a_peer_of_version_1_gets_only_whole_blocks():
    class ToOldPeers(SlowNetwork):
        def send(self, packet):
            if isinstance(frame := frames.decode(packet.payload), Hello):
                packet = packet._replace(payload=frames.encode(replace(frame, more=None)))
            super().send(packet)

    network = ToOldPeers([make() for make in exchanging(SIZE, SIZE, 60).values()], 50_000)
    network.run()
    assert_exchanged(network.parties, SIZE, SIZE)
    assert network.frames[Fragment] == network.frames[Held] == 0


def test_many_short_messages_do_not_pile_up_in_front_of_the_acknowledgements():
    centre, node = (make() for make in exchanging(0, 0, 10).values())
    for _ in range(100):
        node.endpoint.post("centre", Message("numbers", {"y": numbers(800)}))
    network = SlowNetwork([centre, node], 1000)
    network.run()
    assert network.dials == 1
    assert network.longest_wait < 5


@RATES
def test_a_recorded_run_with_long_feedback_gives_the_result_of_a_fast_link(rate):
    scenario = settle_method(scenario_of(*tracking_system(400, gaps=0.3)), "smoother-distributed")

    def parties():
        roles = [role_of(scenario, name, UNCHECKED, ADDRESS, 10) for name in scenario.nodes]
        return [centre_party(scenario, 10), *(node_party(scenario, r, scenario.recording(r.name)) for r in roles)]

    slow, fast = SlowNetwork(parties(), rate), MemoryNetwork(parties())
    slow.run(), fast.run()
    outcome, expected = (network.parties["centre"].result for network in (slow, fast))
    assert not outcome.lost
    assert slow.dials == len(scenario.nodes)
    assert_array_equal(outcome.fused.estimates["smoothed"].mean, expected.fused.estimates["smoothed"].mean)


@TIMEOUTS
def test_a_live_backlog_comes_through(timeout):
    scenario = settle_method(scenario_of(BASE_MODEL, {"a": BASE_SENSORS["a"]}), "raw")
    rows, sinks = [(0, None, [k / 7]) for k in range(9000)], (Collector(), Collector())
    slow, fast = (
        [live_centre(scenario, sink, timeout=timeout), live_node(scenario, "a", rows, timeout=timeout)]
        for sink in sinks
    )
    network = SlowNetwork(slow, 1000)
    network.run(), MemoryNetwork(fast).run()
    assert network.dials == 1
    assert network.now < 1.1 * network.carried["centre"] / 1000
    assert len(sinks[0].filtered.mean) == len(rows)
    assert_allclose(sinks[0].filtered.mean, sinks[1].filtered.mean)
