"""A small nonlinear system, as formulas for the product and as plain functions for the oracle."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from kalmesh import Model, Sensor
from support.extended import angle, distance, extended, short_way

TURN, STEPS = 2 * np.pi, 30
PRIOR = np.array([0.0, 1, 3, 2]), np.diag([0.3, 0.2, 0.02, 0.1]) + 0.01
NOISE = np.array([0.02, 0.02, 0.004, 0.01])
RADAR = np.array([3.0, 0.5])  # it looks along half a turn
NEXT = {
    "x": "x + dt * v * cos(heading)",
    "y": "y + dt * v * sin(heading)",
    "heading": "heading + dt * steer * sin(t / 4)",
    "v": "v - dt * drag * v^2",
}
MEASURES = {
    "radar": {"r": "hypot(x - 3, y - 0.5)", "b": "atan2(y - 0.5, x - 3)"},
    "doppler": {"d": "v * cos(heading)"},
}
PLAIN = {
    "radar": (
        lambda s: np.array([distance(s, RADAR), angle(s, RADAR)]),
        [[0.04, 0.002], [0.002, 0.001]],
        0.99,
        [0, TURN],
    ),
    "doppler": (lambda s: s[3:] * np.cos(s[2]), [[0.02]], None, [0]),
    "compass": (lambda s: s[2:3], [[0.01]], None, [TURN]),
    "fix": (lambda s: s[:2], [[0.5, 0.1], [0.1, 0.4]], None, [0, 0]),
}


def move(s, t, dt):
    heading, v = s[2:]
    return s + dt * np.array([v * np.cos(heading), v * np.sin(heading), 0.1 * np.sin(t / 4), -0.02 * v**2])


@cache
def vehicle(seed, irregular=False):
    """Its heading and the radar's bearing both cross half a turn, and two of the radar's rows are wild."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.integers(2, 9, STEPS)) / 8 if irregular else np.arange(STEPS, dtype=float)
    states = [random.multivariate_normal(*PRIOR)]
    for t, dt in zip(times, np.diff(times), strict=False):
        states.append(move(states[-1], t, dt) + random.normal(size=4) * np.sqrt(NOISE * dt))
    plain = {}
    for name, (h, noise, gate, turn) in PLAIN.items():
        y = np.array([h(s) for s in states]) + random.multivariate_normal(np.zeros(len(turn)), noise, STEPS)
        y[[7, 19], 0] += 30 * (name == "radar")
        y = np.where(random.random(y.shape) < 0.2, np.nan, short_way(y, turn))
        plain[name] = SimpleNamespace(h=h, noise=np.array(noise), gate=gate, turn=turn, readings=y)
    model = Model(
        next=NEXT,
        constants={"steer": 0.1, "drag": 0.02},
        angles={"heading": "radians"},
        process_noise=[f"{q} * dt" for q in NOISE],
        prior_mean=PRIOR[0],
        prior_covariance=PRIOR[1],
    )
    how = {name: {"measures": each} for name, each in MEASURES.items()}
    how |= {"compass": {"reads": "heading"}, "fix": {"reads": ["x", "y"]}}
    sensors = {
        name: Sensor(
            noise=each.noise, readings=each.readings, gate=each.gate, times=times if irregular else None, **how[name]
        )
        for name, each in plain.items()
    }
    return SimpleNamespace(model=model, sensors=sensors, plain=plain, times=times, states=np.array(states))


def optimum(world, rule="extended", names=tuple(PLAIN)):
    """Return the oracle's estimates, with the heading between -pi and pi."""
    steps = zip(world.times, np.diff(world.times), strict=False)
    moves = [(lambda s, t=t, dt=dt: move(s, t, dt), np.diag(NOISE * dt)) for t, dt in steps]
    found = extended(moves, *PRIOR, {name: world.plain[name] for name in names}, rule)
    for output in (found.filtered, found.predicted, found.smoothed):
        output.mean = short_way(output.mean, [0, 0, TURN, 0])
    return found
