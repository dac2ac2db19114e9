"""A step in information form: two inverses and three products, which is several times faster than the factor's updates.

With Y = inv(P), C = Phi' inv(Q) and Z = inv(Y + C Phi), the smoother's gain is A = Z C, and what the next state leaves
unknown of this one has the covariance Z. The next step has Y = inv(Q) - C' A + H' inv(R) H.

Rounding grows here with the condition numbers, and not with their roots. So each step measures those, from diagonals
that it has anyway, and leaves the step to the factor if they are too large. The smoother's z is the error itself at
these steps, so their basis is the identity. Matrices are padded with the identity to a size that comes in fours.
"""

import cython

if not cython.compiled:
    from ..rows import (  # isort: skip
        NAN, NOTHING, Numbers, Size, add, at, clear, copy, dot, dots, invert, kept, log, mix, mix_dense, product, scale,
    )  # fmt: skip
    from .workspace import Forward, identity_in, weights_in, work_in


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _matrix(size: Size, job: Forward, number: Size) -> Numbers:
    """0 to 3 belong to the move: inv(Q), C, C Phi and Phi. 4 to 8 are work space. 9 to 12 are Y and P of two steps."""
    return at(job.padded, number * size * size)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _vector(size: Size, job: Forward, number: Size) -> Numbers:
    """0 has the pivots of Q, 1 those of Z, 2 and 3 those of P in two steps. The rest is work space."""
    return at(job.padded, 13 * size * size + number * size)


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
def _prepare_move(n: Size, size: Size, job: Forward, move: Size, from_factor: cython.bint) -> cython.bint:
    """Return whether Q can be inverted. `from_factor` says that the step before has a basis, which joins Phi."""
    precision, coupling, transition = _matrix(size, job, 0), _matrix(size, job, 1), _matrix(size, job, 3)
    one, other = _matrix(size, job, 4), _matrix(size, job, 5)
    rows, weights = at(job.noise_rows, move * n * n), at(job.noise_weights, move * n)
    if move != job.inverted_move:
        job.inverted_move, job.noise_condition = move, 1.0
        _pad(n, size, rows, n, one)
        clear(size * size, other)
        for i in range(n):
            for c in range(n):
                other[c * size + i] = weights[c] * rows[i * n + c]
        product(size, size, n, one, size, 1, other, size, NOTHING, 1.0, coupling)
        for i in range(n, size):
            coupling[i * size + i] = 1.0
        invert(size, coupling, precision, _vector(size, job, 0), _vector(size, job, 4))
        for i in range(n):
            condition: cython.double = coupling[i * size + i] * precision[i * size + i]
            is_sound: cython.bint = _vector(size, job, 0)[i] > 0 and condition > 0
            job.noise_condition = max(job.noise_condition, condition if is_sound else 1e300)
    if job.noise_condition > job.amplification:
        return False
    _pad(n, size, at(job.transition_rows, move * n * n), n, one if from_factor else transition)
    if from_factor:
        clear(size * size, other)
        for c in range(n):
            for i in range(n):
                other[i * size + c] = job.memory[c * 2 * n + i]
        product(size, size, n, one, size, 1, other, size, NOTHING, 1.0, transition)
        information, pivots = _matrix(size, job, 9 + 2 * job.latest), _vector(size, job, 2 + job.latest)
        clear(size * size, information)
        for i in range(size):
            pivots[i] = weights_in(n, job.memory)[i] if i < n else 1.0
            information[i * size + i] = 1 / pivots[i]
    product(size, size, n, transition, 1, size, precision, size, NOTHING, 1.0, coupling)
    product(size, size, n, coupling, size, 1, transition, size, NOTHING, 1.0, _matrix(size, job, 2))
    job.prepared_move = -1 if from_factor else move
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def information_step(n: Size, job: Forward, k: Size) -> cython.bint:
    """Predict, update and record step k. Return False, with nothing changed, if that would cost too many digits."""
    size: Size = (n + 3) // 4 * 4
    now: Size = 1 - job.latest
    is_prepared: cython.bint = job.informed and job.prepared_move == job.moves[k]
    if not (is_prepared or _prepare_move(n, size, job, job.moves[k], not job.informed)):
        return False
    precision, coupling, scratch = _matrix(size, job, 0), _matrix(size, job, 1), _vector(size, job, 4)
    joint, remainder, link = _matrix(size, job, 4), _matrix(size, job, 5), _matrix(size, job, 6)
    predicted, information = _matrix(size, job, 7), _matrix(size, job, 9 + 2 * now)
    covariance, pivots = _matrix(size, job, 10 + 2 * now), _vector(size, job, 2 + now)
    copy(size * size, _matrix(size, job, 9 + 2 * job.latest), joint)
    add(size * size, 1.0, _matrix(size, job, 2), joint)
    invert(size, joint, remainder, _vector(size, job, 1), scratch)
    product(size, size, n, coupling, 1, size, remainder, size, NOTHING, 1.0, link)  # A', which is A column by column
    product(size, size, n, link, size, 1, coupling, size, precision, -1.0, predicted)
    _weigh_readings(n, size, job, k)
    product(size, size, job.pools, job.pooled_rows, 1, size, job.weighted_rows, size, predicted, 1.0, information)
    invert(size, information, covariance, pivots, scratch)

    of_joint: cython.double = job.noise_condition
    of_rest: cython.double = 1.0
    is_sound: cython.bint = True
    for i in range(n):
        d: Size = i * size + i
        of_joint = max(of_joint, joint[d] * remainder[d])
        of_rest = max(of_rest, covariance[d] * (information[d] + precision[d]))
        is_sound &= (pivots[i] > 1e-100) & (_vector(size, job, 1)[i] > 1e-100) & (covariance[d] < 1e100)
        is_sound &= information[d] + precision[d] < job.amplification * predicted[d]  # or the prediction is drowned
    if not (is_sound and of_joint * of_rest <= job.amplification):
        return False
    _record(n, size, job, now)
    if job.with_means:
        _advance_mean(n, size, job, k, covariance)
    job.informed, job.latest = True, now
    return True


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
    job.step_used, job.step_log = used, logarithm


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _record(n: Size, size: Size, job: Forward, now: Size) -> cython.void:
    """The pivots of an inverse are the weights of its factor. They also give the innovations' determinant."""
    covariance, pivots = _matrix(size, job, 10 + 2 * now), _vector(size, job, 2 + now)
    before, row = _vector(size, job, 3 - now), job.entries - job.dropped
    volume: cython.double = 1.0
    for i in range(n):
        variance: cython.double = covariance[i * size + i]
        job.peak[i], job.floor[i] = max(job.peak[i], variance), min(job.floor[i], pivots[i])
        if variance > job.collinearity * pivots[i]:
            job.collinearity = variance / pivots[i]
        volume *= before[i] / (pivots[i] * _vector(size, job, 1)[i] * _vector(size, job, 0)[i])
        if n > 4 and not 1e-20 < volume < 1e20:
            job.step_log += log(volume)
            volume = 1.0
    job.step_volume = volume
    if job.with_covariance:
        out = at(job.covariance, job.entries * n * n)
        for i in range(n):
            copy(n, at(covariance, i * size), at(out, i * n))
            for j in range(i):
                out[i * n + j] = covariance[j * size + i]
    if job.with_smoother:
        if job.keeps_terms:
            copy(n * n, identity_in(n, job.memory), at(job.basis, row * n * n))
        else:
            job.basis[row * n * n] = NAN  # which the backward kernel takes for the identity
        copy(n, pivots, at(job.spread, row * n))
        for i in range(n):
            copy(n, at(_matrix(size, job, 6), i * size), at(job.link, (row * n + i) * n))
            copy(n, at(_matrix(size, job, 5), i * size), at(job.remainder, (row * n + i) * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _advance_mean(n: Size, size: Size, job: Forward, k: Size, covariance: Numbers) -> cython.void:
    """The mean moves by P H' inv(R) e. The NIS is the cost that this minimises, so its error hardly shows there."""
    mean, pull, change = at(job.mean, k * n), _vector(size, job, 4), _vector(size, job, 5)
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
    clear(size, pull)
    mix_dense(size, n, _matrix(size, job, 7), size, change, 1, pull)
    dots(n, job.pools, job.pooled_rows, size, mean, job.pool_noise)
    for pool in range(job.pools):
        for member in range(job.pool_starts[pool], job.pool_starts[pool + 1]):
            j = job.members[member]
            error = kept(readings[j] - job.pool_noise[pool], job.observed[k * job.width + j])
            squares += job.precisions[first + j] * error * error
    job.nis[k] = squares + dot(n, pull, change)
    if job.with_smoother:
        clear(n, at(job.shift, k * n))
        mix_dense(n, n, _matrix(size, job, 6), size, change, 1, at(job.shift, k * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def back_to_the_factor(job: Forward) -> cython.void:
    """Factorise the latest step's P as U D U', and restate its entry for the smoother in that basis."""
    n, memory = job.states, job.memory
    size: Size = (n + 3) // 4 * 4
    rest, row = _matrix(size, job, 10 + 2 * job.latest), job.entries - 1 - job.dropped
    job.informed = False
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
