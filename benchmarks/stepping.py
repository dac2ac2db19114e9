"""One step of `kalmesh.Filter` beside FilterPy's predict and update, in microseconds."""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from common import constant_velocity, describe_machine, print_header, print_row, timed_in_turn
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

import kalmesh

STEPS = 5000
Loop = Callable[[], Any]


def cases() -> Iterator[tuple[str, Loop, Loop]]:
    """A target in the plane, whose position is read."""
    model, sensors = constant_velocity(4, 1, STEPS)
    sensor, random = sensors["s0"], np.random.default_rng(0)
    rows, pushes, variances = list(sensor.readings), list(random.normal(size=(STEPS, 4))), random.uniform(1, 2, STEPS)
    times = np.cumsum(random.uniform(0.9, 1.1, STEPS)).tolist()
    drift = {"transition": None, "drift": np.kron(np.eye(2), np.eye(2, k=1)), "process_noise": [0, 0.1, 0, 0.1]}

    def ours(model: kalmesh.Model, step: Callable[[kalmesh.Filter, int], kalmesh.Update]) -> Loop:
        start = kalmesh.Filter(model, {"a": sensor})

        def loop() -> Any:
            tracker = start.copy()
            for k in range(STEPS):
                estimate = step(tracker, k)
            return estimate.mean

        return loop

    def theirs(predict: Callable[[KalmanFilter, int], None], R: Any = None) -> Loop:
        def loop() -> Any:
            kalman = KalmanFilter(4, 2)
            kalman.x, kalman.P, kalman.B = model.prior_mean.copy(), model.prior_covariance.copy(), np.eye(4)
            kalman.F, kalman.Q, kalman.H, kalman.R = (
                model.transition,
                model.process_noise,
                sensor.observation,
                sensor.noise,
            )
            for k in range(STEPS):
                if k:
                    predict(kalman, k)
                kalman.update(rows[k], None if R is None else R[k])
            return kalman.x

        return loop

    def over_the_interval(kalman: KalmanFilter, k: int) -> None:
        dt = times[k] - times[k - 1]
        kalman.predict(F=np.eye(4) + dt * drift["drift"], Q=Q_continuous_white_noise(2, dt, 0.1, 2))

    plain = theirs(lambda kalman, _: kalman.predict())
    yield "Constant matrices", ours(model, lambda f, k: f.step({"a": rows[k]})), plain
    pushed = theirs(lambda kalman, k: kalman.predict(pushes[k]))
    yield "An input for each step", ours(model, lambda f, k: f.step({"a": rows[k]}, input=pushes[k])), pushed
    noisy = ours(model, lambda f, k: f.step({"a": rows[k]}, noise={"a": variances[k]}))
    yield "A noise for each row", noisy, theirs(lambda kalman, _: kalman.predict(), variances)
    timed = ours(replace(model, **drift), lambda f, k: f.step({"a": rows[k]}, times[k]))
    yield "A new interval at each step", timed, theirs(over_the_interval)


def main() -> None:
    print(describe_machine())
    print_header("4 states, 2 readings", "Kalmesh", "FilterPy", "FilterPy / Kalmesh")
    for label, ours, theirs in cases():
        if not np.allclose(ours(), theirs(), rtol=1e-9, atol=0):
            raise SystemExit(f"{label}: Kalmesh and FilterPy differ")
        mine, other = (each.min() / STEPS * 1e6 for each in timed_in_turn({"a": ours, "b": theirs}, 5, 1).values())
        print_row(label, f"{mine:.1f}", f"{other:.1f}", f"{other / mine:.1f}")


if __name__ == "__main__":
    main()
