"""Maximise a log-likelihood over the logarithms of variances, and then any `plain` coordinates."""

from collections.abc import Callable
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..algebra.sequence import Array
from ..errors import IllConditioned
from ..record import record

Likelihood: TypeAlias = Callable[[Array], float]  # -inf where it cannot be computed

_DECADE = float(np.log(10))
_REACH = 8 * _DECADE  # of one climb, to each side
_JUMPS = _DECADE * np.array([-6, -3, -1, 1, 2, 3, 4, 6, 8, 11, 14])
_MAX_CLIMBS = 6
_NEGLIGIBLE = 1e-3  # a gain in the log-likelihood
_PROBE = 0.02  # the step of the second differences
_VAGUE = 3.0  # a standard error of a logarithm, past which the value means nothing


@record
class Maximum:
    point: Array
    value: float
    converged: bool
    plain: int = 0

    def standard_errors(self, likelihood: Likelihood) -> Array:
        """Return those of the coordinates, from the observed information; infinite along a flat direction."""
        units = _units(likelihood, self.point, self.value, self.plain)
        steps = _PROBE * np.diag(units)

        def bend(step: Array) -> float:
            return (2 * self.value - likelihood(self.point + step) - likelihood(self.point - step)) / _PROBE**2

        information = np.diag([bend(step) for step in steps])
        held = np.flatnonzero(np.isfinite(np.diag(information)) & (np.diag(information) > _VAGUE**-2))
        for i, j in combinations(held, 2):
            information[i, j] = information[j, i] = (
                bend(steps[i] + steps[j]) - information[i, i] - information[j, j]
            ) / 2
        errors, part = np.full(len(steps), np.inf), information[np.ix_(held, held)]
        if np.isfinite(part).all():
            values, vectors = np.linalg.eigh(part)
            errors[held] = np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-6)))
        return np.where(errors < _VAGUE, errors * units, np.inf)


def maximise(
    likelihood: Likelihood, start: Array, lowest: Array | None = None, nearby: bool = False, plain: int = 0
) -> Maximum:
    """Climb by L-BFGS. The slope vanishes where a variance is far too small, so jumps of decades come between.

    No coordinate goes below `lowest`. With `nearby`, the start is the maximum of a like function: one climb does.
    """
    floor = np.full(len(start), -np.inf) if lowest is None else lowest
    point = np.maximum(start, floor)
    value = likelihood(point)
    if nearby and np.isfinite(value):
        return _climb(likelihood, point, value, floor, plain)
    point, value = _jump(likelihood, point, value, floor, plain)
    if not np.isfinite(value):
        raise IllConditioned("no noise levels near those given let the filter run. See what `kalmesh check` says")
    for _ in range(_MAX_CLIMBS):
        top = _climb(likelihood, point, value, floor, plain)
        point, value = _jump(likelihood, top.point, top.value, floor, plain)
        if value == top.value and top.converged:
            return top
    return Maximum(point, value, False, plain)


def _units(likelihood: Likelihood, point: Array, value: float, plain: int) -> Array:
    """A plain coordinate may be known to many digits. Shrink its unit until a probe stays near to the top."""
    units = np.ones(len(point))
    for i in range(len(point) - plain, len(point)):
        step = _PROBE * np.eye(len(point))[i]
        while units[i] > 1e-9 and not abs(2 * value - likelihood(point + step) - likelihood(point - step)) < 10:
            units[i], step = units[i] / 8, step / 8
    return units


def _climb(likelihood: Likelihood, point: Array, value: float, floor: Array, plain: int) -> Maximum:
    """It counts each coordinate in about its standard error, which saves most of the steps."""
    from scipy.optimize import minimize

    units = _units(likelihood, point, value, plain)
    bends = [2 * value - likelihood(point + step) - likelihood(point - step) for step in _PROBE * np.diag(units)]
    unit = units * np.maximum(np.nan_to_num(np.array(bends) / _PROBE**2, posinf=1.0), 1.0) ** -0.5
    worst = 2 * abs(value) + 1e3
    climb = minimize(
        lambda move: min(worst, -likelihood(point + unit * move)),
        np.zeros(len(point)),
        method="L-BFGS-B",
        bounds=np.column_stack([np.maximum(floor - point, -_REACH) / unit, _REACH / unit]),
        options={"eps": 1e-5, "ftol": 1e-9, "gtol": 5e-3, "maxiter": 200},
    )
    top = np.maximum(point + unit * climb.x, floor)
    return Maximum(top, likelihood(top), climb.status != 1, plain)


def _jump(likelihood: Likelihood, point: Array, value: float, floor: Array, plain: int) -> tuple[Array, float]:
    """Move all the variances together, and then each, by whichever number of decades helps most."""
    each = np.eye(len(point) - plain, len(point))
    for direction in (each.sum(axis=0), *each) if len(each) else ():
        trials = np.maximum(point + _JUMPS[:, None] * direction, floor)
        values = np.nan_to_num([likelihood(trial) for trial in trials], nan=-np.inf, neginf=-np.inf)
        if values.max() > value + _NEGLIGIBLE:
            best = int((values >= values.max() - _NEGLIGIBLE / 2).argmax())
            point, value = trials[best], float(values[best])
    return point, value
