"""The result files of a live run. They grow as steps are fused, and their ends are rewritten after a late reading."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..estimation.algebra.sequence import MatrixSequence
from ..estimation.core.estimate import Estimate
from ..inputs.scenario.degrees import DegreeColumns
from ..inputs.time.timeline import Timeline
from ..protocol.session.state import sync_file
from ..results.columns import column_names, columns_of
from ..results.csv_text import number_rows, text_row
from ..results.folder import writing
from ..results.records import OPEN, StoredEstimate, replace_end, stored_array


class StepTimes:
    """The times of an endless run's steps. Irregular ones are kept in a file, as smoothing may reach far back."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._latest: Timeline | None = None

    def lay_out(self, part: Timeline) -> None:
        self._latest = part
        if part.stamps is not None:
            with writing(self.path):
                if self._descriptor is None:
                    self.path.parent.mkdir(parents=True, exist_ok=True)
                    self._descriptor = os.open(self.path, OPEN, 0o666)
                replace_end(self._descriptor, 8 * part.first, part.stamps.tobytes())

    def part(self, start: int, stop: int) -> Timeline:
        assert self._latest
        stamps = self._latest.stamps
        if stamps is not None:
            stamps = np.fromfile(self.path, stamps.dtype, stop - start, offset=8 * start)
        return Timeline(self._latest.clock, self._latest.origin, stop - start, stamps, start)

    def whole(self, steps: int) -> Timeline:
        """Irregular times are mapped, so that they take no memory of this process's own."""
        assert self._latest
        stamps = self._latest.stamps
        if stamps is not None:
            stamps = np.asarray(np.memmap(self.path, stamps.dtype, "r", shape=steps))
        return Timeline(self._latest.clock, self._latest.origin, steps, stamps)

    def at(self, steps: NDArray[np.int64]) -> NDArray[Any]:
        """Return the times of some steps in order."""
        return self.part(int(steps[0]), int(steps[-1]) + 1).times.take(steps - int(steps[0]))

    def sync(self) -> None:
        if self._descriptor is not None:
            with writing(self.path):
                sync_file(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)


class GrowingOutput:
    """One output's CSV file, and a binary file of the same rows with their full covariances."""

    def __init__(
        self,
        table: Path,
        records: Path,
        states: Sequence[str],
        every: int,
        times: StepTimes,
        degrees: DegreeColumns | None = None,
    ) -> None:
        n = len(states)
        self.table, self.records, self._every, self._times = table, records, every, times
        self._header, self._degrees = text_row(["time", *column_names(states, degrees)]), degrees
        self._form = np.dtype([("step", "<i8"), ("line_end", "<i8"), ("mean", "<f8", n), ("covariance", "<f8", (n, n))])
        self._last: tuple[int, Estimate] | None = None
        with writing(table):
            table.parent.mkdir(parents=True, exist_ok=True)
            self._descriptors = [os.open(path, OPEN, 0o666) for path in (table, records)]

    def write(self, step: int, estimate: Estimate) -> None:
        """Keep the reported ones among these estimates, in place of any from `step` on."""
        count = len(estimate.mean)
        self._last = (step + count - 1, estimate[-1:])
        reported = np.arange(-(step + 1) % self._every, count, self._every)
        self._put(step // self._every, step + reported, estimate[reported])

    def finish(self) -> Estimate:
        """Add the last step, which is always reported. Return all the rows, which stay on the disk."""
        assert self._last is not None
        step, estimate = self._last
        self._put(step // self._every, np.array([step]), estimate)
        self.sync()
        records = stored_array(self._descriptors[1], self.records, (step // self._every + 1,), self._form)

        def read(rows: slice) -> Estimate:
            found = records[rows]
            return Estimate(found["mean"].copy(), MatrixSequence.over(len(found), found["covariance"].copy()))

        return StoredEstimate(len(records), read)

    def sync(self) -> None:
        with writing(self.table):
            for descriptor in self._descriptors:
                sync_file(descriptor)

    def close(self) -> None:
        for descriptor in self._descriptors:
            os.close(descriptor)

    def _put(self, row: int, steps: NDArray[np.int64], estimate: Estimate) -> None:
        table, records = self._descriptors
        start = self._line_end(row - 1) if row else 0
        text = b"" if row else self._header
        rows = np.empty(len(steps), self._form)
        if len(steps):
            text += (lines := b"".join(number_rows(self._times.at(steps), *columns_of(estimate, self._degrees))))
            ends = np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n")) + 1
            rows["step"], rows["line_end"] = steps, start + len(text) - len(lines) + ends
            rows["mean"], rows["covariance"] = estimate.mean, estimate.compact_covariance.dense()
        with writing(self.table):
            replace_end(table, start, text)
            replace_end(records, row * self._form.itemsize, rows.tobytes())

    def _line_end(self, row: int) -> int:
        os.lseek(self._descriptors[1], row * self._form.itemsize, os.SEEK_SET)
        record = os.read(self._descriptors[1], 16)
        end = int.from_bytes(record[8:], "little")
        if len(record) < 16 or os.fstat(self._descriptors[0]).st_size < end:
            raise InputError(f"{self.table} lacks the earlier results of this run. Give the same --out as before.")
        return end
