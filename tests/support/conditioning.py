"""Systems whose conditioning can be chosen, and a measure of error that heeds each state's own size."""

import math

import numpy as np

import kalmesh

from .systems import simulate


def dense_system(seed, states, steps, process_noise=1.0, reading_noise=1.0, flatness=1.0, units=1.0):
    """The noises are multiplied by the given numbers, and one direction of the process noise by `flatness` too."""
    random = np.random.default_rng(seed)
    transition = random.normal(size=(states, states))
    transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    axes, scale = np.linalg.qr(random.normal(size=(states, states)))[0], units ** random.uniform(-1, 1, states)
    noise = (axes * np.append(flatness, np.ones(states - 1))) @ axes.T * np.outer(scale, scale)
    model = kalmesh.Model(
        transition * scale[:, None] / scale,
        process_noise * (noise + noise.T) / 2,
        np.zeros(states),
        np.diag(scale**2),
        input=random.normal(size=states) * scale,
    )
    width, variances = -(-states // 3), np.reshape(reading_noise, (-1, 1, 1))
    sensors = {
        name: kalmesh.Sensor(random.normal(size=(width, states)) / scale, variances * np.eye(width)) for name in "abc"
    }
    return model, simulate(model, sensors, steps, random, gaps=0.2)


def nearly_singular_system(seed, states, steps, smallest):
    """Half of the transition's singular values are `smallest`."""
    random = np.random.default_rng(seed)
    left, right = np.linalg.qr(random.normal(size=(2, states, states)))[0]
    transition = left * np.where(np.arange(states) % 2, smallest, 0.9) @ right
    root = random.normal(size=(states, 2 * states))
    model = kalmesh.Model(transition, root @ root.T / states, 30 * random.normal(size=states), np.eye(states))
    sensors = {name: kalmesh.Sensor(random.normal(size=(1, states)), [[100.0]]) for name in "ab"}
    return model, simulate(model, sensors, steps, random, gaps=0.2)


def kinematic_system(seed, order, steps, process_noise, prior=1.0, interval=1.0, distance=0.0):
    """Two axes, each a position and its derivatives, of which one white noise drives the last. So Q is singular."""
    random = np.random.default_rng(seed)
    one = sum(np.eye(order, k=k) * interval**k / math.factorial(k) for k in range(order))
    gain = np.array([[interval ** (order - k) / math.factorial(order - k)] for k in range(order)])
    transition, noise = np.kron(np.eye(2), one), np.kron([[1.0, 0.3], [0.3, 1.0]], gain @ gain.T)
    positions = np.eye(2 * order)[::order]
    model = kalmesh.Model(transition, process_noise * noise, distance * positions.sum(0), prior * np.eye(2 * order))
    sensors = {name: kalmesh.Sensor(positions, random.uniform(0.5, 2) * np.eye(2)) for name in "ab"}
    return model, simulate(model, sensors, steps, random, gaps=0.2)


def error_in_standard_deviations(result, expected):
    worst = 0.0
    for output in ("filtered", "smoothed"):
        ours, right = getattr(result, output), getattr(expected, output)
        std = np.sqrt(np.diagonal(right.covariance, 0, 1, 2))
        size = np.maximum(np.abs(right.mean).max(axis=0), std)  # a mean cannot be finer than its own last digit
        of_covariance = np.abs(ours.covariance - right.covariance) / (std[:, :, None] * std[:, None, :])
        worst = np.max([worst, (np.abs(ours.mean - right.mean) / size).max(), of_covariance.max()])
    return worst
