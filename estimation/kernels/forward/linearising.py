"""Replace a function about a mean m by value + slope (x - m) + an error, whose covariance is added to `noise`.

The extended filter takes the function's own slopes, and no error. The others regress it on sigma points.
"""

import cython

if not cython.compiled:
    from numpy import rint

    from ..rows import Numbers, Size, add, at, clear, copy, dot, fabs, scale, sqrt, times
    from .flow import flow
    from .small import evaluate_checked, factorise
    from .workspace import Forward, weights_in

# A state whose variance, given those before it, is below this part of its own has no sigma points.
DEPENDENT = cython.declare(cython.double, 1e-20)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def wrapped(angle: float, turn: float) -> cython.double:
    """Return the same direction, within half a turn of zero. What is no angle has a turn of 0."""
    return angle - turn * rint(angle / turn) if turn > 0 else angle


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def linearise(job: Forward, function: Size, k: Size, mean: Numbers, turns: Numbers, exact: cython.bint) -> cython.bint:
    """Return False after a fault. `exact` says that the function is linear."""
    own, m = job.own, job.functions[5 * function]
    by_points: cython.bint = job.spread_squared > 0 and not exact
    is_motion: cython.bint = job.has_motion and function == 0
    if job.needs_std:
        _find_std(job)
    copy(own, mean, job.arguments)
    if is_motion and job.has_rates:
        if not flow(job, k, True):
            return False
    elif not evaluate_checked(job, function, not (by_points or job.drawing)):
        return False
    copy(m, job.results, job.value)
    if by_points:
        return _regress(job, function, k, mean, turns, is_motion)
    copy(m * own, at(job.results, m), job.slope)
    return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _find_std(job: Forward) -> cython.void:
    """These set the scale of an integration's error, and of a numerical derivative's step."""
    n = job.states
    for i in range(job.own):
        variance: cython.double = 0.0
        for c in range(n):
            variance += weights_in(n, job.memory)[c] * job.memory[c * 2 * n + i] * job.memory[c * 2 * n + i]
        job.std[i] = sqrt(variance) if variance < 1e100 else 1.0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _triangulate(job: Forward) -> cython.void:
    """Write the own states' covariance as L diag(pivots) L', by Gram-Schmidt on the rows of the filter's factor."""
    n, own, rows, weights = job.states, job.own, job.factor_rows, weights_in(job.states, job.memory)
    weighted = at(rows, own * n)
    for i in range(own):
        for c in range(n):
            rows[i * n + c] = job.memory[c * 2 * n + i]
        times(n, weights, at(rows, i * n), weighted)
        job.pivots[i] = dot(n, weighted, at(rows, i * n))
    clear(own * own, job.lower)
    for j in range(own):
        times(n, weights, at(rows, j * n), weighted)
        pivot: cython.double = dot(n, weighted, at(rows, j * n))
        job.pivots[j] = pivot if pivot > DEPENDENT * job.pivots[j] else 0.0
        job.lower[j * own + j] = 1.0
        if job.pivots[j] > 0:
            for i in range(j + 1, own):
                job.lower[j * own + i] = dot(n, weighted, at(rows, i * n)) / pivot
                add(n, -job.lower[j * own + i], at(rows, j * n), at(rows, i * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _regress(job: Forward, function: Size, k: Size, mean: Numbers, turns: Numbers, moves: cython.bint) -> cython.bint:
    """Of each pair of points, the difference gives the slope along a column of L, and the sum gives a bend b.

    With w = 1 / (n + kappa), the value moves by u = w sum(b), and the error has the covariance w sum(b b') - u u'.
    """
    own, m, weight = job.own, job.functions[5 * function], 1 / job.spread_squared
    _triangulate(job)
    clear(m * own, job.slope)
    clear(m * m, job.error)
    clear(m, job.bias)
    clear(m, job.sizes)
    for j in range(own):
        reach: cython.double = sqrt(job.spread_squared * job.pivots[j])
        if reach == 0:
            continue
        clear(m, job.bend)
        for side in range(2):
            step: cython.double = -reach if side else reach
            copy(own, mean, job.arguments)
            add(own, step, at(job.lower, j * own), job.arguments)
            if not (flow(job, k, False) if moves and job.has_rates else evaluate_checked(job, function, False)):
                job.at_a_point = True
                return False
            for i in range(m):
                # An angle that is carried along may be spread over more than half a turn.
                carried: cython.double = step * job.lower[j * own + i] if moves else 0.0
                change: cython.double = job.results[i] - job.value[i]
                if turns[i] > 0:
                    change = carried + wrapped(change - carried, turns[i])
                job.slope[i * own + j] += change / (2 * step)
                job.bend[i] += change / 2
        for i in range(m):
            moved: cython.double = job.slope[i * own + j] * reach
            job.sizes[i] += weight * moved * moved
            if fabs(job.bend[i]) < 2e-15 * (fabs(job.value[i]) + fabs(moved)):  # only rounding
                job.bend[i] = 0.0
        add(m, weight, job.bend, job.bias)
        for i in range(m):
            add(m, weight * job.bend[i], job.bend, at(job.error, i * m))
    for i in range(m):
        job.value[i] += job.bias[i]
        job.sizes[i] += job.noise[i * m + i] + job.error[i * m + i]
        for j in range(own - 2, -1, -1):  # undo L
            job.slope[i * own + j] -= dot(own - 1 - j, at(job.slope, i * own + j + 1), at(job.lower, j * own + j + 1))
    _add_error(job, m)
    return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _add_error(job: Forward, m: Size) -> cython.void:
    """With a negative kappa the error's covariance can be indefinite.

    If it would take away more than half of the noise in any direction, it is taken about the middle point in place of
    the mean. That leaves out u u', and is never indefinite.
    """
    about_mean: cython.bint = True
    if job.spread_squared < job.own:
        scale(m * m, 0.5, job.noise, job.tested)
        add(m * m, 1.0, job.error, job.tested)
        for i in range(m):
            add(m, -job.bias[i], job.bias, at(job.tested, i * m))
        about_mean = factorise(m, job.tested, job.sizes, job.columns_found, job.weights_found)
    add(m * m, 1.0, job.error, job.noise)
    if about_mean:
        for i in range(m):
            add(m, -job.bias[i], job.bias, at(job.noise, i * m))
