"""`bias: estimate`: a constant state for each of a sensor's readings, and whether the readings can tell it."""

from collections.abc import Mapping

import numpy as np

from ....estimation.algebra.covariance import DIFFUSE
from ....estimation.algebra.sequence import Array
from ..motion.model import CheckedModel
from .sensor import CheckedSensor

_NOTHING = 1e-9  # of a unit vector


def offset_names(name: str, sensor: CheckedSensor) -> list[str]:
    if sensor.width == 1:
        return [f"{name}_bias"]
    labels = sensor.labels if len(set(sensor.labels)) == sensor.width else range(1, sensor.width + 1)
    return [f"{name}_bias_{label}" for label in labels]


def confounded(model: CheckedModel, sensors: Mapping[str, CheckedSensor]) -> tuple[list[str], list[str], bool]:
    """Name the sensors and the states that could change together, and leave every reading as it is.

    The last value says whether the prior then tells them apart. Motion that varies or is nonlinear is not judged.
    """
    n = len(model.states)
    if len(model.transition) > 1 or model.pencil is not None or model.motion is not None:
        return [], [], True
    change = model.transition[0] - np.eye(n) if model.continuous is None else model.continuous.drift
    rows = np.vstack([_rows(sensor, n) for sensor in sensors.values()])
    hidden = _unobserved(change, rows)
    moved = np.linalg.norm(hidden, axis=0) > _NOTHING
    names = [name for name, sensor in sensors.items() if moved[list(sensor.offset_states)].any()]
    is_offset = np.arange(n) >= n - model.offsets
    read = [model.states[i] for i in np.flatnonzero(moved & ~is_offset & rows.any(axis=0))]
    known = np.eye(n)[np.diag(model.prior_covariance) < DIFFUSE]
    free = _complement(np.vstack([_complement(hidden), known]))
    return names, read, bool(np.abs(free[:, is_offset]).max(initial=0.0) <= _NOTHING)


def _rows(sensor: CheckedSensor, n: int) -> Array:
    """What a nonlinear sensor tells depends on the path, so it is given the benefit of the doubt."""
    if (function := sensor.function) and not (function.is_linear and sensor.observation[..., : function.states].any()):
        return np.eye(n)[[*function.reads, *sensor.offset_states]]
    return np.unique(sensor.observation.reshape(-1, n), axis=0)


def _unobserved(change: Array, rows: Array) -> Array:
    """Return orthonormal rows that span what no reading ever shows."""
    hidden = _complement(rows)
    while len(hidden):
        seen = _complement(hidden)
        reach = seen @ change
        reach[np.abs(reach).max(axis=1) <= 1e-13 * np.abs(change).max()] = 0.0
        if len(fewer := _complement(np.vstack([seen, reach]))) == len(hidden):
            break
        hidden = fewer
    return hidden


def _complement(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    units = np.vstack([rows[lengths > 0] / lengths[lengths > 0, None], np.zeros((1, rows.shape[1]))])
    _, singular, right = np.linalg.svd(np.linalg.qr(units, mode="r"))
    return np.asarray(right[np.count_nonzero(singular > _NOTHING) :])
