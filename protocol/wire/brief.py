"""Live rows in few bytes. Times and whole numbers go as second differences, which run on through a session."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Malformed
from .columns import MAX_PACKED_CELLS, as_column, pack_column, unpack_column


class BriefRows:
    """One end of one session's rows: it either packs or unpacks them."""

    def __init__(self, columns: int) -> None:
        self._latest = np.zeros((1 + columns, 2), np.int64)  # the last two integers of the times, and of each column

    def pack(self, times: NDArray[Any], table: NDArray[np.float64]) -> list[Any]:
        """Times that are floats go as their bits, and a negative count says so."""
        columns = [(times.view(np.int64), np.ones(len(times), bool)), *map(as_column, table.T)]
        items = [pack_column(self._differences(i, values), present) for i, (values, present) in enumerate(columns)]
        while items[-1] is None:
            items.pop()
        count = -len(times) if times.dtype.kind == "f" else len(times)
        return [count, *(each[0] if each and len(times) == 1 else each for each in items)]

    def unpack(self, items: Any) -> tuple[NDArray[Any], NDArray[np.float64]]:
        width = len(self._latest)
        if not (type(items) is list and 2 <= len(items) <= 1 + width and type(items[0]) is int):
            raise Malformed(f"packed rows should have their count, their times, and up to {width - 1} columns")
        if not 0 < (count := abs(items[0])) * width <= MAX_PACKED_CELLS:
            raise Malformed(f"packed rows claim {count * width:,} cells, and the limit is {MAX_PACKED_CELLS:,}")
        columns = [unpack_column([each] if count == 1 else each, count) for each in items[1:]]
        if columns[0][0].dtype != np.int64 or not columns[0][1].all():
            raise Malformed("packed rows should have an integer for each time")
        times, table = self._sums(0, columns[0][0]), np.full((count, width - 1), np.nan)
        for i, (values, present) in enumerate(columns[1:]):
            table[present, i] = self._sums(i + 1, values)
        if items[0] < 0 and not np.isfinite(times := times.view(np.float64)).all():
            raise Malformed("a time is not finite")
        return times, table

    def _differences(self, column: int, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype != np.int64 or not len(values):
            return values
        series = np.concatenate([self._latest[column], values])
        self._latest[column] = series[-2:]
        return np.asarray(series[2:] - 2 * series[1:-1] + series[:-2])  # modulo 2^64

    def _sums(self, column: int, differences: NDArray[Any]) -> NDArray[Any]:
        if differences.dtype != np.int64 or not len(differences):
            return differences
        latest = self._latest[column]
        series = latest[1:] + np.cumsum(latest[1:] - latest[:1] + np.cumsum(differences))
        self._latest[column] = np.concatenate([latest, series])[-2:]
        return np.asarray(series)
