"""Systems for tests: the base case, and seeded random ones that are awkward in every way at once."""

from dataclasses import replace

import numpy as np

from kalmesh import Model, Sensor
from support.oracle import at_step

TWO_TIER = ["filter-central", "filter-distributed", "smoother-central", "smoother-distributed"]
EXACT_METHODS = ["raw", *TWO_TIER, "shares"]

BASE_MODEL = Model(transition=[[1.0]], process_noise=[[1.0]], prior_mean=[0.0], prior_covariance=[[1.0]])
BASE_SENSORS = {
    "a": Sensor([[1.0]], [[1.0]], np.array([[1.0], [2.0], [3.0]])),
    "b": Sensor([[1.0]], [[2.0]], np.array([[2.0], [0.0], [4.0]])),
}
BASE_FILTERED = np.array([4 / 5, 36 / 31, 522 / 197])
BASE_SMOOTHED = np.array([204, 320, 522]) / 197
BASE_YAML = """\
version: 1
model:
  states: [level]
  transition: [[1]]
  process_noise: [[1]]
  prior: {mean: [0], covariance: [[1]]}
sensors:
  a:
    observation: [[1]]
    noise: [[1]]
    data: {file: a.csv, columns: [y]}
  b:
    observation: [[1]]
    noise: [[2]]
    data: {file: b.csv, columns: [y]}
"""


def write_base(folder, yaml=BASE_YAML, a="y\n1\n2\n3\n", b="y\n2\n0\n4\n"):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in {"a.csv": a, "b.csv": b, "base.yaml": yaml}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "base.yaml"


def random_system(seed, most_steps=12, most_nodes=8, exact_sensors=True):
    random = np.random.default_rng(seed)
    n, steps = int(random.integers(1, 7)), int(random.integers(1, most_steps + 1))

    def sometimes(chance=0.3):
        return random.random() < chance

    def varying(make):
        return np.array([make() for _ in range(steps)]) if sometimes(0.25) else make()

    def covariance(size, singular):
        root = random.normal(size=(size, random.integers(0, size) if singular else size + 2))
        return root @ root.T / (size + 1)

    def transition(rank):
        matrix = random.normal(size=(n, rank)) @ random.normal(size=(rank, n))
        return matrix * random.uniform(0.5, 1.05) / max(np.abs(np.linalg.eigvals(matrix)).max(), 1.0)

    rank = int(random.integers(0, n)) if sometimes(0.25) else n
    sources = int(random.integers(1, n + 2)) if sometimes() else None
    singular_noise = sometimes()
    model = Model(
        transition=varying(lambda: transition(rank) + (np.eye(n) / 20 if rank == n else 0)),
        process_noise=varying(lambda: covariance(sources or n, singular_noise)),
        prior_mean=random.normal(size=n) * 10,
        prior_covariance=covariance(n, sometimes(0.15)) * 10,
        noise_gain=varying(lambda: random.normal(size=(n, sources))) if sources else None,
        input=random.normal(size=(steps, n) if sometimes(0.5) else n) if sometimes(0.5) else None,
    )

    def sensor(exact):
        m = int(random.integers(1, 4))
        blind = random.random(n) < (0.5 if sometimes(0.5) else 0)
        diagonal = sometimes(0.4)
        noise = varying(lambda: np.diag(random.uniform(0.1, 2, m)) if diagonal else covariance(m, False))
        if exact:
            noise = noise * np.outer(*[np.arange(m) > 0] * 2)
        return Sensor(varying(lambda: random.normal(size=(m, n)) * ~blind), noise, np.empty((steps, m)))

    with_exact = exact_sensors and sometimes(0.15)
    sensors = {f"s{i}": sensor(with_exact and i == 0) for i in range(random.integers(1, most_nodes + 1))}
    sensors = simulate(model, sensors, steps, random, gaps=random.choice([0, 0.2, 0.6]))
    for name, each in list(sensors.items())[1:]:
        if sometimes():  # it starts late
            each.readings[: random.integers(steps)] = np.nan
        if sometimes() and np.ndim(each.observation) == np.ndim(each.noise) == 2:  # it ends early
            sensors[name] = replace(each, readings=each.readings[: random.integers(1, steps + 1)])
    return model, sensors


def simulate(model, sensors, steps, random, gaps=0.0):
    def draw(covariance):
        values, vectors = np.linalg.eigh(covariance)
        values[values < 1e-13 * values.max()] = 0
        return vectors @ (np.sqrt(values) * random.normal(size=len(values)))

    state = model.prior_mean + draw(np.asarray(model.prior_covariance))
    inputs = np.atleast_2d(0.0 if model.input is None else model.input)
    readings = {name: [] for name in sensors}
    for k in range(steps):
        for name, sensor in sensors.items():
            reading = at_step(sensor.observation, k) @ state + draw(at_step(sensor.noise, k))
            readings[name].append(np.where(random.random(len(reading)) < gaps, np.nan, reading))
        push = draw(at_step(model.process_noise, k))
        push = push if model.noise_gain is None else at_step(model.noise_gain, k) @ push
        state = at_step(model.transition, k) @ state + inputs[min(k, len(inputs) - 1)] + push
    return {name: replace(sensor, readings=np.array(readings[name])) for name, sensor in sensors.items()}


def tracking_system(steps, gaps=0.0, seed=0, velocity_only=False):
    """Constant velocity in the plane, with two sensors of two readings each."""
    random = np.random.default_rng(seed)
    model = Model(
        transition=np.kron(np.eye(2), [[1, 1], [0, 1.0]]),
        process_noise=np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]]) / 10,
        prior_mean=np.array([0, 1.0, 0, -1]),
        prior_covariance=np.eye(4) * 10,
    )
    velocity = np.cumsum(random.normal(size=(steps, 2)) * 0.3, axis=0)
    position = np.cumsum(velocity, axis=0)

    def sensor(rows, truth, variance):
        readings = truth + random.normal(size=truth.shape) * variance**0.5
        readings[random.random(truth.shape) < gaps] = np.nan
        return Sensor(np.eye(4)[rows], np.eye(2) * variance, readings)

    second = sensor([1, 3], velocity, 0.5) if velocity_only else sensor([0, 2], position, 2.0)
    return model, {"a": sensor([0, 2], position, 1.0), "b": second}
