"""Infinite prior variances and estimated offsets, against generalised least squares on all the readings at once."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space

from kalmesh import InputError, Model, Sensor, fuse
from support.live import LiveRun
from support.systems import EXACT_METHODS


def flat_prior_estimate(model, sensors, known_steps):
    """Return the means and covariances of all steps, and which of them the first readings determine."""
    Phi, Q, variances = (
        np.asarray(each, float) for each in (model.transition, model.process_noise, model.prior_covariance)
    )
    n, steps, unknown = len(Phi), len(next(iter(sensors.values())).readings), np.isinf(variances)
    power = [np.linalg.matrix_power(Phi, k) for k in range(steps)]
    spread = np.block([[power[k - j] if j <= k else 0 * Phi for j in range(steps)] for k in range(steps)])
    mean, free = spread[:, :n] @ model.prior_mean, spread[:, :n][:, unknown]
    P = spread @ block_diag(np.diag(np.where(unknown, 0, variances)), *[Q] * (steps - 1)) @ spread.T
    y = np.concatenate([each.readings[:known_steps].ravel() for each in sensors.values()])
    H = np.vstack([np.kron(np.eye(known_steps, steps), each.observation) for each in sensors.values()])[y == y]
    R = block_diag(*(np.kron(np.eye(known_steps), each.noise) for each in sensors.values()))[y == y][:, y == y]
    weight, seen = np.linalg.inv(H @ P @ H.T + R), H @ free
    information = seen.T @ weight @ seen
    hidden = null_space(information, 1e-11) if np.abs(information).max(initial=0) > 1e-20 else np.eye(unknown.sum())
    spread_of_free = np.linalg.inv(information + hidden @ hidden.T) - hidden @ hidden.T
    gain, error = P @ H.T @ weight, y[y == y] - H @ mean
    rest = free - gain @ seen
    covariance = P - gain @ H @ P + rest @ spread_of_free @ rest.T
    return SimpleNamespace(
        mean=(mean + gain @ error + rest @ spread_of_free @ seen.T @ weight @ error).reshape(steps, n),
        covariance=np.array([covariance[k * n : (k + 1) * n, k * n : (k + 1) * n] for k in range(steps)]),
        determined=(np.abs(free @ hidden).sum(axis=1) < 1e-7).reshape(steps, n),
    )


def assert_as_least_squares(result, model, sensors):
    steps = len(result.smoothed.mean)
    whole = flat_prior_estimate(model, sensors, steps)
    for k in range(steps):
        for found, wanted in ((result.filtered, flat_prior_estimate(model, sensors, k + 1)), (result.smoothed, whole)):
            known = wanted.determined[k]
            assert (np.isfinite(np.diag(found.covariance[k])) == known).all()
            scale = 1e-9 * max(np.abs(wanted.covariance[k]).max(), 1)
            assert_allclose(found.mean[k, known], wanted.mean[k, known], rtol=0, atol=scale)
            pairs = np.ix_(known, known)
            assert_allclose(found.covariance[k][pairs], wanted.covariance[k][pairs], rtol=0, atol=scale)


def random_start(seed):
    """Whole numbers make rank a matter of fact. Odd seeds have none, so rounding has to be told from information."""
    random = np.random.default_rng(seed)
    n, steps = random.integers(1, 5), 9
    if seed % 2:
        Phi = np.linalg.qr(random.normal(size=(n, n)))[0] * random.uniform(0.8, 1.1, n)
    else:
        Phi = np.eye(n) + np.triu(random.integers(0, 2, (n, n)), 1) * 0.3
    variances = np.where(random.random(n) < 0.7, np.inf, random.choice([0, 2.0], n))
    model = Model(Phi, np.diag(random.choice([0, 0.3, 1], n)), random.normal(size=n), variances)
    sensors = {}
    for name in "ab":
        H = random.normal(size=(m := random.integers(1, 3), n)) if seed % 2 else random.integers(-1, 2, (1, n)) * 0.7
        m = len(H)
        readings = np.where(random.random((steps, m)) < 0.4, np.nan, random.normal(size=(steps, m)) * 3)
        sensors[name] = Sensor(H, np.eye(m) + 0.3, readings)
    sensors["c"] = Sensor(np.eye(n), np.eye(n), np.vstack([np.full((steps - 1, n), np.nan), np.ones(n)]))
    return model, sensors


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_two_constants_with_no_prior_knowledge(method):
    rows = np.array([[[1.0, 0]], [[1, 0]], [[1, 1]], [[1, 1]]])
    result = fuse(Model(np.eye(2), 0, 0, np.inf), {"a": Sensor(rows, 1, [1, 3, 7, 9])}, method)
    assert_allclose(result.smoothed.mean, [[2, 6]] * 4, rtol=1e-13)
    assert_allclose(result.smoothed.covariance, [[[0.5, -0.5], [-0.5, 1]]] * 4, rtol=1e-13)
    assert_allclose(result.filtered.std[:2], [[1, np.inf], [0.5**0.5, np.inf]], rtol=1e-13)


@pytest.mark.parametrize("seed", range(72))
def test_a_diffuse_start_is_least_squares(seed):
    model, sensors = random_start(seed)
    settings = {"round": (None, 2, 1)[seed // 12 % 3], "covariances": ("send", "derive")[seed // 36 % 2]}
    assert_as_least_squares(fuse(model, sensors, EXACT_METHODS[seed // 2 % 6], **settings), model, sensors)


@pytest.mark.parametrize("blocks", [(3,), (6,), (3, 3), (1, 5), (9,)])
@pytest.mark.parametrize("seed", range(10))
def test_no_known_direction_is_lost_while_the_first_readings_are_awaited(seed, blocks):
    random, n = np.random.default_rng(seed), sum(blocks)
    Phi = block_diag(*(0.9 * np.linalg.qr(random.normal(size=(size, size)))[0] for size in blocks))
    model = Model(Phi, np.eye(n), np.zeros(n), np.where(np.arange(n) % 3 < 2, np.inf, 1.0))
    sensors = {"a": Sensor(np.eye(n), np.eye(n), np.vstack([np.full((24, n), np.nan), random.normal(size=n)]))}
    found, wanted = fuse(model, sensors, "raw").smoothed, flat_prior_estimate(model, sensors, 25)
    assert_allclose(found.mean, wanted.mean, rtol=0, atol=1e-8)
    assert_allclose(found.covariance, wanted.covariance, rtol=0, atol=1e-9 * wanted.covariance.max())


def test_no_decay_makes_an_unknown_state_known():
    readings = np.append(np.full(2000, np.nan), 3.0)
    result = fuse(Model(0.5, 1, 0, np.inf), {"a": Sensor(1, 4, readings)}, "raw", outputs=["filtered"])
    assert np.isinf(result.filtered.std[:-1]).all()
    assert_allclose([result.filtered.mean[-1, 0], result.filtered.std[-1, 0]], [3, 2])


def test_the_likelihood_is_that_of_the_readings_after_the_first():
    result = fuse(Model(1, 1, 0, np.inf), {"a": Sensor(1, 1, [5.0, 7])}, "raw")
    assert result.summary["log_likelihood"] == pytest.approx(-0.5 * (np.log(2 * np.pi * 3) + 4 / 3))


def thermometers(seed):
    """Return a system with offsets to estimate, and the same with them written out as states."""
    random, Phi, Q = np.random.default_rng(seed), [[1, 0.7], [0, 1]], np.diag([0.1, 0.2])
    y = [
        np.where(random.random((9, m)) < 0.3, np.nan, random.normal(size=(9, m)) + 1000 * i)
        for i, m in enumerate((1, 1, 2))
    ]
    given = {
        "a": Sensor([[1, 0]], 1, y[0]),
        "b": Sensor([[0.9, 0]], 2, y[1], bias="estimate"),
        "c": Sensor(None, np.eye(2), y[2], reads=["x", "v"], bias="estimate"),
    }
    written = {
        "a": Sensor([[1, 0, 0, 0, 0]], [[1]], y[0]),
        "b": Sensor([[0.9, 0, 1, 0, 0]], [[2]], y[1]),
        "c": Sensor([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1]], np.eye(2), y[2]),
    }
    whole = Model(block_diag(Phi, np.eye(3)), block_diag(Q, np.zeros((3, 3))), np.zeros(5), [4, 4, *[np.inf] * 3])
    return Model(Phi, Q, 0, 4, states=["x", "v"]), given, whole, written


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_offsets_are_estimated_as_states(method):
    model, sensors, *written = thermometers(1)
    result = fuse(model, sensors, method)
    assert result.states == ("x", "v", "b_bias", "c_bias_x", "c_bias_v")
    assert_as_least_squares(result, *written)


@pytest.mark.parametrize("seed", range(12))
def test_offsets_are_estimated_live_with_late_rows(seed):
    model, sensors, *written = thermometers(seed)
    run = LiveRun(
        model, sensors, EXACT_METHODS[seed % 6], lambda name, k: k + 5 * (name == "abc"[seed % 3] and k % 3 == 1)
    )
    assert run.finish()["dropped"] == []
    assert_as_least_squares(run.sink, *written)


def test_the_offset_of_a_range_is_estimated():
    model = Model(1, 0.1, 1, 1, states=["x"])
    ranges = Sensor(noise=1, readings=[15.0, 16, 14.5], kind="range", position=[-10], bias="estimate")
    result = fuse(model, {"a": Sensor(1, 1, [1.0, 2, 1]), "b": ranges})
    written = {"a": Sensor([[1, 0]], [[1]], np.array([1.0, 2, 1])), "b": Sensor([[1, 1]], [[1]], np.array([5, 6, 4.5]))}
    assert_as_least_squares(result, Model(np.eye(2), np.diag([0.1, 0]), [1, 0], [1, np.inf]), written)


@pytest.mark.parametrize(
    ("motion", "reads", "state"),
    [({"kind": "random-walk"}, "x", "x"), ({"kind": "constant-velocity"}, "vx", "vx"), ({"transition": 1}, "x0", "x0")],
)
def test_offsets_that_cannot_be_told_from_the_state(motion, reads, state):
    sensors = {name: Sensor(noise=1, readings=[1, 2], reads=reads, bias="estimate") for name in "ab"}
    words = f"cannot be told from the state: a change in {state} reads the same as one in the offsets of a, b"
    with pytest.warns(UserWarning, match=f"{words}. Only the prior"):
        fuse(Model(process_noise=1, prior_mean=0, prior_covariance=1, **motion), sensors)
    with pytest.raises(InputError, match=words):
        fuse(Model(process_noise=1, prior_mean=0, prior_covariance=np.inf, **motion), sensors)


def test_a_state_that_returns_to_zero_tells_every_offset():
    with warnings.catch_warnings(action="error"):
        result = fuse(Model(0.5, 1, 0, np.inf), {"a": Sensor(1, 1, [1, 2, 3], bias="estimate")})
    assert np.isfinite(result.smoothed.std).all()


def test_what_cannot_take_an_infinite_variance_says_so():
    sensors = {"a": Sensor([[1, 0]], 1, [1, 2])}
    with pytest.raises(InputError, match=r"cannot take a prior variance of \.inf"):
        fuse(Model(np.eye(2), 1, 0, np.inf), sensors, "weighted-matrix")
    with pytest.raises(InputError, match="Write 0 there"):
        fuse(Model(np.eye(2), 1, 0, [[np.inf, 1], [1, 1]]), sensors)
    with pytest.raises(InputError, match="not finite"):
        fuse(Model(np.eye(2), 1, 0, -np.inf), sensors)


@pytest.mark.parametrize("seed", range(300, 324))
def test_a_state_that_is_never_determined_spoils_no_mean_and_passes_for_known_nowhere(seed):
    model, sensors = random_start(seed)
    found = fuse(model, alone := {"a": sensors["a"]}, EXACT_METHODS[seed // 2 % 6]).smoothed
    wanted, finite = flat_prior_estimate(model, alone, 9), np.isfinite(found.std)
    assert_allclose(found.mean[wanted.determined], wanted.mean[wanted.determined], atol=1e-8)
    assert wanted.determined[finite].all()
    assert_allclose(found.std[finite] ** 2, np.diagonal(wanted.covariance, 0, 1, 2)[finite], atol=1e-8)


@pytest.mark.parametrize("length", [None, 10])
def test_a_variance_that_grows_without_end_is_not_taken_for_an_unknown_start(length):
    with pytest.raises(InputError, match="overflows"):
        fuse(Model(np.diag([0.5, 40]), 0.3, 0, 1), {"a": Sensor([[1, 0]], 1, np.zeros(203))}, "raw", round=length)
