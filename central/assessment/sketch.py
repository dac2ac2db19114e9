"""Gather long curves piece by piece, and keep only the rows that a picture could show."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from .charts import Curve

_STRETCHES = 2000  # several for each pixel, so the report's own thinning still has the last word
_KEPT_WHOLE = 8 * _STRETCHES  # rows


class Sketch:
    """Some curves over the same rows. Each keeps the extremes of every stretch: its own, and those of its band.

    In a `plane`, it keeps the extremes of x in place of the band's.
    """

    def __init__(self, rows: int, plane: bool = False) -> None:
        self._size, self._plane = -(-rows // _STRETCHES) if rows > _KEPT_WHOLE else 1, plane
        self._pieces: list[list[NDArray[Any]]] = []

    def add(self, x: NDArray[Any], y: Array, spread: Array | None = None) -> None:
        """`x` is (rows,), and the others are (curves, rows)."""
        arrays = [np.broadcast_to(x, y.shape), y, *([] if spread is None else [spread])]
        if self._size > 1 and len(x):
            ranges = [(y, y)]
            if self._plane:
                ranges.append((x[None], x[None]))
            elif spread is not None:
                ranges.append((y - 2 * spread, y + 2 * spread))
            found = [np.broadcast_to([0, len(x) - 1], (len(y), 2))]
            for low, high in ranges:
                found += [self._rows(low, np.argmin, np.inf), self._rows(high, np.argmax, -np.inf)]
            rows = np.sort(np.hstack(found))
            arrays = [np.take_along_axis(each, rows, axis=1) for each in arrays]
        self._pieces.append(arrays)

    def curve(self, number: int, name: str, **looks: Any) -> Curve:
        x, y, *spread = (each[number] for each in self._whole)
        return Curve(name, x, y, spread=spread[0] if spread else None, **looks)

    @cached_property
    def _whole(self) -> list[NDArray[Any]]:
        return [np.hstack(each) for each in zip(*self._pieces, strict=True)]

    def _rows(self, values: Array, choose: Any, never: float) -> NDArray[np.intp]:
        """Choose a row of each stretch. A stretch of NaN stays a gap."""
        if not (finite := np.isfinite(values)).all():
            values = np.where(finite, values, never)
        curves, count = values.shape
        full = count - count % self._size
        rows = [choose(values[:, :full].reshape(curves, -1, self._size), axis=2)]
        rows += [choose(values[:, full:], axis=1, keepdims=True)] if full < count else []
        return np.asarray(np.hstack(rows) + np.arange(0, count, self._size))
