"""Metres east and north of an origin, in the plane that touches the WGS 84 ellipsoid there. All heights are 0."""

from functools import cached_property

import numpy as np

from ..algebra.sequence import Array, Mask
from ..record import record

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_SQUASH = (1 - _FLATTENING) ** 2  # the square of the polar radius over the equator's
_REACH = 500e3  # metres from the origin, where the plane shortens distances by 0.3%


@record
class TangentPlane:
    latitude: float
    longitude: float

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """The origin in Earth-centred coordinates, and the unit vectors east, north and up."""
        phi, lam = np.radians([self.latitude, self.longitude])
        up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
        east = np.array([-np.sin(lam), np.cos(lam), 0.0])
        return _on_the_ellipsoid(np.array([[self.latitude, self.longitude]]))[0], np.array(
            [east, np.cross(up, east), up]
        )

    def metres(self, degrees: Array) -> Array:
        """Return east, north and up, (rows, 3), for rows of latitude and longitude."""
        origin, axes = self._frame
        return np.asarray(np.sum((_on_the_ellipsoid(degrees) - origin)[:, None, :] * axes, axis=2))

    def is_beyond(self, metres: Array) -> Mask:
        """Mark the rows of `metres` that lie too far away for one plane."""
        return np.asarray(np.linalg.norm(metres, axis=1) > _REACH)

    def degrees(self, metres: Array) -> Array:
        """Return latitude and longitude, (rows, 2), for rows of east and north. Beyond the Earth's rim they are NaN."""
        (origin, axes), weights = self._frame, np.array([1, 1, 1 / _SQUASH])
        with np.errstate(all="ignore"):
            moved, up = metres @ axes[:2], axes[2]
            # Go down to the ellipsoid: a height^2 + 2 b height + c = 0.
            a, b, c = up**2 @ weights, (origin + moved) * up @ weights, moved**2 @ weights
            height = -c / (b + np.sqrt(b * b - a * c))
            x, y, z = (origin + moved + height[:, None] * up).T
            angles = np.column_stack([np.arctan2(z, _SQUASH * np.hypot(x, y)), np.arctan2(y, x)])
        return np.asarray(np.degrees(angles))


def _on_the_ellipsoid(degrees: Array) -> Array:
    phi, lam = np.radians(degrees).T
    radius = _RADIUS / np.sqrt(np.cos(phi) ** 2 + _SQUASH * np.sin(phi) ** 2)
    directions = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), _SQUASH * np.sin(phi)]
    return np.asarray(radius[:, None] * np.column_stack(directions))
