"""The extended and the unscented smoother in other libraries. Each is set up outside the timing, as in peers.py."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from peers import Work


@dataclass(frozen=True)
class Job:
    """`move` and `read` take the module to compute with. Those that loop in Python get the derivatives by hand."""

    move: Callable[[Any, Any, Any], Any]  # of (numpy, x, dt)
    move_slope: Callable[[Any, float], Any]
    read: Callable[[Any, Any], Any]
    read_slope: Callable[[Any], Any]
    noise: Callable[[float], Any]  # Q, of dt
    R: Any  # its diagonal
    x0: Any
    P0: Any
    dt: Any  # from each step to the next
    y: Any


def dynamax(job: Job, rule: str) -> Work:
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax import nonlinear_gaussian_ssm as ssm

    jnp, present, before = jax.numpy, ~np.isnan(job.y), np.roll(job.dt, 1)  # its moves lead to their steps
    parameters = ssm.ParamsNLGSSM(
        jnp.asarray(job.x0),
        jnp.asarray(job.P0),
        lambda x, u: job.move(jnp, x, u[0]),
        jnp.asarray([job.noise(dt) for dt in before]),
        lambda x, u: job.read(jnp, x) * u[1:],  # it has no gaps, so a missing reading is a zero that says nothing
        jnp.diag(jnp.asarray(job.R)),
    )
    y, inputs = jnp.asarray(np.nan_to_num(job.y)), jnp.asarray(np.column_stack([before, present]))
    points = ssm.UKFHyperParams(alpha=1.0, beta=0.0, kappa=3.0 - len(job.x0))

    @jax.jit
    def smooth(y: Any, inputs: Any) -> tuple[Any, Any]:
        if rule == "extended":
            posterior = ssm.extended_kalman_smoother(parameters, y, inputs=inputs)
        else:
            posterior = ssm.unscented_kalman_smoother(parameters, y, points, inputs)
        return posterior.smoothed_means, posterior.smoothed_covariances

    return lambda: jax.block_until_ready(smooth(y, inputs))


def filterpy(job: Job, rule: str) -> Work:
    from filterpy.kalman import ExtendedKalmanFilter, JulierSigmaPoints, UnscentedKalmanFilter

    n, noises, present = len(job.x0), [job.noise(dt) for dt in job.dt], ~np.isnan(job.y)
    y, R = np.nan_to_num(job.y), np.diag(job.R)

    def extended() -> tuple[Any, Any]:
        """It has no extended smoother, so the backward pass is the textbook's, in numpy."""
        kalman, filtered, predicted = ExtendedKalmanFilter(n, len(R)), [], []
        kalman.x, kalman.P, kalman.R = job.x0.copy(), job.P0.copy(), R
        for row, seen, dt, Q in zip(y, present, job.dt, noises, strict=True):
            kalman.update(row, lambda x, s=seen: job.read_slope(x) * s[:, None], lambda x, s=seen: job.read(np, x) * s)
            filtered.append((x := kalman.x, kalman.P))
            kalman.F, kalman.Q = job.move_slope(x, dt), Q
            kalman.predict()
            kalman.x = job.move(np, x, dt)
            predicted.append((kalman.x, kalman.P, kalman.F))
        for k in range(len(y) - 2, -1, -1):
            (x, P), (p, M, F), (later, scatter) = filtered[k], predicted[k], filtered[k + 1]
            gain = P @ F.T @ np.linalg.inv(M)
            filtered[k] = x + gain @ (later - p), P + gain @ (scatter - M) @ gain.T
        return tuple(map(np.array, zip(*filtered, strict=True)))

    def unscented() -> tuple[Any, Any]:
        def move(x: Any, k: int) -> Any:
            kalman.Q = noises[k]  # its smoother ignores the argument Qs
            return job.move(np, x, job.dt[k])

        points, means, covariances = JulierSigmaPoints(n, 3 - n), [], []
        kalman = UnscentedKalmanFilter(n, len(R), 1.0, None, move, points)
        kalman.x, kalman.P, kalman.R = job.x0.copy(), job.P0.copy(), R
        for k, (row, seen) in enumerate(zip(y, present, strict=True)):
            kalman.sigmas_f = points.sigma_points(kalman.x, kalman.P)
            kalman.update(row, hx=lambda x, s=seen: job.read(np, x) * s)
            means.append(kalman.x)
            covariances.append(kalman.P)
            kalman.predict(k)
        return kalman.rts_smoother(np.array(means), np.array(covariances), dts=range(len(y)))[:2]

    return extended if rule == "extended" else unscented


def stone_soup(job: Job, rule: str) -> Work:
    from stonesoup.base import Property
    from stonesoup.models.base import GaussianModel, TimeVariantModel
    from stonesoup.models.measurement import MeasurementModel
    from stonesoup.models.transition import TransitionModel
    from stonesoup.predictor import kalman as predictors
    from stonesoup.smoother import kalman as smoothers
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.types.track import Track
    from stonesoup.updater import kalman as updaters

    n = len(job.x0)

    class Motion(TransitionModel, GaussianModel, TimeVariantModel):
        ndim_state = n

        def function(self, state, noise=False, *, time_interval, **_):
            return job.move(np, np.asarray(state.state_vector), time_interval.total_seconds()).view(StateVectors)

        def jacobian(self, state, time_interval, **_):
            return job.move_slope(np.asarray(state.state_vector)[:, 0], time_interval.total_seconds())

        def covar(self, time_interval, **_):
            return job.noise(time_interval.total_seconds())

    class Sensor(MeasurementModel, GaussianModel):
        seen: np.ndarray = Property()
        ndim_meas = property(lambda self: int(self.seen.sum()))

        def function(self, state, noise=False, **_):
            return job.read(np, np.asarray(state.state_vector))[self.seen].view(StateVectors)

        def jacobian(self, state, **_):
            return job.read_slope(np.asarray(state.state_vector)[:, 0])[self.seen]

        def covar(self, **_):
            return np.diag(job.R[self.seen])

    motion, start = Motion(), datetime(2020, 1, 1)
    detections = [
        Detection(row[seen], start + timedelta(seconds=time), measurement_model=Sensor(n, range(n), seen=seen))
        for row, seen, time in zip(job.y, ~np.isnan(job.y), np.cumsum([0, *job.dt[:-1]]), strict=True)
    ]
    points = {} if rule == "extended" else {"alpha": 1.0, "beta": 0.0, "kappa": 3.0 - n}

    def work() -> tuple[Any, Any]:
        predictor = getattr(predictors, f"{rule.title()}KalmanPredictor")(motion, **points)
        updater, track = getattr(updaters, f"{rule.title()}KalmanUpdater")(None, **points), Track()
        state = GaussianStatePrediction(job.x0, job.P0, start, transition_model=motion)
        for detection in detections:
            state = predictor.predict(state, timestamp=detection.timestamp) if track else state
            state = updater.update(SingleHypothesis(state, detection)) if len(detection.state_vector) else state
            track.append(state)
        smoothed = getattr(smoothers, f"{rule.title()}KalmanSmoother")(motion, **points).smooth(track)
        return np.array([each.state_vector[:, 0] for each in smoothed]), np.array([each.covar for each in smoothed])

    return work


PEERS = {"dynamax": dynamax, "FilterPy": filterpy, "Stone Soup": stone_soup}
