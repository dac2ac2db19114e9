"""Profile a data file that has no scenario yet: its columns, which of them are numbers, and its likely times."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ..errors import AmbiguousCell, BadCell, InputError, Place
from ..time.likely_step import likely_step
from ..time.schema import UNIX_DIGITS, TimeSpec, listed
from ..time.timeline import Clock
from .cells import NumberReader
from .header import folded, is_comment, looks_numeric, split, splits
from .long_text import read_text
from .schema import DataSpec
from .table import MAX_TITLE_LINES, Table, numbered_lines, read_table

TIME_NAME = re.compile(
    r"(?:t|ts|k|step|sec|seconds|millis|micros|epoch|unix|utc|zeit|elapsed|reading ?#)(?:\W.*)?"
    r"|.*(?:time|stamp).*|date.*"
)
_SENSOR_WORD = r"(?:sensor|station|node|mote|device|anchor|site|source)"
_SENSOR_NAME = re.compile(rf".*{_SENSOR_WORD}.*|id|name|tag")
_SENSOR_NUMBER = re.compile(rf".*{_SENSOR_WORD}\W?(?:id|no|nr|num|number|code|#)?\.?|id|name|tag")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d\S*(?: ?[AP]M)?")
_PROSE = re.compile(r"(?i)\b(?:of|the|at|from|by|for|and|with|on|data|log|file)\b|:(?: |$)|=|^[\d.-]+$")
_YEAR, _MONTH = r"(?:1[7-9]|2[01])\d\d", "(?:0[1-9]|1[0-2])"
_DATE_PATTERNS = {f"{_YEAR}-{_MONTH}": "%Y-%m", f"{_YEAR}/{_MONTH}": "%Y/%m", rf"{_YEAR}{_MONTH}[0-3]\d": "%Y%m%d"}
_DATE_PARTS = {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M", "second": "%S"}
_FEW_ROWS = 20


class NoTable(InputError):
    """The file has no rows of numbers."""


@dataclass(frozen=True)
class TableProfile:
    """A scenario reads the file with `time`, and with `data` once that has `columns` and any `where`."""

    columns: list[str]  # positions, from 1, where the file gives no name
    numeric: list[str]  # those that could be readings
    time: TimeSpec | None  # with no step if the times are irregular
    data: DataSpec
    rows: int
    sensor_column: str | None  # in a long file
    sensors: list[str]  # its values


def row_kinds(path: Path, data: DataSpec) -> list[str]:
    """Return the words that begin the rows, if there is no header and each word has a width of row of its own."""
    rows = [next(iter(splits(text).values()), [""]) for _, text in _head(path, data) if not is_comment(text)]
    shapes = Counter((row[0], len(row)) for row in rows)
    words = list(dict.fromkeys(word for word, _ in shapes))
    tagged = len(words) == len(shapes) <= len(rows) / 2 and all(word and not looks_numeric(word) for word in words)
    ragged = len({width for _, width in shapes}) > 1
    return words if tagged and ragged and all(any(map(looks_numeric, row)) for row in rows) else []


def profile_table(path: Path, data: DataSpec | None = None, time: TimeSpec | None = None) -> TableProfile:
    """`data` and `time` carry any settings that the user gave, such as `day_first`. Ambiguity raises InputError.

    `data.where` may pick one of the `row_kinds`.
    """
    data = data or DataSpec(file=str(path))
    names, rows, data, delimiter = _sample(path, data)
    cells = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    numbers = NumberReader(data, delimiter)
    numeric = [name for name in names if _is_numeric(cells[name], numbers)]
    time = time or TimeSpec()
    if time.column is None:
        time = _likely_time(cells, numeric, time)
    elif time.format is None and isinstance(time.column, str) and time.column in cells:
        time = replace(time, format=_likely_format(cells[time.column]))
    stamped = {folded(name) for name in listed(time.column)}
    others = [name for i, name in enumerate(names) if not stamped & {folded(name), str(i + 1)}]
    numeric = [name for name in numeric if name in others]
    if not numeric:
        raise NoTable(f"{path}: no column of readings was found among {', '.join(names[:30])}.")
    clock = Clock.of(time, Place(keys=("time",)))
    table = read_table(path, replace(data, columns=numeric[:1]), clock, Place(keys=("data",)))
    if table.times is None:
        return TableProfile(names, numeric, None, data, len(table.lines), None, [])
    times = np.unique(table.times)
    sensor, sensors = None, []
    for name in _sensor_columns({name: cells[name] for name in others}, numeric, len(times) < len(table.times)):
        labels = _whole_column(path, data, delimiter, names.index(name), table)
        if not data.where and _tells_sensors_apart(name, labels, table.times):
            sensor, sensors = name, [label for label in dict.fromkeys(labels) if label]
            break
    time = replace(time, step=time.step or likely_step(times, time))
    numeric = [name for name in numeric if name != sensor]
    return TableProfile(names, numeric, time, data, len(table.lines), sensor, sensors)


def _head(path: Path, data: DataSpec) -> list[tuple[int, str]]:
    lines = islice(numbered_lines(read_text(path, data.encoding, data.sheet)[0], str(path)), 2 * MAX_TITLE_LINES)
    return [(n, text) for n, _, text in lines if text.strip(" \t,;|")]


def _sample(path: Path, data: DataSpec) -> tuple[list[str], list[list[str]], DataSpec, str]:
    """Return the names, some rows, settings that find the header, and the delimiter. Most lines are rows."""
    lines = _head(path, data)
    if kind := data.where.get("1"):
        lines = [(n, text) for n, text in lines if next(iter(splits(text).values()), [""])[0] == kind]
    body = {n: splits(text) for n, text in lines if not is_comment(text)}
    gaps = NumberReader(data, "").gap_words
    shapes = Counter(
        (delimiter, len(fields))
        for ways in list(body.values())[len(body) // 2 :]
        for delimiter, fields in ways.items()
        if any(map(looks_numeric, fields))
    )
    if not shapes:
        raise NoTable(f"{path}: the file has no rows of numbers.")
    delimiter, count = next(shape for shape, seen in shapes.items() if seen >= 0.9 * max(shapes.values()))
    rows = {n: ways[delimiter] for n, ways in body.items() if len(ways.get(delimiter, ())) == count}
    late = list(rows.values())[len(rows) // 2 :]
    figures = [i for i in range(count) if 2 * sum(looks_numeric(row[i]) for row in late) > len(late)]
    whole = (n for n, row in rows.items() if all(looks_numeric(row[i]) or row[i].lower() in gaps for i in figures))
    if (first := next(whole, None)) is None:
        raise NoTable(f"{path}: the file has no rows of numbers.")
    sample = [row for n, row in rows.items() if n >= first]
    above = [(n, text) for n, text in lines if n < first and data.header in (None, True, n)]
    if (header := _header(above, delimiter, count)) is None:
        titled = any(n in body for n, _ in above)
        data = replace(data, header=False, first_row=first if titled else data.first_row)
        return [str(i + 1) for i in range(count)], sample, data, delimiter
    line, names = header
    unique = Counter(map(folded, names))
    names = [name if name and unique[folded(name)] == 1 else str(i + 1) for i, name in enumerate(names)]
    return names, sample, replace(data, header=line) if line > 1 else data, delimiter


def _header(lines: list[tuple[int, str]], delimiter: str, count: int) -> tuple[int, list[str]] | None:
    """Return the number and the fields of the line that names the columns. A title may have as many fields."""
    ranked = []
    for n, text in lines:
        comment = is_comment(text)
        ways = splits(text.lstrip("#%/ ") if comment else text.lstrip(" "))
        names = ways.get(delimiter) or (ways.get(" ") if delimiter == "\t" else None) or []
        names = names if any(names[count:]) else names[:count]
        if not any(names) or len(names) != count:
            continue
        timed = any(TIME_NAME.fullmatch(folded(name)) for name in names)
        prose = any(_PROSE.search(name) or len(re.sub(r"[(\[].*", "", name).split()) > 2 for name in names)
        # A sentence has one capital, at its start.
        words = " ".join(names).split()
        prose |= len(words) > 1 and words[0].istitle() and all(word.islower() and word[2:] for word in words[1:])
        if comment and prose and not (timed and count > 1):
            continue
        # Of two lines that fit, the first has the names and the second their units. One column has titles above.
        rank = (comment, -sum(map(bool, names)), not timed, prose, n if count > 1 and not comment else -n)
        ranked.append((rank, n, names))
    return min(ranked)[1:] if ranked else None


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
        if clocks and ":" not in first[dates[0]]:
            return replace(given, column=[dates[0], clocks[0]])
        return replace(given, column=dates[0], format=given.format or _likely_format(cells[dates[0]]))
    if clocks:
        pattern = "%H:%M" + ":%S" * (first[clocks[0]].count(":") > 1) + ".%f" * ("." in first[clocks[0]])
        return replace(given, column=clocks[0], format=given.format or pattern)
    moves = {name: np.diff(_floats(cells[name])) for name in numeric}
    rising = [name for name in numeric if (moves[name] > 0).any() and np.mean(moves[name] >= 0) > 0.9]
    named = [name for name in numeric if TIME_NAME.fullmatch(folded(name))]
    unix = [name for name in rising if (name in named or name.isdigit()) and _unix_unit(first[name])]
    # A date that stands still for many rows gives way to a clock that ticks.
    named.sort(key=lambda name: not (name in rising and np.mean(moves[name] > 0) > 0.9))
    for name in [*unix, *named][:1]:
        return replace(given, column=name, format=given.format or _likely_format(cells[name]))
    parts = {folded(name): name for name in numeric}
    given_parts = [*takewhile(parts.__contains__, _DATE_PARTS)]
    if len(given_parts) > 2 and re.fullmatch(_YEAR, first[parts["year"]]):
        pattern = " ".join(_DATE_PARTS[part] for part in given_parts)
        return replace(given, column=[parts[part] for part in given_parts], format=pattern)
    if "year" in parts and not {"day", "week", "quarter"} & set(parts) and re.fullmatch(_YEAR, first[parts["year"]]):
        if "month" in parts:
            return replace(given, column=[parts["year"], parts["month"]], format="%Y %m")
        if "month" not in map(folded, cells) and parts["year"] in rising:
            return replace(given, column=parts["year"], format="%Y")
    if "1" in rising and numeric[1:] and len(moves["1"]) >= _FEW_ROWS and np.allclose(moves["1"], moves["1"][0], 0.01):
        return replace(given, column="1")
    return given


def _floats(cells: list[str]) -> list[float]:
    values = []
    for cell in cells:
        with suppress(ValueError):
            if np.isfinite(value := float(cell.replace(",", "."))):
                values.append(value)
    return values


def _unix_unit(cell: str) -> str | None:
    units = {19 - digits: unit for unit, digits in UNIX_DIGITS.items()}  # by their digits in this century
    whole = "".join(f"{value:.0f}" for value in _floats([cell]))
    return units.get(len(whole)) if whole.startswith(("1", "2")) else None


def _likely_format(column: list[str]) -> str | None:
    cells = [cell for cell in column if cell] or [""]
    fitting = (pattern for form, pattern in _DATE_PATTERNS.items() if all(re.fullmatch(form, cell) for cell in cells))
    return next(fitting, None) or _unix_unit(cells[0])


def _sensor_columns(cells: dict[str, list[str]], numeric: list[str], times_repeat: bool) -> list[str]:
    """Return the columns that may name each row's sensor, the likeliest first."""
    named, unnamed = [], []
    for name, column in cells.items():
        if name not in numeric and _SENSOR_NAME.fullmatch(folded(name)):
            named.append(name)
        elif name not in numeric:
            unnamed += [name] * times_repeat
        elif numeric[1:] and _SENSOR_NUMBER.fullmatch(folded(name)):
            named += [name] * all(value.is_integer() for value in _floats(column))
    return named + unnamed


def _whole_column(path: Path, data: DataSpec, delimiter: str, position: int, table: Table) -> list[str]:
    """Return a cell for each row of the table. A file that is sorted by sensor shows only the first in its head."""
    wanted, cells = set(table.lines.tolist()), []
    for number, _, text in numbered_lines(read_text(path, data.encoding, data.sheet)[0], str(path)):
        if number in wanted:
            cells.append("".join(split(text, delimiter)[position : position + 1]))
    return cells


def _tells_sensors_apart(name: str, labels: list[str], times: np.ndarray) -> bool:
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    if not 1 < len(numbers) <= len(labels) / 2:
        return False
    if _SENSOR_NAME.fullmatch(folded(name)):
        return True
    distinct, index = np.unique(times, return_inverse=True)
    pairs = np.unique(index * len(numbers) + np.array([numbers[label] for label in labels]))
    return len(times) - len(pairs) <= (len(times) - len(distinct)) / 20 and len(distinct) < 0.9 * len(times)
