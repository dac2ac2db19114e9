import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmesh.estimation.algebra.covariance import square_root
from kalmesh.estimation.algebra.sequence import MatrixSequence
from kalmesh.estimation.core.consistency import normalised_errors
from kalmesh.estimation.core.fixed_lag import smooth
from kalmesh.estimation.core.kalman import filter_readings
from kalmesh.estimation.kernels import COMPILED
from kalmesh.estimation.models.dynamics import Dynamics
from kalmesh.estimation.models.measurement import MeasurementModel
from support.commands import REPOSITORY

UNCOMPILED = """
import importlib.machinery as machinery, sys
import numpy, zlib, msgpack, msgspec, orjson, decimal, cython

find = machinery.PathFinder.find_spec
def find_source(name, path=None, target=None):
    if ".kernel" not in name:
        return find(name, path, target)
    return machinery.FileFinder(path[0], (machinery.SourceFileLoader, [".py"])).find_spec(name)
machinery.PathFinder.find_spec = find_source

import kalmesh
from kalmesh.estimation.kernels import COMPILED
from support.oracle import assert_exact, condition
from support.systems import EXACT_METHODS, random_system, tracking_system

assert not COMPILED
for model, sensors in [tracking_system(40), tracking_system(6, 0.3), random_system(3, 5, 2, exact_sensors=False)]:
    for method in EXACT_METHODS:
        assert_exact(kalmesh.fuse(model, sensors, method), condition(model, sensors))
model, sensors = tracking_system(20, 0.3)  # in rounds, its matrices travel without their zeros
assert_exact(kalmesh.fuse(model, sensors, round=12), condition(model, sensors))
orjson.dumps(kalmesh.fuse(model, sensors).summary)  # no numpy scalar has leaked into it
"""


def test_the_kernels_are_compiled():
    assert COMPILED


def test_without_a_compiler_the_same_kernels_are_exact_and_warn_once():
    done = subprocess.run([sys.executable, "-c", UNCOMPILED], cwd=REPOSITORY / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Warning") == 1
    assert "not compiled" in done.stderr


def test_a_lag_is_refused_once_the_smoothed_estimate_has_overwritten_its_terms():
    one = MatrixSequence.over(5, np.ones((1, 1, 1)))
    walk = Dynamics(one, one, one, np.zeros((1, 1)), np.zeros(1), np.eye(1))
    filter_result = filter_readings(walk, MeasurementModel.of(one, one), np.ones((5, 1)))
    assert_allclose(smooth(filter_result, 1).mean[0], 3 / 5)
    assert_allclose(smooth(filter_result, None).mean[-1], filter_result.filtered.mean[-1])
    with pytest.raises(ValueError, match="taken the place"):
        smooth(filter_result, 1)


@pytest.mark.parametrize("rank", range(5))
def test_a_square_root_keeps_the_rank_in_any_units(rank):
    units = np.array([1e-9, 1, 1e6, 1e-3])
    root = np.random.default_rng(rank).normal(size=(4, rank)) * units[:, None]
    found = square_root((root @ root.T)[None])[0] / units[:, None]
    assert_allclose(found @ found.T, root @ root.T / np.outer(units, units), atol=1e-13)
    assert np.count_nonzero(found.any(axis=0)) == rank


@pytest.mark.parametrize("n", [1, 3, 4])
def test_stepwise_algebra_agrees_with_numpy(n):
    random = np.random.default_rng(n)
    matrices = MatrixSequence(random.normal(size=(3, n, n)), np.array([0, 0, 2, 1, 1], np.int32))
    vectors, dense = random.normal(size=(5, n)), matrices.table[matrices.index]
    assert_allclose(matrices.T @ vectors, (dense.mT @ vectors[..., None])[..., 0])
    assert_allclose(matrices.solve(vectors), np.linalg.solve(dense, vectors[..., None])[..., 0])
    forward, backward = matrices.run_forward(vectors.copy()), matrices.run_backward(vectors.copy())
    assert_allclose(forward[1:], (dense @ forward[..., None])[:-1, :, 0] + vectors[1:])
    assert_allclose(backward[:-1], (dense[:-1] @ backward[1:, :, None])[..., 0] + vectors[:-1])
    with pytest.raises(ValueError, match="do not fit"):
        matrices @ vectors[1:]


@pytest.mark.parametrize(("covariance", "square", "freedom"), [([[4, 0], [0, 1]], 5, 2), ([[1, 1], [1, 1]], 4, 1)])
def test_nees_has_as_many_degrees_of_freedom_as_the_covariance_has_rank(covariance, square, freedom):
    found = normalised_errors(np.array([[2.0, 2.0]]), MatrixSequence.over(1, np.array([covariance], float)))
    assert_allclose(np.ravel(found), [square, freedom])
