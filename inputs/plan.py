"""The plan of a run on a linear Gaussian model: its matrices, laid over the agreed steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import msgspec

from ..estimation.full_order import first_undetermined, full_order_problem
from ..estimation.recursion import slices
from ..estimation.screen import Screen
from ..estimation.statespace import (
    SMOOTHED_OUTPUTS,
    Problem,
    Solution,
    StateSpace,
    with_noise_in_state,
    without_descriptor,
)
from ..estimation.stepwise import Array, Mask, Stepwise
from ..estimation.system import Dynamics, IllConditioned, Sensing
from .correlations import PROCESS, joint_sensing
from .network import Schedule
from .schema import Estimator
from .screening import screen_of, with_own_noise

if TYPE_CHECKING:
    from .scenario import Scenario  # noqa: F401

ESTIMATORS = get_args(Estimator)


class Plan(Schedule["Scenario"]):
    @property
    def states(self) -> int:
        return len(self.scenario.states)

    @property
    def smoothing(self) -> bool:
        return any(output in SMOOTHED_OUTPUTS for output in self.fusion.outputs)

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
        """All members' sensors, with the correlations between them."""
        return self._joined(self.members)[0]

    def width(self, name: str) -> int:
        """The numbers in a node's row: its readings, and then any standard deviations of theirs."""
        return self.scenario.sensors[name].row_width

    def screen(self, names: Sequence[str]) -> Screen | None:
        return screen_of({name: self.scenario.sensors[name] for name in names})

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each node's readings lie among all."""
        return slices({name: self.width(name) for name in self.members})

    @property
    def output_columns(self) -> dict[str, tuple[str, ...]]:
        """Name the components of each output that is not the state."""
        sources = self.scenario.model.noise_gain.shape[2]
        return {"noise": tuple(f"w{i}" for i in range(sources))} if "noise" in self.fusion.outputs else {}

    @property
    def full_order(self) -> bool:
        """This is a descriptor system, under the paper's estimator."""
        return self.scenario.model.pencil is not None and self.fusion.estimator != "conditional-mean"

    @property
    def figures(self) -> dict[str, Any]:
        """What the summary says of the estimator."""
        return {} if self.scenario.model.pencil is None else {"estimator": self.fusion.estimator or "paper"}

    @cached_property
    def system(self) -> StateSpace:
        """The ordinary system whose filter gives the conditional mean. For a plain scenario it is `dynamics`."""
        model = self.scenario.model
        if model.pencil is not None:
            return without_descriptor(self.dynamics, model.pencil, model.inputs_ahead(self.timeline))
        if "noise" in self.fusion.outputs or any(entry.first == PROCESS for entry in self.scenario.correlations):
            return with_noise_in_state(self.dynamics)
        return StateSpace(self.dynamics)

    def system_sensing(self, names: Sequence[str]) -> Sensing:
        """Return these sensors as they read the state of `system`."""
        sensing, cross = self._joined(names)
        return self.system.sensing(sensing, self.dynamics.process_noise, cross)

    def problem(self, names: Sequence[str], observed: Mask, readings: Array | None = None) -> Problem:
        """Pose the estimation from these sensors' readings, side by side, for the ordinary filter."""
        sensing, pencil = self._joined(names)[0], self.scenario.model.pencil
        if pencil is None or not self.full_order:
            sensors, of_system = {name: self.scenario.sensors[name] for name in names}, self.system_sensing(names)
            if readings is not None and any(sensor.own_std for sensor in sensors.values()):
                of_system, observed, readings = with_own_noise(sensors, of_system, observed, readings)
            centred = None if readings is None else self.system.centred(sensing, readings)
            return Problem(self.system, of_system, observed, centred, screen=screen_of(sensors))
        if (step := first_undetermined(pencil, sensing, observed)) is not None:
            raise IllConditioned(
                f"the readings of {f'node {names[0]}' if len(names) == 1 else 'all nodes'} at step {step} "
                f"({self.timeline.label(step)}) leave the rank of [descriptor; observation] below {self.states}, "
                "so the paper's estimator has no answer there. Set fusion.estimator to conditional-mean"
            )
        given = self.scenario.sensors[names[0]].transformation if len(names) == 1 else None
        return full_order_problem(self.dynamics, pencil, sensing, observed, readings, given)

    def solve(self, names: Sequence[str], observed: Mask, readings: Array | None = None) -> Solution:
        """Estimate the outputs at the reported steps from these sensors alone."""
        return self.problem(names, observed, readings).solve(self.fusion.outputs, self.fusion.lag, self.reported)

    def allowing_for_gaps(self, names: Sequence[str], observed: Mask) -> Plan:
        """Turn to the conditional mean if no estimator is named and the gaps leave the paper's without an answer."""
        pencil = self.scenario.model.pencil
        if (
            pencil is None
            or self.fusion.estimator
            or first_undetermined(pencil, self._joined(names)[0], observed) is None
        ):
            return self
        return self.using("conditional-mean")

    def using(self, estimator: str | None) -> Plan:
        if estimator == self.fusion.estimator:
            return self
        return replace(self, fusion=msgspec.structs.replace(self.fusion, estimator=estimator))

    def _joined(self, names: Sequence[str]) -> tuple[Sensing, Stepwise | None]:
        return self._all_joined if names is self.members else self._join(names)

    @cached_property
    def _all_joined(self) -> tuple[Sensing, Stepwise | None]:
        return self._join(self.members)

    def _join(self, names: Sequence[str]) -> tuple[Sensing, Stepwise | None]:
        sensors = {name: self.scenario.sensors[name] for name in names}
        return joint_sensing(self.scenario.correlations, sensors, self.timeline)
