"""kalmesh.Node and kalmesh.Centre, over TCP in the test's own process."""

import asyncio
import logging
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.deploy.keyring import write_keys
from kalmesh.launch.control import Control
from kalmesh.launch.node_host import NodeJob, host_relay
from kalmesh.loader import load_scenario
from support.commands import free_address, read_results
from support.oracle import assert_exact, condition
from support.parties import TIMED, next_filtered, nodes_of, scenario_file, send_step
from support.systems import (
    BASE_FILTERED,
    BASE_MODEL,
    BASE_SENSORS,
    BASE_SMOOTHED,
    EXACT_METHODS,
    TWO_TIER,
    tracking_system,
    write_base,
)

ONE = {"a": BASE_SENSORS["a"]}


@pytest.mark.parametrize("method", [*EXACT_METHODS, "compressed"])
def test_each_step_is_exact_as_it_is_made_and_so_is_the_result(tmp_path, method):
    model, sensors = tracking_system(6, gaps=0.2)
    scenario, right = scenario_file(tmp_path, None, model, sensors), condition(model, sensors)
    with kalmesh.Centre(scenario, method=method, loss=0) as centre:
        with nodes_of(scenario, centre.address) as nodes:
            assert (nodes["a"].estimate, nodes["a"].feedback) == (None, None)
            for step in range(6):
                send_step(nodes, step, sensors)
                update = next_filtered(centre, step)
                assert (update.time, update.revised) == (step, False)
                assert_allclose(update.mean, right.filtered.mean[step], atol=1e-9)
                assert_allclose(update.covariance, right.filtered.covariance[step], atol=1e-9)
        assert_allclose([each.mean for each in centre if each.output == "smoothed"], right.smoothed.mean, atol=1e-9)
    assert_exact(centre.result(), right)
    assert [path.name for path in tmp_path.iterdir()] == [scenario.name]
    own, feedback = nodes["a"].estimate, nodes["a"].feedback
    assert (own is not None, feedback is not None) == (method in TWO_TIER, method in [*TWO_TIER, "shares"])
    if own:
        alone = condition(model, {"a": sensors["a"]}).filtered
        assert own.step == 5
        assert_allclose(own.mean, alone.mean[5], atol=1e-9)
        assert_allclose(own.covariance, alone.covariance[5], atol=1e-9)
    if method.endswith("distributed"):
        assert_allclose(feedback["P"], right.filtered.covariance[5:], atol=1e-9)


def test_a_network_with_keys_and_a_relay_runs_inside_an_event_loop_and_takes_no_signals(tmp_path):
    scenario, keys = scenario_file(tmp_path, {"topology": {"relays": {"r": ["a", "b"]}}}), tmp_path / "keys"
    write_keys(load_scenario(scenario), keys)

    async def cell():
        handlers = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]
        with kalmesh.Centre(scenario, keys=keys, out=tmp_path / "out") as centre, ThreadPoolExecutor() as pool:
            job = NodeJob(load_scenario(scenario), "r", centre.address, keys=keys, bind=(address := free_address()))
            relay = pool.submit(host_relay, job, Control(), lambda _: None)
            with nodes_of(scenario, address, keys=keys) as nodes:
                assert [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)] == handlers
                for step in range(3):
                    send_step(nodes, step)
            relay.result()
            return centre.result()

    assert_allclose(asyncio.run(cell()).smoothed.mean[:, 0], BASE_SMOOTHED)
    assert_allclose(read_results(tmp_path / "out").smoothed.mean[:, 0], BASE_SMOOTHED)


def test_nodes_that_run_their_files_in_threads_make_a_recorded_run(tmp_path):
    scenario = write_base(tmp_path)
    with kalmesh.Centre(scenario, outputs=["filtered"]) as centre, ThreadPoolExecutor() as pool:
        runs = [pool.submit(kalmesh.Node(scenario, name, connect=centre.address).run) for name in "ab"]
        assert_allclose([update.mean[0] for update in centre], BASE_FILTERED)
        assert [each.result() for each in runs] == [None, None]
    assert "live" not in centre.result().summary


def test_the_folders_stay_where_they_were_when_the_program_changes_its_own(tmp_path, monkeypatch):
    scenario = scenario_file(tmp_path, sensors=ONE)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    with kalmesh.Centre(scenario, out="out") as centre, nodes_of(scenario, centre.address, "a", state="a") as nodes:
        monkeypatch.chdir(elsewhere)
        send_step(nodes, 0)
    assert (read_results(tmp_path / "out").filtered.mean, [*elsewhere.iterdir()]) == (pytest.approx(1 / 2), [])


def test_a_late_row_revises_the_updates(tmp_path):
    scenario = scenario_file(tmp_path, {"fusion.deadline": 0})
    with kalmesh.Centre(scenario, outputs=["filtered"]) as centre:
        with nodes_of(scenario, centre.address) as nodes:
            nodes["a"].send(1)
            assert next_filtered(centre, 0).mean == pytest.approx([1 / 2])
            nodes["b"].send(2)
        assert [(each.step, each.revised, *each.mean) for each in centre] == [(0, True, pytest.approx(4 / 5))]


def test_a_node_ends_though_its_last_round_waits_for_a_node_of_the_same_thread(tmp_path, monkeypatch):
    monkeypatch.setattr("kalmesh.nodes.driven._STALLED", 0.2)
    scenario = scenario_file(tmp_path)
    with kalmesh.Centre(scenario, method="shares", round=2) as centre, nodes_of(scenario, centre.address) as nodes:
        for step in range(3):
            send_step(nodes, step)
    assert_allclose(centre.result().smoothed.mean[:, 0], BASE_SMOOTHED)


def test_a_full_link_times_out_and_neither_it_nor_an_idle_reader_loses_a_row(tmp_path):
    scenario, address, rows = scenario_file(tmp_path, sensors=ONE), free_address(), 8192
    with kalmesh.Node(scenario, "a", connect=address) as node:
        for row in range(rows):
            node.send(row, timeout=0)
        with pytest.raises(TimeoutError, match="not sent"):
            node.send(-1e6, timeout=0.01)
        with kalmesh.Centre(scenario, bind=address, outputs=["filtered"]) as centre:
            node.send(rows)
            node.stop()
            assert centre.result().summary["live"]["nodes"]["a"]["on_time"] == rows + 1
    tracemalloc.start()
    first, held = next(iter(centre)), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert held < 2**20
    updates = [first, *centre]
    assert [each.step for each in updates] == [*range(rows + 1)]
    # On a ramp, a settled filter of gain K = (sqrt(5) - 1) / 2 lags by (1 - K) / K, which is K again.
    assert updates[-1].mean == pytest.approx([rows - (5**0.5 - 1) / 2], abs=1e-9)


def test_heartbeats_go_on_while_the_program_computes(tmp_path):
    scenario = scenario_file(tmp_path, sensors=ONE)
    with (
        kalmesh.Centre(scenario, timeout=1) as centre,
        kalmesh.Node(scenario, "a", connect=centre.address, timeout=1) as node,
    ):
        node.send(1)
        next_filtered(centre, 0)
        until = time.monotonic() + 1.3
        while time.monotonic() < until:
            pass
        node.send(2)
    assert (len(centre.result().step), centre.result().summary["lost"]) == (2, {})


@pytest.mark.parametrize("method", ["raw", "event-triggered"])
def test_an_exception_is_no_end_of_the_stream_and_the_rows_before_it_arrive(tmp_path, caplog, method):
    scenario = scenario_file(tmp_path, sensors=ONE)

    def drive():
        with kalmesh.Node(scenario, "a", connect=centre.address) as node:
            node.send(1)
            node.send(2)
            raise OSError("the sensor is unplugged")

    with kalmesh.Centre(scenario, method=method, round=10) as centre:
        with pytest.raises(OSError, match="unplugged"):
            drive()
        with pytest.raises(TimeoutError):
            centre.result(timeout=0.1)
        with kalmesh.Node(scenario, "a", connect=centre.address) as node:
            assert node.earlier_rows == 2
            node.send(3)
    assert centre.result().step.tolist() == [0, 1, 2]
    assert ("kalmesh", logging.WARNING, "node a stopped: its program raised OSError") in caplog.record_tuples


KILLED_DRIVER = """
import os, sys, kalmesh
with kalmesh.Node(sys.argv[1], "a", connect=sys.argv[2], state=sys.argv[3]) as node:
    for _ in range(20):
        node.send(5)
    os._exit(9)
"""


def test_a_killed_driver_goes_on_at_the_next_step_though_its_readings_are_constant(tmp_path, caplog):
    sensors = {"a": kalmesh.Sensor([[1.0]], [[1.0]], np.array([5.0] * 40 + [7.0]))}
    scenario, state = scenario_file(tmp_path, sensors=sensors), tmp_path / "a"
    with kalmesh.Centre(scenario, method="smoother-distributed") as centre:
        done = subprocess.run(
            [sys.executable, "-c", KILLED_DRIVER, scenario, centre.address, state], capture_output=True
        )
        assert (done.returncode, done.stdout, done.stderr) == (9, b"", b"")
        with kalmesh.Node(scenario, "a", connect=centre.address, state=state) as node:
            assert node.earlier_rows == 20
            for reading in sensors["a"].readings[20:]:
                node.send(reading)
    assert_exact(centre.result(), condition(BASE_MODEL, sensors))
    assert "should leave out its first 20 rows" in caplog.text


def test_a_centre_pauses_on_an_exception_and_a_driver_with_times_may_start_over(tmp_path, monkeypatch):
    monkeypatch.setattr("kalmesh.central.live.program._REGATHER", 0.0)
    monkeypatch.setattr("kalmesh.nodes.driven._LAST_ROWS", 0.0)
    scenario = scenario_file(tmp_path, TIMED, sensors=ONE)

    def program(steps):
        with (
            kalmesh.Centre(scenario, state=tmp_path / "centre") as centre,
            nodes_of(scenario, centre.address, "a", state=tmp_path / "a") as nodes,
        ):
            for step in range(steps):
                send_step(nodes, step, timed=True)
            if steps < 3:
                next_filtered(centre, steps - 1)
                raise KeyboardInterrupt
        return centre.result()

    with pytest.raises(KeyboardInterrupt):
        program(2)
    assert_exact(result := program(3), condition(BASE_MODEL, ONE))
    assert result.summary["live"]["nodes"]["a"]["repeated"] == 0


def test_a_node_is_told_when_the_centre_has_ended_the_run(tmp_path):
    scenario = scenario_file(tmp_path, sensors=ONE)
    with kalmesh.Centre(scenario) as centre, kalmesh.Node(scenario, "a", connect=centre.address) as node:
        node.send(1)
        next_filtered(centre, 0)
        centre.stop()
        assert len(centre.result().step) == 1
        with pytest.raises(kalmesh.RunError, match=r"centre (has )?ended the run"):  # noqa: PT012
            while True:
                node.send(2)


def test_a_failed_run_raises_once_wherever_the_program_looks_first(tmp_path):
    scenario = scenario_file(tmp_path)
    with kalmesh.Centre(scenario, timeout=0.1) as centre, pytest.raises(kalmesh.RunError, match="did not join"):
        list(centre)
    with (
        pytest.raises(kalmesh.RunError, match="did not answer"),
        kalmesh.Node(scenario, "a", connect=free_address(), timeout=0.1) as node,
    ):
        node.send(1)
    with kalmesh.Centre(scenario) as idle, pytest.raises(kalmesh.InputError, match="in use"):
        kalmesh.Centre(scenario, bind=idle.address).__enter__()
    with pytest.raises(kalmesh.RunError, match="stopped before it had a result"):
        idle.result()


@pytest.mark.parametrize(
    ("party", "options", "words"),
    [
        (kalmesh.Centre, {"scenario": 3}, "scenario should be"),
        (kalmesh.Centre, {"bind": 5555}, "bind should be an address"),
        (kalmesh.Centre, {"timeout": "1"}, "timeout should be a number"),
        (kalmesh.Centre, {"timeout": np.nan}, "timeout should be a number"),
        (kalmesh.Centre, {"out": 1}, "out should be a path"),
        (kalmesh.Centre, {"page": "x"}, "`page` should be a port"),
        (kalmesh.Centre, {"method": "rwa"}, "Did you mean raw"),
        (kalmesh.Centre, {"lag": -1}, "lag"),
        (kalmesh.Centre, {"min_nodes": 3}, "`min_nodes` is 3"),
        (kalmesh.Centre, {"service": True}, "`service` needs `state`"),
        (kalmesh.Node, {"name": "c"}, "has no node 'c'"),
        (kalmesh.Node, {"name": ["a"]}, "name should be"),
        (kalmesh.Node, {"connect": "127.0.0.1"}, "connect should be an address"),
        (kalmesh.Node, {"service": "yes"}, "service should be True or False"),
    ],
)
def test_a_bad_argument_is_named(tmp_path, party, options, words):
    given = {"scenario": scenario_file(tmp_path)} | (
        {"name": "a", "connect": free_address()} if party is kalmesh.Node else {}
    )
    with pytest.raises(kalmesh.InputError, match=words), party(**given | options):
        pass


def test_a_bad_row_takes_no_step(tmp_path):
    scenario = scenario_file(tmp_path, sensors=ONE)
    with kalmesh.Centre(scenario) as centre:
        node = kalmesh.Node(scenario, "a", connect=centre.address)
        with pytest.raises(kalmesh.InputError, match="`with`"):
            node.send(1)
        with node:
            for reading in (1, 2, 3):
                with pytest.raises(kalmesh.InputError, match="readings has 2 numbers"):
                    node.send([1, 2], time=7)
                with pytest.raises(kalmesh.InputError, match="timeout should be"):
                    node.send(9, timeout=-1)
                node.send(reading)
    assert_exact(centre.result(), condition(BASE_MODEL, ONE))
