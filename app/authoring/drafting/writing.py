"""Write an outline as a scenario's YAML."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from ...inputs.errors import Place
from ...inputs.scenario.motion.continuous import ORDERS, named_model
from ...inputs.tables.schema import DataSpec
from ...inputs.time.schema import TimeSpec
from ..rewriting import as_yaml, inline, path_from
from .outline import Outline, rounded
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


def _model(outline: Outline, unit: str | None) -> tuple[CommentedMap, list[Any]]:
    """Return the section, and for each state its quantity and derivative, or its sensor and quantity."""
    axes, drifts = outline.axes, outline.drifts
    highest = max(axis.motion.order for axis in axes.values())
    every = named_model(_KINDS[highest], list(axes), Place(keys=("model",)))[0]
    pairs = zip(((quantity, i) for i in range(highest) for quantity in axes), every, strict=True)
    names: dict[Any, str] = {(quantity, i): name for (quantity, i), name in pairs if i < axes[quantity].motion.order}
    means = [_start(axes[quantity].start, axes[quantity].variances[0]) if i == 0 else 0 for quantity, i in names]
    variances = [axes[quantity].variances[i] for quantity, i in names]
    densities = [axes[quantity].motion.densities[i] for quantity, i in names]
    for (sensor, quantity), drift in drifts.items():
        names[sensor, quantity] = f"{sensor}_drift" + (f"_{quantity}" if len(axes) > 1 else "")
        means.append(0)
        variances.append(drift.densities[0] / (2 * drift.decay))
        densities.append(drift.densities[0])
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


def _drift(outline: Outline, states: list[Any], unit: str | None) -> CommentedSeq:
    rows = CommentedSeq()
    for i, (first, second) in enumerate(states):
        row: list[float] = [0] * len(states)
        if isinstance(second, str):
            decay, what = outline.drifts[first, second].decay, f"how far {first} has strayed in {second}"
        elif second + 1 < (motion := outline.axes[first].motion).order:
            decay, what = 0.0, f"{first} moves at its rate" if second == 0 else f"the rate of {first}"
            row[states.index((first, second + 1))] = 1
        else:
            decay, what = motion.decay, f"{('', 'the rate of ', 'the acceleration of ')[second]}{first}"
        if decay:
            row[i] = -rounded(decay)
            what += f"; it fades in about {rounded(1 / decay):g}{unit[1:] if unit else ''}"
        rows.append(inline(row))
        rows.yaml_add_eol_comment(_one_line(what), i, _COMMENTS_AT)
    return rows


def _sensor(outline: Outline, name: str, states: list[Any], data: dict[str, Any]) -> CommentedMap:
    keys = dict(outline.sensors[name])
    if any(sensor == name for sensor, _ in outline.drifts):
        reads = keys.pop("reads")
        rows = [[int(state in ((quantity, 0), (name, quantity))) for state in states] for quantity in reads]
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
