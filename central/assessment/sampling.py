"""An even sample of a series that comes in pieces, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class EvenSample:
    """Keeps every `stride`-th row, and doubles the stride to hold `most` or fewer. How rows are cut up is no matter."""

    def __init__(self, most: int) -> None:
        self._most, self.count, self.stride = most, 0, 1
        self.columns: list[NDArray[Any]] = []

    def add(self, *columns: NDArray[Any]) -> None:
        before, self.count = self.count, self.count + len(columns[0])
        while self.count > self.stride * self._most:
            self.stride, self.columns = 2 * self.stride, [each[::2] for each in self.columns]
        fresh = [each[-before % self.stride :: self.stride] for each in columns]
        held = self.columns or [each[:0] for each in fresh]
        self.columns = [np.concatenate(pair) for pair in zip(held, fresh, strict=True)]
