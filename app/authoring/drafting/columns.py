"""Choose the columns that are readings, and say why the others are not."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...estimation.algebra.sequence import Array
from ...inputs.errors import suggest
from ...inputs.tables.header import folded
from ...inputs.tables.profile import TIME_NAME
from ...inputs.time.schema import listed
from .series import Series, has_no_noise
from .sources import DraftSensor

_FEW_ROWS = 20
_MANY_COLUMNS = 12  # of a lone sensor
_SIGNAL = "signal strength or quality"
_NAMED = {
    _SIGNAL: r"\b(?:rssi?|snr|lqi|rsrp|rsrq|signal (?:strength|quality)|[ghpv]dop|epe|satellites|sats)\b",
    "the uncertainty of a reading": r". (?:std|stdev|stddev|sd|sigma|variance|uncertainty|accuracy)$",
}
_NAMED_IF_WHOLE = {
    "an identifier": r"\b(?:id|uid|serial|address|channel)$",
    "a label or flag": r"\b(?:label|flag|status|class|quality|qc|fix|mode|valid)$",
    "a counter": r"\b(?:seq|sequence|counter|index|idx|frame|packet|row)(?: (?:no|nr|num|number))?$",
    "a part of the date": r"^(?:year|month|day|hour|minute|second|weekday|doy)$",
}


def words(column: str) -> str:
    """Return a column's name as plain words: field.distanceFromTag is field distance from tag."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column))).casefold()


def choose_columns(sensors: list[DraftSensor], wanted: Sequence[str], notes: list[str]) -> list[DraftSensor]:
    """Have each sensor take its columns, and return those that have any."""
    reasons: dict[str, str] = {}
    if wanted:
        chosen = _as_asked(sensors, wanted)
    else:
        _refuse_kinds_of_row(sensors)
        chosen = _likely(sensors, reasons)
        _refuse_unlike_units(chosen)
    spelling: dict[str, str] = {}
    for sensor in sensors:
        reads = {column: spelling.setdefault(folded(name), name) for column, name in chosen[sensor.name].items()}
        if len(set(reads.values())) < len(reads):
            raise InputError(f"--columns gives two columns of {sensor.name} the same name.")
        if reads:
            sensor.take(reads, notes)
            empty = [np.isnan(values).all() for values in sensor.recording.values.T]
            if any(empty):
                sensor.reads = {column: reads[column] for column, gone in zip(reads, empty, strict=True) if not gone}
                if sensor.reads:
                    sensor.take(sensor.reads, [])
    notes += _report(sensors, reasons, "not in --columns" if wanted else "not in every file")
    if not (kept := [sensor for sensor in sensors if sensor.reads]):
        raise InputError("Those columns have no readings. Name others with --columns.")
    if not wanted and len(kept) == 1:
        _refuse_a_mixture(kept[0])
    return kept


def _as_asked(sensors: list[DraftSensor], wanted: Sequence[str]) -> dict[str, dict[str, str]]:
    """Each entry is [SENSOR:]COLUMN[=NAME], unless a column has just that name."""
    known = dict.fromkeys(column for sensor in sensors for column in sensor.profile.numeric)
    plain = set(map(folded, known))
    chosen: dict[str, dict[str, str]] = {sensor.name: {} for sensor in sensors}
    by_sensor = False
    for entry in wanted:
        owner, column, name = "", entry, ""
        if folded(entry) not in plain:
            owner = max((each for each in chosen if entry.startswith(f"{each}:")), key=len, default="")
            column = entry.removeprefix(f"{owner}:")
            if folded(column) not in plain and "=" in column:
                column, _, name = column.rpartition("=")
        by_sensor |= bool(owner)
        having = [(s, c) for s in sensors for c in s.profile.numeric if folded(c) == folded(column)]
        if not (having := [(s, c) for s, c in having if owner in ("", s.name)]):
            whose = f"{owner} has no" if owner else "No file has a"
            raise InputError(f"{whose} column of numbers called {column!r}. {suggest(column, known)}")
        for sensor, each in having:
            chosen[sensor.name][each] = name.strip() or _state_name(each)
    for sensor in sensors:
        own = chosen[sensor.name]
        if not own and not by_sensor:
            raise InputError(f"{sensor.path} has none of those columns. It has {_some(sensor.profile.numeric)}.")
        chosen[sensor.name] = {column: own[column] for column in sensor.profile.numeric if column in own}
    return chosen


def _likely(sensors: list[DraftSensor], reasons: dict[str, str]) -> dict[str, dict[str, str]]:
    """Take the readings that all sensors have, or else all. A column counts if it is a reading in any file."""
    verdicts: dict[str, list[str | None]] = {}
    for sensor in sensors:
        numeric = sensor.profile.numeric
        for column, values in zip(numeric, sensor.read(numeric).values.T, strict=True):
            verdicts.setdefault(folded(column), []).append(_why_no_reading(column, values[~np.isnan(values)]))
    reasons |= {column: str(each[0]) for column, each in verdicts.items() if all(each)}
    offered = {}
    for sensor in sensors:
        numeric = sensor.profile.numeric
        readings = [column for column in numeric if folded(column) not in reasons]
        # With nothing else in the file, these must be what was measured.
        offered[sensor.name] = readings or [c for c in numeric if reasons[folded(c)] == _SIGNAL] or numeric
    if all(len(columns) == 1 for columns in offered.values()):  # one quantity, whatever its headings
        quantity = _state_name(offered[sensors[0].name][0])
        return {name: {columns[0]: quantity} for name, columns in offered.items()}
    common = set.intersection(*({*map(folded, columns)} for columns in offered.values()))
    return {
        name: {column: _state_name(column) for column in columns if folded(column) in common or not common}
        for name, columns in offered.items()
    }


def _why_no_reading(column: str, values: Array) -> str | None:
    if not len(values):
        return "empty"
    name, moves, whole = words(column), np.diff(values), bool((values == np.rint(values)).all())
    for reason, pattern in (_NAMED | (_NAMED_IF_WHOLE if whole else {})).items():
        if re.search(pattern, name):
            return reason
    if TIME_NAME.fullmatch(folded(column)) and np.count_nonzero(moves < 0) <= len(moves) // 20:
        return "a second time"
    if len(values) < _FEW_ROWS:
        return None
    if not moves.any():
        return "constant"
    if np.isin(values, (0, 1)).all():
        return "a label or flag"
    if whole and np.mean(moves == 1) > 0.9:
        return "a counter"
    return "a second time" if values[0] > 1e9 and (moves > 0).all() and values[-1] < 1.1 * values[0] else None


def _state_name(column: str) -> str:
    return f"value{column}" if column.isdigit() else "time_value" if column == "time" else column


def _refuse_kinds_of_row(sensors: list[DraftSensor]) -> None:
    if kinds := [sensor for sensor in sensors if sensor.profile.data.where]:
        found = "; ".join(f"{each.name} has numbers in columns {_some(each.profile.numeric)}" for each in kinds)
        first, (a, *rest) = kinds[0].name, kinds[0].profile.numeric
        example = f"{first}:{a}=x" + "".join(f",{first}:{b}=y" for b in rest[:1])
        raise InputError(
            f"{kinds[0].path} has no header, and rows of several kinds: {found}. Say what the readings are with "
            f"--columns, as in --columns {example}. The names range and bearing mean those to the point x, y."
        )


def _refuse_unlike_units(chosen: dict[str, dict[str, str]]) -> None:
    headings: dict[str, dict[str, str]] = {}
    for sensor, reads in chosen.items():
        for column, quantity in reads.items():
            if unit := re.search(r"[(\[](?:°|deg(?:rees?)?)? ?([^()\[\]]+)[)\]]$", folded(column)):
                headings.setdefault(quantity, {}).setdefault(unit[1], f"{sensor} has {column}")
    for by_unit in headings.values():
        if len(by_unit) > 1:
            raise InputError(
                f"The units differ: {', but '.join(by_unit.values())}. Convert them to one. If they are one already, "
                "give the columns one name, as in --columns 'COLUMN=NAME,OTHER=NAME'."
            )


def _refuse_a_mixture(sensor: DraftSensor) -> None:
    """With no second sensor, nothing shows which of a file's columns belong together."""
    columns, values = list(sensor.reads), sensor.recording.values
    if len(columns) > _MANY_COLUMNS:
        raise InputError(
            f"{sensor.path} has {len(columns)} columns that could be readings: {_some(columns)}. "
            "Name those to estimate with --columns."
        )
    if len(columns) > 1:
        rows = np.arange(len(values), dtype=float)
        exact = [name for name, y in zip(columns, values.T, strict=True) if has_no_noise(Series.of(rows, y))]
        if 0 < len(exact) < len(columns):
            raise InputError(
                f"{sensor.path} seems to hold true or computed values beside its readings, as there is no noise in "
                f"{_some(exact)}. Name the readings with --columns, from {_some(columns)}."
            )


def _report(sensors: list[DraftSensor], reasons: dict[str, str], otherwise: str) -> list[str]:
    """Sensors whose columns fare alike share an entry."""
    entries: dict[str, list[str]] = {}
    for sensor in sensors:
        found = sensor.profile
        time = listed(found.time.column) if found.time else []
        passed: dict[str, list[str]] = {}
        for column in found.columns:
            if column not in (*sensor.reads, *sensor.data.where) and folded(column) not in map(folded, time):
                reason = "empty" if column in listed(sensor.data.columns) else reasons.get(folded(column), otherwise)
                passed.setdefault(reason if column in found.numeric else "not numbers", []).append(column)
        taken = [column if column == name else f"{column} as {name}" for column, name in sensor.reads.items()]
        lines = [f"  time: {' and '.join(time) or 'no column, so each row is a step'}"]
        lines += [f"  sensor: {column}" for column in sensor.data.where]
        lines += [f"  took: {_some(taken) or 'nothing, so it is left out'}"]
        lines += [f"  passed over: {_some(columns)} ({reason})" for reason, columns in passed.items()]
        entries.setdefault("\n".join(lines), []).append(sensor.name)
    return [f"{_some(names)}\n{text}" for text, names in entries.items()]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30:,} more" if names[30:] else "")
