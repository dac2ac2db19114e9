"""A run that this machine cannot hold is refused before it starts."""

import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import kalmesh
from kalmesh import InputError, Model, Sensor
from kalmesh.launch import resources
from support.commands import invoke

LARGE = """\
model: {kind: random-walk, axes: 500, process_noise: 1, prior: {mean: 0, covariance: 1}}
sensors: {a: {reads: x0, noise: 1}}
simulate: {steps: 100000, gaps: 0.1}
"""


@pytest.fixture(autouse=True)
def small_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "free_memory", lambda: 8e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=50e9))
    monkeypatch.chdir(tmp_path)


def test_results_beyond_the_disk(tmp_path):
    (tmp_path / "s.yaml").write_text(LARGE)
    with pytest.raises(
        InputError, match=r"500 states for 100,000 steps need at least 402 GB .* 50 GB .*_every of 100,"
    ):
        invoke("run", "s.yaml")
    assert not (tmp_path / "results").exists()


def test_results_beyond_the_memory(tmp_path):
    (tmp_path / "s.yaml").write_text(LARGE)
    with pytest.raises(InputError, match=r"results of 500 states .* 36.8 GB of memory, and 8 GB .*report_every"):
        kalmesh.run("s.yaml")


@pytest.mark.parametrize(("method", "remedy"), [("raw", "Set fusion.round"), ("shares", "report_every")])
def test_arrays_are_judged_by_their_gaps(method, remedy):
    readings = np.where(np.arange(100_000) % 2, 1.0, np.nan)
    model = Model(kind="random-walk", axes=500, process_noise=1, prior_mean=0, prior_covariance=1)
    with pytest.raises(InputError, match=f"GB of memory.*{remedy}"):
        kalmesh.fuse(model, {"a": Sensor(noise=1, readings=readings, reads="x0")}, method)


def test_gains_that_repeat_need_no_room(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 1e8)
    result = kalmesh.fuse(Model(np.eye(40) / 2, 1, 0, 1), {"a": Sensor(np.eye(1, 40), 1, np.zeros(8000))}, "shares")
    assert result.filtered.std[-1, -1] == pytest.approx((4 / 3) ** 0.5)


def test_too_many_processes(tmp_path):
    (tmp_path / "s.yaml").write_text(LARGE.replace("500", "4").replace("noise: 1}}", "noise: 1, count: 10000}}"))
    (tmp_path / "s.yaml").write_text((tmp_path / "s.yaml").read_text().replace("100000", "10"))
    needed = 130 if sys.platform == "linux" else 320  # forked nodes share their imports
    with pytest.raises(InputError, match=rf"each of 10,000 nodes needs at least {needed} GB .*--in-process"):
        invoke("run", "s.yaml")
