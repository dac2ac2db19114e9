"""Write an outline as a scenario's YAML."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from ...inputs.errors import Place
from ...inputs.scenario.motion.continuous import ORDERS, named_model
from ...inputs.tables.schema import DataSpec
from ...inputs.time.schema import TimeSpec
from ..rewriting import as_yaml, inline, path_from
from .outline import Outline, rounded
from .series import DraftMotion
from .sources import DraftSensor

_HEADING = "# A draft. The noises are variances, guessed from the readings; `kalmesh fit` estimates them properly.\n"
_KINDS = {order: kind for kind, order in ORDERS.items()}
_COMMENTS_AT = 40


def scenario_text(
    outline: Outline,
    sensors: Sequence[DraftSensor],
    truth: tuple[DraftSensor, dict[str, str]] | None,
    time: TimeSpec | None,
    unit: str | None,
    folder: Path,
) -> str:
    """`truth` has a file, and the state that each of its columns gives."""
    model, states = _model(outline, unit)
    document: dict[str, Any] = {"version": 1, "model": model} | ({"time": inline(_stated(time))} if time else {})
    document["sensors"] = {
        each.name: _sensor(outline, each.name, states, _data(each, time, folder)) for each in sensors
    }
    if truth:
        keys = _data(truth[0], time, folder) | {"columns": [*truth[1]], "states": [*truth[1].values()]}
        document["truth"] = inline(keys | ({"interpolate": True} if time else {}))
    return _HEADING + as_yaml(document)


class _DraftState(NamedTuple):
    quantity: str
    derivative: int
    sensor: str | None = None  # whose drift it is


def _model(outline: Outline, unit: str | None) -> tuple[CommentedMap, list[_DraftState]]:
    axes, drifts = outline.axes, outline.drifts
    highest = max(axis.motion.order for axis in axes.values())
    every = named_model(_KINDS[highest], list(axes), Place(keys=("model",)))[0]
    pairs = zip((_DraftState(quantity, i) for i in range(highest) for quantity in axes), every, strict=True)
    names = {state: name for state, name in pairs if state.derivative < axes[state.quantity].motion.order}
    means = [0 if i else _start(axes[quantity].start, axes[quantity].variances[0]) for quantity, i, _ in names]
    variances = [axes[quantity].variances[i] for quantity, i, _ in names]
    for (sensor, quantity), drift in drifts.items():
        stem = f"{sensor}_drift" + (f"_{quantity}" if len(axes) > 1 else "")
        names |= {_DraftState(quantity, i, sensor): stem + "_rate" * i for i in range(drift.order)}
        means += [0] * drift.order
        variances += drift.variances.tolist()
    densities = [_motion(outline, state).densities[state.derivative] for state in names]
    named = not drifts and all(axis.motion.is_named and axis.motion.order == highest for axis in axes.values())
    if named:
        model = CommentedMap(kind=_KINDS[highest], axes=inline(list(axes)))
        model.yaml_add_eol_comment(_one_line(f"the states are {', '.join(every)}"), "axes", _COMMENTS_AT)
        densities = densities[-len(axes) :]
    else:
        model = CommentedMap(states=inline(list(names.values())), drift=_drift(outline, list(names), unit))
        model.yaml_add_eol_comment("dx/dt = drift x + noise", "drift", _COMMENTS_AT)
    model.update({"time_unit": unit} if unit else {})
    model["process_noise"] = inline([rounded(each) or 0 for each in densities])
    model["prior"] = inline({"mean": means, "covariance": [rounded(each) for each in variances]})
    what = f"how fast each {'axis' if named else 'state'} wanders: a density"
    model.yaml_add_eol_comment(what, "process_noise", _COMMENTS_AT)
    return model, list(names)


def _start(value: float, variance: float) -> float:
    """Keep the digits that the prior's width makes matter."""
    return round(value, 3 - math.floor(math.log10(variance) / 2))


def _motion(outline: Outline, state: _DraftState) -> DraftMotion:
    return outline.axes[state.quantity].motion if state.sensor is None else outline.drifts[state.sensor, state.quantity]


def _drift(outline: Outline, states: list[_DraftState], unit: str | None) -> CommentedSeq:
    rows = CommentedSeq()
    for i, state in enumerate(states):
        row: list[float] = [int(other == state._replace(derivative=state.derivative + 1)) for other in states]
        what = state.quantity if state.sensor is None else f"the drift of {state.sensor} in {state.quantity}"
        what = ("", "the rate of ", "the acceleration of ")[state.derivative] + what
        if decay := _motion(outline, state).decays[state.derivative]:
            row[i] = -rounded(decay)
            what += f"; it fades in about {rounded(1 / decay):g}{unit[1:] if unit else ''}"
        rows.append(inline(row))
        rows.yaml_add_eol_comment(_one_line(what), i, _COMMENTS_AT)
    return rows


def _sensor(outline: Outline, name: str, states: list[_DraftState], data: dict[str, Any]) -> CommentedMap:
    keys = dict(outline.sensors[name])
    if any(sensor == name for sensor, _ in outline.drifts):
        reads = keys.pop("reads")
        rows = [[int(state in ((quantity, 0, None), (quantity, 0, name))) for state in states] for quantity in reads]
        keys = {"observation": rows} | keys
    section = CommentedMap({key: inline(value) for key, value in (keys | {"data": data}).items()})
    for key in keys:
        if comment := outline.comments.get((name, key)):
            section.yaml_add_eol_comment(_one_line(comment), key, _COMMENTS_AT)
    return section


def _one_line(comment: str) -> str:
    """A name from a file must not end the comment that quotes it."""
    return "# " + "".join(each if each.isprintable() else " " for each in comment)


def _data(sensor: DraftSensor, shared: TimeSpec | None, folder: Path) -> dict[str, Any]:
    data, own = _stated(replace(sensor.data, file=path_from(folder, sensor.path))), sensor.profile.time
    if own and shared and replace(own, step=None) != replace(shared, step=None):
        data["time"] = _stated(replace(own, step=None, format=own.format or (shared.format and "iso")))
    return data


def _stated(spec: DataSpec | TimeSpec) -> dict[str, Any]:
    return {key: value for key, value in msgspec.to_builtins(spec).items() if value not in (None, {})}
