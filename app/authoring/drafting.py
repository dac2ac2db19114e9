"""Draft a scenario from data files: a named model, a sensor for each file, and noises guessed from the readings."""

import dataclasses
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from ruamel.yaml.comments import CommentedMap

from ..errors import InputError
from ..estimation.algebra.sequence import Array
from ..estimation.record import record
from ..inputs.errors import Place, suggest
from ..inputs.scenario.motion.continuous import ORDERS, named_model
from ..inputs.tables.header import folded
from ..inputs.tables.profile import TableProfile, profile_table
from ..inputs.tables.recording import Recording, read_recording
from ..inputs.tables.schema import DataSpec
from ..inputs.tables.table import read_table
from ..inputs.time.durations import duration
from ..inputs.time.schema import TimeSpec
from ..inputs.time.timeline import Clock
from .rewriting import as_yaml, inline, path_from

_UNITS = {"1d": 86400, "1h": 3600, "1min": 60}
_SPREAD = {1: 1.0, 2: 2 / 3, 3: 11 / 20}  # the variance of the d-th difference of d-fold integrated unit noise
_FEW_ROWS = 20
_PLACE = Place(keys=("data",))


@record
class _DraftSensor:
    path: Path
    data: DataSpec
    time: TimeSpec | None
    reads: list[str]
    recording: Recording


def draft(files: Sequence[Path], folder: Path, kind: str, columns: Sequence[str], time: TimeSpec) -> str:
    """Return the text of a scenario to be kept in `folder`. `time` holds any settings that the user gave."""
    if kind not in ORDERS:
        raise InputError(f"There is no model {kind!r}. {suggest(kind, ORDERS)}")
    sources = _sources(files, columns, time)
    shared = _shared_time(sources)
    unit = _time_unit(sources)
    axes = list(dict.fromkeys(axis for source in sources.values() for axis in source.reads))
    order, seconds = ORDERS[kind], _UNITS.get(unit or "", 1)
    guesses = {name: _guesses(source.recording, seconds, order) for name, source in sources.items()}
    of_axes = np.array(
        [
            np.median([guesses[name][s.reads.index(axis)] for name, s in sources.items() if axis in s.reads], axis=0)
            for axis in axes
        ]
    )
    _, density, start, variance, interval = of_axes.T
    prior = {
        "mean": [*_rounded(start, 7), *[0] * (len(axes) * (order - 1))],
        "covariance": _rounded(np.concatenate([variance / interval ** (2 * i) for i in range(order)])),
    }
    model = CommentedMap(kind=kind, axes=inline(axes), **({"time_unit": unit} if unit else {}))
    model.update(process_noise=inline(_rounded(density)), prior=inline(prior))
    states = ", ".join(named_model(kind, axes, Place(keys=("model",)))[0])
    model.yaml_add_eol_comment(f"the states are {states}", "axes", 40)
    model.yaml_add_eol_comment("how fast each axis wanders: a density", "process_noise", 40)
    sensors = {
        name: {
            "reads": inline(source.reads),
            "noise": inline(_rounded(guesses[name][:, 0])),
            "data": inline(_data(source, shared, folder)),
        }
        for name, source in sources.items()
    }
    timing = {} if shared is None else {"time": inline(_stated(shared))}
    heading = "# A draft. The noises are variances, guessed from the readings; `kalmesh fit` estimates them properly.\n"
    return heading + as_yaml({"version": 1, "model": model, **timing, "sensors": sensors})


def _sources(files: Sequence[Path], wanted: Sequence[str], time: TimeSpec) -> dict[str, _DraftSensor]:
    profiles = {path: profile_table(path, DataSpec(file=str(path.absolute())), time) for path in files}
    if not wanted:
        profiles = {path: _without_labels(found) for path, found in profiles.items()}
    chosen = _columns(profiles, wanted)
    sources: dict[str, _DraftSensor] = {}
    single = not wanted and all(len(each) == 1 for each in chosen.values())  # one quantity, whatever its headings
    axes: dict[str, str] = {}
    for path, found in profiles.items():
        reads = [
            axes.setdefault("" if single else folded(column), f"value{column}" if column.isdigit() else column)
            for column in chosen[path]
        ]
        clock = Clock.of(found.time, Place(keys=("time",)))
        for label in found.sensors or [""]:
            where: Any = {found.sensor_column: label} if found.sensors else {}
            data = replace(found.data, columns=[*chosen[path]], where=where)
            recording = read_recording(data, _PLACE, clock, len(reads), "that many were chosen")
            if np.isnan(recording.values).all(axis=0).any():
                raise InputError(f"{path}: a column has no readings{f' of {label}' if label else ''}. Use --columns.")
            name = stem = re.sub(r"[\x00-\x1f\x7f]", "", label or path.stem)[:56].strip() or "sensor"
            while name in (*sources, "centre", "process"):
                name = f"{stem}-{len(sources) + 1}" if name == stem else f"{name}x"
            sources[name] = _DraftSensor(path, data, found.time, reads, recording)
    return sources


def _without_labels(found: TableProfile) -> TableProfile:
    """Pass over columns that never change, or hold only 0 and 1: they name a device or flag a row."""
    if len(found.numeric) == 1 or found.rows < _FEW_ROWS:
        return found
    data = replace(found.data, columns=[*found.numeric])
    values = read_table(Path(data.file), data, Clock.of(found.time, _PLACE), _PLACE).values
    kinds = (set(np.unique(column[~np.isnan(column)])[:3]) for column in values.T)
    kept = [name for name, each in zip(found.numeric, kinds, strict=True) if len(each) > 1 and each != {0, 1}]
    return dataclasses.replace(found, numeric=kept or found.numeric)


def _columns(profiles: dict[Path, TableProfile], wanted: Sequence[str]) -> dict[Path, list[str]]:
    """Take the columns asked for; or else those that all files have; or else all."""
    offered = [{folded(column) for column in each.numeric} for each in profiles.values()]
    for column in wanted:
        if not any(folded(column) in each for each in offered):
            known = dict.fromkeys(name for each in profiles.values() for name in each.numeric)
            raise InputError(f"No file has a column of numbers called {column!r}. {suggest(column, known)}")
    names = set(map(folded, wanted)) or set.intersection(*offered) or set.union(*offered)
    chosen = {path: [column for column in each.numeric if folded(column) in names] for path, each in profiles.items()}
    for path in (path for path, columns in chosen.items() if not columns):
        raise InputError(f"{path} has none of those columns. It has {', '.join(profiles[path].numeric[:30])}.")
    return chosen


def _shared_time(sources: dict[str, _DraftSensor]) -> TimeSpec | None:
    """Keep a step only if every file has the same one, on the same grid."""
    kinds = {
        "no time column" if each.time is None else "dates" if each.recording.dates else "plain times": each.path
        for each in sources.values()
    }
    if len(kinds) > 1:
        found = ", but ".join(f"{path} has {kind}" for kind, path in kinds.items())
        raise InputError(f"The files' rows cannot be aligned: {found}. Name the column with --time.")
    times = [each.time for each in sources.values() if each.time is not None]
    if not times:
        return None
    step = times[0].step if len({each.step for each in times}) == 1 else None
    if step is not None:
        starts = np.array([each.recording.times[0] for each in sources.values() if each.recording.times is not None])
        apart = (starts - starts.min()) / duration(step, _PLACE)
        step = step if np.abs(apart - np.rint(apart)).max() < 1e-9 and apart.max() < 1e5 else None
    alike = all(replace(each, step=None) == replace(times[0], step=None) for each in times)
    return replace(times[0], step=step) if alike else TimeSpec(column=times[0].column, step=step)


def _time_unit(sources: dict[str, _DraftSensor]) -> str | None:
    first = next(iter(sources.values())).recording
    if not first.dates or first.times is None or len(first.times) < 2:
        return None
    usual = np.median(np.diff(first.times)) / 1e9
    return next((unit for unit, seconds in _UNITS.items() if usual >= 0.9 * seconds), None)


def _data(source: _DraftSensor, shared: TimeSpec | None, folder: Path) -> dict[str, Any]:
    data = _stated(replace(source.data, file=path_from(folder, source.path)))
    if source.time and shared and replace(source.time, step=None) != replace(shared, step=None):
        data["time"] = _stated(replace(source.time, step=None))
    return data


def _stated(spec: DataSpec | TimeSpec) -> dict[str, Any]:
    return {key: value for key, value in msgspec.to_builtins(spec).items() if value not in (None, {})}


def _guesses(recording: Recording, seconds: float, order: int) -> Array:
    """Return for each column its noise, the process's density, a prior mean and variance, and the usual interval."""
    times = np.arange(len(recording.values)) if recording.times is None else recording.times - recording.times[0]
    times = times / (1e9 * seconds if recording.dates else 1)
    rows = []
    for column in recording.values.T:
        y, t = column[~np.isnan(column)], times[~np.isnan(column)]
        interval = float(np.median(np.diff(t))) if len(t) > 1 else 1.0
        spread = float(y.var()) or float(y[0] ** 2) * 1e-4 or 1.0
        # A high difference removes the signal, and leaves white noise times the sum of its squared weights.
        noise = _variance(np.diff(y, 3)) / 20 or spread / 10
        lag = max(1, min(10, len(y) // 20))
        wander = _variance(np.diff(y[::lag], order)) or spread
        wander = max(wander - math.comb(2 * order, order) * noise, wander / 10)
        density = wander / _SPREAD[order] / (lag * interval) ** (2 * order - 1)
        rows.append([noise, density, np.median(y[:3]), 4 * spread + 100 * noise, interval])
    return np.array(rows)


def _variance(differences: Array) -> float:
    """About zero, from the median, so that outliers do not count; from the mean, if most readings repeat."""
    if not len(differences):
        return 0.0
    return float((1.4826 * np.median(np.abs(differences))) ** 2 or np.mean(differences**2))


def _rounded(values: Array, digits: int = 2) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
