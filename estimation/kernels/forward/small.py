"""What linearising and integrating both need: a checked evaluation, and the factors of a small covariance."""

import cython

if not cython.compiled:
    from ..rows import Numbers, Size, add, at, clear, fabs, scale
    from .programs import evaluate
    from .workspace import Forward

# The faults that stop a pass. core/linearisation.py puts them into words.
NO_VALUE = cython.declare(cython.int, 1)
NO_SLOPE = cython.declare(cython.int, 2)
RAISED = cython.declare(cython.int, 3)
NOT_INTEGRATED = cython.declare(cython.int, 4)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def is_finite(value: float) -> cython.bint:
    return fabs(value) <= 1.7e308


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def fail(job: Forward, fault: cython.int, function: Size, output: Size) -> cython.bint:
    job.fault, job.faulty_function, job.faulty_output = fault, function, output
    return False


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def evaluate_checked(job: Forward, function: Size, with_slopes: cython.bint) -> cython.bint:
    """A reading that is missing need not have a value, and gets zeros."""
    own, m = job.own, job.functions[5 * function]
    if not evaluate(job, function, with_slopes):
        return fail(job, RAISED, function, 0)
    for i in range(m):
        if not job.present[i]:
            job.results[i] = 0.0
            clear(own, at(job.results, m + i * own))
        elif not is_finite(job.results[i]):
            return fail(job, NO_VALUE, function, i)
    if with_slopes:
        for i in range(m * own):
            if not is_finite(job.results[m + i]):
                return fail(job, NO_SLOPE, function, i // own)
    return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def factorise(m: Size, matrix: Numbers, sizes: Numbers, columns: Numbers, weights: Numbers) -> cython.bint:
    """Use up `matrix` as a weighted sum of column * column'. Return whether it was positive semidefinite.

    The largest pivot beside its entry of `sizes` comes first, as that is the one with the most good digits.
    """
    clear(m * m, columns)
    clear(m, weights)
    for c in range(m):
        best: Size = -1
        most: cython.double = 1e-15
        for i in range(m):
            if matrix[i * m + i] > most * sizes[i]:
                best, most = i, matrix[i * m + i] / sizes[i]
        if best < 0:
            break
        column = at(columns, c * m)
        weights[c] = matrix[best * m + best]
        scale(m, 1 / weights[c], at(matrix, best * m), column)
        for i in range(m):
            add(m, -weights[c] * column[i], column, at(matrix, i * m))
            matrix[i * m + best] = 0.0
        clear(m, at(matrix, best * m))
    definite: cython.bint = True
    for i in range(m):
        definite &= matrix[i * m + i] >= -1e-12 * sizes[i]
    return definite
