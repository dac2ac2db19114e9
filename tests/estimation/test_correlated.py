"""Correlated noise, lags, and the outputs `predicted` and `noise`, in the exact methods."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import kalmesh
from kalmesh import InputError, Model, Sensor
from kalmesh.loader import load_scenario
from kalmesh.methods import METHODS
from support.batch import OUTPUTS, World, best_mix, by_the_paper, moments, random_world
from support.documents import linear_document, run
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_YAML, TWO_TIER, random_system, simulate, write_base

GENERAL = ["raw", "shares"]
WEIGHTED = ["weighted-matrix", "weighted-diagonal", "weighted-scalar", "intersection"]
WAVELET = Model(
    np.vstack([[2.2633, -1.77734, 0.49803, -0.045546], np.eye(3, 4)]), 0.001125, 0, 0, noise_gain=[1, 0, 0, 0]
)
GEOPHONE = np.array([-0.76286, 1.5884, -0.82356, 0.000222419])


@pytest.mark.parametrize("transport", ["memory", "tcp"])
@pytest.mark.parametrize("method", [*GENERAL, "weighted-matrix"])
def test_process_noise_correlated_with_a_sensor(method, transport):
    model, sensors = Model([[1, 1], [0, 1]], 1, 0, 1), {"a": Sensor([1, 0], 1, [2, 1])}
    result = kalmesh.fuse(model, sensors, method, correlations={("process", "a"): [0.5, 0.25]}, transport=transport)
    assert_allclose(result.filtered.mean[1], [27 / 23, 5 / 46], rtol=1e-12)
    assert_allclose(result.smoothed.mean[0], [22 / 23, -4 / 23], rtol=1e-12)


@pytest.mark.parametrize("transport", ["memory", "tcp"])
@pytest.mark.parametrize("method", GENERAL)
def test_correlated_sensors(method, transport):
    sensors = {"a": Sensor(1, 2, [1]), "b": Sensor(1, 3, [4])}
    result = kalmesh.fuse(BASE_MODEL, sensors, method, correlations={("a", "b"): 1}, transport=transport)
    assert_allclose([result.filtered.mean[0, 0], result.filtered.covariance[0, 0, 0]], [3 / 4, 5 / 8], rtol=1e-13)


@pytest.mark.parametrize("method", TWO_TIER)
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"correlations": {("b", "a"): 1}}, "a and b are correlated"),
        ({"correlations": {("b", "process"): 1}}, "process noise is correlated with b"),
        ({"lag": 1}, "fusion.lag"),
        ({"outputs": ["noise"]}, "output noise"),
        ({"outputs": ["filtered", "predicted"]}, "output predicted"),
    ],
)
def test_a_method_refuses_what_it_cannot_do_and_names_one_that_can(method, settings, cause):
    with pytest.raises(InputError, match=f"{method} .*{cause}.* Use shares"):
        kalmesh.fuse(BASE_MODEL, BASE_SENSORS, method, **settings)
    assert kalmesh.fuse(BASE_MODEL, BASE_SENSORS, **settings).method == "shares"


@pytest.mark.parametrize("seed", range(14))
def test_every_output_equals_the_oracle_under_any_correlation(seed):
    world, lag = random_world(seed, with_process=seed % 6 > 0), [None, 0, 1, 2, 3, 5, 50][seed % 7]
    expected, every = world.optimum(OUTPUTS, lag), 1 + seed % 3
    for method, covariances in [("raw", "send"), ("shares", "send"), ("shares", "derive")]:
        settings = {"outputs": OUTPUTS, "lag": lag, "covariances": covariances, "report_every": every}
        result = kalmesh.fuse(world.model, world.sensors, method, correlations=world.correlations, **settings)
        assert_exact(result, expected, OUTPUTS, result.step)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("seed", range(5))
def test_a_lag_is_the_smoother_of_the_readings_so_far(method, seed):
    model, sensors = random_system(seed, most_steps=8, most_nodes=3, exact_sensors=False)
    result = kalmesh.fuse(model, sensors, method, lag=2, outputs=["smoothed"])
    for k in result.step:
        expected = condition(model, {name: replace(s, readings=s.readings[: k + 3]) for name, s in sensors.items()})
        assert_allclose(result.smoothed.mean[k], expected.smoothed.mean[k], atol=1e-9)
        assert_allclose(result.smoothed.covariance[k], expected.smoothed.covariance[k], atol=1e-9)


@pytest.mark.parametrize("method", [*GENERAL, "weighted-matrix"])
def test_a_long_lag_settles_and_comes_to_the_smoother(method):
    model = Model([[0.5]], [[1.0]], [0.0], [[1.0]])
    sensors = simulate(model, {name: Sensor([[1]], [[0.5]], None) for name in "ab"}, 3000, np.random.default_rng(1))
    lagged, whole = (kalmesh.fuse(model, sensors, method, lag=lag) for lag in (100, None))
    assert_exact(lagged, whole)
    assert max(len(each.smoothed.compact_covariance.table) for each in (lagged, whole)) < 300


@pytest.mark.parametrize("method", [*GENERAL, *WEIGHTED])
def test_the_scalar_example_of_noise_smoothing(method):
    def fuse(**settings):
        sensors = {"a": Sensor(1, 1, [1, -0.5, 2, 0.3])}
        settings |= {"correlations": {("process", "a"): 0.5}, "outputs": OUTPUTS}
        return kalmesh.fuse(Model(0.9, 1, 0, 1), sensors, method, **settings)

    result = fuse()
    assert_allclose(result.predicted.covariance.ravel(), [1, 0.83, 0.822568, 0.822212], atol=1e-6)
    assert_allclose(result.filtered.mean.ravel(), [0.5, 0.155738, 0.799658, 0.859684], atol=1e-6)
    assert_allclose(result.noise.mean.ravel(), [-0.023141, 0.382521, 0.230927, -0.279842], atol=1e-6)
    assert_allclose(result.noise.covariance.ravel(), [0.632517, 0.613409, 0.623973, 0.862804], atol=1e-6)
    assert_allclose(fuse(lag=0).noise.mean.ravel(), [0.25, -0.327869, 0.600171, -0.279842], atol=1e-6)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize(
    ("c", "variances", "spikes"),
    [
        (0, [1, 0.348429, 0.199816, 0.159326, 0.152292], [0.169545, -0.130734, 0.090122]),
        (0.5, [0.835209, 0.367123, 0.139755, 0.068206, 0.067274], [0.186545, -0.140636, 0.094363]),
    ],
)
def test_the_seismic_example_of_noise_smoothing(method, c, variances, spikes):
    w, x, z, Q = np.zeros(301), np.zeros(4), [], WAVELET.process_noise
    w[[50, 120, 125]] = 0.2, -0.15, 0.1
    for push in w:
        z.append(GEOPHONE @ x + c * push)
        x = WAVELET.transition @ x + [push, 0, 0, 0]
    sensors, settings = {"a": Sensor(GEOPHONE, c * c * Q + 1e-4, z)}, {"correlations": {("process", "a"): c * Q}}
    found = [
        kalmesh.fuse(WAVELET, sensors, method, outputs=["noise"], lag=lag, **settings) for lag in (0, 1, 5, 10, None)
    ]
    assert_allclose([each.noise.covariance[150, 0, 0] / Q for each in found], variances, atol=1e-6)
    assert_allclose(found[-1].noise.mean[[50, 120, 125], 0], spikes, atol=1e-6)


def test_three_geophones_recover_the_spikes(tmp_path):
    result = kalmesh.run("seismic", out=tmp_path)
    assert result.noise.covariance[150, 0, 0] / 0.001125 == pytest.approx(0.103530, abs=1e-6)
    truth = load_scenario("seismic").simulation.process_noise[:-1, 0]
    found = np.abs(result.noise.mean[:-1, 0]) > 0.05
    assert (np.abs(truth) > 0.1).sum() >= 3
    assert found[np.abs(truth) > 0.1].all()
    assert not found[truth == 0].any()
    assert (tmp_path / "noise.csv").read_text().startswith("time,w0,w0_std\n")
    assert "Spikes in the process noise" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("entries", "complaint"),
    [
        (["[a, b], covariance: 1.5"], r":17: correlations\[0\] .* a and b not positive semidefinite"),
        (["[process, a], covariance: 0.9", "[process, b], covariance: 1.2"], r"\[0\] \(process and a\), \[1\] \(pro"),
        (["[a, c], covariance: 1"], "names 'c', which is no sensor"),
        (["[a, a], covariance: 1"], "names a twice"),
        (["[a, b], covariance: 1", "[b, a], covariance: 1"], r":18: correlations\[1\] .* a second time"),
        (["[a, b], covariance: [[1, 0]]"], "covariance has 2 columns, but the noise of a has 1 component"),
        (["[a], covariance: 1"], r"correlations\[0\].between"),
    ],
)
def test_bad_correlations_are_refused_by_name(tmp_path, entries, complaint):
    text = BASE_YAML + "correlations:\n" + "".join(f"  - {{between: {entry}}}\n" for entry in entries)
    with pytest.raises(InputError, match=complaint):
        load_scenario(write_base(tmp_path, text))


def test_the_simulator_draws_the_noises_jointly(tmp_path):
    (path := tmp_path / "joint.yaml").write_text("""
        model: {transition: 0.5, process_noise: 2, prior: {mean: 0, covariance: 1}}
        sensors: {a: {observation: 1, noise: 1}, b: {observation: 1, noise: 3}}
        correlations: [{between: [b, a], covariance: -1}, {between: [a, process], covariance: 0.7}]
        simulate: {steps: 40000}
    """)
    truth = load_scenario(path).truth[:, 0]
    noises = [load_scenario(path).recording(name).values[:-1, 0] - truth[:-1] for name in "ab"]
    assert_allclose(np.cov([truth[1:] - truth[:-1] / 2, *noises]), [[2, 0.7, 0], [0.7, 1, -1], [0, -1, 3]], atol=0.06)


CASES = {  # outputs, lag, and the covariances between the noises
    "lag": (["filtered", "smoothed"], 1, {}),
    "predicted": (["predicted"], None, {}),
    "noise": (["noise"], None, {}),
    "sensors": (["filtered", "smoothed"], None, {("a", "b"): 0.6}),
    "process": (["filtered", "smoothed"], None, {("process", "a"): 0.5}),
    "descriptor": (["filtered", "smoothed"], None, {}),
}
PLAIN_ONLY = {
    "lag": "has no use for fusion.lag",
    "predicted": "has no output predicted",
    "noise": "has no output noise",
    "sensors": "assumes independent noises, but a and b are correlated",
    "process": "assumes independent noises, but the process noise is correlated with a",
    "descriptor": "cannot take a singular model.descriptor",
}
TWO_TIER_WORDS = {
    "lag": "cannot smooth with a fusion.lag",
    "predicted": "does not give the output predicted",
    "noise": "does not give the output noise",
}
OWN_SECTION = {
    "delay": "subsystems",
    "delay-safe": "subsystems",
    "identification": "identification",
    "continuous": "continuous",
    "grid": "grid",
    "gradient": "unknowns",
}
OF_A_CONSTANT = ["agreement", "consensus", "channel"]
REFUSALS = {  # a method must get every other case right
    **{method: {} for method in ["raw", "compressed", *WEIGHTED]},
    **{
        method: {case: PLAIN_ONLY[case] for case in ("sensors", "process", "descriptor")}
        for method in ("event-triggered", "information")
    },
    "shares": {"descriptor": "needs fusion.estimator: conditional-mean"},
    **dict.fromkeys(TWO_TIER, PLAIN_ONLY | TWO_TIER_WORDS),
    **dict.fromkeys(["team", "gossip", "consensus", "channel"], PLAIN_ONLY),
    "agreement": {case: cause for case, cause in PLAIN_ONLY.items() if case not in ("sensors", "process")},
    **{method: dict.fromkeys(CASES, f"needs a scenario with `{key}`") for method, key in OWN_SECTION.items()},
}


def small_world(correlations, constant, descriptor, steps=4):
    """Sensors a and b read a random walk, a constant, or x0 + x1 with x0' = x0 / 2 + w0 and 0 = 0.3 x0 + x1 + w1."""
    n = 1 + descriptor
    joint, place = np.diag([1.0] * n + [1, 2]), {"process": 0, "a": n, "b": n + 1}
    for (one, other), covariance in correlations.items():
        joint[place[one], place[other]] = joint[place[other], place[one]] = covariance
    sources = block_diag(1, 1, *[np.linalg.cholesky(joint)] * steps)
    noises, x, states = sources[2:].reshape(steps, n + 2, -1), sources[1], []
    for w in noises:
        states.append(np.array([x, -0.3 * x - w[1]][:n]))
        x = x / n + w[0] * (not constant)
    transition = np.array([[0.5, 0], [0.3, 1]]) if descriptor else np.eye(1)
    model = Model(transition, np.eye(n), np.zeros(n), np.eye(n), np.eye(n) * (not constant), np.zeros((steps, n)))
    draw = np.append(1, np.random.default_rng(0).normal(size=len(sources) - 1))
    readings = {name: (np.sum(states, axis=1) + noises[:, place[name]])[:, None] for name in "ab"}
    sensors = {name: Sensor(np.ones((1, n)), joint[place[name], place[name]], readings[name] @ draw) for name in "ab"}
    model = replace(model, descriptor=np.diag([1.0, 0]) if descriptor else None)
    return World(model, sensors, correlations, states, list(noises[:, :n]), readings, draw)


def expected_of(world, method, output, lag):
    def estimate(names):
        if world.model.descriptor is None:
            return world.estimate(names, output, lag)
        return by_the_paper(world, names, 0 if output == "filtered" else len(world.states))

    if method.startswith("weighted-"):
        return moments(*best_mix(method.removeprefix("weighted-"), [estimate(["a"]), estimate(["b"])]))
    # Node a is the better in every direction, so the least intersection is its own estimate.
    return moments(*estimate(["a"] if method == "intersection" else ["a", "b"]))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_in_the_table_honours_a_setting_or_refuses_it(tmp_path, method, case):
    outputs, lag, correlations = CASES[case]
    world = small_world(correlations, constant=method in OF_A_CONSTANT, descriptor=case == "descriptor")
    document = linear_document(world.model, world.sensors) | {
        "correlations": [{"between": pair, "covariance": each} for pair, each in correlations.items()],
        "fusion": {"outputs": outputs, "lag": lag, "loss": 0, "trigger": 1e-6},  # so that nothing is held back
    }
    if case == "descriptor":
        document["model"]["descriptor"] = world.model.descriptor
    if method in ("gossip", *OF_A_CONSTANT):  # so that nothing but the case is left to refuse
        document["topology"] = {"links": [["a", "b"]]}
    if method == "team":
        document["team"] = {"targets": dict.fromkeys("ab", world.sensors["a"].observation[0]), "weights": 1}

    if cause := REFUSALS[method].get(case):
        with pytest.raises(InputError, match=re.escape(f"method {method} {cause}")):
            run(tmp_path, document, method)
    elif method in OF_A_CONSTANT:
        agreed, expected = run(tmp_path, document, method).estimates["agreed"], world.optimum(["filtered"]).filtered
        assert_allclose(agreed.mean[-1], expected.mean[-1], rtol=1e-9)
        assert_allclose(agreed.covariance[-1], expected.covariance[-1], rtol=1e-9)
    else:
        result = run(tmp_path, document, method)
        assert list(result.estimates) == outputs
        assert_exact(
            result, SimpleNamespace(**{each: expected_of(world, method, each, lag) for each in outputs}), outputs
        )
