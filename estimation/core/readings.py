"""Readings with gaps, in the forms that the wire and the filter's kernel need."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..algebra.sequence import Array, Mask, aligned, runs
from ..kernels import readings as kernels
from ..models.measurement import MeasurementModel, scalar_tables
from .gating import Gating


def without_gaps(readings: Array, gaps: Mask) -> Array:
    """Return the readings that are present, step by step, as one vector."""
    missing = int(np.count_nonzero(gaps))
    if not missing:
        return readings.reshape(-1)
    present = np.empty(gaps.size - missing + 1)
    kernels.close_gaps(np.ascontiguousarray(readings), np.ascontiguousarray(gaps), present)
    return present[:-1]


def side_by_side(sensors: Sequence[tuple[Array, Mask]]) -> tuple[Array, Mask]:
    """Undo `without_gaps` for each sensor. Return all the readings and which are observed, both (steps, m)."""
    shape = (len(sensors[0][1]), sum(gaps.shape[1] for _, gaps in sensors))
    readings, observed, column = np.empty(shape), np.empty(shape, bool), 0
    for present, gaps in sensors:
        if len(gaps) != shape[0] or len(present) != gaps.size - np.count_nonzero(gaps):
            raise ValueError("the readings do not fit their gaps")
        kernels.open_gaps(np.ascontiguousarray(present), np.ascontiguousarray(gaps), readings, observed, column)
        column += gaps.shape[1]
    return readings, observed


def joined_columns(sensors: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Put the sensors' columns side by side. numpy is slow on many short rows, unless each is a single item."""
    if len(sensors[0]) < 1024:
        return np.concatenate(sensors, axis=1)
    rows = [np.ascontiguousarray(each).view(f"V{each[0].nbytes}")[:, 0] for each in sensors]
    joined = np.empty(len(rows[0]), [("", each.dtype) for each in rows])
    for name, each in zip(joined.dtype.names or (), rows, strict=True):
        joined[name] = each
    return joined.view(sensors[0].dtype).reshape(len(joined), -1)


def as_scalars(
    measurement: MeasurementModel, observed: Mask, readings: Array | None, gating: Gating | None = None
) -> dict[str, Any]:
    """Tabulate the readings for the forward kernel, as scalars with independent noises."""
    observed = np.ascontiguousarray(observed)
    values = np.empty(0) if readings is None else np.ascontiguousarray(readings)
    reach, poolable = measurement.band.table.shape[2] - 1, gating is None or ~gating.nonlinear
    if reach == 0 and gating is None:
        tables = measurement.scalars
    elif reach == 0:
        rows, band, index = aligned(measurement.observation, measurement.band)
        tables = scalar_tables(rows, band[:, :, 0], np.empty((len(rows), measurement.width, 0)), index, poolable)
    else:
        starts, index = runs(measurement.observation.index, measurement.band.index, observed)
        rows, band = (np.array(part[starts].dense(), order="C") for part in (measurement.observation, measurement.band))
        variances, multipliers = np.zeros(band.shape[:2]), np.zeros((*band.shape[:2], reach))
        kernels.decorrelate(observed[starts], rows, band, variances, multipliers)
        variances[~observed[starts]] = np.inf
        if readings is not None:
            values = values.copy()
            kernels.whiten(multipliers, index, values)
        tables = scalar_tables(rows, variances, multipliers, index, poolable)
    scalars = tables | {"observed": observed, "readings": values}
    if gating is None:
        return scalars
    if readings is None:
        raise ValueError("with gating, the gains depend on the readings")
    return scalars | gating.tables(scalars, readings)
