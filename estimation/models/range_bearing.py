"""The measurement model of a sensor of range, of bearing, or of both."""

import numpy as np

from ..algebra.sequence import Array
from ..record import record


@record
class RangeBearing:
    """y = h(x) + bias + v. kernels/range_bearing.py has h, and is imported late as it brings in Cython."""

    parts: tuple[str, ...]  # "range" or "bearing", for each of the m components of the reading
    axes: tuple[int, ...]  # the states that are the target's coordinates; any further coordinate is 0
    position: Array  # of the sensor, (3,)
    bias: Array  # (m,)
    per_radian: float  # 1, or 180 / pi for bearings in degrees
    bias_states: tuple[int, ...] = ()  # one for each component, where the bias is estimated

    def offsets(self, states: Array) -> Array:
        """Return the target's position less the sensor's, (rows, 3), for `states` of shape (rows, n)."""
        return np.pad(states[:, self.axes], [(0, 0), (0, 3 - len(self.axes))]) - self.position

    def expected(self, states: Array) -> Array:
        """Return h(x) + bias, (rows, m), for `states` of shape (rows, n)."""
        from ..kernels.range_bearing import measure

        x, y, z = self.offsets(states).T
        with np.errstate(over="ignore"):
            values = [measure(part == "range", x, y, z, self.per_radian) for part in self.parts]
        return np.asarray(np.column_stack(values) + (states[:, self.bias_states] if self.bias_states else self.bias))

    def residuals(self, reading: Array, expected: Array) -> Array:
        """Return a reading (m,) less each row of `expected`, with a bearing's difference taken the short way round."""
        from ..kernels.range_bearing import wrapped

        residuals, bearings = reading - expected, [part == "bearing" for part in self.parts]
        residuals[:, bearings] = wrapped(residuals[:, bearings], self.per_radian)
        return residuals
