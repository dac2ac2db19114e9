"""Two ways to inv(M) and the smoother's terms, for unfactored.py. Each returns how much it may multiply an error by.

The smoother's gain is A, and what the next state leaves unknown of this one has the covariance Z. Each way also leaves,
in vector 4, the diagonal of anything from which inv(M) was found by subtraction.
"""

import cython

if not cython.compiled:
    from ..rows import (  # isort: skip
        NOTHING, Numbers, Size, add_dense, at, clear, copy, invert, mix_dense, product, symmetric_product, times,
        transpose,
    )  # fmt: skip
    from .workspace import Forward, matrix_in, vector_in, weights_in

UNSOUND = cython.declare(cython.double, 1e300)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def predict_information(n: Size, size: Size, job: Forward, move: Size) -> cython.double:
    """With C = Phi' inv(Q): Z = inv(Y + C Phi), A = Z C and inv(M) = inv(Q) - C' A. It needs a Q that is not small."""
    if job.prepared_move != move and not _prepare_information(n, size, job, move):
        return UNSOUND
    precision, coupling, coupled = matrix_in(size, job, 0), matrix_in(size, job, 1), matrix_in(size, job, 2)
    remainder, link, before = matrix_in(size, job, 5), matrix_in(size, job, 6), matrix_in(size, job, 8 + 2 * job.latest)
    copy(size * size, before, remainder)
    add_dense(size * size, 1.0, coupled, remainder)
    invert(True, n, remainder, vector_in(size, job, 1), matrix_in(size, job, 12))
    product(max(n, 4), size, n, coupling, 1, size, remainder, size, NOTHING, 1.0, link)  # A', or A column by column
    symmetric_product(size, n, link, size, 1, coupling, size, precision, -1.0, matrix_in(size, job, 7))
    loss: cython.double = job.noise_condition
    is_sound: cython.bint = True
    for i in range(n):
        d: Size = i * size + i
        loss = max(loss, (before[d] + coupled[d]) * remainder[d])
        is_sound &= vector_in(size, job, 1)[i] > 1e-100
        vector_in(size, job, 4)[i] = precision[d]
    return loss if is_sound else UNSOUND


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def predict_covariance(n: Size, size: Size, job: Forward, move: Size) -> cython.double:
    """M = Phi P Phi' + Q and A = P Phi' inv(M), which suits the small or singular Q of tracking, but takes longer.

    With B = I - A Phi, Z = B P B' + A Q A'. The shorter B P would cancel.
    """
    if job.prepared_move != move:
        _prepare_covariance(n, size, job, move)
    turned, squares, identity = matrix_in(size, job, 0), matrix_in(size, job, 1), matrix_in(size, job, 2)
    transition, noise, link = matrix_in(size, job, 3), matrix_in(size, job, 4), matrix_in(size, job, 6)
    predicted, before = matrix_in(size, job, 7), matrix_in(size, job, 9 + 2 * job.latest)
    work, cross, terms = matrix_in(size, job, 12), matrix_in(size, job, 13), vector_in(size, job, 5)
    product(size, size, n, transition, size, 1, before, size, NOTHING, 1.0, cross)
    symmetric_product(size, n, cross, size, 1, turned, size, noise, 1.0, predicted)
    invert(True, n, predicted, vector_in(size, job, 1), work)
    clear(2 * size, vector_in(size, job, 4))
    mix_dense(size, n, squares, size, before, size + 1, terms)  # the size of those that M is summed from
    product(size, size, n, predicted, size, 1, cross, size, NOTHING, 1.0, link)
    if job.with_smoother:
        rest, spread, driven = cross, matrix_in(size, job, 14), matrix_in(size, job, 15)
        product(size, size, n, transition, 1, size, link, size, identity, -1.0, rest)  # B'
        product(size, size, n, before, size, 1, rest, size, NOTHING, 1.0, spread)
        product(size, size, n, noise, size, 1, link, size, NOTHING, 1.0, driven)
        symmetric_product(size, n, rest, 1, size, spread, size, NOTHING, 1.0, work)
        symmetric_product(size, n, link, 1, size, driven, size, work, 1.0, matrix_in(size, job, 5))
    loss: cython.double = 1.0
    is_sound: cython.bint = True
    for i in range(n):
        loss = max(loss, (terms[i] + noise[i * size + i]) * predicted[i * size + i])
        is_sound &= vector_in(size, job, 1)[i] > 1e-100
    return loss if is_sound else UNSOUND


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _prepare_information(n: Size, size: Size, job: Forward, move: Size) -> cython.bint:
    """Matrices 0 to 2 get inv(Q), C and C Phi. Return whether Q can be inverted."""
    precision, coupling, transition = matrix_in(size, job, 0), matrix_in(size, job, 1), matrix_in(size, job, 3)
    if move != job.loaded_move:
        job.loaded_move, job.noise_condition = move, 1.0
        noise, pivots = matrix_in(size, job, 4), vector_in(size, job, 0)
        _load_noise(n, size, job, move)
        copy(size * size, noise, precision)
        invert(True, n, precision, pivots, matrix_in(size, job, 12))
        for i in range(n):
            condition: cython.double = noise[i * size + i] * precision[i * size + i]
            job.noise_condition = max(job.noise_condition, condition if pivots[i] > 0 and condition > 0 else UNSOUND)
            pivots[i] = 1 / pivots[i] if pivots[i] else 0.0
    if job.noise_condition > job.amplification:
        return False
    _load_transition(n, size, job, move)
    product(size, size, n, transition, 1, size, precision, size, NOTHING, 1.0, coupling)
    symmetric_product(size, n, coupling, size, 1, transition, size, NOTHING, 1.0, matrix_in(size, job, 2))
    return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _prepare_covariance(n: Size, size: Size, job: Forward, move: Size) -> cython.void:
    """Matrices 0 to 2 get Phi', the squares of its entries, and I."""
    turned, identity = matrix_in(size, job, 0), matrix_in(size, job, 2)
    if move != job.loaded_move:
        job.loaded_move = move
        _load_noise(n, size, job, move)
        clear(size * size, identity)
        for i in range(size):
            identity[i * size + i] = 1.0
    _load_transition(n, size, job, move)
    transpose(size, size, matrix_in(size, job, 3), size, turned, size)
    times(size * size, turned, turned, matrix_in(size, job, 1))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _pad(n: Size, size: Size, matrix: Numbers, apart: Size, out: Numbers) -> cython.void:
    clear(size * size, out)
    for i in range(n):
        copy(n, at(matrix, i * apart), at(out, i * size))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _load_noise(n: Size, size: Size, job: Forward, move: Size) -> cython.void:
    noise, one, other = matrix_in(size, job, 4), matrix_in(size, job, 12), matrix_in(size, job, 13)
    rows, weights = at(job.noise_rows, move * n * n), at(job.noise_weights, move * n)
    _pad(n, size, rows, n, one)
    clear(size * size, other)
    for i in range(n):
        for c in range(n):
            other[c * size + i] = weights[c] * rows[i * n + c]
    product(size, size, n, one, size, 1, other, size, NOTHING, 1.0, noise)
    for i in range(n, size):
        noise[i * size + i] = 1.0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _load_transition(n: Size, size: Size, job: Forward, move: Size) -> cython.void:
    """After a step of the factor, its basis joins Phi, and its weights stand for P."""
    transition, one, other = matrix_in(size, job, 3), matrix_in(size, job, 12), matrix_in(size, job, 13)
    _pad(n, size, at(job.transition_rows, move * n * n), n, transition if job.unfactored else one)
    job.prepared_move = move if job.unfactored else -1
    if job.unfactored:
        return
    clear(size * size, other)
    for c in range(n):
        for i in range(n):
            other[i * size + c] = job.memory[c * 2 * n + i]
    product(size, size, n, one, size, 1, other, size, NOTHING, 1.0, transition)
    information, covariance = matrix_in(size, job, 8 + 2 * job.latest), matrix_in(size, job, 9 + 2 * job.latest)
    pivots = vector_in(size, job, 2 + job.latest)
    clear(2 * size * size, information)
    for i in range(size):
        pivots[i] = weights_in(n, job.memory)[i] if i < n else 1.0
        information[i * size + i], covariance[i * size + i] = 1 / pivots[i], pivots[i]
