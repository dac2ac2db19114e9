"""Draw a truth and readings from the model. Each draw has its own stream, so every process gets the same.

Draws are made block by block, and their values do not depend on the length of the blocks.
"""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from ...estimation.algebra.blocks import slices
from ...estimation.algebra.covariance import DIFFUSE, regress, square_root
from ...estimation.algebra.sequence import Array, MatrixSequence, delayed
from ...estimation.errors import IllConditioned
from ...estimation.models.angles import within_one_turn
from ...estimation.record import record
from ..tables.recording import Recording
from ..tables.spill import Column, Columns, gather, slices_of
from ..time.timeline import Timeline
from .motion.model import CheckedModel
from .schema import SimulateSpec
from .sensors.correlations import Correlation, joint_measurement
from .sensors.sensor import CheckedSensor

_OFFSET_IN_STDS = 5  # the typical size of an offset that is to be estimated. Other unknown states start at their mean


@record
class Simulation:
    spec: SimulateSpec
    timeline: Timeline
    model: CheckedModel
    sensors: Mapping[str, CheckedSensor]
    correlations: tuple[Correlation, ...]

    @property
    def process_noise(self) -> Array:
        """w at each step."""
        return self.process_noise_on(self.timeline)

    @cached_property
    def truth(self) -> Array:
        return self.truth_on(self.timeline)

    def process_noise_on(self, timeline: Timeline) -> Array:
        """Return w, (steps, sources), on a timeline or a part of one, with NaN past the simulation's end."""
        return self._on(self._draws[1], timeline)

    def truth_on(self, timeline: Timeline) -> Array:
        """Return the state, (steps, n), likewise."""
        return within_one_turn(self._on(self._truth, timeline), self.model.turns)

    def readings(self, name: str) -> Array:
        return gather(self._readings(name), may_spill=False)[:]

    def recording(self, name: str) -> Recording:
        return Recording.of(Columns(gather(self._readings(name))), f"simulated {name}")

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes its own draws."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _on(self, column: Column, timeline: Timeline) -> Array:
        rows: Array = column[timeline.first : min(timeline.first + timeline.steps, self.spec.steps)]
        missing = timeline.steps - len(rows)
        return np.pad(rows, [(0, missing), (0, 0)], constant_values=np.nan) if missing else rows

    def _blocks(self, steps: int, width: int) -> list[slice]:
        return list(slices_of(steps, max(width, len(self.model.states))))

    @cached_property
    def _truth(self) -> Column:
        states = self._states if self.model.motion is None else self._nonlinear_states
        truth = gather(states()) if self.model.pencil is None else self._descriptor_states()
        if not np.isfinite(truth[-1]).all():
            raise IllConditioned("the simulated state overflows, as the model has a growing mode. Simulate fewer steps")
        return truth

    def _states(self) -> Iterator[Array]:
        dynamics, (state, w) = self.model.dynamics(self.timeline), self._draws
        for block in self._blocks(self.spec.steps, w.shape[1]):
            steps = slice(block.start, block.stop + 1)  # one step more gives the state that the next block starts in
            inputs = dynamics.input if len(dynamics.input) == 1 else dynamics.input[steps]
            drive = delayed(state, dynamics.noise_gain[steps] @ w[steps] + inputs)
            states = dynamics.transition[steps].run_forward(drive)
            state = states[-1]
            yield states[: block.stop - block.start]

    def _nonlinear_states(self) -> Iterator[Array]:
        """With `rates`, a step's noise is that of the motion linearised along its path."""
        from ...estimation.core.drawing import drawn_path
        from .system import System

        state, normals = self._draws
        for block in self._blocks(self.spec.steps, 1):
            part = self.timeline.part(block.start, min(block.stop + 1, self.spec.steps))
            gating = System(self.model, {}, (), part).gating((), "extended")
            assert gating
            states = drawn_path(self.model.dynamics(part), gating, state, normals[block])
            state = states[-1]
            yield states[: block.stop - block.start]

    def _descriptor_states(self) -> Array:
        """Only the slow part of the prior's draw is free; the equations fix the rest."""
        pencil, (start, w) = self.model.pencil, self._draws
        assert pencil is not None
        self.model.dynamics(self.timeline)  # it checks the lengths of what varies with the step
        drive = self.model.inputs_ahead(self.timeline) + w[:] @ self.model.noise_gain[0].T
        slow = delayed(pencil.descriptor @ start, drive[: self.spec.steps]) @ pencil.slow_drive.T
        slow = MatrixSequence.over(len(slow), pencil.slow_transition[None]).run_forward(slow)
        with np.errstate(all="ignore"):  # the caller reports an overflow
            return np.asarray(slow @ pencil.slow.T + pencil.fast_part(drive))

    def _readings(self, name: str) -> Iterator[Array]:
        random, sensor = np.random.default_rng([self.spec.seed, 1, *name.encode()]), self.sensors[name]
        measurement, blocks = sensor.measurement(self.timeline), self._blocks(self.spec.steps, sensor.width)
        root, correlated = measurement.noise.map(square_root), self._correlated.get(name)
        chances = _after_normals(random, blocks, sensor.width) if self.spec.gaps and not correlated else random
        for steps in blocks:
            noise = correlated[0][steps][:, correlated[1]] if correlated else _draw(random, root[steps])
            truth = self._truth[steps]
            readings = measurement.observation[steps] @ truth + noise
            if sensor.range_bearing is not None:
                readings += sensor.range_bearing.expected(truth)
            elif sensor.function is not None:
                readings = within_one_turn(self._expected(name, truth, steps) + noise, sensor.turns)
            if self.spec.gaps:
                readings[chances.random(readings.shape) < self.spec.gaps] = np.nan
            for first, stop in (getattr(self.spec, "outages", None) or {}).get(name, ()):
                readings[max(first - steps.start, 0) : max(stop - steps.start, 0)] = np.nan
            yield readings

    def _expected(self, name: str, truth: Array, steps: slice) -> Array:
        sensor, part = self.sensors[name], self.timeline.part(steps.start, steps.stop)
        values = sensor.expected(truth, self.model, part, slice(None))
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            assert sensor.function
            raise IllConditioned(
                f"at step {part.first + row} ({part.label(row)}) of the simulation, sensor {name} has no value for "
                f"{sensor.function.labels[column]}. Keep its formula within its domain, as max can"
            )
        return values

    @cached_property
    def _draws(self) -> tuple[Array, Column]:
        """Draw from the prior, and draw w for as far past the end as the state depends on it."""
        random, model = np.random.default_rng([self.spec.seed, 0]), self.model
        covariance = np.where(model.prior_covariance < DIFFUSE, model.prior_covariance, 0.0)
        for sensor in self.sensors.values():
            if own := sensor.offset_states:
                covariance[own, own] = _OFFSET_IN_STDS**2 * np.diag(sensor.noise[0])
        prior = MatrixSequence.over(1, covariance[None]).map(square_root)
        return model.prior_mean + _draw(random, prior)[0], gather(self._process_noise(random))

    def _process_noise(self, random: np.random.Generator) -> Iterator[Array]:
        model, spikes = self.model, self.spec.spikes
        count, width = self.spec.steps + (model.pencil.index - 1 if model.pencil else 0), model.process_noise.shape[1]
        noise = model.process_noise
        if model.motion:  # the path scales these draws as it goes
            noise, width = np.eye(len(model.states))[None], len(model.states)
        root, blocks = MatrixSequence.over(count, noise).map(square_root), self._blocks(count, width)
        chances = _after_normals(random, blocks, width) if spikes < 1 else random
        for steps in blocks:
            w = _draw(random, root[steps])
            if spikes < 1:  # larger by as much as they are rarer, so the covariance stays as stated
                w *= (chances.random((len(w), 1)) < spikes) / np.sqrt(spikes)
            yield w

    @cached_property
    def _correlated(self) -> dict[str, tuple[Column, slice]]:
        """The joint noise of all sensors that are correlated with anything, and each one's columns in it."""
        named = {name for entry in self.correlations for name in (entry.first, entry.second)}
        sensors = {name: self.sensors[name] for name in sorted(named & self.sensors.keys())}
        if not sensors:
            return {}
        noise, columns = gather(self._joint_noise(sensors)), slices({n: each.width for n, each in sensors.items()})
        return {name: (noise, part) for name, part in columns.items()}

    def _joint_noise(self, sensors: Mapping[str, CheckedSensor]) -> Iterator[Array]:
        random = np.random.default_rng([self.spec.seed, 2])
        measurement, cross = joint_measurement(self.correlations, sensors, self.timeline)
        coupling, rest = None, measurement.noise
        if cross is not None:
            coupling, rest = regress(self.model.dynamics(self.timeline).process_noise, cross, rest)
        root = rest.map(square_root)
        for steps in self._blocks(self.spec.steps, measurement.width):
            noise = _draw(random, root[steps])
            yield noise if coupling is None else coupling[steps] @ self._draws[1][steps] + noise


def _draw(random: np.random.Generator, root: MatrixSequence) -> Array:
    """`root` is a square root of each step's covariance."""
    return root @ random.standard_normal((len(root), root.table.shape[1]))


def _after_normals(random: np.random.Generator, blocks: list[slice], width: int) -> np.random.Generator:
    """Return the stream as it will be after the normal draws of all blocks, where its uniform draws begin."""
    if len(blocks) == 1:
        return random  # it gets there by itself
    ahead = deepcopy(random)
    for steps in blocks:  # a normal draw takes a varying number of bits, so the stream cannot jump
        ahead.standard_normal((steps.stop - steps.start, width))
    return ahead
