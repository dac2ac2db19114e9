"""The plan of a run on a linear Gaussian model: its matrices, laid over the agreed steps."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING

from ..estimation.system import Dynamics, Sensing
from .network import Schedule

if TYPE_CHECKING:
    from .scenario import Scenario  # noqa: F401


class Plan(Schedule["Scenario"]):
    @property
    def states(self) -> int:
        return len(self.scenario.states)

    @property
    def smoothing(self) -> bool:
        return "smoothed" in self.fusion.outputs

    @property
    def derives(self) -> bool:
        """Each side works out the other's covariances from the gaps."""
        return self.fusion.covariances == "derive"

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.scenario.model.dynamics(self.timeline)

    def sensing(self, name: str) -> Sensing:
        return self.scenario.sensors[name].sensing(self.timeline)

    @cached_property
    def joint_sensing(self) -> Sensing:
        return Sensing.stack([self.sensing(name) for name in self.members])

    def width(self, name: str) -> int:
        return self.scenario.sensors[name].width

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each node's readings lie among all."""
        ends = accumulate(map(self.width, self.members))
        return {name: slice(end - self.width(name), end) for name, end in zip(self.members, ends, strict=True)}
