"""The meter against an independent count of the bytes, and what the methods are promised to cost."""

from contextlib import ExitStack

import numpy as np
import pytest

import kalmesh
from support.commands import finish, read_results
from support.counting_relay import CountingRelay
from support.oracle import relative_error
from support.systems import EXACT_METHODS, tracking_system, write_base

STEPS = 100_000
LEAN = {"outputs": ["filtered"], "covariances": "derive"}


def long_base(folder, steps):
    readings = "y\n" + "".join(f"{k % 7 if k % 11 else 'NA'}\n" for k in range(steps))
    return write_base(folder, a=readings, b=readings)


@pytest.mark.parametrize(("method", "steps"), [("raw", 3), ("smoother-distributed", 40_000)])
def test_the_meter_agrees_with_a_relay_on_each_link_and_with_a_run_in_memory(commands, tmp_path, method, steps):
    scenario = long_base(tmp_path, steps)
    # With so long a timeout, no heartbeat falls due however slow the machine is.
    centre, address = commands.start_centre(scenario, "--method", method, "--timeout", 1000)
    with ExitStack() as stack:
        relays = {name: stack.enter_context(CountingRelay(address)) for name in "ab"}
        nodes = [commands.start_node(scenario, name, relays[name].address, "--timeout", 1000) for name in "ab"]
        for process in (centre, *nodes):
            finish(process)
        for relay in relays.values():
            relay.wait_until_idle()
    metered = read_results(tmp_path / "out").summary["bytes"]
    in_memory = kalmesh.run(scenario, method, transport="memory").bytes
    assert [link["from"] for link in metered["links"]] == ["a", "b"]
    for way in ("up", "down"):
        for link in metered["links"]:
            assert link[way] == pytest.approx(getattr(relays[link["from"]], way), rel=0.01)
        assert metered[way] == pytest.approx(sum(getattr(relay, way) for relay in relays.values()), rel=0.01)
        # Timing decides whether an acknowledgement goes alone, or with the next block.
        without_acks = [each[way] - each["by_kind"]["ack"][way] for each in (in_memory, metered)]
        assert without_acks[0] == pytest.approx(without_acks[1], rel=0.01)


def test_a_cut_link_loses_nothing_and_its_second_handshake_is_counted(commands, tmp_path):
    scenario = long_base(tmp_path, 40_000)
    centre, address = commands.start_centre(scenario, "--method", "raw")
    with CountingRelay(address, cut_after=100_000) as relay:
        nodes = [commands.start_node(scenario, "a", relay.address), commands.start_node(scenario, "b", address)]
        relay.wait_until(lambda: relay.is_cut)
        relay.restore()
        for process in (centre, *nodes):
            finish(process)
    assert relay.connections >= 2
    results = read_results(tmp_path / "out")
    assert np.array_equal(results.smoothed.mean, kalmesh.run(scenario, "raw", transport="memory").smoothed.mean)
    cut, whole = (link["by_kind"]["handshake"]["up"] for link in results.summary["bytes"]["links"])
    assert cut > 1.9 * whole


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_kinds_fields_and_links_each_add_up_to_the_total(method):
    traffic = kalmesh.fuse(*tracking_system(200, gaps=0.1), method).bytes
    for part in (traffic, *traffic["links"]):
        assert part["up"] + part["down"] == part["total"]
        for way in ("up", "down"):
            for split in ("by_kind", "by_field"):
                assert sum(each[way] for each in part[split].values()) == part[way] > 0
    assert sum(link["total"] for link in traffic["links"]) == traffic["total"]


def test_each_field_of_the_paper_costs_what_its_shape_says():
    fields = kalmesh.fuse(*tracking_system(40), "smoother-distributed").bytes["by_field"]
    assert fields["zeta"] == fields["eta"] == {"up": 2 * 40 * 4 * 8, "down": 0}
    assert {"A_i", "P_i", "gaps", "framing", "handshake"} < set(fields)
    # With half the readings missing, no two steps share a covariance. A symmetric 4 x 4 matrix has 10 numbers.
    gappy = kalmesh.fuse(*tracking_system(1000, gaps=0.5), "filter-central").bytes["by_field"]
    assert gappy["P_i"]["up"] == pytest.approx(2 * 1000 * 10 * 8, rel=0.01)


def test_a_covariance_that_has_settled_is_not_sent_again():
    short, long = (
        kalmesh.fuse(*tracking_system(steps), "filter-central").bytes["by_field"] for steps in (1000, 10_000)
    )
    assert long["P_i"]["up"] - short["P_i"]["up"] <= 2 * 9000 / 8


@pytest.fixture(scope="module", params=[0.0, 0.1], ids=["no gaps", "10% gaps"])
def small_sensors(request):
    system = tracking_system(STEPS, gaps=request.param)
    return system, kalmesh.fuse(*system, "raw", **LEAN), request.param


def test_raw_is_a_fair_baseline(small_sensors):
    (_, sensors), raw, _ = small_sensors
    readings = sum(np.isfinite(sensor.readings).sum() for sensor in sensors.values())
    assert 8 * readings < raw.bytes["total"] <= 1.05 * 8 * readings


def test_shares_cost_one_number_for_each_state_node_and_step(small_sensors):
    system, raw, _ = small_sensors
    shares = kalmesh.fuse(*system, "shares", **LEAN)
    assert shares.bytes["total"] <= 1.05 * 8 * 4 * 2 * STEPS
    assert shares.bytes["by_field"]["gaps"]["up"] <= 4 * STEPS / 8
    assert relative_error(shares, raw, ["filtered"]) < 1e-9


def test_rare_reports_cost_a_hundredth_of_raw_beside_the_gaps_and_are_exact(small_sensors):
    system, raw, gaps = small_sensors
    shares = kalmesh.fuse(*system, "shares", report_every=1000, **LEAN)
    assert relative_error(shares, raw, ["filtered"], np.arange(999, STEPS, 1000)) < 1e-9
    # Random gaps cannot be packed below their entropy. Those of 4 readings go up once, and down to each of 2 nodes.
    entropy = -(gaps * np.log2(gaps) + (1 - gaps) * np.log2(1 - gaps)) if gaps else 0
    assert shares.bytes["total"] - 3 * 4 * STEPS * entropy / 8 <= raw.bytes["total"] / 100


@pytest.mark.parametrize(
    ("example", "settings", "saving"), [("nyc-pressure", LEAN | {"report_every": 24}, 4), ("sensor-array", {}, 7)]
)
def test_the_examples_save_what_they_promise(example, settings, saving):
    raw = kalmesh.run(example, "raw", transport="memory", **settings)
    shares = kalmesh.run(example, "shares" if settings else None, transport="memory", **settings)
    assert shares.bytes["total"] * saving <= raw.bytes["total"]
    assert len(shares.step) == -(-shares.summary["steps"] // settings.get("report_every", 1))
    assert relative_error(shares, raw, ["filtered"]) < 1e-9
