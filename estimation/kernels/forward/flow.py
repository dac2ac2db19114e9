"""Integrate dx/dt = f(x, t) over one step, and with it the transition and the process noise along that path.

With A the slope of f and W the noise's density, dPhi/dt = A Phi and dQ/dt = A Q + Q A' + W. The path is the move of x,
followed by Phi and Q. The classical Runge-Kutta method takes it in 1, 2, 4, ... parts, until two results agree.
"""

import cython

if not cython.compiled:
    from ..rows import Numbers, Size, add, at, clear, copy, fabs, mix, sqrt
    from .programs import evaluate
    from .small import NOT_INTEGRATED, RAISED, evaluate_checked, fail, is_finite
    from .workspace import Forward

# In standard deviations. From 64 parts on it grows with their number, as rounding does, and so that a kink can pass.
AGREEMENT = cython.declare(cython.double, 2e-9)
MOST_PARTS = cython.declare(cython.Py_ssize_t, 262144)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def flow(job: Forward, move: Size, with_slopes: cython.bint) -> cython.bint:
    """Go from `arguments` to `results`. With slopes, Q takes the place of W in `noise`, and `sizes` gets M's diagonal.

    Without, the path is one near to the last that had them. An input that changes within the step cuts it into pieces.
    """
    own = job.own
    size: Size = own + 2 * own * own if with_slopes else own
    path, coarse, fine = job.paths, at(job.paths, size), at(job.paths, 2 * size)
    i: Size
    piece: Size
    copy(own, job.arguments, job.origin)
    clear(size, path)
    for i in range(own * with_slopes):
        path[own + i * own + i] = 1.0
    for piece in range(job.first_piece[move], job.first_piece[move + 1]):
        start, length = job.pieces[piece * job.known], job.pieces[piece * job.known + 1]
        copy(job.known, at(job.pieces, piece * job.known), at(job.arguments, own))
        _stand_at(job, path, start)
        if not (evaluate_checked(job, 0, with_slopes) and _in_parts(job, size, path, coarse, start, length, 1)):
            return False
        parts: Size = 2
        while True:
            if not _in_parts(job, size, path, fine, start, length, parts):
                return False
            worst: Size = _least_agreed(job, size, coarse, fine, AGREEMENT * max(1.0, parts / 64))
            if worst < 0:
                break
            if parts == MOST_PARTS or (parts >= 4096 and not is_finite(fine[worst])):
                _stand_at(job, path, start)
                return fail(job, NOT_INTEGRATED, 0, worst)
            copy(size, fine, coarse)
            parts *= 2
        for i in range(size):  # Richardson's extrapolation
            path[i] = fine[i] + (fine[i] - coarse[i]) / 15
    copy(own, job.origin, job.results)
    add(own, 1.0, path, job.results)
    if with_slopes:
        copy(own * own, at(path, own), at(job.results, own))
        copy(own * own, at(path, own + own * own), job.noise)
        for i in range(own):
            job.sizes[i] = job.reached_std[i] * job.reached_std[i]
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _stand_at(job: Forward, path: Numbers, time: float) -> cython.void:
    for i in range(job.own):
        job.arguments[i] = job.origin[i] + path[i]
    job.arguments[job.own] = time


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _in_parts(
    job: Forward, size: Size, path: Numbers, out: Numbers, start: float, length: float, parts: Size
) -> cython.bint:
    before, trial, rates = at(job.paths, 3 * size), at(job.paths, 4 * size), at(job.paths, 5 * size)
    step: cython.double = length / parts
    copy(size, path, out)
    for part in range(parts):
        copy(size, out, before)
        for stage in range(4):
            ahead: cython.double = 0.0 if stage == 0 else step if stage == 3 else step / 2
            copy(size, before, trial)
            add(size, ahead, rates, trial)
            _stand_at(job, trial, start + part * step + ahead)
            if not evaluate(job, 0, size > job.own):
                return fail(job, RAISED, 0, 0)
            _find_rates(job, size, trial, rates)
            add(size, step / (6 if stage == 0 or stage == 3 else 3), rates, out)
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _find_rates(job: Forward, size: Size, path: Numbers, rates: Numbers) -> cython.void:
    own = job.own
    copy(own, job.results, rates)
    if size > own:
        clear(size - own, at(rates, own))
        growth = at(rates, own + own * own)
        for i in range(own):
            slopes = at(job.results, own + i * own)
            mix(own, own, at(path, own), own, slopes, 1, at(rates, own + i * own))
            mix(own, own, at(path, own + own * own), own, slopes, 1, at(growth, i * own))
            for j in range(i + 1):
                growth[i * own + j] += growth[j * own + i] + job.noise[i * own + j]
                growth[j * own + i] = growth[i * own + j]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _least_agreed(job: Forward, size: Size, coarse: Numbers, fine: Numbers, tolerance: float) -> Size:
    """Return a state in which two paths differ by over this part of its standard deviation and its move, or -1."""
    own, std = job.own, job.reached_std
    i: Size
    j: Size
    for i in range(own * (size > own)):
        variance: cython.double = fabs(fine[own + own * own + i * own + i])
        for j in range(own):
            variance += fine[own + i * own + j] * job.std[j] * fine[own + i * own + j] * job.std[j]
        std[i] = sqrt(variance)
    for i in range(own):
        allowed: cython.double = tolerance * (std[i] + fabs(fine[i])) + 1e-15 * fabs(job.origin[i])
        if not (is_finite(allowed) and fabs(fine[i] - coarse[i]) <= allowed):
            return i
        for j in range(own * (size > own)):
            slope: Size = own + i * own + j
            noise: Size = slope + own * own
            if not fabs(fine[slope] - coarse[slope]) * job.std[j] <= tolerance * std[i]:
                return i
            if not fabs(fine[noise] - coarse[noise]) <= tolerance * std[i] * std[j]:
                return i
    return -1
