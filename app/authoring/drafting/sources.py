"""Find the sensors in files and folders: one for each file, or for each station or kind of row in it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...errors import InputError
from ...estimation.algebra.sequence import Array
from ...inputs.errors import Place
from ...inputs.scenario.schema import MAX_SENSORS
from ...inputs.tables.profile import NoTable, TableProfile, profile_table, row_kinds
from ...inputs.tables.recording import Recording, read_recording
from ...inputs.tables.schema import DATA_SUFFIXES, WORKBOOK_SUFFIXES, DataSpec
from ...inputs.time.likely_step import likely_step
from ...inputs.time.schema import TimeSpec
from ...inputs.time.timeline import Clock

_PAPERWORK = re.compile(r"(?i)(?:licen[cs]e|readme|copying|notice|changelog|authors|citation)(?![a-z])")
_TRUTH = re.compile(r"(?i)truth|trajectory|(?<![a-z])(?:gt|true)(?![a-z])")
_PLACE = Place(keys=("data",))


@dataclass
class DraftSensor:
    name: str
    path: Path
    profile: TableProfile
    data: DataSpec
    reads: dict[str, str] = field(default_factory=dict)  # the quantity that each chosen column gives
    recording: Recording = field(init=False)  # of the chosen columns

    def read(self, columns: Sequence[str], duplicates: Any = "all") -> Recording:
        data = replace(self.data, columns=[*columns], duplicates=duplicates if self.profile.time else None)
        clock = Clock.of(self.profile.time, Place(keys=("time",)))
        return read_recording(data, _PLACE, clock, len(columns), "that many were chosen")

    def take(self, reads: dict[str, str], notes: list[str]) -> None:
        """Read these columns, and settle what rows of one time mean."""
        self.reads, self.recording = reads, self.read([*reads])
        self.data = replace(self.data, columns=[*reads])
        times, values = self.recording.times, self.recording.values
        if times is None or not len(again := np.flatnonzero(times[1:] == times[:-1])):
            return
        try:
            self.recording = self.read([*reads], None)
        except InputError:  # some rows of one time differ
            copies = np.mean(~(np.abs(values[again + 1] - values[again]) > 0).any(axis=1)) > 0.8
            self.data = replace(self.data, duplicates="last" if copies else "all")
            self.recording = self.read([*reads], self.data.duplicates)
            meaning = "most are copies, so the last counts" if copies else "each counts as a reading"
            notes.append(f"{self.name}: {len(again):,} rows repeat a time; {meaning} (`duplicates`).")

    def column(self, quantity: str) -> Array:
        return self.recording.values[:, list(self.reads.values()).index(quantity)]


def find_sensors(
    paths: Sequence[Path], time: TimeSpec, sheet: str | None, notes: list[str]
) -> tuple[list[DraftSensor], DraftSensor | None]:
    """Return the sensors, with no columns chosen yet, and any file of true states."""
    files = dict(_files(paths, notes))
    truths = [path for path in files if _TRUTH.search(path.name)]
    truths = truths if len(truths) < len(files) else []
    sensors: dict[str, DraftSensor] = {}
    truth = None
    for path, from_folder in files.items():
        try:
            found = list(_sensors_in(path, time, sheet))
        except InputError as error:
            if not (path in truths or (from_folder and isinstance(error, NoTable))):
                raise
            notes.append(f"Passed over {error}")
            continue
        if path in truths:
            if truth is None and len(found) == 1:
                truth = found[0]
            else:
                notes.append(f"Passed over {path.name}: its name says that it holds true states, not readings.")
            continue
        for sensor in found:
            name = stem = re.sub(r"[\x00-\x1f\x7f]", "", sensor.name)[:56].strip() or "sensor"
            while name in sensors or name in ("centre", "process"):
                name = f"{stem}-{len(sensors) + 1}" if name == stem else f"{name}x"
            sensor.name, sensors[name] = name, sensor
        if len(sensors) > MAX_SENSORS:
            raise InputError(f"{path} takes the number of sensors past the limit of {MAX_SENSORS:,}.")
    if not sensors:
        raise InputError(f"There is no table of readings in {', '.join(map(str, paths))}. Name the files themselves.")
    return list(sensors.values()), truth


def _files(paths: Sequence[Path], notes: list[str]) -> Iterator[tuple[Path, bool]]:
    """Yield each file, and whether it was found in a folder."""
    for given in paths:
        try:
            inside = sorted(given.iterdir(), key=_in_natural_order) if (folder := given.is_dir()) else [given]
        except OSError as error:
            raise InputError(f"{given}: cannot read it: {error.strerror}.") from None
        for path in inside:
            if folder and path.name.startswith((".", "~$")):
                continue
            if _PAPERWORK.match(path.name) and (folder or len(paths) > 1):
                notes.append(f"Passed over {path.name}: it is about the data.")
            elif folder and not (path.is_file() and path.name.lower().endswith(DATA_SUFFIXES)):
                notes.append(f"Passed over {path.name}: {'a folder' if path.is_dir() else 'not named as a table is'}.")
            else:
                yield path, folder


def _in_natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


def _sensors_in(path: Path, time: TimeSpec, sheet: str | None) -> Iterator[DraftSensor]:
    data = DataSpec(file=str(path.absolute()), sheet=sheet if path.name.lower().endswith(WORKBOOK_SUFFIXES) else None)
    if kinds := row_kinds(path, data):
        for kind in kinds:
            found = profile_table(path, replace(data, where={"1": kind}), time)
            yield DraftSensor(kind, path, found, found.data)
        return
    found = profile_table(path, data, time)
    if found.sensor_column is None:
        yield DraftSensor(Path(path.name.removesuffix(".gz")).stem, path, found, found.data)
    for label in found.sensors:
        yield DraftSensor(label, path, found, replace(found.data, where={str(found.sensor_column): label}))


def shared_time(sensors: Sequence[DraftSensor]) -> TimeSpec | None:
    """Keep a step only if every file has the same one, on the same grid."""
    kinds = {
        "no time column" if each.profile.time is None else "dates" if each.recording.dates else "plain times": each.path
        for each in sensors
    }
    if len(kinds) > 1:
        found = ", but ".join(f"{path} has {kind}" for kind, path in kinds.items())
        raise InputError(
            f"The files' rows cannot be aligned: {found}. Name the column with --time, or only files that go together."
        )
    times = [each.profile.time for each in sensors if each.profile.time is not None]
    if not times:
        return None
    step = times[0].step if len({each.step for each in times}) == 1 else None
    if step is not None:
        stamps = [each.recording.times for each in sensors if each.recording.times is not None]
        step = step if likely_step(np.unique(np.concatenate(stamps)), times[0]) == step else None
    alike = all(replace(each, step=None) == replace(times[0], step=None) for each in times)
    return replace(times[0], step=step) if alike else TimeSpec(column=times[0].column, step=step, zone=times[0].zone)
