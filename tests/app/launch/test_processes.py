"""The processes of `kalmesh run`, whether they are forked from a starter or each is a new interpreter."""

import os
import signal
import sys

import numpy as np
import psutil
import pytest

import kalmesh
from kalmesh.launch import children, processes
from support.commands import finish
from support.systems import tracking_system

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
each_way = pytest.mark.parametrize("way", [pytest.param("Forked", marks=needs_fork), "Spawned"])
WITH_A_RELAY = """\
model: {kind: random-walk, process_noise: 1, prior: {mean: 0, covariance: 1}}
sensors: {a: {reads: x, noise: 1}, b: {reads: x, noise: 2}, c: {reads: x, noise: 3}}
topology: {relays: {hub: [a, b]}}
simulate: {steps: 20}
"""
SECOND_FORK = """\
import os
forks = [os.fork]
def fork():
    if not forks:
        {}
    return forks.pop()()
os.fork = fork
"""


def before_each_start(code, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


@each_way
@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("launcher", signal.SIGINT, 130),
        ("launcher", signal.SIGTERM, 143),
        ("launcher", signal.SIGKILL, -9),
        ("node", signal.SIGKILL, 1),
    ],
)
def test_no_process_is_left_behind(way, victim, number, status, commands, tmp_path):
    # The trace goes to a pipe that we read one byte of, so the run stands still in its middle.
    os.mkfifo(tmp_path / "trace")
    choice = f"import kalmesh.launch.children as children; children.Children = children.{way}"
    launcher = commands.start("run", "tracking", "--out", "out", "--trace", "trace", prelude=choice)
    with (tmp_path / "trace").open("rb", buffering=0) as trace:
        trace.read(1)
        below = psutil.Process(launcher.pid).children(recursive=True)
        nodes = [each for each in below if not each.children()]
        titles = {each.name() if way == "Forked" else each.cmdline()[-1] for each in nodes}
        assert len(titles) == 3
        assert all(title.startswith("node ") for title in titles)
        (nodes[-1] if victim == "node" else launcher).send_signal(number)
        trace.read()
    said = finish(launcher, status)
    _, alive = psutil.wait_procs(below, timeout=0 if status > 0 else 5)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
    assert not (tmp_path / "out").exists()
    assert victim == "launcher" or "was killed by signal 9" in said.err


@each_way
def test_jobs_larger_than_a_pipe_arrive_whole_and_no_file_stays_open(way, monkeypatch):
    monkeypatch.setattr(processes, "Children", getattr(children, way))
    model, sensors = tracking_system(20_000, 0.1)
    opened, others = psutil.Process().num_fds(), psutil.Process().children()
    over_tcp, in_memory = kalmesh.fuse(model, sensors, "raw", transport="tcp"), kalmesh.fuse(model, sensors, "raw")
    np.testing.assert_array_equal(over_tcp.smoothed.mean, in_memory.smoothed.mean)
    assert psutil.Process().num_fds() <= opened
    assert psutil.Process().children() == others


@each_way
def test_a_relay_that_cannot_start_is_named_with_its_error(way, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "Children", getattr(children, way))
    (tmp_path / "s.yaml").write_text(WITH_A_RELAY)
    assert kalmesh.run(tmp_path / "s.yaml").summary["distance_from_optimum"]["mean"] < 1e-12
    ignoring = "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN)"  # as the caller's program may
    before_each_start(f"{ignoring}; import sys; sys.modules['kalmesh.central.tier'] = None", tmp_path, monkeypatch)
    with pytest.raises(kalmesh.RunError, match=r"relay hub failed: .*kalmesh\.central\.tier"):
        kalmesh.run(tmp_path / "s.yaml")


@needs_fork
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("import sys; sys.modules['zmq'] = None", "failed: .*import of zmq halted"),
        (SECOND_FORK.format("raise OSError(11, 'No more')"), r"Cannot start a process for each of \d nodes: No more"),
        (SECOND_FORK.format("os.kill(os.getpid(), 9)"), "was killed by signal 9"),
    ],
    ids=["import", "fork", "killed"],
)
def test_a_starter_that_fails_ends_the_run_with_the_cause(fault, words, tmp_path, monkeypatch):
    before_each_start(fault, tmp_path, monkeypatch)
    with pytest.raises(kalmesh.RunError, match=words):
        kalmesh.fuse(*tracking_system(20), transport="tcp")
