"""The latitude and the longitude that results have beside their metres, if the model has an `origin`."""

from collections.abc import Mapping

from ...estimation.algebra.sequence import Array
from ...estimation.models.tangent_plane import TangentPlane
from ...estimation.record import record
from .motion.model import CheckedModel
from .sensors.observation import east_and_north
from .sensors.sensor import CheckedSensor

NAMES = ("latitude", "longitude")


@record
class DegreeColumns:
    plane: TangentPlane
    axes: list[int]  # the states that are metres east and north
    names = NAMES

    @classmethod
    def of(cls, model: CheckedModel, sensors: Mapping[str, CheckedSensor]) -> "DegreeColumns":
        assert model.origin
        own, place = len(model.own_states), model.place.at("origin")
        read = (each.observation[0, ::-1, :own].argmax(axis=1).tolist() for each in sensors.values() if each.form.plane)
        if len(axes := next(read, east_and_north(model))) < 2:
            raise place.error("needs states x and y, which are metres east and north, or a lat-lon sensor.")
        for name in set(NAMES).intersection(model.states):
            raise place.error(f"gives the results a column {name}, so no state can have that name.")
        return cls(TangentPlane(*model.origin), axes)

    def of_means(self, means: Array) -> Array:
        """Return (rows, 2) for means of the state, (rows, n)."""
        return self.plane.degrees(means[:, self.axes])
