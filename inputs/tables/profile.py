"""Profile a data file that has no scenario yet: its columns, which of them are numbers, and its likely times."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ..errors import AmbiguousCell, BadCell, InputError, Place
from ..time.durations import spell_duration
from ..time.schema import UNIX_DIGITS, TimeSpec
from ..time.timeline import Clock, Timeline, mostly_empty
from .cells import NumberReader
from .header import folded, is_comment, looks_numeric, splits
from .long_text import read_text
from .schema import DataSpec
from .table import MAX_TITLE_LINES, numbered_lines, read_table

_TIME_NAME = re.compile(
    r"(?:t|ts|k|step|sec|seconds|epoch|unix|zeit|elapsed|stamp|reading ?#)(?:\W.*)?|.*time.*|date.*"
)
_SENSOR_NAME = re.compile(r".*(?:sensor|station|node|mote|device|anchor|site|source).*|id|name|tag")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d\S*(?: ?[AP]M)?")


@dataclass(frozen=True)
class TableProfile:
    """A scenario reads the file with `time`, and with `data` once that has `columns` and any `where`."""

    columns: list[str]  # positions, from 1, where the file gives no name
    numeric: list[str]  # those that could be readings
    time: TimeSpec | None  # with no step if the times are irregular
    data: DataSpec
    rows: int
    sensor_column: str | None  # in a long file, where times repeat
    sensors: list[str]  # its values, as far as the first thousand lines show them


def profile_table(path: Path, data: DataSpec | None = None, time: TimeSpec | None = None) -> TableProfile:
    """`data` and `time` carry any settings that the user gave, such as `day_first`. Ambiguity raises InputError."""
    data = data or DataSpec(file=str(path))
    names, rows, data, delimiter = _sample(path, data)
    cells = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    numbers = NumberReader(data, delimiter)
    numeric = [name for name in names if _is_numeric(cells[name], numbers)]
    time = time or TimeSpec()
    if time.column is None:
        time = _likely_time(cells, numeric, time)
    stamped = [] if time.column is None else time.column if isinstance(time.column, list) else [time.column]
    numeric = [name for name in numeric if name not in stamped]
    if not numeric:
        raise InputError(f"{path}: no column of readings was found among {', '.join(names[:30])}.")
    place = Place(keys=("data",))
    clock = Clock.of(time, Place(keys=("time",)))
    table = read_table(path, replace(data, columns=[*numeric]), clock, place)
    if table.times is None:
        return TableProfile(names, numeric, None, data, len(table.lines), None, [])
    sensor = _likely_sensor(cells, list(zip(*(cells[str(name)] for name in stamped), strict=True)), numeric)
    time = replace(time, step=time.step or _likely_step(np.unique(table.times)))
    sensors = list(dict.fromkeys(cells[sensor])) if sensor else []
    return TableProfile(
        names, [name for name in numeric if name != sensor], time, data, len(table.lines), sensor, sensors
    )


def _sample(path: Path, data: DataSpec) -> tuple[list[str], list[list[str]], DataSpec, str]:
    """Return the names, some rows, settings that find the header, and the delimiter. Most lines are rows."""
    content = read_text(path, data.encoding)[0]
    lines = [(n, text) for n, _, text in islice(numbered_lines(content, str(path)), 2 * MAX_TITLE_LINES)]
    lines = [(n, text) for n, text in lines if text.strip(" \t,;|")]
    body = {n: splits(text) for n, text in lines if not is_comment(text)}
    gaps = NumberReader(data, "").gap_words
    shapes = Counter(
        (delimiter, len(fields))
        for ways in list(body.values())[len(body) // 2 :]
        for delimiter, fields in ways.items()
        if any(map(looks_numeric, fields))
    )
    if not shapes:
        raise InputError(f"{path}: the file has no rows of numbers.")
    delimiter, count = next(shape for shape, seen in shapes.items() if seen >= 0.9 * max(shapes.values()))
    rows = {n: ways[delimiter] for n, ways in body.items() if len(ways.get(delimiter, ())) == count}
    late = list(rows.values())[len(rows) // 2 :]
    figures = [i for i in range(count) if 2 * sum(looks_numeric(row[i]) for row in late) > len(late)]
    first = next(n for n, row in rows.items() if all(looks_numeric(row[i]) or row[i].lower() in gaps for i in figures))
    above = [(n, splits(text.lstrip("#% "))) for n, text in lines if n < first and data.header in (None, True, n)]
    named = [
        (n in body, -sum(map(bool, names)), n, names)
        for n, ways in above
        for names in [ways.get(delimiter) or ways.get(" ") or []]
        if len(names) == count and any(names)
    ]
    sample = [row for n, row in rows.items() if n >= first]
    if not named:
        return [str(i + 1) for i in range(count)], sample, replace(data, header=False), delimiter
    # Of two lines that fit, the first has the names and the second their units. One column has titles above instead.
    _, _, line, names = min(named, key=lambda each: (not each[0], each[1], each[2] if count > 1 else -each[2]))
    unique = Counter(map(folded, names))
    names = [name if name and unique[folded(name)] == 1 else str(i + 1) for i, name in enumerate(names)]
    return names, sample, replace(data, header=line) if line > 1 else data, delimiter


def _is_numeric(cells: list[str], numbers: NumberReader) -> bool:
    """A few bad cells do not count against a column, so that reading it names them."""
    filled, good = [cell for cell in cells if cell.lower() not in numbers.gap_words], 0
    for cell in filled:
        with suppress(BadCell):
            with suppress(AmbiguousCell):
                numbers.number(cell)
            good += 1
    return 2 * good > len(filled)


def _likely_time(cells: dict[str, list[str]], numeric: list[str], given: TimeSpec) -> TimeSpec:
    first = {name: next(filter(None, column), "") for name, column in cells.items()}
    texts = [name for name in cells if name not in numeric and looks_numeric(first[name])]
    clocks = [name for name in texts if _TIME_OF_DAY.fullmatch(first[name])]
    if dates := [name for name in texts if name not in clocks]:
        return replace(given, column=[dates[0], clocks[0]] if clocks and ":" not in first[dates[0]] else dates[0])
    if clocks:
        pattern = "%H:%M" + ":%S" * (first[clocks[0]].count(":") > 1) + ".%f" * ("." in first[clocks[0]])
        return replace(given, column=clocks[0], format=given.format or pattern)
    for name in (name for name in numeric if _TIME_NAME.fullmatch(folded(name))):
        whole = re.match(r"\d*", first[name])
        units = {19 - digits: unit for unit, digits in UNIX_DIGITS.items()}  # by their digits in this century
        unit = units.get(len(whole[0])) if whole and whole[0].startswith(("1", "2")) else None
        return replace(given, column=name, format=given.format or unit)
    return given


def _likely_sensor(cells: dict[str, list[str]], times: list[tuple[str, ...]], numeric: list[str]) -> str | None:
    for name, column in cells.items():
        kinds, named = len(set(column)), _SENSOR_NAME.fullmatch(folded(name))
        tells_apart = len(set(times)) < len(times) == len(set(zip(times, column, strict=True)))
        if 1 < kinds <= len(column) / 2 and (named or (tells_apart and name not in numeric)):
            return name
    return None


def _likely_step(times: np.ndarray) -> float | str | None:
    """Return the shortest interval if all times lie on its grid, and fill a tenth of it or more."""
    if len(times) < 2:
        return None
    dates, shortest = times.dtype == np.int64, np.diff(times).min().item()
    steps = (times[-1].item() - times[0].item()) / shortest
    if steps > 10 * len(times) or mostly_empty(steps, len(times)):
        return None
    step = shortest if dates else float(f"{(times[-1] - times[0]) / round(steps):.9g}")
    if not Timeline(Clock("", step, dates), times[0].item(), round(steps) + 1).locate(times)[1].all():
        return None
    return spell_duration(int(step)) if dates else int(step) if step.is_integer() else step
