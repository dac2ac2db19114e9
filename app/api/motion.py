"""A `Model` as the keys of a scenario: labelled matrices in the order of the states, and an input with its times."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.record import record
from ..inputs.errors import Place
from ..inputs.matrices import as_floats
from ..inputs.scenario.motion.continuous import TURNING, named_model
from .arrays import Model
from .containers import Labelled, labelled, may_have_labels, series_name
from .labels import Names, arranged, is_default, loosely, order_of, shown, taken
from .steps import length_of
from .tables import read_table
from .times import Times, holds_times

_MODEL = Place(keys=("model",))
VARYING = ("transition", "noise_gain", "process_noise", "input")
_SQUARE = ("transition", "drift", "descriptor", "prior_covariance")


@record
class Motion:
    keys: dict[str, Any]
    states: Names
    noises: Names  # the components of the process noise
    axes: Sequence[str]  # the states that are coordinates
    input_times: Times | None = None
    input_names: tuple[str, ...] | None = None  # where formulas use them


def name_list(names: Any, place: Place, key: str) -> Any:
    """Names may come as a pandas Index, an array or the keys of a mapping."""
    if names is None:
        return None
    if isinstance(names, set | frozenset):
        raise place.at(key).error("is a set, which has no order. Pass a list.")
    if hasattr(names, "tolist"):
        return names.tolist()
    if key != "axes" and not isinstance(names, Iterable):
        raise place.at(key).error(f"should be a list of names, not {names!r}.")
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else names


def read_motion(model: Model, notes: list[str]) -> Motion:
    keys = dict(vars(model))
    for key in ("process_noise", "prior_mean", "prior_covariance"):
        if keys[key] is None:
            raise InputError(f"model needs {key}.")
    keys |= {key: name_list(keys[key], _MODEL, key) for key in ("states", "axes")}
    keys["time_unit"] = length_of(model.time_unit, "model.time_unit")
    jacobian, form = keys.pop("jacobian"), "rates" if model.next is None else "next"
    is_nonlinear = keys[form] is not None or model.kind == TURNING
    if is_nonlinear or jacobian is not None:
        from .functions import as_written

        keys[form] = as_written(keys[form], jacobian, _MODEL.at(form))
    if may_have_labels(model.origin):
        keys["origin"] = arranged(
            model.origin, _MODEL.at("origin"), notes, Names("a place", (("latitude", "longitude"),))
        )
    formulas = is_nonlinear and _has_formulas(model.process_noise)
    for key in (*_SQUARE, "prior_mean", "noise_gain", *["process_noise"] * (not formulas)):
        if may_have_labels(keys[key]):
            keys[key] = labelled(keys[key], _MODEL.at(key))
    states, count = _states(keys, notes)
    noises, names = states, states.choices[0]
    axes = [name for name in "xyz" if name in names] if count is None else names[:count]
    if model.kind == TURNING:
        axes, noises = names[:2], Names("the noises", (names[2:],))
    elif count is not None:
        noises = Names("the axes", (axes, names[-count:]))
    elif (gain := keys["noise_gain"]) is not None:
        own = gain.axes[-1] if isinstance(gain, Labelled) and len(gain.axes) > 1 else None
        noises = Names("the columns of noise_gain", () if own is None else (list(own),))
    some = Names(states.what, states.choices, partial=True)
    axes_of = {key: [states, states] for key in _SQUARE}
    axes_of |= {"prior_mean": [states], "noise_gain": [some, noises], "process_noise": [noises, noises]}
    for key, each in axes_of.items():
        if isinstance(keys[key], Labelled):
            keys[key] = arranged(keys[key], _MODEL.at(key), notes, *each)
    if formulas and isinstance(given := model.process_noise, Mapping):
        order = order_of(list(given), replace(noises, partial=False), _MODEL.at("process_noise"), notes)
        keys["process_noise"] = [[*given.values()][i] for i in order or range(len(given))]
    times, input_names = keys.pop("input_times"), None
    if is_nonlinear and model.input is not None:
        keys["input"], times, input_names = _named_input(model.input, times, notes)
    else:
        keys["input"], times = _input(model.input, times, some, notes)
    for key in VARYING:
        if (
            keys[key] is not None
            and not isinstance(keys[key], int | float)
            and not (formulas and key == "process_noise")
        ):
            keys[key] = as_floats(keys[key], _MODEL.at(key))
    return Motion(keys, states, noises, axes, times, input_names)


def _has_formulas(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_has_formulas, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str) and not value.lower().endswith(".npy")


def _named_input(value: Any, times: Any, notes: list[str]) -> tuple[Any, Times | None, tuple[str, ...]]:
    place, of_times = _MODEL.at("input"), _MODEL.at("input_times")
    if isinstance(value, Mapping) and times is None and all(np.ndim(each) == 0 for each in value.values()):
        return as_floats(list(value.values()), place)[None], None, tuple(value)
    table = read_table(value, place, notes, None, (), times, of_times)
    names = [series_name(value)] if table.values.ndim == 1 else table.columns
    if names is None or names[0] is None or is_default(names):
        raise place.error("should be a frame or a mapping of columns, as formulas use inputs by name.")
    return table.values.reshape(len(table.values), -1), table.any_times(of_times), tuple(names)


def _states(keys: dict[str, Any], notes: list[str]) -> tuple[Names, int | None]:
    """Return the names of the states and, for a named model, the number of its axes."""
    given = None if keys["states"] is None else list(keys["states"])
    if keys["kind"] is not None:
        names, _, gain = named_model(keys["kind"], keys["axes"], _MODEL)
        return Names("the states", (given or names,)), gain.shape[1]
    if (written := keys["rates"] if keys["next"] is None else keys["next"]) is not None:
        keys["states"] = given = given or (list(written) if isinstance(written, Mapping) else _from_the_prior(keys))
    form = "drift" if keys["transition"] is None else "transition"
    if given is not None or keys[form] is None:
        return Names("the states", (given or [],)), None
    if not isinstance(keys[form], Labelled):
        keys[form] = as_floats(keys[form], _MODEL.at(form))
    shape = (keys[form].values if isinstance(keys[form], Labelled) else keys[form]).shape
    names = [f"x{i}" for i in range(shape[-1] if shape else 1)]
    for key in (form, "prior_mean", "prior_covariance"):  # with no names, the first labels set the order for the others
        for labels in keys[key].axes[-2:] if isinstance(keys[key], Labelled) else ():
            if not is_default(labels) and len(labels) == len(names) > 1 and set(labels) != set(names):
                notes.append(
                    f"The model has no `states`, so {shown(names)} stand for the labels of model.{key} in their "
                    f"order: {shown(list(labels))}. Pass those as `states`."
                )
                return Names("the states", (names, list(labels))), None
    return Names("the states", (names,)), None


def _from_the_prior(keys: dict[str, Any]) -> list[str]:
    """A Python function does not say how many states it has."""
    priors = [labelled(keys[key], _MODEL.at(key)) for key in ("prior_mean", "prior_covariance")]
    for each in priors:
        if each.axes and not is_default(each.axes[0]):
            return [str(label) for label in each.axes[0]]
    return [f"x{i}" for i in range(max(len(np.atleast_1d(each.values)) for each in priors))]


def _input(value: Any, times: Any, states: Names, notes: list[str]) -> tuple[Any, Times | None]:
    if times is None and not may_have_labels(value):
        return value, None
    place, of_times, n = _MODEL.at("input"), _MODEL.at("input_times"), len(states.choices[0])
    if value is None:
        raise of_times.error("needs an input.")
    known = [name for choice in states.choices for name in choice]
    table = read_table(value, place, notes, n, known, times, of_times)
    values, columns, index = table.values, table.columns, table.index
    if values.ndim == 1:
        name = series_name(value)
        names_a_state = name is not None and loosely(name) in map(loosely, known)
        numbered = index is None or not any(isinstance(label, str) for label in index[:1])
        timed = table.times is not None or (index is not None and holds_times(index))
        if not (timed or (numbered and len(values) > 1 and (n == 1 or names_a_state))):
            return arranged(table.data, place, notes, states), None
        values, columns = values[:, None], [name] if names_a_state else None
    if values.ndim != 2:
        raise place.error(f"has shape {values.shape}, but it needs rows with a column for each of {states}.")
    if table.times is None and index is not None and any(isinstance(label, str) for label in index[:1]):
        notes.append(f"The index of {place} was not used, as it holds text. Its rows were taken in their order.")
        table = replace(table, data=Labelled(values, (None, columns)))
    return taken(values, order_of(columns, states, place, notes), 1), table.any_times(of_times)
