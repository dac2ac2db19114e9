"""A live centre's estimates on their way to the user's program."""

import io
import tempfile
import threading
import weakref
from collections import deque
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from ..estimation.core.estimate import Estimate
from ..results.folder import writing
from .update import Update, updates_of

_BYTES_AT_ONCE = 2**20
_LENGTH = 8  # bytes before each record


class UpdateQueue:
    """Waits in a file without a name, so that a slow reader costs no memory and never holds the centre up."""

    def __init__(self, folder: Path) -> None:
        self._path, self._changed = folder / "updates", threading.Condition()
        self._file: io.FileIO | None = None
        self._start = self._end = 0  # of what is unread in the file
        self._ready: deque[Update] = deque()
        self._over = False

    def put(self, output: str, steps: range, times: NDArray[Any], estimate: Estimate, published: int) -> None:
        n = estimate.mean.shape[1]
        count = max(_BYTES_AT_ONCE // (8 * n * n + 1024), 1)  # with the objects that a reader makes of them
        for first in range(0, len(steps), count):
            part = slice(first, first + count)
            own, piece = steps[part], estimate if len(steps) <= count else estimate[part]
            arrays = [each.tobytes() for each in (times[part], piece.mean, piece.covariance)]
            self._append(msgpack.packb([output, (own.start, own.stop, own.step), times.dtype.str, published, *arrays]))

    def end(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify_all()

    def take(self) -> Update | None:
        """Wait for the next update. Return None after the last."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._start < self._end or self._over)
            if not self._ready and self._start < self._end:
                self._read()
            return self._ready.popleft() if self._ready else None

    def _append(self, packed: bytes) -> None:
        with self._changed, writing(self._path):
            if self._file is None:
                nearest = next(each for each in self._path.absolute().parents if each.is_dir())
                self._file = tempfile.TemporaryFile(buffering=0, dir=nearest)  # noqa: SIM115
                weakref.finalize(self, self._file.close)  # it may be read long after the run
            if self._start == self._end:
                self._start = self._end = 0
            self._file.seek(self._end)
            rest = memoryview(len(packed).to_bytes(_LENGTH, "little") + packed)
            while rest:
                rest = rest[self._file.write(rest) :]
            self._end += _LENGTH + len(packed)
            self._changed.notify_all()

    def _read(self) -> None:
        assert self._file
        self._file.seek(self._start)
        size = int.from_bytes(self._file.read(_LENGTH), "little")
        output, span, kind, published, times, means, covariances = msgpack.unpackb(self._file.read(size))
        steps = range(*span)
        mean = np.frombuffer(means).reshape(len(steps), -1)
        covariance = np.frombuffer(covariances).reshape(*mean.shape, -1)
        self._ready += [*updates_of(output, steps, np.frombuffer(times, kind), mean, covariance, published)]
        self._start += _LENGTH + size
