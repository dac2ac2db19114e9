"""The forward pass's covariances: the updates of the factor, and the tables that record them."""

import cython

if not cython.compiled:
    from ..rows import Numbers, Size, add, add_square, at, clear, copy, divide, dots, fabs, kept, log, mix, scale, times
    from .workspace import Forward, identity_in, weights_in, work_in

UNDERFLOW = cython.declare(cython.double, 1e-280)  # smaller variances would lose digits in products
# The gains count as repeating when the factor has moved by less than REPEAT over 16 steps.
REPEAT = cython.declare(cython.double, 2.0**-46)
# A noise-free reading adds nothing when what it reads has shrunk to this part of its largest variance.
KNOWN = cython.declare(cython.double, 1e-24)
# A column with this weight is wholly unknown; see algebra/covariance.py. Its weight would magnify any rounding beyond
# all else, so what is left after a cancellation is set to zero there. That makes the diffuse start exact.
UNKNOWN = cython.declare(cython.double, 1e150)
DIFFUSE = cython.declare(cython.double, 1e100)
CANCELLED = cython.declare(cython.double, 2.0**-40)
ALL_CANCELLED = cython.declare(cython.double, 2.0**-28)  # for a whole row, whose rounding a small pivot magnifies
VANISHING = cython.declare(cython.double, 1e-60)  # an entry that is a finite variance over an unknown one


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _net(total: float, term: float) -> cython.double:
    """Return a sum, unless it is only the rounding of a term of this size."""
    return total if fabs(total) > CANCELLED * fabs(term) + VANISHING else 0.0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _net_dots(n: Size, memory: Numbers, row: Numbers, products: Numbers) -> cython.void:
    """`products` has the row's product with each column."""
    for c in range(n):
        if weights_in(n, memory)[c] >= DIFFUSE:
            size: cython.double = 0.0
            for i in range(n):
                size += fabs(row[i] * memory[c * 2 * n + i])
            products[c] = _net(products[c], size)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _net_rows(n: Size, work: Numbers, weights: Numbers, column: Numbers, j: Size) -> cython.void:
    """Row j of `work` has been taken from the others, as many times as `column` says."""
    for i in range(2 * n):
        row = at(work, i * 2 * n)
        is_left: cython.bint = False
        for c in range(n):
            if i != j and weights[c] >= DIFFUSE:
                term: cython.double = column[i] * work[j * 2 * n + c]
                row[c] = _net(row[c], term)
                is_left |= fabs(row[c]) > ALL_CANCELLED * fabs(term)
        for c in range(n):
            if i != j and weights[c] >= DIFFUSE and not is_left:
                row[c] = 0.0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _net_column(size: Size, column: Numbers, times: float, taken: Numbers) -> cython.void:
    for i in range(size):
        column[i] = _net(column[i], times * taken[i])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def predict_factor(n: Size, job: Forward, memory: Numbers, move: Size) -> cython.void:
    """M = Phi P Phi' + Q, by weighted Gram-Schmidt on the rows of [Phi U, root of Q; I, 0]."""
    weights, seen, work = work_in(n, memory, 0), work_in(n, memory, 1), work_in(n, memory, 3)
    transition, noise = at(job.transition_rows, move * n * n), at(job.noise_rows, move * n * n)
    lower = at(work, 2 * n * n)
    copy(n, weights_in(n, memory), weights)
    copy(n, at(job.noise_weights, move * n), at(weights, n))
    unknown: Size = 0  # directions, whose number no move can raise
    for i in range(n):
        unknown += job.diffuse and weights[i] >= DIFFUSE
        dots(n, n, memory, 2 * n, at(transition, i * n), at(work, i * 2 * n))
        if job.diffuse:
            _net_dots(n, memory, at(transition, i * n), at(work, i * 2 * n))
        copy(n, at(noise, i * n), at(work, i * 2 * n + n))
        copy(n, at(identity_in(n, memory), i * n), at(lower, i * 2 * n))
        clear(n, at(lower, i * 2 * n + n))
    for back in range(n):
        j = n - 1 - back
        row, column = at(work, j * 2 * n), at(memory, j * 2 * n)
        times(2 * n, weights, row, seen)
        dots(2 * n, 2 * n, work, 2 * n, seen, column)
        variance: cython.double = column[j]
        if variance < UNDERFLOW:
            variance = 0.0
            copy(n, at(identity_in(n, memory), j * n), column)
            clear(n, at(column, n))
        else:
            divide(2 * n, column, variance)
        weights_in(n, memory)[j] = variance
        for i in range(n):
            if i < j:
                add(2 * n, -column[j - 1 - i], row, at(work, (j - 1 - i) * 2 * n))
        for i in range(n):
            add(2 * n, -column[n + i], row, at(lower, i * 2 * n))
        if job.diffuse:
            _net_rows(n, work, weights, column, j)
            if variance >= DIFFUSE:  # no decay makes it known
                weights_in(n, memory)[j] = UNKNOWN
                _net_column(2 * n, column, 0.0, row)
                unknown -= 1
                for i in range(n):
                    if unknown == 0 and weights[i] >= DIFFUSE:  # all that is left of those columns is rounding
                        weights[i] = 0.0
        clear(2 * n, row)
    if job.with_smoother:
        # What the new state does not explain of the previous z stays uncertain, whatever is read later.
        for i in range(n):
            times(2 * n, weights, at(lower, i * 2 * n), seen)
            dots(2 * n, n, lower, 2 * n, seen, at(job.remainder, ((job.entries - job.dropped) * n + i) * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def update_all(n: Size, job: Forward, memory: Numbers, k: Size) -> cython.void:
    first = job.senses[k] * job.width
    used: Size = 0
    logarithm: cython.double = 0.0
    volume: cython.double = 1.0
    member: Size
    for pool in range(job.pools):
        precision: cython.double = 0.0
        count: Size = 0
        for member in range(job.pool_starts[pool], job.pool_starts[pool + 1]):
            j = job.members[member]
            present = job.observed[k * job.width + j]
            precision += kept(job.precisions[first + j], present)
            logarithm += kept(job.log_variances[first + j], present)
            count += present
        job.pool_precision[pool] = 0.0
        if count:
            row = first + job.members[job.pool_starts[pool]]
            variance = update_factor(n, job, memory, at(job.rows, row * n), precision, pool)
            if job.diffuse and variance >= DIFFUSE:  # the likelihood is then given the mean of this pool
                used += count - 1
                logarithm += log(precision) if job.pool_noise[pool] > 0 else 0.0
            elif variance > 0:
                used += count
                if job.pool_noise[pool] > 0:
                    variance *= precision
                    job.sharpest = max(job.sharpest, variance)
                volume *= variance
                if not 1e-20 < volume < 1e20:
                    logarithm += log(volume)
                    volume = 1.0
    job.step_used, job.step_log, job.step_volume = used, logarithm, volume


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def update_factor(
    n: Size, job: Forward, memory: Numbers, observation: Numbers, precision: float, pool: Size
) -> cython.double:
    """Take in one scalar reading, whose precision is infinite if it is exact. Return its innovation's variance."""
    weights, seen = weights_in(n, memory), work_in(n, memory, 1)
    gain, before = work_in(n, memory, 0), work_in(n, memory, 2)
    variance: cython.double = 1.0 / precision
    negligible: cython.double = 0.0
    job.pool_noise[pool] = variance
    dots(n, n, memory, 2 * n, observation, seen)
    if job.diffuse:
        _net_dots(n, memory, observation, seen)
    if variance == 0:
        precision = 0.0
        for i in range(n):
            negligible += KNOWN * observation[i] * observation[i] * job.peak[i]
    clear(2 * n, gain)
    for c in range(n):
        pull: cython.double = weights[c] * seen[c]
        if pull * seen[c] > negligible:
            column = at(memory, c * 2 * n)
            copy(2 * n, gain, before)
            add(2 * n, pull, column, gain)
            add(2 * n, -seen[c] * precision, before, column)
            if job.diffuse and weights[c] >= DIFFUSE:
                _net_column(2 * n, column, seen[c] * precision, before)
            previous = variance
            variance += pull * seen[c]
            precision = 1.0 / variance
            weights[c] *= previous * precision
    scale(2 * n, precision, gain, at(job.gain, pool * 2 * n))
    job.pool_precision[pool] = precision
    return variance


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def record_step(n: Size, job: Forward, memory: Numbers) -> cython.void:
    weights, variances = weights_in(n, memory), work_in(n, memory, 0)
    clear(n, variances)
    was_diffuse: cython.bint = job.diffuse  # a variance that only grows so large must still overflow
    job.diffuse = False
    for i in range(n):
        if not was_diffuse or weights[i] < DIFFUSE:
            add_square(n, weights[i], at(memory, i * 2 * n), variances)
        else:
            job.diffuse = True
    for i in range(n):
        job.peak[i] = max(job.peak[i], variances[i])
        job.floor[i] = min(job.floor[i], weights[i])
        if variances[i] > job.collinearity * weights[i]:
            job.collinearity = variances[i] / max(weights[i], UNDERFLOW)
    if job.with_covariance:
        covariance, scratch = at(job.covariance, job.entries * n * n), work_in(n, memory, 1)
        for i in range(n):
            for j in range(n):
                scratch[j] = weights[j] * memory[j * 2 * n + i]
            clear(n, at(covariance, i * n))
            mix(n, n, memory, 2 * n, scratch, 1, at(covariance, i * n))
        for i in range(n):
            for j in range(i):
                covariance[i * n + j] = covariance[j * n + i]
    if job.with_smoother:
        row = job.entries - job.dropped
        for i in range(n):
            copy(n, at(memory, i * 2 * n), at(job.basis, (row * n + i) * n))
            copy(n, at(memory, i * 2 * n + n), at(job.link, (row * n + i) * n))
        copy(n, weights, at(job.spread, row * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def record_response(n: Size, job: Forward, k: Size) -> cython.void:
    """Fold the step's scalar updates into one matrix: [x; shift] = response [prediction; readings]."""
    response, first = at(job.response, job.entries * (n + job.wanted) * 2 * n), job.senses[k] * job.width
    pooled = at(job.columns, job.width * 2 * n)
    member: Size
    for i in range(n):
        copy(n, at(identity_in(n, job.memory), i * n), at(response, i * 2 * n))
        clear(n, at(response, i * 2 * n + n))
    for pool in range(job.pools - 1, -1, -1):
        clear(2 * n, pooled)
        row = first + job.members[job.pool_starts[pool]]
        if job.pool_precision[pool] > 0:
            copy(n, at(job.gain, pool * 2 * n + n), at(pooled, n))
            mix(2 * n, n, response, 2 * n, at(job.gain, pool * 2 * n), 1, pooled)
            for i in range(n):
                add(2 * n, -job.rows[row * n + i], pooled, at(response, i * 2 * n))
        for member in range(job.pool_starts[pool], job.pool_starts[pool + 1]):
            j = job.members[member]
            part = job.precisions[first + j] * job.pool_noise[pool] if job.pool_noise[pool] > 0 else 1.0
            scale(2 * n, kept(part, job.observed[k * job.width + j]), pooled, at(job.columns, j * 2 * n))
    for member in range(job.width - 1, 0, -1):  # undo the decorrelation of the readings
        for i in range(min(job.band, member)):
            multiplier = job.multipliers[(first + member) * job.band + i]
            add(2 * n, -multiplier, at(job.columns, member * 2 * n), at(job.columns, (member - 1 - i) * 2 * n))
    copy(job.wanted * 2 * n, at(job.columns, job.first_wanted * 2 * n), at(response, n * 2 * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def has_settled(n: Size, job: Forward, alike: Size) -> cython.bint:
    """Compare with the last step, which rules out a cycle, and an older one, which rules out a slow drift."""
    older, last = job.snapshot, at(job.snapshot, 2 * n * n + n)
    if alike % 16 == 15:
        copy(2 * n * n + n, job.memory, last)
    elif alike % 16 == 0:
        if alike > 16 and _is_near(n, job.memory, last) and _is_near(n, job.memory, older):
            return True
        copy(2 * n * n + n, job.memory, older)
    return False


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _is_near(n: Size, memory: Numbers, snapshot: Numbers) -> cython.bint:
    weights, variances = weights_in(n, memory), work_in(n, memory, 0)  # as record_step left them
    for c in range(n):
        if fabs(weights[c] - weights_in(n, snapshot)[c]) > REPEAT * weights[c]:
            return False
        for i in range(n):
            moved: cython.double = memory[c * 2 * n + i] - snapshot[c * 2 * n + i]
            if moved * moved * weights[c] > REPEAT * REPEAT * variances[i]:
                return False
    return True
