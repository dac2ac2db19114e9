"""The noise that readings have from their rounding alone."""

import numpy as np

from ..estimation.algebra.sequence import Array

_FEW_VALUES = 8


def resolution(readings: Array) -> float:
    """Return the step in which readings come, or 0 if too few of their values are one step apart to show it."""
    values = np.unique(readings[~np.isnan(readings)])
    gaps = np.diff(values)
    gaps = gaps[gaps > 1e-12 * np.abs(values[1:])]
    if len(gaps) < _FEW_VALUES:
        return 0.0
    step = float(np.quantile(gaps, 0.1, method="lower"))
    return step if np.mean(gaps < 1.5 * step) >= 0.4 else 0.0


def rounding_noise(readings: Array) -> float:
    """The variance of an error that is spread evenly over one step."""
    return resolution(readings) ** 2 / 12
