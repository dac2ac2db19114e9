"""The forward pass's means: a few multiplications for each step, once its gains are known."""

import cython

if not cython.compiled:
    from ..rows import Numbers, Size, add, at, clear, copy, dot, kept, mix
    from .workspace import Forward, work_in


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def advance_mean(n: Size, job: Forward, memory: Numbers, k: Size, moving: cython.bint) -> cython.void:
    """Apply the step's gains to its readings."""
    mean, first = work_in(n, memory, 2), job.senses[k] * job.width  # the shift follows the mean
    readings = at(job.readings, k * job.width)
    nis: cython.double = 0.0
    member: Size
    clear(n, at(mean, n))
    predict_mean(n, job, k, moving, mean)
    for pool in range(job.pools):
        if job.pool_precision[pool] > 0:
            start, end = job.pool_starts[pool], job.pool_starts[pool + 1]
            reading: cython.double = readings[job.members[start]]
            if end - start > 1:
                reading = 0.0
                for member in range(start, end):
                    j = job.members[member]
                    reading += kept(job.precisions[first + j] * readings[j], job.observed[k * job.width + j])
                reading *= job.pool_noise[pool]
                for member in range(start, end):
                    j = job.members[member]
                    apart: cython.double = kept(readings[j] - reading, job.observed[k * job.width + j])
                    nis += job.precisions[first + j] * apart * apart
            error = reading - dot(n, at(job.rows, (first + job.members[start]) * n), mean)
            add(n, error, at(job.gain, pool * 2 * n), mean)
            add(n, error, at(job.gain, pool * 2 * n + n), at(mean, n))
            nis += error * error * job.pool_precision[pool]
    copy(n, mean, at(job.mean, k * n))
    if job.with_smoother:
        copy(n, at(mean, n), at(job.shift, k * n))
    if job.with_fit:
        job.nis[k] = nis


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def predict_mean(n: Size, job: Forward, k: Size, moving: cython.bint, mean: Numbers) -> cython.void:
    if moving:
        copy(n, at(job.input, k * job.input_stride), mean)
        last = at(job.mean, (k - 1) * n) if k else job.state
        mix(n, n, at(job.transition, job.moves[k] * n * n), n, last, 1, mean)
    else:
        copy(n, job.state, mean)
