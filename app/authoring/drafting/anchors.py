"""Outline a scenario whose sensors read the range, and perhaps the bearing, of one moving point."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from ...errors import InputError
from ...estimation.algebra.sequence import Array
from ...inputs.errors import suggest
from .agreement import Agreement
from .columns import words
from .outline import DraftAxis, Outline, rounded
from .series import DraftMotion, Series, named_motion
from .sources import DraftSensor

_RANGE = re.compile(r"\b(?:range|distance|dist)\b")
_BEARING = re.compile(r"\b(?:bearing|azimuth)\b")
_COORDINATE = re.compile(r"(?:.* )?([xyz])(?: (?:m|cm|mm|km|ft))?")


def coordinate(name: str) -> str | None:
    found = _COORDINATE.fullmatch(words(name))
    return found[1] if found else None


def find_anchors(
    sensors: Sequence[DraftSensor], quantities: Mapping[str, Agreement], given: Sequence[str], notes: list[str]
) -> dict[str, list[float]]:
    """Return where each sensor of range stands. Readings of a distance on which all agree are no such ranges."""
    ranging = {s.name: s for s in sensors if any(_RANGE.search(words(each)) for each in s.reads.values())}
    positions = dict(_parsed(entry, list(ranging)) for entry in given)
    stated = {name: found for name, sensor in ranging.items() if (found := _position_in_file(sensor))}
    if len({*map(tuple, stated.values())}) > 1 and stated.keys() - positions.keys():
        notes.append("The constant columns x and y say where each sensor stands, and it reads its range to one point.")
        positions = stated | positions
    elif len(ranging) == 1 and not positions and len(sensors) > 1 and {"x", "y"} <= set(map(coordinate, quantities)):
        name, sensor = next(iter(ranging.items()))
        if any(_BEARING.search(words(each)) for each in sensor.reads.values()):
            notes.append(f"{name} is taken to stand at 0, 0. If it does not, give --anchor {shlex.quote(name)}=X,Y.")
            positions[name] = [0.0, 0.0]
    ranges = [agreement for quantity, agreement in quantities.items() if _RANGE.search(words(quantity))]
    if (positions or any(map(_disagree, ranges))) and (missing := [name for name in ranging if name not in positions]):
        options = " ".join(f"--anchor {shlex.quote(name)}=X,Y" for name in missing[:12])
        raise InputError(
            "These sensors seem to read ranges from different places to one point. Say where each stands: "
            f"{options}. If they do read one quantity, give it a plain name with --columns COLUMN=NAME."
        )
    return positions


def _parsed(entry: str, names: list[str]) -> tuple[str, list[float]]:
    name, _, numbers = entry.rpartition("=")
    try:
        position = [float(each) for each in numbers.split(",")]
    except ValueError:
        position = []
    if not name or len(position) not in (2, 3) or not np.isfinite(position).all():
        raise InputError(f"--anchor should be NAME=X,Y or NAME=X,Y,Z, not {entry!r}.")
    if name not in names:
        remedy = suggest(name, names) if names else "Name the column of ranges with --columns COLUMN=range."
        raise InputError(f"--anchor names {name!r}, which is no sensor that reads a range. {remedy}")
    return name, position


def _position_in_file(sensor: DraftSensor) -> list[float]:
    columns = {coordinate(column): column for column in sensor.profile.numeric if column not in sensor.reads}
    if not {"x", "y"} <= columns.keys():
        return []
    values = sensor.read([columns[axis] for axis in "xyz" if axis in columns]).values
    return [float(each) for each in values[0]] if (values == values[0]).all() else []


def _disagree(agreement: Agreement) -> bool:
    """Whether two distances differ by much of their length, or do not move together."""
    for name, series in agreement.series.items():
        for pair in agreement.pairs(name):
            if pair.unrelated:
                return True
            if len(apart := pair.differences.values) >= 10:
                size = float(np.mean(apart**2))
                if size > max(30 * series.noise, float(np.mean(series.values**2)) / 25):
                    return True
    return False


def outline_anchored(
    sensors: Sequence[DraftSensor],
    quantities: Mapping[str, Agreement],
    positions: Mapping[str, list[float]],
    order: int,
    notes: list[str],
) -> Outline:
    places = np.array([[*each, 0.0][:3] for each in positions.values()])
    solid = np.linalg.matrix_rank(places - places[0], 1e-3 * np.ptp(places)) == 3
    axes = list("xyz" if solid or "z" in map(coordinate, quantities) else "xy")
    if places[:, 2].any() and len(axes) == 2:
        notes.append("The anchors lie in one plane, so the point is taken to move at height 0.")
    outline, lengths, fixes = Outline(), [], []
    for sensor in sensors:
        name = sensor.name
        parts = _parts(sensor, name in positions, notes)
        series = {part: quantities[quantity].series[name] for part, quantity in parts.items()}
        first = {part: float(np.median(each.values[:3])) for part, each in series.items()}
        outline.sensors[name] = {"reads": list(parts)}
        if name in positions:
            position = [*positions[name], 0.0][: max(len(axes), len(positions[name]))]
            outline.sensors[name] = {"kind": "-".join(parts), "position": position}
        if "bearing" in parts:
            if degrees := bool(np.abs(series["bearing"].values).max() > 2.2 * math.pi):
                outline.sensors[name]["degrees"] = True
            first["bearing"] *= math.pi / 180 if degrees else 1
            outline.comments[name, "kind"] = "the bearing turns from x towards y"
        outline.sensors[name]["noise"] = [rounded(each.noise) for each in series.values()]
        lengths += [each for part, each in series.items() if part != "bearing"]
        fixes.append((np.array([*positions.get(name, [0.0, 0.0]), 0.0][:3]), first))
    if any(each.spikes().any() for each in lengths):  # echoes, which any anchor can have
        outline.gate(list(outline.sensors), notes)
    start, noise = _first_position(fixes, len(axes), notes), max(each.noise for each in lengths)
    for axis, value in zip(axes, start, strict=True):
        outline.axes[axis] = DraftAxis(_motion(lengths, order), float(value), _variances(lengths, noise, order))
    return outline


def _parts(sensor: DraftSensor, anchored: bool, notes: list[str]) -> dict[str, str]:
    """Keep just the columns that tell the position. Return the quantity that gives each part of the reading."""
    parts: dict[str, str] = {}
    for part, pattern in {"range": _RANGE, "bearing": _BEARING}.items() if anchored else ():
        if columns := [column for column, quantity in sensor.reads.items() if pattern.search(words(quantity))]:
            parts[part] = columns[0]
    if not anchored:
        parts = {axis: column for column, quantity in sensor.reads.items() if (axis := coordinate(quantity))}
    if not parts:
        raise InputError(f"{sensor.name} reads no range, nor x, y or z. Name what it reads with --columns COLUMN=NAME.")
    if rest := [column for column in sensor.reads if column not in parts.values()]:
        notes.append(f"{sensor.name}: passed over {', '.join(rest)} after all, as only the position is estimated.")
    pooled = sensor.data.duplicates == "all" and "bearing" in parts  # bearings cannot be pooled
    sensor.data = replace(
        sensor.data, columns=[*parts.values()], duplicates="last" if pooled else sensor.data.duplicates
    )
    return {part: sensor.reads[column] for part, column in parts.items()}


def _motion(lengths: Sequence[Series], order: int) -> DraftMotion:
    return max((named_motion(each, order) for each in lengths), key=lambda motion: motion.densities)


def _variances(lengths: Sequence[Series], noise: float, order: int) -> list[float]:
    """Ranges are linearised at the prediction, so the prior must not be much wider than what is known."""
    interval = 10 * max(each.interval for each in lengths)
    moves = np.concatenate([each.values[10:] - each.values[:-10] for each in lengths])
    moved = float(np.quantile(moves**2, 0.9)) if len(moves) else 100 * noise
    return [max(moved, 100 * noise) / interval ** (2 * i) for i in range(order)]


def _first_position(fixes: Sequence[tuple[Array, dict[str, float]]], size: int, notes: list[str]) -> Array:
    """Return the point that best fits each sensor's first readings, from starts on all sides of the anchors."""
    from scipy.optimize import least_squares

    def misses(point: Array) -> Array:
        found = []
        for place, first in fixes:
            x, y, z = np.pad(point, (0, 3 - size)) - place
            expected = {"x": x, "y": y, "z": z, "range": math.hypot(x, y, z)}
            found += [expected[part] - value for part, value in first.items() if part != "bearing"]
            if "bearing" in first:
                found.append(first["range"] * math.remainder(math.atan2(y, x) - first["bearing"], math.tau))
        return np.array(found)

    centre = np.mean([place for place, _ in fixes], axis=0)[:size]
    reach = max(first.get("range", 0.0) for _, first in fixes) or 1.0
    starts = centre + reach * (np.vstack([np.eye(size), -np.eye(size)]) + 0.1)
    best, *others = sorted((least_squares(misses, start) for start in starts), key=lambda each: each.cost)
    rivals = [each.x for each in others if each.cost <= 2 * best.cost + 1e-9 * reach**2]
    if any(np.linalg.norm(each - best.x) > reach / 10 for each in rivals):
        notes.append("warning: more than one starting point fits the first ranges. Check the prior's mean.")
    return np.asarray(best.x)
