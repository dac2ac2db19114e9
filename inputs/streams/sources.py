"""Where a live node's rows come from: standard input, a growing file, or a recording. None of them blocks."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

from ..scenario.standard import StandardScenario
from ..tables.recording import Recording
from ..tables.schema import DataSpec
from .following import FollowedFile
from .reader import RowReader
from .rows import BAD_LINES_AFTER_RESTART, LineSkipper, Row, RowFile

_RECORDED_ROWS = 1024


class Stream(Protocol):
    descriptor: int | None  # becomes readable when there are rows; without one, the stream must be asked
    fresh_starts: int  # how often its file has been replaced by another
    late_rows: int  # how many rows have come from a file after it was replaced, each time in a read of their own

    def resume(self, head: Sequence[int], taken: int) -> None:
        """Learn that `taken` rows were read before a restart, the first of them with the checksums `head`."""

    def read(self) -> list[Row] | None:
        """Return the rows that are there now, or None at the end."""


class RecordedStream:
    descriptor: int | None = None
    fresh_starts = late_rows = 0

    def __init__(self, recording: Recording) -> None:
        self._columns, self._taken = recording.rising, 0

    def resume(self, head: Sequence[int], taken: int) -> None:
        """A recording always starts over."""

    def read(self) -> list[Row] | None:
        rows = self._columns.take(slice(self._taken, self._taken + _RECORDED_ROWS))
        values = rows.values[:].tolist()
        times = [None] * len(values) if rows.times is None else rows.times[:].tolist()
        self._taken += len(values)
        return list(zip(times, values, strict=True)) or None


class StandardInput:
    descriptor: int | None = 0
    fresh_starts = late_rows = 0

    def __init__(self, new_reader: Callable[[str], RowReader], blank: Row | None, say: Callable[[str], None]) -> None:
        self._file, self._skipper = RowFile(None, new_reader), LineSkipper(blank, say)
        self.lines = self._file.lines

    def resume(self, head: Sequence[int], taken: int) -> None:
        self._skipper.allowed = BAD_LINES_AFTER_RESTART

    def read(self) -> list[Row] | None:
        if (lines := self.lines.read()) is None and not (lines := self.lines.unfinished_line()):
            return None
        return self._skipper.parse(self._file.reader, lines)


def line_stream(scenario: StandardScenario, name: str, file: str | None, say: Callable[[str], None]) -> Stream:
    """Read a sensor's rows from standard input (-), from `file`, or else from the file that the scenario names."""
    sensor, clock = scenario.sensors[name], scenario.clock
    data = sensor.data if isinstance(sensor.data, DataSpec) else DataSpec(file="")
    if not (file or data.file):
        raise sensor.place.error("names no file to follow. Give one with --data.")
    path = None if file == "-" else Path(file) if file else sensor.place.path(data.file)
    place = sensor.place.at("data")
    if data.duplicates in ("last", "mean") and clock.column:
        say(f"{place.at('duplicates')} is not used, as a stream cannot look ahead: a time's first row counts")
    reader = partial(RowReader, data, clock, sensor.width, place=place, form=sensor.form, labels=sensor.labels)
    blank = None if clock.column else (None, [math.nan] * sensor.row_width)
    return FollowedFile(path, reader, blank, say) if path else StandardInput(reader, blank, say)
