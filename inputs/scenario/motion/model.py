"""The model of a scenario: how the state moves, and what is known of it at the start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ....estimation.algebra.covariance import DIFFUSE
from ....estimation.algebra.sequence import Array, MatrixSequence
from ....estimation.models.descriptor import Pencil
from ....estimation.models.dynamics import Dynamics, NonlinearMoves
from ....estimation.record import record
from ...errors import Place, suggest
from ...matrices import as_matrix, as_numbers, check_shape, counted
from ...tables.recording import Recording
from ...time.timeline import Timeline
from .continuous import ContinuousModel, check_unit
from .held_input import HeldInput

if TYPE_CHECKING:  # a linear model needs neither
    from ..formulas.scope import Scope
    from .nonlinear import NonlinearMotion


@record
class CheckedModel:
    """A scenario's `model`, checked. Each matrix is a stack (1 or steps, rows, columns), and `input` (1 or steps, n).

    If it is `continuous`, they are those of one step (of one unit, if time is irregular), and `input` is a rate.
    With a nonlinear `motion`, the transition is zero, and `input` has a column for each of `input_names`.
    """

    place: Place
    states: tuple[str, ...]
    transition: Array
    noise_gain: Array
    process_noise: Array
    input: Array | Recording
    prior_mean: Array
    prior_covariance: Array
    pencil: Pencil | None = None  # set for a singular descriptor; an invertible one is divided out
    continuous: ContinuousModel | None = None
    axes: tuple[int, ...] = ()  # the states that are coordinates, where the model or their names say so
    offsets: int = 0  # how many of the last states are the sensors' offsets
    motion: NonlinearMotion | None = None
    constants: Mapping[str, float] = field(default_factory=dict)
    input_names: tuple[str, ...] = ()
    turns: Array | None = None  # a whole turn for each state that is an angle, and 0 for the others
    origin: tuple[float, float] | None = None  # the latitude and the longitude of the coordinates' zero
    unit: int | None = None  # of time, in nanoseconds, where it is given

    @property
    def own_states(self) -> tuple[str, ...]:
        """Those that the model declares."""
        return self.states[: len(self.states) - self.offsets]

    @cached_property
    def scope(self) -> Scope:
        from ..formulas.scope import Scope

        return Scope(self.own_states, self.input_names, tuple(self.constants))

    @cached_property
    def constant_values(self) -> Array:
        return np.array(list(self.constants.values()), float)

    @property
    def is_continuous(self) -> bool:
        return self.continuous is not None or (self.motion is not None and self.motion.has_rates)

    @property
    def is_diffuse(self) -> bool:
        return bool(self.prior_covariance.max() >= DIFFUSE)

    @property
    def holds_input(self) -> bool:
        """Whether the input has a clock of its own, and each of its rows holds until the next."""
        return self.is_continuous and isinstance(self.input, Recording) and self.input.times is not None

    @property
    def size_in_words(self) -> str:
        return size_in_words(self.states)

    def find(self, names: Any, place: Place) -> list[int]:
        """Return the positions of one named state, or of a list of them."""
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple) or not names:
            raise place.error("should be the name of a state, or a list of them.")
        for name in names:
            if name not in self.states:
                raise place.error(f"names {name!r}, which is no state. {suggest(str(name), self.states)}")
        return [self.states.index(name) for name in names]

    def with_noise(self, declared: Array) -> CheckedModel:
        """Return the model with another `process_noise`, in the sense that the scenario gives it."""
        if self.continuous is None:
            return replace(self, process_noise=declared[None])
        return replace(self, continuous=replace(self.continuous, density=declared))

    def dynamics(self, timeline: Timeline) -> Dynamics:
        """With a singular descriptor M, these matrices give M x(k+1)."""
        if self.motion is not None:
            return self._nonlinear_dynamics(self.motion, timeline)
        if self.continuous is not None:
            transition, noise, hold = self.continuous.sampled(timeline)
            gain = MatrixSequence.over(timeline.steps, self.noise_gain)
            if self.holds_input:
                inputs = self._held_input(timeline).integrated(self.continuous, hold, timeline)
            elif not (rates := self._inputs(timeline)).any() or len(hold.table) == 1:
                inputs = rates @ hold.table[0].T
            else:
                inputs = hold @ np.broadcast_to(rates, (timeline.steps, len(self.states)))
            return Dynamics(transition, gain, noise, inputs, self.prior_mean, self.prior_covariance)

        def each_move(key: str) -> MatrixSequence:
            return spread(getattr(self, key), timeline, self.place.at(key), last_needed=False)

        return Dynamics(
            each_move("transition"),
            each_move("noise_gain"),
            each_move("process_noise"),
            self._inputs(timeline) if self.pencil is None else self.inputs_ahead(timeline)[: timeline.steps],
            self.prior_mean,
            self.prior_covariance,
        )

    def _nonlinear_dynamics(self, motion: NonlinearMotion, timeline: Timeline) -> Dynamics:
        known, steps = self.known(timeline, with_inputs=not self.holds_input), timeline.steps
        if self.holds_input:
            ticks = (self.unit or 1e9) if timeline.clock.dates else 1
            pieces, firsts = self._held_input(timeline).pieces(known, timeline, ticks)
        else:
            pieces, firsts = known, np.arange(steps + 1, dtype=np.int32)
        if motion.noise:
            noise = motion.noise.over(self.process_noise[0], known, self.constant_values, timeline)
        else:
            noise = spread(self.process_noise, timeline, self.place.at("process_noise"), last_needed=False)
        return Dynamics(
            MatrixSequence.over(steps, self.transition),
            spread(self.noise_gain, timeline, self.place.at("noise_gain"), last_needed=False),
            noise,
            np.zeros((1, len(self.states))),
            self.prior_mean,
            self.prior_covariance,
            motion=NonlinearMoves(motion.function, motion.has_rates, pieces, firsts),
        )

    def known(self, timeline: Timeline, with_inputs: bool) -> Array:
        """Return what functions take besides the state: t, dt and the inputs of each step. Dates count from 1970."""
        clock, known = timeline.clock, np.zeros((timeline.steps, 2 + len(self.input_names)))
        check_unit(self.unit, clock, self.place)
        seconds = (self.unit or 1e9) / 1e9
        known[:, 0] = timeline.instants / (1e9 * seconds) if clock.dates else timeline.instants
        known[:-1, 1] = timeline.intervals / seconds
        known[-1, 1] = known[-2, 1] if timeline.steps > 1 else (clock.step / (1e9 * seconds if clock.dates else 1) or 1)
        if with_inputs and self.holds_input:
            held = self._held_input(timeline)
            known[:, 2:] = held.values[held.held]
        elif with_inputs and self.input_names:
            known[:, 2:] = self._inputs(timeline, last=np.nan)
        return known

    def _held_input(self, timeline: Timeline) -> HeldInput:
        assert isinstance(self.input, Recording)
        return HeldInput.over(self.input, timeline, self.place.at("input"))

    def describe(self) -> dict[str, Any]:
        """Return the values on which all parties must agree."""
        keys = ("transition", "noise_gain", "process_noise", "prior_mean", "prior_covariance")
        values = {f"model.{key.replace('prior_', 'prior.')}": getattr(self, key) for key in keys}
        if self.continuous is not None:
            values |= {f"model.{key}": value for key, value in self.continuous.describe().items()}
            del values["model.transition"]
        values |= {"model.angles": self.turns, "model.origin": self.origin, "model.constants": self.constants or None}
        if self.motion is not None:
            from ..formulas.scope import describe_function

            noise = self.motion.noise
            values[f"model.{'rates' if self.motion.has_rates else 'next'}"] = describe_function(self.motion.function)
            values["model.process_noise's formulas"] = noise and [noise.function.formulas, noise.entries.tolist()]
            values["model.time_unit"] = self.unit
        if self.pencil is not None:
            values["model.descriptor"] = self.pencil.descriptor
        if not isinstance(self.input, Recording):
            return values | {"model.input": self.input}
        times = {} if self.input.times is None else {"model.input.times": self.input.times}
        return values | times | {"model.input": self.input.values}

    def inputs_ahead(self, timeline: Timeline) -> Array:
        """Return b as far past the run as a descriptor system's state depends on it. Its last value holds."""
        assert self.pencil is not None
        longer = replace(timeline, steps=timeline.steps + self.pencil.index - 1)
        if isinstance(self.input, Recording):
            self._inputs(timeline)
            rows = self.input.on(longer if timeline.stamps is None else timeline)
            rows = rows[: np.append(np.isnan(rows).any(axis=1), True).argmax()]
        else:
            rows = self.input
            spread(rows[: timeline.steps], timeline, self.place.at("input"), last_needed=False)
        if not len(rows):
            raise self.place.at("input").error("has no value for step 0.")
        return MatrixSequence.over(longer.steps, rows).dense()

    def _inputs(self, timeline: Timeline, last: float = 0.0) -> Array:
        """The last step leads nowhere, and gets `last` where it has no value."""
        place = self.place.at("input")
        if not isinstance(self.input, Recording):
            rows = spread(self.input, timeline, place, last_needed=False)
            return self.input if len(self.input) == 1 else rows.dense()
        # A live run's irregular steps are those known so far, so the input may have rows between them.
        inputs = np.array((self.input.at if timeline.is_part and timeline.clock.irregular else self.input.on)(timeline))
        inputs[-1] = np.nan_to_num(inputs[-1], nan=last)
        for step in np.flatnonzero(np.isnan(inputs[:-1]).any(axis=1))[:1]:
            raise place.error(
                f"has no value for step {timeline.first + step} ({timeline.label(step)}) in {self.input.source}."
            )
        return inputs


def spread(matrices: Array, timeline: Timeline, place: Place, last_needed: bool = True) -> MatrixSequence:
    """Lay a stack over the run's steps. Without `last_needed`, it may leave out the last, which leads nowhere."""
    steps, first = timeline.steps, timeline.first
    if timeline.is_part and len(matrices) > 1:
        if len(matrices) < first + steps - (not last_needed):
            raise place.error(f"is given for {counted(len(matrices), 'step')}, and the run has gone past them.")
        return MatrixSequence.over(steps, matrices[min(first, len(matrices) - 1) : first + steps])
    if len(matrices) not in (1, steps, steps if last_needed else steps - 1):
        raise place.error(f"is given for {counted(len(matrices), 'step')}, but the run has {steps:,}.")
    return MatrixSequence.over(steps, matrices)


def as_columns(value: object, place: Place, n: int, size: str) -> Array:
    """Read a matrix with a row for each state. A flat list is then one column."""
    numbers = as_numbers(value, place)
    matrix = as_matrix(numbers[:, None] if numbers.ndim == 1 and n > 1 else numbers, place)
    check_shape(matrix, place, size, rows=n)
    return matrix


@lru_cache(maxsize=8)
def size_in_words(states: tuple[str, ...]) -> str:
    shown = ", ".join(states[:8]) + (", ..." if len(states) > 8 else "")
    return f"the model has {counted(len(states), 'state')} ({shown})"


def turn_of(unit: object, place: Place) -> float:
    from ....estimation.models.angles import TURNS

    if not isinstance(unit, str) or unit not in TURNS:
        raise place.error(f"should be degrees or radians, not {unit!r}.")
    return TURNS[unit]
