"""Angles among other quantities. `turns` has a whole turn for each angle, in its unit, and 0 for the others."""

import math

import numpy as np

from ..algebra.sequence import Array

TURNS = {"radians": 2 * math.pi, "degrees": 360.0}


def wrapped(differences: Array, turns: Array | None) -> Array:
    """Take each difference of angles the short way round."""
    if turns is None:
        return differences
    return np.asarray(differences - turns * np.rint(differences / np.where(turns > 0, turns, np.inf)))


def nearest(values: Array, others: Array, turns: Array | None) -> Array:
    """Move each angle by whole turns to lie nearest to its counterpart."""
    return values if turns is None else np.where(turns > 0, others + wrapped(values - others, turns), values)


def within_one_turn(values: Array, turns: Array | None) -> Array:
    """Degrees run from 0 to 360, and radians from -pi to pi."""
    if turns is None:
        return values
    centred = wrapped(values, turns)
    raised = np.where((turns == 360) & (centred < 0), centred + 360, centred)
    return np.where((turns == 360) & (raised == 360), 0.0, raised)


def unwrapped(series: Array, turns: Array | None) -> Array:
    """Move the angles of `series` (rows, m) by whole turns, so that none leaps from the one before. NaN is a gap."""
    if turns is None:
        return series
    series = series.copy()
    for column in np.flatnonzero(turns):
        known = ~np.isnan(series[:, column])
        series[known, column] = np.unwrap(series[known, column], period=turns[column])
    return series
