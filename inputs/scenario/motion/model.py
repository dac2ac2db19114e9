"""The model of a scenario: how the state moves, and what is known of it at the start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....estimation.algebra.covariance import DIFFUSE, UNKNOWN
from ....estimation.algebra.sequence import Array, MatrixSequence
from ....estimation.errors import IllConditioned
from ....estimation.models.descriptor import Pencil, is_invertible, split_pencil
from ....estimation.models.dynamics import Dynamics
from ....estimation.record import record
from ...errors import Place, suggest
from ...matrices import MAX_STATES, as_covariance, as_matrix, as_numbers, as_vector, check_shape, counted
from ...tables.recording import Recording, read_recording
from ...time.durations import duration
from ...time.timeline import Clock, Timeline
from ..schema import InputSpec, ModelSpec
from .continuous import ContinuousModel, named_model
from .held_input import integrated

_NOT_WITH = {"transition": ("axes", "time_unit"), "drift": ("axes", "descriptor"), "kind": ("noise_gain", "descriptor")}


@record
class CheckedModel:
    """A scenario's `model`, checked. Each matrix is a stack (1 or steps, rows, columns), and `input` (1 or steps, n).

    If it is `continuous`, they are those of one step (of one unit, if time is irregular), and `input` is a rate.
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

    @property
    def is_diffuse(self) -> bool:
        return bool(self.prior_covariance.max() >= DIFFUSE)

    @property
    def holds_input(self) -> bool:
        """Whether the input has a clock of its own, and each of its rows holds until the next."""
        return self.continuous is not None and isinstance(self.input, Recording) and self.input.times is not None

    @property
    def size_in_words(self) -> str:
        return _size_in_words(self.states)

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
        if self.continuous is not None:
            transition, noise, hold = self.continuous.sampled(timeline)
            gain = MatrixSequence.over(timeline.steps, self.noise_gain)
            if self.holds_input:
                assert isinstance(self.input, Recording)
                inputs = integrated(self.input, self.continuous, hold, timeline, self.place.at("input"))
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

    def describe(self) -> dict[str, Any]:
        """Return the values on which all parties must agree."""
        keys = ("transition", "noise_gain", "process_noise", "prior_mean", "prior_covariance")
        values = {f"model.{key.replace('prior_', 'prior.')}": getattr(self, key) for key in keys}
        if self.continuous is not None:
            values |= {f"model.{key}": value for key, value in self.continuous.describe().items()}
            del values["model.transition"]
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

    def _inputs(self, timeline: Timeline) -> Array:
        place = self.place.at("input")
        if not isinstance(self.input, Recording):
            rows = spread(self.input, timeline, place, last_needed=False)
            return self.input if len(self.input) == 1 else rows.dense()
        # A live run's irregular steps are those known so far, so the input may have rows between them.
        inputs = np.array((self.input.at if timeline.is_part and timeline.clock.irregular else self.input.on)(timeline))
        inputs[-1] = np.nan_to_num(inputs[-1])  # the last step leads nowhere
        for step in np.flatnonzero(np.isnan(inputs).any(axis=1))[:1]:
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


def build_model(spec: ModelSpec, place: Place, clock: Clock, offsets: Sequence[str] | None = None) -> CheckedModel:
    """`offsets` names further states, which are constant and wholly unknown. With None, no state may be unknown."""
    form = _form(spec, place)
    if spec.kind is not None:
        names, drift, columns = named_model(spec.kind, spec.axes, place)
        if spec.states is not None and len(spec.states) != len(names):
            raise place.at("states").error(f"should name {counted(len(names), 'state')}, for {', '.join(names[:12])}.")
        transition, gain = drift[None], columns[None]
        states = _state_names(names if spec.states is None else spec.states, len(names), place)
        n, size, sources = len(states), _size_in_words(states), f"the model's axes number {gain.shape[2]}"
        axes = tuple(range(gain.shape[2]))
    else:
        transition = as_matrix(getattr(spec, form), place.at(form))
        states = _state_names(spec.states, transition.shape[1], place)
        n, size = len(states), _size_in_words(states)
        check_shape(transition, place.at(form), size, rows=n, columns=n)
        gain, sources = np.eye(n)[None], size
        axes = tuple(states.index(name) for name in "xyz" if name in states)
    if spec.noise_gain is not None:
        gain = as_columns(spec.noise_gain, place.at("noise_gain"), n, size)
        sources = f"noise_gain has {counted(gain.shape[2], 'column')}"
    model = CheckedModel(
        place,
        states,
        transition,
        gain,
        as_covariance(spec.process_noise, place.at("process_noise"), gain.shape[2], sources),
        _known_input(spec, place.at("input"), clock, states, size),
        as_vector(spec.prior.mean, place.at("prior", "mean"), n, size),
        _prior_covariance(spec.prior.covariance, place.at("prior", "covariance"), n, size),
        axes=axes,
    )
    if offsets is None and model.is_diffuse:
        raise place.at("prior", "covariance").error("should be finite in this kind of scenario.")
    if spec.descriptor is not None:
        model = _with_descriptor(model, spec.descriptor)
    if model.pencil is not None and (offsets or model.is_diffuse):
        what = "a bias to estimate" if offsets else "a prior variance of .inf"
        raise place.at("descriptor").error(f"is singular, which does not go with {what}. Give a state a wide prior.")
    if offsets:
        model = _with_constants(model, offsets, in_steps=form == "transition")
    return model if form == "transition" else _in_continuous_time(model, spec, clock)


def _prior_covariance(value: Any, place: Place, n: int, size: str) -> Array:
    """An infinite variance is kept as one that the filter knows for such."""
    numbers = as_numbers(value, place, infinite=True)
    if numbers.ndim < 2:
        numbers = np.diag(as_vector(np.minimum(numbers, UNKNOWN), place, n, size))
    elif numbers.ndim == 2 and numbers.shape[0] == numbers.shape[1]:
        numbers = np.where(np.eye(len(numbers), dtype=bool), np.minimum(numbers, UNKNOWN), numbers)
    prior = as_covariance(numbers, place, n, size)
    if len(prior) > 1:
        raise place.error("should be one matrix, as it holds only at step 0.")
    unknown = np.diag(prior[0]) >= DIFFUSE
    if np.count_nonzero(prior[0][unknown]) > unknown.sum():
        raise place.error("gives a covariance to a state whose variance is .inf. Write 0 there.")
    return np.asarray(prior[0])


def _with_constants(model: CheckedModel, names: Sequence[str], in_steps: bool) -> CheckedModel:
    n, none, more = len(model.states), (0, 0), (0, len(names))
    new, b = np.diag(np.arange(n + len(names)) >= n), model.input
    return replace(
        model,
        states=_state_names([*model.states, *names], n, model.place),
        transition=np.pad(model.transition, [none, more, more]) + new * in_steps,
        noise_gain=np.pad(model.noise_gain, [none, more, none]),
        input=replace(b, values=np.pad(b.values, [none, more]))
        if isinstance(b, Recording)
        else np.pad(b, [none, more]),
        prior_mean=np.pad(model.prior_mean, more),
        prior_covariance=np.pad(model.prior_covariance, more) + UNKNOWN * new,
        offsets=len(names),
    )


def _form(spec: ModelSpec, place: Place) -> str:
    """Return the one key that says how the state moves."""
    given = [key for key in _NOT_WITH if getattr(spec, key) is not None]
    if len(given) != 1:
        found = f", but has {' and '.join(given)}" if given else ""
        raise place.error(f"needs the key transition, drift or kind, and only one of them{found}.")
    for key in _NOT_WITH[given[0]]:
        if getattr(spec, key) is not None:
            raise place.at(key).error(f"cannot be used together with {given[0]}.")
    return given[0]


def _in_continuous_time(model: CheckedModel, spec: ModelSpec, clock: Clock) -> CheckedModel:
    """`model` holds the drift as its transition, and the density as its process noise."""
    place, unit = model.place, None
    declared = {"drift": model.transition, "noise_gain": model.noise_gain, "process_noise": model.process_noise}
    for key, stack in declared.items():
        if len(stack) > 1:
            raise place.at(key).error("should be one matrix, as the model is in continuous time.")
    if spec.time_unit is not None:
        unit = int(duration(str(spec.time_unit), place.at("time_unit")))
    continuous = ContinuousModel(place, model.transition[0], model.noise_gain[0], model.process_noise[0], unit)
    if clock.irregular:
        transition, noise, _ = continuous.over(np.ones(1))
    else:
        transition, noise, _ = (each.table for each in continuous.sampled(Timeline(clock, 0, 1)))
    gain = np.eye(len(model.states))[None]
    return replace(model, transition=transition, noise_gain=gain, process_noise=noise, continuous=continuous)


def _with_descriptor(model: CheckedModel, value: object) -> CheckedModel:
    place, n = model.place.at("descriptor"), len(model.states)
    M = as_matrix(value, place)
    check_shape(M, place, model.size_in_words, rows=n, columns=n)
    if len(M) > 1:
        raise place.error("should be one matrix for all steps.")
    if is_invertible(M):
        inverse, b = np.linalg.inv(M[0]), model.input
        b = replace(b, values=b.values @ inverse.T) if isinstance(b, Recording) else b @ inverse.T
        return replace(model, transition=inverse @ model.transition, noise_gain=inverse @ model.noise_gain, input=b)
    for key in ("transition", "noise_gain"):
        if len(getattr(model, key)) > 1:
            raise model.place.at(key).error("should be one matrix for all steps, as the descriptor is singular.")
    try:
        pencil = split_pencil(M[0], model.transition[0])
    except IllConditioned as error:
        raise place.error(f"makes a system that is not regular: {error}. Look for a missing or repeated one.") from None
    if not pencil.index:
        raise place.error("is too nearly singular to invert. Write its negligible entries as 0.")
    return replace(model, pencil=pencil)


def as_columns(value: object, place: Place, n: int, size: str) -> Array:
    """Read a matrix with a row for each state. A flat list is then one column."""
    numbers = as_numbers(value, place)
    matrix = as_matrix(numbers[:, None] if numbers.ndim == 1 and n > 1 else numbers, place)
    check_shape(matrix, place, size, rows=n)
    return matrix


def _state_names(given: list[str] | None, n: int, place: Place) -> tuple[str, ...]:
    names = [f"x{i}" for i in range(n)] if given is None else list(given)
    if len(names) > MAX_STATES:
        raise place.error(f"has {len(names):,} states, and the limit is {MAX_STATES}.")
    taken = {"time"}
    for column in (*names, *(f"{name}_std" for name in names)):
        if not isinstance(column, str) or not column.strip() or column in taken:
            raise place.at("states").error(f"would give the results an empty or a second column {column!r}.")
        taken.add(column)
    return tuple(names)


def _size_in_words(states: tuple[str, ...]) -> str:
    shown = ", ".join(states[:8]) + (", ..." if len(states) > 8 else "")
    return f"the model has {counted(len(states), 'state')} ({shown})"


def _known_input(spec: ModelSpec, place: Place, clock: Clock, states: Sequence[str], size: str) -> Array | Recording:
    n = len(states)
    if spec.input is None:
        return np.zeros((1, n))
    ready: object = spec.input  # from Python, rows with times come as a recording
    if isinstance(ready, Recording):
        if ready.values.shape[1] != n:
            raise place.error(f"has {counted(ready.values.shape[1], 'column')}, but {size}.")
        return ready
    if isinstance(spec.input, InputSpec):
        given = {"std": spec.input.std, "covariance": spec.input.covariance}
        for key in [key for key in given if given[key] is not None] + ["duplicates"] * (spec.input.duplicates == "all"):
            raise place.at(key).error("is for readings, as given. An input is taken as exact.")
        matrix = np.eye(n)[None]
        if spec.input.matrix is not None:
            matrix = as_columns(spec.input.matrix, place.at("matrix"), n, size)
            size = f"its matrix has {counted(matrix.shape[2], 'column')}"
        if len(matrix) > 1:
            raise place.at("matrix").error("should be one matrix for all steps.")
        labels = states if spec.input.matrix is None else ()
        table = read_recording(spec.input, place, clock, matrix.shape[2], size, labels=labels)
        return replace(table, values=table.values @ matrix[0].T)
    numbers = as_numbers(spec.input, place)
    if numbers.ndim < 2:
        return as_vector(numbers, place, n, size)[None]
    if numbers.ndim > 2 or numbers.shape[1] != n:
        raise place.error(f"has shape {numbers.shape}, but it needs a row for each step and {size}.")
    return numbers
