"""The same job in other libraries: filter and smooth, with full covariances.

Each function sets a library up, outside the timing, and returns the work. That gives means and covariances.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
from common import System

Work = Callable[[], tuple[Any, Any]]


@dataclass(frozen=True)
class Stacked:
    """All the sensors as one."""

    F: Any
    Q: Any
    x0: Any
    P0: Any
    H: Any
    R: Any
    y: Any

    @classmethod
    def of(cls, system: System) -> Stacked:
        model, sensors = system
        return cls(
            model.transition,
            model.process_noise,
            model.prior_mean,
            model.prior_covariance,
            np.vstack([each.observation for each in sensors.values()]),
            np.diag(np.concatenate([np.diag(each.noise) for each in sensors.values()])),
            np.hstack([each.readings for each in sensors.values()]),
        )

    def per_step(self) -> tuple[Any, Any]:
        """For a library that has no partial gaps: a zero row of H, and a zero reading, in place of each."""
        present = ~np.isnan(self.y)
        return self.H * present[:, :, None], np.where(present, self.y, 0.0)


def statsmodels(job: Stacked, univariate: bool) -> Work:
    from statsmodels.tsa.statespace import kalman_smoother as module

    smoother = module.KalmanSmoother(len(job.H), len(job.F))
    smoother.bind(job.y)
    smoother["design"], smoother["obs_cov"], smoother["transition"] = job.H, job.R, job.F
    smoother["selection"], smoother["state_cov"] = np.eye(len(job.F)), job.Q
    smoother.initialize_known(job.x0, job.P0)
    smoother.filter_univariate = univariate
    smoother.smoother_output = module.SMOOTHER_STATE | module.SMOOTHER_STATE_COV

    def work() -> tuple[Any, Any]:
        result = smoother.smooth(update_filter=False)  # copying out the filter's results would double its time
        return result.smoothed_state.T, result.smoothed_state_cov.transpose(2, 0, 1)

    return work


def dynamax(job: Stacked) -> Work:
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_smoother, make_lgssm_params

    H, y = job.per_step() if np.isnan(job.y).any() else (job.H, job.y)
    parameters, y = (
        make_lgssm_params(*map(jax.numpy.asarray, (job.x0, job.P0, job.F, job.Q, H, job.R))),
        jax.numpy.asarray(y),
    )

    @jax.jit
    def smooth(parameters: Any, y: Any) -> tuple[Any, Any]:
        posterior = lgssm_smoother(parameters, y)
        return posterior.smoothed_means, posterior.smoothed_covariances

    return lambda: jax.block_until_ready(smooth(parameters, y))


def filterpy(job: Stacked) -> Work:
    from filterpy.kalman import KalmanFilter

    H, y = job.per_step()

    def work() -> tuple[Any, Any]:
        kalman = KalmanFilter(len(job.F), len(job.H))
        kalman.x, kalman.P, kalman.F, kalman.Q, kalman.R = job.x0.copy(), job.P0.copy(), job.F, job.Q, job.R
        means, covariances, _, _ = kalman.batch_filter(y, Hs=H, update_first=True)
        return kalman.rts_smoother(means, covariances)[:2]

    return work


def pykalman(job: Stacked) -> Work:
    from pykalman import KalmanFilter

    H, y = job.per_step()
    kalman = KalmanFilter(job.F, H, job.Q, job.R, initial_state_mean=job.x0, initial_state_covariance=job.P0)
    return lambda: kalman.smooth(y)


def stone_soup(job: Stacked) -> Work:
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.smoother.kalman import KalmanSmoother
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.types.track import Track
    from stonesoup.updater.kalman import KalmanUpdater

    motion = LinearGaussianTimeInvariantTransitionModel(transition_matrix=job.F, covariance_matrix=job.Q)
    start, detections = datetime(2020, 1, 1), []
    for k, row in enumerate(job.y):
        present = ~np.isnan(row)
        sensor = LinearGaussian(len(job.F), job.H[present].argmax(axis=1), job.R[np.ix_(present, present)])
        detections.append(Detection(row[present], start + timedelta(seconds=k), measurement_model=sensor))

    def work() -> tuple[Any, Any]:
        predictor, updater, track = KalmanPredictor(motion), KalmanUpdater(None), Track()
        state = GaussianStatePrediction(job.x0, job.P0, start, transition_model=motion)
        for detection in detections:
            state = predictor.predict(state, timestamp=detection.timestamp) if track else state
            state = updater.update(SingleHypothesis(state, detection)) if len(detection.state_vector) else state
            track.append(state)
        smoothed = KalmanSmoother(motion).smooth(track)
        return np.array([each.state_vector[:, 0] for each in smoothed]), np.array([each.covar for each in smoothed])

    return work


# Each peer, and whether it is compiled. The others loop in Python, and get a shorter run.
PEERS: dict[str, tuple[Callable[[Stacked], Work], bool]] = {
    "statsmodels": (partial(statsmodels, univariate=False), True),
    "statsmodels, univariate": (partial(statsmodels, univariate=True), True),
    "dynamax": (dynamax, True),
    "FilterPy": (filterpy, False),
    "pykalman": (pykalman, False),
    "Stone Soup": (stone_soup, False),
}
