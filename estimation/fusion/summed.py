"""Any number of independent sensors as one with n readings, through the sum of their information, J = H' inv(R) H.

With J = sum of w c c', that sensor reads each c' x with the precision w. A node's part in those readings follows from
its own H' inv(R) y. So what a node needs to know of all the others does not grow with their number.
"""

from functools import cached_property

import numpy as np

from ..algebra.covariance import factorise
from ..algebra.sequence import Array, Mask, MatrixSequence, runs
from ..models.measurement import MeasurementModel
from ..record import record

ROUNDING = 1e-13  # of a state's information, what a long sum may leave in a direction that no sensor sees


def weighted_rows(sensor: MeasurementModel, gaps: Mask) -> tuple[MatrixSequence, Array]:
    """Return H' inv(R) for the readings of each step, and H for each entry of that table."""
    starts, index = runs(sensor.observation.index, sensor.band.index, gaps)
    present, band = ~gaps[starts], sensor.band[starts].dense()
    H = sensor.observation[starts].dense() * present[:, :, None]
    if band.shape[2] == 1:
        return MatrixSequence((H / band).mT, index), H
    R = np.where(present[:, :, None] & present[:, None, :], sensor.noise[starts].dense(), np.eye(sensor.width))
    return MatrixSequence(np.asarray(np.linalg.solve(R, H), float).mT, index), H


def information(sensor: MeasurementModel, gaps: Mask) -> MatrixSequence:
    weighted, H = weighted_rows(sensor, gaps)
    return weighted.map(lambda table: table @ H)


@record
class SummedSensor:
    information: MatrixSequence

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        table = self.information.table
        lower = np.tril(table)  # as it travels, so that every party has the same digits
        return factorise(lower + np.tril(lower, -1).mT, ROUNDING)

    @property
    def observed(self) -> Mask:
        return np.asarray(self._factors[1] > 0)[self.information.index]

    @property
    def measurement(self) -> MeasurementModel:
        (columns, weights), index = self._factors, self.information.index
        variances = 1 / np.where(weights > 0, weights, 1.0)
        return MeasurementModel(MatrixSequence(columns, index), MatrixSequence(variances[:, :, None], index))

    def part_of(self, sensor: MeasurementModel, readings: Array) -> Array:
        """Return what one sensor's readings, with NaN for a gap, add to the n readings."""
        (columns, weights), index, gaps = self._factors, self.information.index, np.isnan(readings)
        along = MatrixSequence(columns.mT, index).solve(weighted_rows(sensor, gaps)[0] @ np.where(gaps, 0.0, readings))
        return np.asarray(along / np.where(weights > 0, weights, np.inf)[index])
