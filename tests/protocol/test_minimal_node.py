"""The node that users copy works with the real centre, beside a real node."""

import ast
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import kalmesh
from released.observing import fingerprint, sockets
from support.bare_node import BareNode
from support.commands import finish, read_results
from support.oracle import assert_exact, condition

SCRIPT = Path(__file__).with_name("minimal_node.py")
SCENARIO = """
version: 1
model: {states: [x, v], transition: [[1, 1], [0, 0.9]], process_noise: 0.5, prior: {mean: 0, covariance: 10}}
time: {column: t, step: STEP}
sensors:
  ours: {observation: [[1, 0]], noise: 2, data: {file: ours.csv}}
  theirs: {observation: [[1, 0], [0, 1]], noise: [1, 3], data: {file: theirs.csv}}
"""
MODEL = kalmesh.Model([[1, 1], [0, 0.9]], 0.5 * np.eye(2), [0, 0], 10 * np.eye(2))
nan = np.nan
# The script's file begins late, ends early, lacks a row and has gaps in single cells.
OURS = np.array([[0.5], [1], [nan], [3.5], [4], [5.5], [6], [8]])
THEIRS = np.array([[nan, nan], [1.2, 0.8], [2.1, nan], [nan, nan], [nan, 1.1], [5, 0.7], [6.4, 1], [nan, nan]])
SENSORS = {"ours": kalmesh.Sensor([[1, 0]], 2, OURS), "theirs": kalmesh.Sensor(np.eye(2), np.diag([1, 3]), THEIRS)}
# The step in the scenario, the same for the script, and the time of step k.
CLOCKS = {
    "plain": ("0.1", "0.1", lambda k: f"{3 + k / 10:.1f}"),
    "dates": ("1ms", "0.001", lambda k: f"2024-03-01T07:00:00.{k + 1:03}+01:00"),
}


def write_table(path, readings, time_of):
    rows = [[time_of(k), *("" if np.isnan(y) else str(y) for y in row)] for k, row in enumerate(readings)]
    header = ["t", *"xv"[: readings.shape[1]]]
    path.write_text("".join(",".join(row) + "\n" for row in [header, *rows] if any(row[1:])))


def write_scenario(folder, clock="plain", ours=OURS, theirs=THEIRS):
    step, _, time_of = CLOCKS[clock]
    write_table(folder / "ours.csv", ours, time_of)
    write_table(folder / "theirs.csv", theirs, time_of)
    (folder / "two.yaml").write_text(SCENARIO.replace("STEP", step))
    return folder / "two.yaml"


@pytest.fixture
def start_script(tmp_path):
    started = []

    def start(address, model, clock="plain"):
        words = [sys.executable, SCRIPT, address, "theirs", model, tmp_path / "theirs.csv", CLOCKS[clock][1]]
        started.append(subprocess.Popen(words, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("clock", CLOCKS)
def test_beside_a_real_node_it_gives_the_optimum(clock, commands, start_script, tmp_path):
    scenario = write_scenario(tmp_path, clock)
    centre, address = commands.start_centre(scenario, "--method", "raw")
    script = start_script(address, fingerprint(scenario), clock)
    for process in (script, commands.start_node(scenario, "ours", address), centre):
        finish(process)
    results = read_results(tmp_path / "out")
    assert_exact(results, condition(MODEL, SENSORS))
    assert (results.summary["nodes"], results.summary["refused_frames"]) == (["ours", "theirs"], 0)


def test_a_file_of_several_blocks_gives_what_a_real_node_gives(commands, start_script, tmp_path):
    random = np.random.default_rng(1)
    theirs = np.where(random.random((20_001, 2)) < 0.2, nan, random.normal(size=(20_001, 2)))
    scenario = write_scenario(tmp_path, theirs=theirs)
    centre, address = commands.start_centre(scenario, "--method", "raw", "--report-every", 100)
    for process in (start_script(address, fingerprint(scenario)), commands.start_node(scenario, "ours", address)):
        finish(process)
    finish(centre)
    assert_exact(read_results(tmp_path / "out"), kalmesh.run(scenario, "raw", transport="memory", report_every=100))


def test_it_begins_again_when_another_node_is_lost(commands, start_script, tmp_path):
    scenario = write_scenario(tmp_path)
    model = fingerprint(scenario)
    centre, address = commands.start_centre(scenario, "--method", "raw")
    with BareNode(address, "ours", model) as ours:  # it is left out at once, as its readings lack their fields
        ours.greet()
        ours.send("data", 1, 0, "join", True, {"first": 3.0, "last": 3.7, "rows": 8}, {})
        ours.send("data", 2, 0, "readings", True, {}, {})
        finish(start_script(address, model))
        ours.send("ack", 1)
        finish(centre)
    results = read_results(tmp_path / "out")
    assert list(results.summary["lost"]) == ["ours"]
    assert_exact(results, condition(MODEL, {"theirs": SENSORS["theirs"]}))


def test_it_calls_again_when_the_centre_has_restarted(commands, start_script, tmp_path):
    scenario = write_scenario(tmp_path)
    model = fingerprint(scenario)
    with sockets() as context:  # a first centre, which takes `join` and is gone
        first = context.socket(zmq.ROUTER)
        address = f"tcp://127.0.0.1:{first.bind_to_random_port('tcp://127.0.0.1')}"
        script = start_script(address, model)
        first.send_multipart([first.recv_multipart()[0], msgpack.packb([1, "hello", "centre", model, "", 0, 5])])
        assert msgpack.unpackb(first.recv_multipart()[1])[4] == "join"
    centre, _ = commands.start_centre(scenario, "--method", "raw", bind=address)
    for process in (commands.start_node(scenario, "ours", address), script, centre):
        finish(process)
    assert_exact(read_results(tmp_path / "out"), condition(MODEL, SENSORS))


def test_with_another_fingerprint_it_is_stopped(commands, start_script, tmp_path):
    _, address = commands.start_centre(write_scenario(tmp_path), "--method", "raw")
    assert "stopped by the centre" in finish(start_script(address, "0" * 16), status=1).err


def test_it_ends_a_run_of_another_method(commands, start_script, tmp_path):
    scenario = write_scenario(tmp_path)
    centre, address = commands.start_centre(scenario, "--method", "shares")
    commands.start_node(scenario, "ours", address)
    assert "--method raw" in finish(start_script(address, fingerprint(scenario)), status=1).err
    assert "only recorded runs of the method raw" in finish(centre, status=2).err


def test_it_imports_only_pyzmq_msgpack_and_the_standard_library():
    parts = list(ast.walk(ast.parse(SCRIPT.read_text(encoding="utf-8"))))
    modules = [alias.name for part in parts if isinstance(part, ast.Import) for alias in part.names]
    modules += [part.module for part in parts if isinstance(part, ast.ImportFrom)]
    assert {name.partition(".")[0] for name in modules} - sys.stdlib_module_names == {"msgpack", "zmq"}
