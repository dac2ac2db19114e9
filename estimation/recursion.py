"""Recursions of covariances over several subsystems: where each lies, and when the recursion repeats."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .stepwise import Array, Stepwise, runs

_REPEATS = 2.0**-46


def repeats(before: Array, after: Array, within: float = _REPEATS) -> bool:
    """Compare covariances entry by entry, each against the standard deviations of its row and its column."""
    std = np.sqrt(np.abs(np.diagonal(after, 0, -2, -1)))
    return bool((np.abs(after - before) <= within * std[..., :, None] * std[..., None, :]).all())


def until_settled(advance: Callable[[int, Array], tuple[Array, Array]], state: Array, *keys: NDArray[Any]) -> Stepwise:
    """Return the matrix of each step from (matrix, next state) = advance(step, state).

    `advance` may depend on the step only through the `keys`, which have a row for each step.
    """
    starts, _ = runs(*keys)
    table: list[Array] = []
    index = np.empty(len(keys[0]), np.int32)
    for start, stop in zip(starts, [*starts[1:], len(index)], strict=True):
        for step in range(start, stop):
            before = state
            matrix, state = advance(step, state)
            index[step] = len(table)
            table.append(matrix)
            if step + 1 < stop and repeats(before, state):
                index[step:stop] = index[step]
                break
    return Stepwise(np.array(table), index)


def slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, accumulate(sizes.values()), strict=True)}
