"""Read columns of numbers, and their times, from a CSV file."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.stepwise import Array
from .errors import InputError, Place, read_bytes, suggest
from .timeline import Clock

LARGEST_FILE = 2**31
_MISSING = {"", "na", "nan"}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Table:
    names: list[str]
    values: Array
    times: NDArray[Any] | None
    lines: NDArray[np.int64]


def read_table(path: Path, clock: Clock, columns: list[str] | None, place: Place) -> Table:
    """Read `columns`, or else every column but the time."""
    try:
        reader = csv.reader(io.StringIO(read_bytes(path, LARGEST_FILE).decode("utf-8-sig"), newline=""))
        header = [name.strip() for name in next(reader, [])]
        # Where the row is the step, an empty line in a file of one column is a gap.
        rows = [(reader.line_num, row or [""]) for row in reader if row or (len(header) == 1 and not clock.column)]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: this is not a CSV file in UTF-8: {error}.") from None
    if not rows:
        raise InputError(f"{path}: the file has no rows below its header.")
    for line, row in rows:
        if len(row) != len(header):
            raise InputError(f"{path}:{line}: the row has {len(row)} fields, but the header has {len(header)}.")

    def column(name: str, convert: Callable[[str], Any], noun: str) -> list[Any]:
        if header.count(name) != 1:
            problem = f"has no such column. {suggest(name, header)}" if name not in header else "has two."
            raise place.error(f"needs the column {name!r}, but {path} {problem}")
        position, values = header.index(name), []
        for line, row in rows:
            try:
                values.append(convert(row[position].strip()))
            except (ValueError, OverflowError):
                raise InputError(f"{path}:{line}: {row[position]!r} in column {name} is not {noun}.") from None
        return values

    names = columns or [name for name in header if name != clock.column]
    values = np.array([column(name, _reading, "a number") for name in names]).reshape(len(names), len(rows)).T
    times = None
    if clock.column:
        convert, noun = (_date, "an ISO date") if clock.dates else (_number, "a number; dates need a step like 1h")
        times = np.array(column(clock.column, convert, noun))
    return Table(names, np.ascontiguousarray(values), times, np.array([line for line, _ in rows]))


def _reading(text: str) -> float:
    return math.nan if text.lower() in _MISSING else _number(text)


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _date(text: str) -> np.int64:
    moment = datetime.fromisoformat(text)
    return np.int64((moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000)
