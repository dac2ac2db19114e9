"""Keep the estimates of a recorded run in rounds in files, from which the results are then written."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..estimation.algebra.sequence import MatrixSequence
from ..estimation.core.estimate import Estimate
from ..inputs.scenario.base import Scenario
from ..inputs.time.timeline import Timeline
from ..protocol.session.state import sync_file
from .folder import writing


class SinkOnDisk:
    """With `keep`, the files lie in `folder` and outlast the process. Otherwise they have no name."""

    def __init__(self, scenario: Scenario, folder: Path, keep: bool) -> None:
        self._every, self._folder, self._keep = scenario.fusion.report_every, folder, keep
        self._files: dict[str, BinaryIO] = {}
        self._steps = 0

    def __enter__(self) -> SinkOnDisk:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files.values():
            file.close()

    def lay_out(self, timeline: Timeline) -> None:
        self._steps = timeline.steps

    def write(self, output: str, step: int, estimate: Estimate) -> None:
        steps = step + np.arange(len(estimate.mean))
        rows = estimate[np.flatnonzero(((steps + 1) % self._every == 0) | (steps == self._steps - 1))]
        with writing(self._folder / output):
            for part, array in (("mean", rows.mean), ("covariance", rows.covariance)):
                file = self._file(f"{output}-{part}")
                file.seek(step // self._every * 8 * int(np.prod(array.shape[1:])))
                file.write(np.ascontiguousarray(array).data)

    def sync(self) -> None:
        with writing(self._folder / "records"):
            for file in self._files.values():
                file.flush()
                sync_file(file.fileno())

    def take(self, output: str) -> Estimate:
        rows = -(-self._steps // self._every)
        mean = self._map(f"{output}-mean").reshape(rows, -1)
        covariance = self._map(f"{output}-covariance").reshape(rows, mean.shape[1], -1)
        return Estimate(mean, MatrixSequence.over(rows, covariance))

    def _map(self, name: str) -> Any:
        self._file(name).flush()
        return np.asarray(np.memmap(self._file(name), np.float64, "c"))

    def _file(self, name: str) -> BinaryIO:
        if name not in self._files:
            if self._keep:
                self._files[name] = os.fdopen(os.open(self._folder / f"{name}.records", os.O_RDWR | os.O_CREAT), "rb+")
            else:
                nearest = next(path for path in (self._folder, *self._folder.absolute().parents) if path.is_dir())
                self._files[name] = tempfile.TemporaryFile(dir=nearest)  # noqa: SIM115
        return self._files[name]
