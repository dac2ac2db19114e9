"""Fusion of local estimates at the centre when a covariance or a smoother gain has no safe inverse.

`local` has each node's estimates and the result is their fusion, all (steps, n). `observed` is (steps, m), for all.
"""

from collections.abc import Mapping

import numpy as np

from ..algebra.covariance import EPSILON
from ..algebra.sequence import Array, Mask, MatrixSequence, aligned, delayed
from ..core.estimate import Estimate
from ..core.filter_state import FilterState
from ..core.kalman import run_filter
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from .shares import ShareGains, check_cancellation


def fuse_smoothed(
    dynamics: Dynamics, sensors: Mapping[str, MeasurementModel], observed: Mask, local: Mapping[str, Array]
) -> Array:
    """Return the sum of xs_i - r_i over the nodes.

    The sum of the r_i is the global smoother's answer when each sensor reads the sum of the other nodes'
    smoothed estimates, and the prior mean and the input count L - 1 times.
    """
    total = np.sum(list(local.values()), axis=0)
    readings = np.hstack([sensor.observation @ (total - local[name]) for name, sensor in sensors.items()])
    measurement = MeasurementModel.stack(list(sensors.values()))
    surplus = run_filter(dynamics.scaled(len(sensors) - 1), measurement, observed, readings, keep_terms=False).smoothed
    return checked(Estimate(total - surplus.mean, surplus.compact_covariance), local)


def fuse_filtered(
    dynamics: Dynamics, sensors: Mapping[str, MeasurementModel], observed: Mask, local: Mapping[str, Array]
) -> Array:
    """Run the global filter on readings recovered from the nodes' filtered estimates."""
    own = np.split(observed, np.cumsum([sensor.width for sensor in sensors.values()])[:-1], axis=1)
    readings = np.hstack(
        [
            equivalent_readings(dynamics, sensors[name], seen, local[name])
            for name, seen in zip(sensors, own, strict=True)
        ]
    )
    measurement = MeasurementModel.stack(list(sensors.values()))
    return checked(run_filter(dynamics, measurement, observed, readings, smoothing=False).filtered, local)


def checked(fused: Estimate, local: Mapping[str, Array]) -> Array:
    size, name = max((np.abs(estimate).max(), name) for name, estimate in local.items())
    check_cancellation(name, size, fused)
    return fused.mean


def equivalent_readings(
    dynamics: Dynamics, measurement: MeasurementModel, observed: Mask, x_i: Array, start: FilterState | None = None
) -> Array:
    """Return readings that give a filter's estimates `x_i`, from its `start`.

    They differ from its true readings only in what says nothing about the state, so any filter gives the same
    result from both.
    """
    everything = slice(0, measurement.width)
    local = run_filter(dynamics, measurement, observed, smoothing=False, respond_to=everything, resume=start)
    first = dynamics.prior_mean if start is None else start.predicted(dynamics)[0]
    predicted = delayed(first, dynamics.transition @ x_i + dynamics.input)
    # Each state is measured in units of its own size, which is what sets its rounding error.
    size = np.maximum(np.abs(x_i).max(axis=0), np.abs(predicted).max(axis=0))
    size = np.where(size > 0, size, size.max() or 1.0)[:, None]
    K, H, band, index = aligned(ShareGains.of(local, everything).gain, measurement.observation, measurement.band)
    typical = np.sqrt(band[:, :, 0] + (H**2 @ size**2)[:, :, 0])[:, None, :]  # size of a reading
    left, singular, right = np.linalg.svd(K * typical / size, full_matrices=False)
    real = singular > 8 * EPSILON * np.maximum(singular[:, :1], 1.0)
    # Solve K e = x_i - prediction factor by factor: their product, the pseudo-inverse, would not be stable.
    along = MatrixSequence(left.mT / size.T * (real / np.where(real, singular, 1.0))[:, :, None], index) @ (
        x_i - predicted
    )
    return measurement.observation @ predicted + MatrixSequence(typical.mT * right.mT, index) @ along
