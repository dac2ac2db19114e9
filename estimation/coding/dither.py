"""Random numbers that both ends of a link can draw alike, for any row, on any processor."""

import numpy as np

from ..algebra.sequence import Array


def uniform(seed: int, first: int, rows: int, columns: int) -> Array:
    """Return draws from [0, 1) for the rows from `first` on: the outputs of SplitMix64, in row-major order."""
    counts = np.arange(1, rows * columns + 1, dtype=np.uint64) + np.uint64(first * columns % 2**64)
    z = counts * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(((z ^ z >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53).reshape(rows, columns)
