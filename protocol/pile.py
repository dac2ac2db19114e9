"""Rows that arrive a few at a time, gathered into one array."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Bytes. A long leap from here gets a mapping of its own. On the heap, spare room would end up in use.
_LONG_LEAPS = range(2**21, 2**26)


class Pile:
    """Grows in leaps, so that few rows are copied twice. Room that is never written takes no memory."""

    def __init__(self, shape: list[int], dtype: np.dtype[Any]) -> None:
        self._room = np.empty((0, *shape), dtype)
        self._filled = 0

    @property
    def rows(self) -> NDArray[Any]:
        return self._room[: self._filled]

    def extended(self, count: int) -> NDArray[Any]:
        """Add this many rows, and return them to be filled."""
        start, end = self._filled, self._filled + count
        if end > len(self._room):
            leap = 1 if not start else 16 if self._room.nbytes in _LONG_LEAPS else 2
            grown = np.empty((end * leap, *self._room.shape[1:]), self._room.dtype)
            grown[:start] = self.rows
            self._room = grown
        self._filled = end
        return self._room[start:end]
