"""The extended and unscented smoothers on formulas, beside the peers that are installed. Prints microseconds a step."""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

from functools import partial
from typing import Any

import numpy as np
from common import System, describe_machine, print_header, print_row, timed_in_turn
from nonlinear_peers import PEERS, Job

import kalmesh

AGREEMENT = 0.01  # in standard deviations. dynamax adds 1e-9 to diagonals, which the pendulum's noise is near to


def simulated(job: Job, present: Any) -> Job:
    random, x = np.random.default_rng(0), job.x0
    for k, dt in enumerate(job.dt):
        job.y[k] = np.where(present[k], job.read(np, x) + random.normal(size=len(job.R)) * job.R**0.5, np.nan)
        x = job.move(np, x, dt) + np.linalg.cholesky(job.noise(dt)) @ random.normal(size=len(x))
    return job


def pendulum(steps: int) -> tuple[System, Job, dict[str, Any]]:
    """That of Särkkä and Svensson's book, with some friction so that a long run keeps swinging below the top."""
    job = Job(
        lambda np, x, dt: np.stack([x[0] + dt * x[1], x[1] - dt * (9.81 * np.sin(x[0]) + 0.2 * x[1])]),
        lambda x, dt: np.array([[1, dt], [-dt * 9.81 * np.cos(x[0]), 1 - 0.2 * dt]]),
        lambda np, x: np.sin(x[:1]),
        lambda x: np.array([[np.cos(x[0]), 0]]),
        lambda dt: 0.01 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]),
        np.array([0.1]),
        np.array([1.5, 0]),
        0.1 * np.eye(2),
        np.full(steps, 0.01),
        np.empty((steps, 1)),
    )
    formulas = {"angle": "angle + dt * rate", "rate": "rate - dt * (9.81 * sin(angle) + 0.2 * rate)"}
    model = kalmesh.Model(None, job.noise(0.01), job.x0, job.P0, next=formulas)
    y = simulated(job, np.ones((steps, 1), bool)).y
    return (model, {"bob": kalmesh.Sensor(measures="sin(angle)", noise=0.1, readings=y)}), job, {"step": 0.01}


def car(steps: int) -> tuple[System, Job, dict[str, Any]]:
    """A gyro at about 50 Hz and at uneven times, and a fix and a speed in every fifth row. Fixes drop out."""
    density, rows = np.array([1, 1, 1e-4, 1, 0.1]), np.eye(5)[[0, 1, 3, 4]]

    def slope(x: Any, dt: float) -> Any:
        F, cos, sin = np.eye(5), dt * np.cos(x[2]), dt * np.sin(x[2])
        F[0, 2:4], F[1, 2:4], F[2, 4] = (-x[3] * sin, cos), (x[3] * cos, sin), dt
        return F

    job = Job(
        lambda np, x, dt: np.stack(
            [x[0] + dt * x[3] * np.cos(x[2]), x[1] + dt * x[3] * np.sin(x[2]), x[2] + dt * x[4], x[3], x[4]]
        ),
        slope,
        lambda np, x: rows @ x,
        lambda _: rows,
        lambda dt: np.diag(dt * density),
        np.array([1, 1, 0.25, 1e-3]),
        np.array([0, 0, 2.2, 10, 0]),
        np.diag([1, 1, 0.1, 1, 0.1]),
        np.random.default_rng(1).integers(18_000, 22_000, steps) / 1e6,
        np.empty((steps, 4)),
    )
    times, new = np.cumsum([0, *job.dt[:-1]]), np.arange(steps) % 5 == 0
    y = simulated(job, np.column_stack([new & (times % 30 < 20)] * 2 + [new, np.ones(steps, bool)])).y
    formulas = {"x": "x + dt * v * cos(heading)", "y": "y + dt * v * sin(heading)", "heading": "heading + dt * turn"}
    model = kalmesh.Model(
        None, [f"{q} * dt" for q in density], job.x0, job.P0, next=formulas | {"v": "v", "turn": "turn"}
    )
    parts = {"gps": (["x", "y"], slice(2)), "wheels": ("v", slice(2, 3)), "gyro": ("turn", slice(3, 4))}
    sensors = {
        name: kalmesh.Sensor(reads=reads, noise=job.R[own], readings=y[:, own], times=times)
        for name, (reads, own) in parts.items()
    }
    return (model, sensors), job, {}


def smooth(system: System, **settings: Any) -> tuple[Any, Any]:
    smoothed = kalmesh.fuse(*system, "raw", outputs=["smoothed"], **settings).smoothed
    return smoothed.mean, smoothed.covariance


def main() -> None:
    print(describe_machine())
    print_header("Model", "Steps", "Smoother", "Kalmesh", *PEERS, *(f"{name} / Kalmesh" for name in PEERS))
    for model, steps in ((pendulum, 500), (pendulum, 10_000), (car, 10_800)):
        system, job, settings = model(steps)
        for rule in ("extended", "unscented"):
            works = {"Kalmesh": partial(smooth, system, linearise=rule, **settings)}
            mean, covariance = works["Kalmesh"]()
            for name, peer in PEERS.items():
                try:
                    works[name] = peer(job, rule)
                except ImportError:
                    continue
                apart = np.abs(np.asarray(works[name]()[0]) - mean) / np.sqrt(np.diagonal(covariance, 0, 1, 2))
                if not apart.max() < AGREEMENT:
                    raise SystemExit(f"{name} and Kalmesh differ by {apart.max():.1e} standard deviations")
            slow = {name: works.pop(name) for name in ("FilterPy", "Stone Soup") if name in works}
            seconds = timed_in_turn(works, 5, 5) | timed_in_turn(slow, 3 if steps < 1000 else 1, 1)
            times = {name: each.min() / steps * 1e6 for name, each in seconds.items()}
            cells = [f"{times[name]:,.1f}" if name in times else "absent" for name in ("Kalmesh", *PEERS)]
            leads = [f"{times[name] / times['Kalmesh']:,.1f}" if name in times else "" for name in PEERS]
            print_row(model.__name__, f"{steps:,}", rule, *cells, *leads)


if __name__ == "__main__":
    main()
