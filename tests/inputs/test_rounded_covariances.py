"""A singular covariance that was kept in single precision, or written with six digits, is still a covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh import InputError, Model, Sensor
from kalmesh.inputs.errors import Place
from kalmesh.inputs.matrices import as_covariance
from support.oracle import assert_exact, condition
from support.systems import EXACT_METHODS

ROUNDINGS = [np.float32, np.vectorize(lambda value: float(f"{value:.6g}"))]


def checked(matrix):
    return as_covariance(matrix, Place(keys=("noise",)), matrix.shape[-1], "")


def test_a_process_noise_of_rank_one_in_single_precision():
    g = np.float32([0.005, 0.1])
    result = kalmesh.fuse(Model([[1, 0.1], [0, 1]], np.outer(g, g), 0, 1), {"a": Sensor([1, 0], 1, [1, 2, 3])})
    assert_allclose(result.smoothed.mean[0], [1.474326, 0.340581], atol=5e-7)


@pytest.mark.parametrize("rounded", ROUNDINGS, ids=["float32", "six digits"])
@pytest.mark.parametrize("size", [2, 3, 4, 6, 12])
def test_it_is_mended_within_its_rounding_whatever_its_units(size, rounded):
    random = np.random.default_rng(size)
    for rank in range(1, size):
        roots = random.normal(size=(20, size, rank)) * 10 ** random.uniform(-6, 6, (20, size, 1))
        exact, std = roots @ roots.mT, np.linalg.norm(roots, axis=2)
        found, scale = checked(rounded(exact)), std[:, :, None] * std[:, None, :]
        assert (found == found.mT).all()
        assert np.abs((found - exact) / scale).max() < 1e-4
        assert np.linalg.eigvalsh(found / scale).min() > -1e-10 * size


def test_a_small_variance_is_no_rounding_and_a_wrong_matrix_is_refused():
    g = np.float32([0.005, 0.1])
    nearly = np.array([[1, 1 - 1e-7], [1 - 1e-7, 1]])
    assert (checked(np.array([nearly, np.outer(g, g)]))[0] == nearly).all()
    both = np.block([[nearly, np.zeros((2, 2))], [np.zeros((2, 2)), np.array([[1, 1 + 1e-7], [1 + 1e-7, 1]])]])
    assert_allclose(checked(both)[0], both, atol=1e-6)
    for wrong in ([[1, 1.001], [1.001, 1]], [[1, -0.501, -0.501], [-0.501, 1, -0.501], [-0.501, -0.501, 1]]):
        with pytest.raises(InputError, match="not positive semidefinite"):
            checked(np.array(wrong))


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_methods_agree_on_it(seed):
    random, n, rounded = np.random.default_rng(seed), 3 + seed % 3, ROUNDINGS[seed % 2]
    Q, P = (rounded(root @ root.T) for root in (random.normal(size=(n, 1)), random.normal(size=(n, n - 1))))
    F = np.eye(n) + np.eye(n, k=1) / 10
    sensors = {name: Sensor(random.normal(size=(2, n)), np.eye(2), random.normal(size=(5, 2))) for name in "ab"}
    expected = condition(Model(F, checked(Q)[0], np.zeros(n), checked(P)[0]), sensors)
    for method in EXACT_METHODS:
        result = kalmesh.fuse(Model(F, Q, 0, P), sensors, method)
        assert_exact(result, expected, result.estimates)
