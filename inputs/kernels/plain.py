"""What the names of scan.pxd mean when scan.py runs without a compiler."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

Size: TypeAlias = int
Whole: TypeAlias = int
Digits: TypeAlias = int
Text: TypeAlias = bytes
Numbers: TypeAlias = Any
Wholes: TypeAlias = Any


def scaled(digits: int, power: int) -> float:
    """NaN leaves the number to `float`."""
    return math.nan


def numbers(array: Any) -> Any:
    return array.reshape(-1).data


wholes = numbers
