"""Steps on P and its inverse Y themselves, which are several times faster than the factor's updates.

predictions.py gives inv(M) and the smoother's terms. Then Y = inv(M) + H' inv(R) H, and P = inv(Y).

Rounding grows here with the condition numbers, and not with their roots. So each step measures those, from diagonals
that it has anyway, and leaves the step to the factor if they are too large. The smoother's z is the error itself at
these steps, so their basis is the identity.
"""

import cython

if not cython.compiled:
    from ..rows import (  # isort: skip
        NAN, Dispatched, Numbers, Size, add, at, clear, copy, dot, dots, invert, kept, log, mirror, mix, mix_dense,
        scale, symmetric_product, transpose,
    )  # fmt: skip
    from .predictions import predict_covariance, predict_information
    from .workspace import Forward, identity_in, matrix_in, vector_in, weights_in, work_in


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def unfactored_step(job: Forward, k: Size) -> Dispatched:
    """Predict, update and record step k. Return False, with nothing changed, if that would cost too many digits."""
    is_done: cython.bint
    if job.states == 3:
        is_done = _step(3, job, k)
    elif job.states == 4:
        is_done = _step(4, job, k)
    elif job.states == 6:
        is_done = _step(6, job, k)
    elif job.states == 9:
        is_done = _step(9, job, k)
    else:
        is_done = _step(job.states, job, k)
    return 1 if is_done else 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _step(n: Size, job: Forward, k: Size) -> cython.bint:
    size: Size = (n + 3) // 4 * 4
    _weigh_readings(n, size, job, k)
    move: Size = job.moves[k]
    loss = predict_covariance(n, size, job, move) if job.by_covariance else predict_information(n, size, job, move)
    if not (loss <= job.amplification and _update(n, size, job, job.amplification / loss)):
        # The next try is of the other prediction. Each failure in a row doubles the wait, so that little is lost.
        job.by_covariance, job.loaded_move, job.prepared_move = not job.by_covariance, -1, -1
        job.next_try, job.patience = k + job.patience, min(2 * job.patience, 4096)
        return False
    job.latest = 1 - job.latest
    _record(n, size, job, job.latest)
    if job.with_means:
        _advance_mean(n, size, job, k, matrix_in(size, job, 9 + 2 * job.latest))
    job.unfactored, job.patience = True, 1
    job.covariance_steps += job.by_covariance
    job.information_steps += not job.by_covariance
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _update(n: Size, size: Size, job: Forward, allowed: cython.double) -> cython.bint:
    """Return whether this multiplies the errors of inv(M) by no more than is allowed."""
    now: Size = 1 - job.latest
    predicted, information = matrix_in(size, job, 7), matrix_in(size, job, 8 + 2 * now)
    covariance, pivots = matrix_in(size, job, 9 + 2 * now), vector_in(size, job, 2 + now)
    symmetric_product(size, job.pools, job.pooled_rows, 1, size, job.weighted_rows, size, predicted, 1.0, information)
    copy(size * size, information, covariance)
    invert(True, n, covariance, pivots, matrix_in(size, job, 12))  # an inverse's pivots give its factor's weights
    is_sound: cython.bint = True
    for i in range(n):
        d: Size = i * size + i
        rounding: cython.double = information[d] + vector_in(size, job, 4)[i]
        is_sound &= (pivots[i] > 1e-100) & (covariance[d] < 1e100) & (covariance[d] * rounding <= allowed)
        is_sound &= rounding < job.amplification * predicted[d]  # or the prediction is drowned
    return is_sound


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _weigh_readings(n: Size, size: Size, job: Forward, k: Size) -> cython.void:
    first = job.senses[k] * job.width
    used: Size = 0
    logarithm: cython.double = 0.0
    member: Size
    if job.senses[k] != job.pooled_senses:
        job.pooled_senses = job.senses[k]
        for pool in range(job.pools):
            copy(n, at(job.rows, (first + job.members[job.pool_starts[pool]]) * n), at(job.pooled_rows, pool * size))
    for pool in range(job.pools):
        precision: cython.double = 0.0
        for member in range(job.pool_starts[pool], job.pool_starts[pool + 1]):
            j = job.members[member]
            present = job.observed[k * job.width + j]
            precision += kept(job.precisions[first + j], present)
            logarithm += kept(job.log_variances[first + j], present)
            used += present
        scale(size, precision, at(job.pooled_rows, pool * size), at(job.weighted_rows, pool * size))
    job.step_used, job.step_log, job.step_volume = used, logarithm, 1.0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _record(n: Size, size: Size, job: Forward, now: Size) -> cython.void:
    covariance, pivots = matrix_in(size, job, 9 + 2 * now), vector_in(size, job, 2 + now)
    link, row = matrix_in(size, job, 6), job.entries - job.dropped
    for i in range(n):
        variance: cython.double = covariance[i * size + i]
        job.peak[i], job.floor[i] = max(job.peak[i], variance), min(job.floor[i], pivots[i])
        if variance > job.collinearity * pivots[i]:
            job.collinearity = variance / pivots[i]
    if job.with_fit:
        _record_determinant(n, size, job, pivots)
    if job.with_covariance:
        mirror(n, covariance, size, at(job.covariance, job.entries * n * n), n)
    if job.with_gains and job.unfactored and n >= 4:
        transpose(n, n, link, size, at(job.smoother_gain, (job.entries - 1) * n * n), n)
    if job.with_smoother:
        if job.keeps_terms:
            copy(n * n, identity_in(n, job.memory), at(job.basis, row * n * n))
        else:
            job.basis[row * n * n] = NAN  # which the backward kernel takes for the identity
        copy(n, pivots, at(job.spread, row * n))
        for i in range(n):
            copy(n, at(link, i * size), at(job.link, (row * n + i) * n))
            copy(n, at(matrix_in(size, job, 5), i * size), at(job.remainder, (row * n + i) * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _record_determinant(n: Size, size: Size, job: Forward, pivots: Numbers) -> cython.void:
    """That of the innovations is det(R) det(M) / det(P). Or by Z: det(M) = det(Q) det(P before) / det(Z)."""
    before = vector_in(size, job, 3 - job.latest)
    volume: cython.double = 1.0
    for i in range(n):
        ratio: cython.double = 1.0 if job.by_covariance else before[i] * vector_in(size, job, 0)[i]
        volume *= ratio / (pivots[i] * vector_in(size, job, 1)[i])
        if n > 4 and not 1e-20 < volume < 1e20:
            job.step_log += log(volume)
            volume = 1.0
    job.step_volume = volume


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _advance_mean(n: Size, size: Size, job: Forward, k: Size, covariance: Numbers) -> cython.void:
    """The mean moves by P H' inv(R) e. The NIS is the cost that this minimises, so its error hardly shows there."""
    mean, pull, change = at(job.mean, k * n), vector_in(size, job, 4), vector_in(size, job, 5)
    first, readings = job.senses[k] * job.width, at(job.readings, k * job.width)
    squares: cython.double = 0.0
    member: Size
    copy(n, at(job.input, k * job.input_stride), mean)
    mix_dense(n, n, at(job.transition, job.moves[k] * n * n), n, at(job.mean, (k - 1) * n), 1, mean)
    clear(size, pull)
    clear(size, change)
    dots(n, job.pools, job.pooled_rows, size, mean, job.pool_noise)
    for pool in range(job.pools):
        expected: cython.double = job.pool_noise[pool]
        job.pool_noise[pool] = 0.0
        for member in range(job.pool_starts[pool], job.pool_starts[pool + 1]):
            j = job.members[member]
            error: cython.double = kept(readings[j] - expected, job.observed[k * job.width + j])
            job.pool_noise[pool] += job.precisions[first + j] * error
    mix_dense(size, job.pools, job.pooled_rows, size, job.pool_noise, 1, pull)
    mix_dense(size, n, covariance, size, pull, 1, change)
    add(n, 1.0, change, mean)
    if job.with_information:
        clear(n, at(job.information_vector, k * n))
        mix_dense(n, n, matrix_in(size, job, 8 + 2 * job.latest), size, mean, 1, at(job.information_vector, k * n))
    if job.with_smoother:
        clear(n, at(job.shift, k * n))
        mix_dense(n, n, matrix_in(size, job, 6), size, change, 1, at(job.shift, k * n))
    if not job.with_fit:
        return
    clear(size, pull)
    mix_dense(size, n, matrix_in(size, job, 7), size, change, 1, pull)
    dots(n, job.pools, job.pooled_rows, size, mean, job.pool_noise)
    for pool in range(job.pools):
        for member in range(job.pool_starts[pool], job.pool_starts[pool + 1]):
            j = job.members[member]
            error = kept(readings[j] - job.pool_noise[pool], job.observed[k * job.width + j])
            squares += job.precisions[first + j] * error * error
    job.nis[k] = squares + dot(n, pull, change)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def back_to_the_factor(job: Forward) -> cython.void:
    """Factorise the latest step's P as U D U', and restate its entry for the smoother in that basis."""
    n, memory = job.states, job.memory
    size: Size = (n + 3) // 4 * 4
    rest, row = matrix_in(size, job, 9 + 2 * job.latest), job.entries - 1 - job.dropped
    job.unfactored, job.prepared_move = False, -1
    clear(2 * n * n, memory)
    for c in range(n - 1, -1, -1):
        column, weight = at(memory, c * 2 * n), rest[c * size + c]
        scale(c, 1 / weight, at(rest, c * size), column)
        column[c], weights_in(n, memory)[c] = 1.0, weight
        for i in range(c):
            add(c, -weight * column[i], column, at(rest, i * size))
    if job.with_smoother:
        link, changed = at(job.link, row * n * n), work_in(n, memory, 3)
        clear(n * n, changed)
        for c in range(n):
            copy(n, at(memory, c * 2 * n), at(job.basis, (row * n + c) * n))
            mix(n, c + 1, link, n, at(memory, c * 2 * n), 1, at(changed, c * n))
        copy(n * n, changed, link)
        copy(n, weights_in(n, memory), at(job.spread, row * n))
