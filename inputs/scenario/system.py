"""A scenario's matrices, laid over the steps of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...estimation.algebra.blocks import slices
from ...estimation.algebra.covariance import DIFFUSE
from ...estimation.algebra.sequence import MatrixSequence
from ...estimation.core.gating import GatedSensor, Gating
from ...estimation.models.dynamics import Dynamics
from ...estimation.models.measurement import MeasurementModel
from ...estimation.record import cached_property, record
from ..time.timeline import Timeline
from .motion.model import CheckedModel
from .schema import Linearise
from .sensors.correlations import Correlation, joint_measurement
from .sensors.sensor import CheckedSensor

if TYPE_CHECKING:
    from ...estimation.core.linearisation import Linearisation


@record
class System:
    """The motion model, and the sensors that take part, in the order in which their readings are stacked."""

    model: CheckedModel
    sensors: Mapping[str, CheckedSensor]
    correlations: Sequence[Correlation]
    timeline: Timeline

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.moves.after_first() if self.timeline.first else self.moves

    @cached_property
    def moves(self) -> Dynamics:
        """The dynamics from the step before a round on, which begin with the move into it."""
        return self.model.dynamics(self.timeline.with_step_before() if self.timeline.first else self.timeline)

    def measurement(self, name: str) -> MeasurementModel:
        if name not in self._measurements:
            self._measurements[name] = self.sensors[name].measurement(self.timeline)
        return self._measurements[name]

    @cached_property
    def _measurements(self) -> dict[str, MeasurementModel]:
        return {}

    @property
    def joint_measurement(self) -> MeasurementModel:
        """All the sensors as one, with the correlations between them."""
        return self._all_stacked[0]

    def stacked(self, names: Sequence[str]) -> tuple[MeasurementModel, MatrixSequence | None]:
        """Return these sensors as one, and S = E[w v'] unless it is zero. `names` are in the sensors' order."""
        if not names:
            return MeasurementModel.of_nothing(self.timeline.steps, len(self.model.states)), None
        if len(names) == len(self.sensors):
            return self._all_stacked
        return joint_measurement(self.correlations, {name: self.sensors[name] for name in names}, self.timeline)

    def width(self, name: str) -> int:
        """Return the numbers in a node's row: its readings, and then any standard deviations of theirs."""
        return self.sensors[name].row_width

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each node's row lies among all."""
        return slices({name: self.width(name) for name in self.sensors})

    def gating(self, names: Sequence[str], rule: Linearise, **more: Any) -> Gating | None:
        """Return whatever depends on each step's prediction, with these sensors. `more` is for `Gating`."""
        sensors = {name: self.sensors[name] for name in names}
        if not (more or self.model.motion or any(sensor.gated for sensor in sensors.values())):
            return None
        columns = slices({name: sensor.width for name, sensor in sensors.items()})
        gated = [GatedSensor(n, columns[n], s.gate, s.function, s.offset_states) for n, s in sensors.items() if s.gated]
        is_nonlinear = self.model.motion is not None or any(each.function for each in gated)
        return Gating(gated, columns, self._linearisation(sensors, rule) if is_nonlinear else None, **more)

    def _linearisation(self, sensors: Mapping[str, CheckedSensor], rule: Linearise) -> Linearisation:
        from ...estimation.core.linearisation import Linearisation

        model, timeline, own = self.model, self.timeline, len(self.model.own_states)
        bends = model.motion or any(each.function and not each.function.is_linear for each in sensors.values())
        if rule != "extended" and bends and model.prior_covariance[:own, :own].max() >= DIFFUSE:
            raise model.place.at("prior", "covariance").error(f"has a variance of .inf, where {rule} has no points.")
        known = model.known(timeline, any(each.uses_inputs(model) for each in sensors.values()))

        def label(step: int) -> str:
            return f"step {timeline.first + step} ({timeline.label(step)})"

        return Linearisation(rule, model.own_states, model.constant_values, known, label)

    @cached_property
    def _all_stacked(self) -> tuple[MeasurementModel, MatrixSequence | None]:
        return joint_measurement(self.correlations, self.sensors, self.timeline)
