"""Check the readings that a program gives as Python objects, and make of them the row that a file would give."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...estimation.core import row_noise
from ..errors import InputError, suggest
from ..matrices import counted
from ..scenario.sensors.sensor import CheckedSensor
from ..tables.cells import NumberReader
from ..tables.fields import named
from ..tables.rows import time_style
from ..tables.schema import DataSpec
from ..time.schema import listed
from ..time.timeline import Clock
from .given_times import GivenTimes
from .rows import Row


class GivenRows:
    """A mapping stands for a line of the sensor's file, so it may also have the columns of the time and the noise."""

    def __init__(self, name: str, sensor: CheckedSensor, clock: Clock, role: str = "node") -> None:
        data = sensor.data if isinstance(sensor.data, DataSpec) else DataSpec(file="")
        style = time_style(data, clock, sensor.place.at("data"))
        self._name, self._form, self._width = f"{role} {name}", sensor.form, sensor.width
        self.times = GivenTimes(clock, style, sensor.place)
        self._gap_marks = NumberReader(data, ",").gap_numbers
        self._names = [names for names in (_names(data.columns), [*sensor.labels]) if names]  # either will serve
        self._time_columns = _names(style.column)
        self._noise_columns = _names(data.std or data.covariance)

    def row(self, readings: Any, time: Any, std: Any, covariance: Any) -> Row:
        own = self._form.own_noise
        for key, given in (("std", std), ("covariance", covariance)):
            if given is not None and key != own:
                raise InputError(f"{key} is not for {self._name}, whose `data` in the scenario has no `{key}`.")
        noise, triangle = covariance if std is None else std, None
        if (cells := _cells(readings)) is not None:
            if parts := _take(cells, self._time_columns):
                time = _only(time, parts[0] if len(parts) == 1 else " ".join(map(str, parts)), "time")
            if parts := _take(cells, self._noise_columns):
                noise = _only(noise, parts, str(own))
                triangle = parts if own == "covariance" else None
            readings = cells
        values = [math.nan if value in self._gap_marks else value for value in self._vector(readings, "readings")]
        if self._form.is_plain:
            return self.times.read(time), values
        beside = self._std(values, noise) if own == "std" else None
        beside = self._triangle(values, noise, triangle) if own == "covariance" else beside
        rows = self._form.rows(np.array([values]), None if beside is None else np.array([beside]))
        return self.times.read(time), rows[0].tolist()

    def _vector(self, given: Any, key: str) -> list[float]:
        """Return a number for each reading, with NaN for a gap."""
        if given is None:
            return [math.nan] * self._width
        entries = _plain(given) if (cells := _cells(given)) is None else self._by_name(cells, key)
        values = [_number(each, key) for each in (entries if isinstance(entries, list) else [entries])]
        if len(values) != self._width:
            raise InputError(
                f"{key} has {counted(len(values), 'number')}, but {self._name} takes {self._width} in a row."
            )
        return values

    def _by_name(self, cells: dict[str, Any], key: str) -> list[Any]:
        if not self._names:
            if len(cells) > 1 or (cells and self._width > 1):
                raise InputError(
                    f"{key} has the keys {', '.join(cells)}, but the scenario names no `columns` for "
                    f"{self._name}. Name them there, or give a list."
                )
            return [*cells.values()] or [None] * self._width
        for names in self._names:
            rest = dict(cells)
            values = _take(rest, names) or [None] * self._width
            if not rest:
                return values
        _take(rest := dict(cells), self._names[0])
        stray = next(iter(rest))
        raise InputError(
            f"{key} has the key {stray!r}, which {self._name} does not read. {suggest(stray, self._names[0])}"
        )

    def _std(self, values: list[float], given: Any) -> list[float]:
        is_one = _cells(given) is None and not isinstance(_plain(given), list)
        std = self._vector([given] * self._width if is_one else given, "std")
        if not all(each > 0 or math.isnan(value) for value, each in zip(values, std, strict=True)):
            raise InputError(f"std should be a positive number for each reading of {self._name}, not {given!r}.")
        return std

    def _triangle(self, values: list[float], given: Any, triangle: list[Any] | None) -> list[float]:
        m = self._width
        if triangle is None:
            lower = row_noise.triangles(self._matrix(given)[None])[0].tolist()
        else:
            lower = [_number(each, "covariance") for each in triangle]
        if len(lower) != m * (m + 1) // 2 or row_noise.lacks_covariance(np.array([values + lower]), m)[0]:
            raise InputError(f"covariance is missing or not positive definite, and {self._name} needs one.")
        return [*lower]

    def _matrix(self, given: Any) -> Any:
        m, entries = self._width, _plain(given)
        if not isinstance(entries, list):
            return np.diag([_number(entries, "covariance")] * m)
        rows = [_plain(each) for each in entries]
        if not any(isinstance(row, list) for row in rows):
            return np.diag(self._vector(given, "covariance"))
        if len(rows) != m or not all(isinstance(row, list) and len(row) == m for row in rows):
            raise InputError(f"covariance should have the shape ({m}, {m}), or be a diagonal or a number.")
        matrix = np.array([[_number(each, "covariance") for each in row] for row in rows])
        std = np.sqrt(np.abs(matrix.diagonal()))
        if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(std, std)).any():  # single precision passes
            raise InputError("covariance should be symmetric.")
        return matrix


def _names(columns: Any) -> list[str]:
    """Columns that are given by their positions have no names."""
    given = columns if isinstance(columns, list) else [columns]
    return listed(columns) if all(isinstance(each, str) for each in given) else []


def _cells(given: Any) -> dict[str, Any] | None:
    """Return the entries of a mapping, or of a pandas row, by their names. None if they go by position."""
    if not hasattr(given, "items"):
        return None
    cells = dict(given.items())
    if not isinstance(given, dict) and hasattr(given, "tolist") and not any(isinstance(key, str) for key in cells):
        return None
    return {str(key): value for key, value in cells.items()}


def _take(cells: dict[str, Any], names: list[str]) -> list[Any]:
    """Remove and return the cells of these names, with None for one that is absent. Return nothing if all are."""
    keys = [*cells]
    found = {name: keys[at[0]] for name in names if len(at := named(name, keys)) == 1}
    values = [cells[found[name]] if name in found else None for name in names] if found else []
    for key in found.values():
        cells.pop(key, None)
    return values


def _only(argument: Any, column: Any, key: str) -> Any:
    if argument is not None:
        raise InputError(f"{key} is given twice: as an argument, and by its column in readings.")
    return column


def _plain(given: Any) -> Any:
    """Return a list for any array or sequence, and anything else as it is."""
    if hasattr(given, "tolist") and getattr(getattr(given, "dtype", None), "kind", "") not in ("m", "M"):
        return given.tolist()
    if hasattr(given, "to_list"):
        return given.to_list()
    return [*given] if isinstance(given, Sequence) and not isinstance(given, str | bytes | bytearray) else given


def _number(given: Any, key: str) -> float:
    entry = given if type(given) is float else _plain(given)
    if entry is None or type(entry).__name__ == "NAType":
        return math.nan
    if not hasattr(entry, "__float__") or isinstance(entry, np.ndarray | np.datetime64 | np.timedelta64):
        what = "lists of them" if isinstance(entry, list) else f"{given!r:.60}"
        raise InputError(f"{key} should have the numbers of one row, or None for a gap, not {what}.")
    try:
        value = float(entry)
    except (OverflowError, ValueError):
        value = math.inf
    if math.isinf(value):
        raise InputError(f"{key} has a number that is not finite. Give None or NaN for a gap.")
    return value
