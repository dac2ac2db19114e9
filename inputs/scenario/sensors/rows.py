"""The rows that a sensor's node works with: its readings less any known offset, and then any noise of their own."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ....estimation.algebra.sequence import Array
from ....estimation.core import row_noise
from ....estimation.record import record
from ...errors import InputError, Place
from ...tables.recording import Recording
from ...tables.spill import gather, slices_of

if TYPE_CHECKING:
    from ....estimation.models.tangent_plane import TangentPlane

# With `counts`, the further columns are 1 / sqrt(the number of readings pooled), which scales the sensor's noise.
OwnNoise: TypeAlias = Literal["std", "covariance", "counts"]


@record
class RowForm:
    place: Place
    readings: int
    own_noise: OwnNoise | None = None
    offset: Array | None = None
    pools: bool = False  # rows of one step are independent readings
    correlated: bool = False  # the noises within a row are
    plane: TangentPlane | None = None  # on which latitude and longitude become metres north and east

    @property
    def width(self) -> int:
        m = self.readings
        return m + (0 if self.own_noise is None else m * (m + 1) // 2 if self.own_noise == "covariance" else m)

    @property
    def is_plain(self) -> bool:
        return self.own_noise is None and self.offset is None and self.plane is None

    def rows(self, values: Array, noise: Array | None) -> Array:
        """`noise` has the standard deviations or the covariances that came with the values."""
        values = values if self.plane is None else self._in_metres(values, self.plane)
        values = values if self.offset is None else values - self.offset
        if self.own_noise is None:
            return values
        if self.own_noise == "covariance":
            assert noise is not None
            return np.hstack([values, np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, noise)])
        return np.hstack([values, np.where(np.isnan(values), np.nan, 1.0 if noise is None else noise)])

    def _in_metres(self, fixes: Array, plane: TangentPlane) -> Array:
        """Half a fix is none."""
        metres = plane.metres(fixes)
        for fix in fixes[plane.is_beyond(metres) | (np.abs(fixes[:, 0]) > 90)][:1]:
            remedy = "list that value under `missing`" if self.place.file else "give NaN in its place"
            raise self.place.error(
                f"has a fix at latitude {fix[0]:.10g} and longitude {fix[1]:.10g}, over 500 km from model.origin. Both "
                f"should be in degrees, in this order. If it stands for no fix, {remedy}."
            )
        return metres[:, [1, 0]]

    def recording(self, given: Recording) -> Recording:
        if self.is_plain:
            return given
        columns = given.columns
        pieces = (self._checked(given, part) for part in slices_of(len(columns.values), self.width))
        rows = replace(columns, values=gather(pieces, may_spill=columns.spilled), std=None)
        return Recording.of(rows, given.source, given.dates, self.pooled if self.pools else None)

    def _checked(self, given: Recording, part: slice) -> Array:
        columns = given.columns
        rows = self.rows(columns.values[part], None if columns.std is None else columns.std[part])
        unusable = (
            np.flatnonzero(row_noise.lacks_covariance(rows, self.readings)) if self.own_noise == "covariance" else ()
        )
        for row in unusable:
            row += part.start
            where = f"{given.source}, row {row}" if columns.lines is None else f"{given.source}:{columns.lines[row]}"
            raise InputError(f"{where}: the covariance is missing or not positive definite. Its order is xx, yx, yy.")
        return rows

    def pooled(self, rows: Array, starts: NDArray[Any]) -> Array:
        if len(starts) == len(rows):
            return rows
        m = self.readings
        if self.own_noise == "covariance":
            return row_noise.pooled_by_covariance(rows, starts, m)
        if self.correlated:
            present = ~np.isnan(rows[:, :m])
            in_any = np.repeat(np.logical_or.reduceat(present, starts), np.diff(starts, append=len(rows)), axis=0)
            if ((present != in_any).any(axis=1) & present.any(axis=1)).any():
                raise self.place.error(
                    "has rows of one time with unlike gaps, which cannot be pooled under one correlated noise. "
                    "Give each row its covariance, in place of the sensor's noise."
                )
        return row_noise.pooled_by_std(rows, starts, m)
