"""A call in memory skips the sessions. Nothing that a user sees may show it."""

import threading

import numpy as np
import pytest

import kalmesh
from kalmesh.estimation.fusion import two_tier
from support.oracle import assert_exact, condition
from support.systems import tracking_system

METHODS = ["raw", "filter-central", "filter-distributed", "smoother-central", "smoother-distributed"]


@pytest.fixture(params=[1, 2], ids=["one thread", "two threads"])
def threads(request, monkeypatch):
    monkeypatch.setattr("kalmesh.launch.direct._LONG", 0)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: {0, 1}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", str(request.param))
    return request.param


@pytest.mark.parametrize("method", METHODS)
def test_it_is_exact_and_counts_the_bytes_of_the_sessions(method, threads, tmp_path):
    model, sensors = tracking_system(20, 0.2)
    direct, traced = kalmesh.fuse(model, sensors, method), kalmesh.fuse(model, sensors, method, trace=tmp_path / "t")
    assert_exact(direct, condition(model, sensors))
    sensors["a"].readings[:] = np.nan  # the caller may reuse the array before the bytes are counted
    assert direct.bytes == traced.bytes
    assert direct.summary.keys() == traced.summary.keys()


def test_the_nodes_work_in_threads_only_where_those_are_allowed(threads, monkeypatch):
    seen, eta = set(), two_tier.eta
    monkeypatch.setattr(two_tier, "eta", lambda *given: seen.add(threading.current_thread()) or eta(*given))
    kalmesh.fuse(*tracking_system(20), "smoother-distributed")
    assert (seen == {threading.current_thread()}) == (threads == 1)
    assert not any(each.is_alive() for each in seen - {threading.current_thread()})


def test_a_nodes_error_reaches_the_caller(threads):
    model = kalmesh.Model(np.diag([1.0, 1e3]), np.eye(2), np.zeros(2), np.eye(2))
    sensors = {name: kalmesh.Sensor(np.eye(2)[row], 1, np.zeros(200)) for row, name in enumerate("ab")}
    with pytest.raises(kalmesh.InputError, match="needs node a's own filter"):
        kalmesh.fuse(model, sensors, "smoother-distributed")
