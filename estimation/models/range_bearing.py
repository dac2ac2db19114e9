"""Where a sensor of range, of bearing, or of both stands, and what it reads."""

import numpy as np

from ..algebra.sequence import Array
from ..record import record
from .angles import TURNS, wrapped


@record
class RangeBearing:
    """y = h(x) + bias + v, on whole arrays. A filter takes h as formulas, but simulations and grids use this.

    State folders hold a checksum of simulated readings, so its arithmetic must stay as it is, to the bit.
    """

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
        """Return h(x) + bias, (rows, m), for `states` of shape (rows, n). A bearing turns from x towards y."""
        x, y, z = self.offsets(states).T
        with np.errstate(over="ignore"):
            values = [
                np.sqrt(x * x + y * y + z * z) if part == "range" else self.per_radian * np.arctan2(y, x)
                for part in self.parts
            ]
        return np.asarray(np.column_stack(values) + (states[:, self.bias_states] if self.bias_states else self.bias))

    def residuals(self, reading: Array, expected: Array) -> Array:
        """Return a reading (m,) less each row of `expected`, with a bearing's difference taken the short way round."""
        turns = np.array([self.per_radian * TURNS["radians"] * (part == "bearing") for part in self.parts])
        return wrapped(reading - expected, turns)
