"""Check a scenario's `model`, and build it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....estimation.algebra.covariance import DIFFUSE, UNKNOWN, identity
from ....estimation.algebra.sequence import Array
from ....estimation.errors import IllConditioned
from ....estimation.kernels.tables import largest
from ....estimation.models.descriptor import is_invertible, split_pencil
from ....estimation.record import replace
from ...errors import Place
from ...matrices import MAX_STATES, as_covariance, as_matrix, as_numbers, as_vector, check_shape, counted
from ...tables.recording import Recording, read_recording
from ...time.durations import duration
from ...time.timeline import Clock, Timeline
from ..schema import InputSpec, ModelSpec
from .continuous import TURNING, ContinuousModel, named_model
from .model import CheckedModel, as_columns, size_in_words, turn_of

_NOT_WITH = {"transition": ("axes", "time_unit"), "drift": ("axes", "descriptor"), "kind": ("noise_gain", "descriptor")}
_NOT_WITH |= dict.fromkeys(("next", "rates"), ("axes", "descriptor"))
_STANDARD_ONLY = ("next", "rates", "constants", "angles", "origin")


def build_model(spec: ModelSpec, place: Place, clock: Clock, offsets: Sequence[str] | None = None) -> CheckedModel:
    """`offsets` names further states, which are constant and wholly unknown. With None, no state may be unknown."""
    form = _form(spec, place)
    is_nonlinear = form in ("next", "rates") or spec.kind == TURNING
    for key in ("kind",) * (spec.kind == TURNING) + _STANDARD_ONLY if offsets is None else ():
        if getattr(spec, key) is not None:
            raise place.at(key).error("is not for this kind of scenario, which needs a plain linear model.")
    states, transition, gain, sources, axes = _layout(spec, place, form)
    n, size = len(states), size_in_words(states)
    model = CheckedModel(
        place,
        states,
        transition,
        gain,
        np.empty(0),
        np.empty(0) if is_nonlinear else _known_input(spec, place.at("input"), clock, states, size),
        as_vector(spec.prior.mean, place.at("prior", "mean"), n, size),
        _prior_covariance(spec.prior.covariance, place.at("prior", "covariance"), n, size),
        axes=axes,
        constants=_constants(spec.constants, place.at("constants"), states),
        origin=_origin(spec.origin, place.at("origin")),
        unit=None if spec.time_unit is None else int(duration(str(spec.time_unit), place.at("time_unit"))),
    )
    if spec.angles is not None:
        model = replace(model, turns=_turns(spec.angles, model))
    if is_nonlinear:
        model = _with_formulas(model, spec, form, clock, sources)
    else:
        model = replace(model, process_noise=_process_noise(spec, place, gain.shape[2], sources))
    if offsets is None and model.is_diffuse:
        raise place.at("prior", "covariance").error("should be finite in this kind of scenario.")
    if spec.descriptor is not None:
        model = _with_descriptor(model, spec.descriptor)
    if model.pencil is not None and (offsets or model.is_diffuse):
        what = "a bias to estimate" if offsets else "a prior variance of .inf"
        raise place.at("descriptor").error(f"is singular, which does not go with {what}. Give a state a wide prior.")
    if model.pencil is not None and model.turns is not None:
        raise place.at("descriptor").error("is singular, which does not go with angles.")
    if offsets:
        model = _with_offsets(model, offsets, in_steps=form == "transition")
    return model if form == "transition" or is_nonlinear else _in_continuous_time(model, clock)


def _layout(spec: ModelSpec, place: Place, form: str) -> tuple[tuple[str, ...], Array, Array, str, tuple[int, ...]]:
    """Return the states, the transition or drift, the noise gain, the noises' number in words, and the coordinates."""
    if spec.kind is not None:
        names, drift, columns = named_model(spec.kind, spec.axes, place)
        if spec.states is not None and len(spec.states) != len(names):
            raise place.at("states").error(f"should name {counted(len(names), 'state')}, for {', '.join(names[:12])}.")
        states, count = _state_names(names if spec.states is None else spec.states, len(names), place), columns.shape[1]
        if spec.kind == TURNING:
            return states, drift[None], columns[None], "it has 3 noises: of each velocity, and of the turn rate", (0, 1)
        return states, drift[None], columns[None], f"the model's axes number {count}", tuple(range(count))
    if form in ("next", "rates"):
        from .nonlinear import nonlinear_states

        states = _state_names(list(nonlinear_states(spec, place, form)), 0, place)
        transition = np.zeros((1, len(states), len(states)))
    else:
        transition = as_matrix(getattr(spec, form), place.at(form))
        states = _state_names(spec.states, transition.shape[1], place)
    n, size = len(states), size_in_words(states)
    check_shape(transition, place.at(form), size, rows=n, columns=n)
    axes = tuple(states.index(name) for name in "xyz" if name in states)
    if spec.noise_gain is None:
        return states, transition, identity(n), size, axes
    gain = as_columns(spec.noise_gain, place.at("noise_gain"), n, size)
    return states, transition, gain, f"noise_gain has {counted(gain.shape[2], 'column')}", axes


def _texts(value: Any) -> list[str]:
    """Return the entries of a matrix that are text, and so may be formulas."""
    if isinstance(value, list | tuple):
        return [text for each in value if not isinstance(each, float) for text in _texts(each)]
    return [value] if isinstance(value, str) and not value.lower().endswith(".npy") else []


def _process_noise(spec: ModelSpec, place: Place, count: int, sources: str) -> Array:
    place = place.at("process_noise")
    for text in _texts(spec.process_noise)[:1]:
        if any(map(str.isalpha, text.lower().replace("e", ""))) and isinstance(spec.process_noise, list):
            raise place.error(f"has the text {text[:60]!r}. It takes formulas only if the model has next or rates.")
        as_numbers(text, place)  # which says what it should be
    return as_covariance(spec.process_noise, place, count, sources)


def _with_formulas(model: CheckedModel, spec: ModelSpec, form: str, clock: Clock, sources: str) -> CheckedModel:
    from .nonlinear import NonlinearMotion, motion_function, named_inputs, noise_formulas

    place, count = model.place, model.noise_gain.shape[2]
    names, rows = named_inputs(spec.input, place.at("input"), clock, [*model.states, *model.constants])
    model = replace(model, input=rows, input_names=names)
    function = replace(motion_function(spec, place, form, model.scope), turns=model.turns)
    if _texts(spec.process_noise):
        noise, formulas = noise_formulas(spec.process_noise, place.at("process_noise"), model.scope, count, sources)
        dt = len(model.states) + 1  # its place among the arguments
        if form != "next" and formulas.function.uses(range(dt, dt + 1)):
            text = "uses dt, but in continuous time it is a density, which is multiplied by dt anyway."
            warnings.warn(f"{formulas.place} {text}", stacklevel=2)
    else:
        noise, formulas = as_covariance(spec.process_noise, place.at("process_noise"), count, sources), None
    return replace(model, process_noise=noise, motion=NonlinearMotion(function, form != "next", formulas))


def _constants(given: Any, place: Place, states: Sequence[str]) -> dict[str, float]:
    if given is None:
        return {}
    from ..formulas.scope import check_names

    if not isinstance(given, Mapping):
        raise place.error("should map names to numbers.")
    check_names(list(given), states, place)
    values = {name: as_numbers(value, place.at(name)) for name, value in given.items()}
    for name in (name for name, value in values.items() if value.ndim):
        raise place.at(name).error("should be one number.")
    return {name: float(values[name]) for name in sorted(values)}


def _turns(given: Any, model: CheckedModel) -> Array | None:
    place = model.place.at("angles")
    if not isinstance(given, Mapping | None):
        raise place.error("should map the names of states to degrees or radians.")
    if not given:
        return None
    turns = np.zeros(len(model.states))
    for name, unit in given.items():
        turns[model.find([name], place)] = turn_of(unit, place.at(name))
    return turns


def _origin(given: Any, place: Place) -> tuple[float, float] | None:
    if given is None:
        return None
    point = as_numbers(given, place)
    if point.shape != (2,) or abs(point[0]) > 90 or abs(point[1]) > 360:
        raise place.error("should be a latitude and a longitude, in degrees and in this order.")
    return float(point[0]), float(point[1])


def _prior_covariance(value: Any, place: Place, n: int, size: str) -> Array:
    """An infinite variance is kept as one that the filter knows for such."""
    numbers = as_numbers(value, place, infinite=True)
    if numbers.ndim == 2 and largest(np.ascontiguousarray(numbers)) < DIFFUSE:
        return np.asarray(as_covariance(numbers, place, n, size)[0])
    if numbers.ndim < 2:
        numbers = np.diag(as_vector(np.minimum(numbers, UNKNOWN), place, n, size))
    elif numbers.ndim == 2 and numbers.shape[0] == numbers.shape[1] and numbers.max() > UNKNOWN:
        numbers = np.where(np.eye(len(numbers), dtype=bool), np.minimum(numbers, UNKNOWN), numbers)
    prior = as_covariance(numbers, place, n, size)
    if len(prior) > 1:
        raise place.error("should be one matrix, as it holds only at step 0.")
    unknown = prior[0].diagonal() >= DIFFUSE
    if np.count_nonzero(prior[0][unknown]) > np.count_nonzero(unknown):
        raise place.error("gives a covariance to a state whose variance is .inf. Write 0 there.")
    return np.asarray(prior[0])


def _with_offsets(model: CheckedModel, names: Sequence[str], in_steps: bool) -> CheckedModel:
    n, none, more = len(model.states), (0, 0), (0, len(names))
    new, b = np.diag(np.arange(n + len(names)) >= n), model.input
    if model.motion is None:  # the input of formulas goes by name, and not by state
        b = replace(b, values=np.pad(b.values, [none, more])) if isinstance(b, Recording) else np.pad(b, [none, more])
    return replace(
        model,
        states=_state_names([*model.states, *names], n, model.place),
        transition=np.pad(model.transition, [none, more, more]) + new * in_steps,
        noise_gain=np.pad(model.noise_gain, [none, more, none]),
        input=b,
        turns=None if model.turns is None else np.pad(model.turns, more),
        prior_mean=np.pad(model.prior_mean, more),
        prior_covariance=np.pad(model.prior_covariance, more) + UNKNOWN * new,
        offsets=len(names),
    )


def _form(spec: ModelSpec, place: Place) -> str:
    """Return the one key that says how the state moves."""
    given = [key for key in _NOT_WITH if getattr(spec, key) is not None]
    if len(given) != 1:
        found = f", but has {' and '.join(given)}" if given else ""
        raise place.error(
            f"needs the key transition, drift or kind, or else next or rates, and only one of them{found}."
        )
    for key in _NOT_WITH[given[0]]:
        if getattr(spec, key) is not None:
            raise place.at(key).error(f"cannot be used together with {given[0]}.")
    return given[0]


def _in_continuous_time(model: CheckedModel, clock: Clock) -> CheckedModel:
    """`model` holds the drift as its transition, and the density as its process noise."""
    place, unit = model.place, model.unit
    declared = {"drift": model.transition, "noise_gain": model.noise_gain, "process_noise": model.process_noise}
    for key, stack in declared.items():
        if len(stack) > 1:
            raise place.at(key).error("should be one matrix, as the model is in continuous time.")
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


def _state_names(given: list[str] | None, n: int, place: Place) -> tuple[str, ...]:
    names = [f"x{i}" for i in range(n)] if given is None else list(given)
    if len(names) > MAX_STATES:
        raise place.error(f"has {len(names):,} states, and the limit is {MAX_STATES}.")
    taken = {"time"}
    for column in () if given is None else (*names, *(f"{name}_std" for name in names)):
        if not isinstance(column, str) or not column.strip() or column in taken:
            raise place.at("states").error(f"would give the results an empty or a second column {column!r}.")
        taken.add(column)
    return tuple(names)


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
        if spec.input.names is not None:
            raise place.at("names").error("is for a model with next or rates, whose formulas use them.")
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
