"""Keep the estimates of a run in files, from which the results are then written piece by piece."""

from __future__ import annotations

import io
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..central.rounds.sink import reported
from ..estimation.algebra.sequence import Array, MatrixSequence, Steps, runs
from ..estimation.core.estimate import Estimate
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.estimator import output_columns
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.spill import ByteFile, Spilled
from ..inputs.time.timeline import Timeline
from ..protocol.errors import Refused
from ..protocol.session.state import StateError, sync_file
from .folder import writing

OPEN = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


class StoredEstimate(Estimate):
    """An estimate in files. A slice of it is read into memory; its fields load all the rows."""

    _rows: int
    _read: Callable[[slice], Estimate]

    def __init__(self, rows: int, read: Callable[[slice], Estimate]) -> None:
        vars(self).update(_rows=rows, _read=read)

    def __getitem__(self, steps: Steps) -> Estimate:
        if isinstance(steps, slice) and steps.step is None and (rows := range(self._rows)[steps]):
            return self._read(slice(rows.start, rows.stop))
        return super().__getitem__(steps)

    @cached_property
    def mean(self) -> Array:
        return self[:].mean

    @cached_property
    def compact_covariance(self) -> MatrixSequence:
        return self[:].compact_covariance


def replace_end(descriptor: int, offset: int, content: bytes | memoryview) -> None:
    os.lseek(descriptor, offset, os.SEEK_SET)
    rest = memoryview(content)
    while rest:
        rest = rest[os.write(descriptor, rest) :]
    os.ftruncate(descriptor, offset + len(content))


def stored_array(descriptor: int, path: Path, shape: tuple[int, ...], dtype: DTypeLike) -> Spilled:
    """Return a file's rows, which stay readable once `descriptor` is closed."""
    return Spilled(ByteFile(io.FileIO(os.dup(descriptor)), str(path)), shape, np.dtype(dtype))


class _Records:
    """A file of rows of one shape."""

    def __init__(self, file: io.FileIO, path: Path, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.file, self.path, self._shape, self._dtype = file, path, shape, np.dtype(dtype)
        self._width = math.prod(shape) * self._dtype.itemsize

    def put(self, row: int, rows: NDArray[Any]) -> None:
        """Write these in place of all from `row` on."""
        self._require(row)
        content = np.ascontiguousarray(rows, self._dtype).reshape(-1).view(np.uint8)
        replace_end(self.file.fileno(), row * self._width, content.data)

    def first(self, rows: int) -> Spilled:
        self._require(rows)
        return stored_array(self.file.fileno(), self.path, (rows, *self._shape), self._dtype)

    def _require(self, rows: int) -> None:
        """A write past the end would leave zeros, which would pass for estimates."""
        if not 0 <= rows * self._width <= os.fstat(self.file.fileno()).st_size:
            raise _damaged(self.path)


def _damaged(path: Path) -> Refused:
    return Refused(f"{path} is missing, cut short or damaged. Restore it, or use a new state folder")


class SinkOnDisk:
    """With `keep`, the files lie in `folder` and outlast the process. Otherwise they have no name.

    An output has three: its means, its covariances once for each run of rows that share one, and how many of those
    covariances there are up to each row.
    """

    def __init__(self, scenario: Scenario, folder: Path, keep: bool) -> None:
        self._scenario, self._folder, self._keep = scenario, folder, keep
        self._every, self._steps = scenario.fusion.report_every, 0
        self._records: dict[tuple[str, str], _Records] = {}

    def __enter__(self) -> SinkOnDisk:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._records.values():
            each.file.close()

    def lay_out(self, timeline: Timeline) -> None:
        self._steps = timeline.steps

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        row, kept = step // self._every, reported(estimate, step, self._every, self._steps)
        if not len(kept.mean):
            return
        starts, index = runs(kept.compact_covariance.index)
        with self._writing():
            means, table, counts = self._of(output)
            entries = self._entries(counts, row)
            means.put(row, kept.mean)
            table.put(entries, kept.compact_covariance[starts].dense())
            counts.put(row, index + np.int64(entries + 1))

    def sync(self) -> None:
        with self._writing():
            for each in self._records.values():
                sync_file(each.file.fileno())

    def take(self, output: str) -> Estimate:
        count = -(-self._steps // self._every)
        with self._writing():
            files = self._of(output)
            sizes = count, self._entries(files[2], count), count
            means, table, counts = (each.first(size) for each, size in zip(files, sizes, strict=True))

        def read(rows: slice) -> Estimate:
            index = counts[rows] - 1
            rises = np.diff(index)
            if index[0] < 0 or index[-1] >= len(table) or ((rises < 0) | (rises > 1)).any():
                raise _damaged(files[2].path)
            covariances = table[int(index[0]) : int(index[-1]) + 1]
            return Estimate(means[rows], MatrixSequence(covariances, (index - index[0]).astype(np.int32)))

        return StoredEstimate(count, read)

    @staticmethod
    def _entries(counts: _Records, rows: int) -> int:
        """Return how many covariances the first rows have."""
        entries = int(counts.first(rows)[-1]) if rows else 0
        if rows and not 0 < entries <= rows:
            raise _damaged(counts.path)
        return entries

    def _of(self, output: str) -> list[_Records]:
        scenario = self._scenario
        assert isinstance(scenario, StandardScenario)
        n = len(output_columns(scenario.model, scenario.fusion).get(output, scenario.states))
        forms = {"mean": ((n,), "<f8"), "covariance": ((n, n), "<f8"), "index": ((), "<i8")}
        for part, form in forms.items():
            if (output, part) not in self._records:
                path = self._folder / f"{output}-{part}.records"
                self._records[output, part] = _Records(self._open(path), path, *form)
        return [self._records[output, part] for part in forms]

    def _open(self, path: Path) -> io.FileIO:
        if self._keep:
            return io.FileIO(os.open(path, OPEN, 0o600), "r+")
        # Beside the results, since the temporary folder may itself be memory.
        nearest = next(each for each in path.absolute().parents if each.is_dir())
        return tempfile.TemporaryFile(buffering=0, dir=nearest)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if self._keep:
            with writing(self._folder / "records"):
                yield
            return
        try:
            yield
        except OSError as error:
            raise StateError(
                f"cannot keep the estimates for {self._folder}: {error.strerror}. "
                "Make room, or give another --out or a larger --report-every"
            ) from None
