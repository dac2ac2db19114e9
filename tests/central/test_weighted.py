"""The weighted methods and covariance intersection."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import kalmesh
from kalmesh import InputError, Model, Sensor
from support.batch import OUTPUTS, random_world
from support.oracle import assert_exact, condition, relative_error
from support.systems import BASE_MODEL, BASE_SENSORS, random_system, tracking_system

KINDS = ["matrix", "diagonal", "scalar"]
INEXACT = [*(f"weighted-{kind}" for kind in KINDS), "intersection"]


def traces(estimate):
    return np.trace(estimate.covariance, axis1=1, axis2=2)


@pytest.mark.parametrize("seed", range(10))
def test_the_weights_are_the_best_of_their_kind(seed):
    world, lag = random_world(seed, with_process=seed % 2), [None, 0, 1, 2, 3, 5, 50][seed % 7]
    for kind in KINDS:
        settings = {"correlations": world.correlations, "outputs": OUTPUTS, "lag": lag, "report_every": 1 + seed % 3}
        result = kalmesh.fuse(world.model, world.sensors, f"weighted-{kind}", **settings)
        assert relative_error(result, world.weighted(kind, OUTPUTS, lag), OUTPUTS, result.step) < 1e-7
        assert result.summary["suboptimal_steps"] == dict.fromkeys(OUTPUTS, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_rounding_that_exact_readings_leave_is_not_taken_for_a_loss(kind):
    model, sensors = random_system(13, most_nodes=4)
    result = kalmesh.fuse(model, sensors, f"weighted-{kind}")
    assert traces(condition(model, {"s0": sensors["s0"]}, digits=40).filtered)[1:5].max() < 1e-12
    assert result.summary["suboptimal_steps"] == {"filtered": 0, "smoothed": 0}


@pytest.mark.parametrize("seed", range(93))
def test_awkward_systems_keep_the_order_of_the_traces(seed):
    model, sensors = random_system(seed, most_nodes=4)
    ranked = ["raw", *INEXACT[:3]]
    results = {method: kalmesh.fuse(model, sensors, method) for method in [*ranked, "intersection"]}
    steps = len(results["raw"].step)
    blank = {
        name: replace(each, readings=np.full((steps, each.readings.shape[1]), np.nan)) for name, each in sensors.items()
    }
    alone = [kalmesh.fuse(model, blank | {name: sensors[name]}, "raw") for name in sensors]
    for output in ("filtered", "smoothed"):
        best = np.min([traces(each.estimates[output]) for each in alone], axis=0)
        found = {method: traces(result.estimates[output]) for method, result in results.items()}
        slack = 1e-6 * best + 1e-12
        assert (np.diff([*(found[method] for method in ranked), best], axis=0) > -slack).all()
        assert (np.diff([found["weighted-matrix"], found["intersection"], best], axis=0) > -slack).all()


@pytest.mark.parametrize("method", INEXACT)
def test_processes_give_what_memory_gives(method):
    world = random_world(2)
    settings = {"correlations": world.correlations, "outputs": OUTPUTS, "lag": 2}
    apart = kalmesh.fuse(world.model, world.sensors, method, transport="tcp", **settings)
    assert_exact(apart, kalmesh.fuse(world.model, world.sensors, method, covariances="derive", **settings), OUTPUTS)
    assert apart.bytes["up"] > 0


@pytest.mark.parametrize("method", INEXACT)
def test_a_copy_of_a_sensor_adds_nothing(method):
    twins = {"a": BASE_SENSORS["a"], "twin": BASE_SENSORS["a"]}
    result = kalmesh.fuse(BASE_MODEL, twins, method, correlations={("a", "twin"): 1})
    assert_exact(result, kalmesh.fuse(BASE_MODEL, {"a": twins["a"]}, "raw"))


@pytest.mark.parametrize("method", INEXACT[:2])
def test_the_units_of_the_states_do_not_matter(method):
    model, sensors = tracking_system(20, gaps=0.2, velocity_only=True)
    unit = np.array([1e-9, 1, 1e7, 1e-3])
    square = np.outer(unit, unit)
    scaled = Model(
        model.transition * np.outer(unit, 1 / unit),
        model.process_noise * square,
        model.prior_mean * unit,
        model.prior_covariance * square,
    )
    seen = {name: replace(each, observation=each.observation / unit) for name, each in sensors.items()}
    plain, other = kalmesh.fuse(model, sensors, method), kalmesh.fuse(scaled, seen, method)
    assert_allclose(other.smoothed.mean / unit, plain.smoothed.mean, atol=1e-9)


def test_a_prior_too_wide_for_the_weights_is_refused():
    sensors = {"a": Sensor([1, 1], 1, [3.0]), "b": Sensor([1, -1], 1, [1.0])}
    result = kalmesh.fuse(Model(np.eye(2), 1, 0, 1e6), sensors, "weighted-matrix")
    assert_allclose(result.filtered.covariance[0], np.eye(2) / 2, atol=1e-6)
    with pytest.raises(InputError, match=r"very wide prior.*shares"):
        kalmesh.fuse(Model(np.eye(2), 1, 0, 1e14), sensors, "weighted-matrix")


@pytest.mark.parametrize("seed", range(6))
def test_an_intersection_has_the_least_trace_and_bounds_its_error(seed):
    world = random_world(seed, steps=4, regular=True)
    result = kalmesh.fuse(world.model, world.sensors, "intersection", correlations=world.correlations).filtered
    local = [world.estimate([name], "filtered") for name in world.sensors]
    for k in range(4):
        means, errors = (np.array([each[part][k] for each in local]) for part in (0, 1))
        information = np.linalg.inv(errors @ errors.mT)

        def fused(parts, information=information):
            return np.linalg.inv(np.tensordot(parts, information, 1))

        count, whole = len(local), {"type": "eq", "fun": lambda parts: parts.sum() - 1}
        start, bounds = np.ones(count) / count, [(0, 1)] * count
        parts = minimize(lambda x: np.trace(fused(x)), start, bounds=bounds, constraints=whole, tol=1e-14).x
        weights = parts[:, None, None] * fused(parts) @ information
        assert np.trace(result.covariance[k]) == pytest.approx(np.trace(fused(parts)), rel=1e-6)
        assert_allclose(result.mean[k], (weights @ means[:, :, None]).sum(axis=0)[:, 0], atol=1e-3)
        error = (weights @ errors).sum(axis=0)
        assert np.linalg.eigvalsh(result.covariance[k] - error @ error.T).min() > -1e-5


MONTE_CARLO = {
    "ordinary": """
        model: {transition: [[0.9, 0.3], [0, 0.7]], process_noise: [1, 0.5], prior: {mean: 0, covariance: 1}}
        sensors: {a: {observation: [1, 0], noise: 2}, b: {observation: [1, 1], noise: 3}}
        correlations: [{between: [a, b], covariance: 1.5}, {between: [process, a], covariance: [0.5, 0.3]}]
        simulate: {steps: 8000, gaps: 0.1}
        fusion: {outputs: [filtered, smoothed, predicted, noise], lag: 2}
    """,
    "paper": """
        model:
          descriptor: [[1, 0, 0], [0, 0, 1], [0, 0, 0]]
          transition: [[0.8, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]
          process_noise: 1
          prior: {mean: 0, covariance: 1}
        sensors: {a: {observation: [[1, 1, 0], [0, 1, 1]], noise: 2}, b: {observation: [1, -1, 1], noise: 1}}
        correlations: [{between: [a, b], covariance: [0.5, 0.7]}]
        simulate: {steps: 8000}
    """,
}
MONTE_CARLO["conditional-mean"] = MONTE_CARLO["paper"].replace("8000}", "8000, gaps: 0.1}") + (
    "    fusion: {estimator: conditional-mean, outputs: [filtered, smoothed, predicted, noise]}"
)


@pytest.mark.parametrize(
    ("system", "method"),
    [
        *(("paper", method) for method in ["raw", *INEXACT]),
        ("ordinary", "weighted-matrix"),
        ("ordinary", "shares"),
        ("ordinary", "intersection"),
        ("conditional-mean", "weighted-diagonal"),
    ],
)
def test_the_reported_covariance_is_the_true_error(tmp_path, system, method):
    (path := tmp_path / "system.yaml").write_text(MONTE_CARLO[system])
    result = kalmesh.run(path, method, transport="memory")
    for output, estimate in result.estimates.items():
        errors = estimate.mean - result._assessment.truth_of(output)[:]
        whiten = np.linalg.inv(np.linalg.cholesky(estimate.covariance.mean(axis=0)))
        ratios = np.linalg.eigvalsh(whiten @ errors.T @ errors @ whiten.T / len(errors))
        assert ratios.max() < 1.1
        assert ratios.min() > (0.1 if method == "intersection" else 0.9)


def test_one_node_that_reports_only_settled_steps_gives_its_own_estimate():
    model = Model(transition=0.9, process_noise=1, prior_mean=0, prior_covariance=1)
    result = kalmesh.fuse(
        model, {"a": Sensor(1, 1, np.ones(200))}, "weighted-matrix", report_every=100, outputs=["filtered"]
    )
    settled = np.roots([0.81, 1.19, -1]).max()  # of P = M / (M + 1), where M = 0.81 P + 1
    assert_allclose(result.filtered.covariance.ravel(), [settled, settled])


def test_too_many_nodes_are_refused_at_once():
    with pytest.raises(InputError, match=r"allows 600 .* 601"):
        kalmesh.fuse(BASE_MODEL, {f"s{i}": BASE_SENSORS["a"] for i in range(601)}, "weighted-scalar")


def test_a_joint_covariance_too_large_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr("kalmesh.estimation.algebra.blocks.MAX_JOINT_NUMBERS", 64 * 20)
    with pytest.raises(InputError, match=r"8 x 8.* shares or intersection"):
        kalmesh.fuse(*tracking_system(40), "weighted-matrix")
