"""What all parties know once a run has started: the scenario, the settings, the steps and who takes part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..estimation.stepwise import Steps
from ..estimation.system import Dynamics, Sensing
from .scenario import Scenario
from .schema import FusionSpec
from .timeline import Timeline


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    fusion: FusionSpec
    timeline: Timeline
    absent: tuple[str, ...] = ()  # nodes that the run goes on without

    @cached_property
    def members(self) -> list[str]:
        """The nodes that take part, in the order in which their readings are stacked."""
        return sorted(set(self.scenario.sensors) - set(self.absent))

    @property
    def steps(self) -> int:
        return self.timeline.steps

    @property
    def states(self) -> int:
        return len(self.scenario.model.states)

    @property
    def smoothing(self) -> bool:
        return "smoothed" in self.fusion.outputs

    @property
    def derives(self) -> bool:
        """Each side works out the other's covariances from the gaps."""
        return self.fusion.covariances == "derive"

    @cached_property
    def reported(self) -> Steps:
        """Steps M-1, 2M-1, ... and the last."""
        every = self.fusion.report_every
        return slice(None) if every == 1 else np.append(np.arange(every - 1, self.steps - 1, every), self.steps - 1)

    def count(self, steps: Steps) -> int:
        return self.steps if isinstance(steps, slice) else len(steps)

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
