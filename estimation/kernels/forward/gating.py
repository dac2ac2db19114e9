"""The forward pass's gates, triggers and nonlinear sensors, which need each step's prediction. See core/gating.py.

All rewrite the step's tables in place, and the updates are then the usual ones.
"""

import cython

if not cython.compiled:
    from ..rows import Dispatched, Size, add, at, clear, copy, dot, dots, log
    from .factor import update_factor
    from .linearising import linearise, wrapped
    from .mean import predict_mean
    from .workspace import Forward, weights_in

ASTRAY = cython.declare(cython.double, 100.0)  # the square of 10 standard deviations
INFINITE = cython.declare(cython.double, float("inf"))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def gate_step(job: Forward, k: Size, moving: cython.bint) -> Dispatched:
    """Set the readings against the prediction, before any update of this step. Return whether the pass can go on."""
    step = k * job.width
    predict_mean(job.states, job, k, moving, job.prediction)
    if job.silence > 0:
        _trigger(job, k)
        return 1
    if job.may_pause and job.pauses[k] and k != job.paused:
        job.paused = k
        return 0
    if job.is_nonlinear:
        for group in range(job.groups):
            if job.sensor_functions[2 * group] >= 0 and not _linearise_sensor(job, k, group):
                return 0
        _watch(job, k)
    for group in range(job.groups):
        start: Size = job.spans[2 * group]
        end: Size = job.spans[2 * group + 1]
        present: Size = 0
        for j in range(start, end):
            present += job.observed[step + j]
        if present and job.limits[start + present - 1] > 0:
            nis: cython.double = _nis(job.states, job, k, start, end)
            if not nis <= job.limits[start + present - 1]:
                job.excess[k * job.groups + group] = nis
                for j in range(start, end):
                    job.observed[step + j] = False
    return 1


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _trigger(job: Forward, k: Size) -> cython.void:
    """Put the prediction in place of a row that is near to it, with more noise. See coding/silence.py."""
    n, first, step = job.states, job.senses[k] * job.width, k * job.width
    distance: cython.double = 0.0
    present: cython.bint = False
    for j in range(job.width):
        if job.observed[step + j]:
            error = job.readings[step + j] - dot(n, at(job.rows, (first + j) * n), job.prediction)
            distance += error * error * job.sent_precisions[first + j]
            present = True
    silent: cython.bint = present and distance < job.thresholds[k]
    job.excess[k] = silent
    for j in range(job.width):
        job.precisions[first + j] = job.sent_precisions[first + j] * (job.silence if silent else 1.0)
        if silent:
            job.readings[step + j] = dot(n, at(job.rows, (first + j) * n), job.prediction)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _linearise_sensor(job: Forward, k: Size, group: Size) -> cython.bint:
    """Replace y = h(x) + v by y - h(p) + H p = H x + v, about the prediction p, as readings with independent noises."""
    n, own, start = job.states, job.own, job.spans[2 * group]
    m, first, step = job.spans[2 * group + 1] - start, job.senses[k] * job.width + start, k * job.width + start
    rows, readings, noise = at(job.rows, first * n), at(job.readings, step), job.noise
    count: Size = 0
    for i in range(m):
        job.present[i] = job.observed[step + i]
        count += job.present[i]
    if not count:
        return True
    clear(m * m, noise)
    for i in range(m):
        band = at(job.noise_band, (job.band_index[k] * job.width + start + i) * (job.band + 1))
        for j in range(min(i, job.band) + 1):
            noise[i * m + i - j] = noise[(i - j) * m + i] = band[j]
    copy(job.known, at(job.step_arguments, k * job.known), at(job.arguments, own))
    function, exact = job.sensor_functions[2 * group], job.sensor_functions[2 * group + 1]
    if not linearise(job, function, k, job.prediction, at(job.turns, start), exact):
        return False
    clear(m * n, rows)
    for i in range(m):
        copy(own, at(job.slope, i * own), at(rows, i * n))
        offset: Size = job.offset_states[start + i]
        if offset >= 0:
            job.value[i] += job.prediction[offset]
            rows[i * n + offset] = 1.0
        readings[i] = wrapped(job.raw[step + i] - job.value[i], job.turns[start + i])
        job.sizes[i] = noise[i * m + i]
    for i in range(m):
        if job.present[i]:
            variance: cython.double = noise[i * m + i] if noise[i * m + i] > 2e-15 * job.sizes[i] else 0.0
            for j in range(i + 1, m):
                if variance > 0 and noise[j * m + i] != 0:
                    part: cython.double = noise[j * m + i] / variance
                    add(m, -part, at(noise, i * m), at(noise, j * m))
                    add(n, -part, at(rows, i * n), at(rows, j * n))
                    readings[j] -= part * readings[i]
            readings[i] += dot(n, at(rows, i * n), job.prediction)
            job.precisions[first + i] = 1 / variance if variance > 0 else INFINITE
            job.log_variances[first + i] = log(variance) if variance > 0 else 0.0
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _watch(job: Forward, k: Size) -> cython.void:
    """Mark the readings that are far from the prediction, and keep that if it is wanted."""
    n, first, step, seen = job.states, job.senses[k] * job.width, k * job.width, job.trial
    weights = weights_in(n, job.memory)
    for j in range(job.width):
        job.astray[step + j] = False
        if job.observed[step + j]:
            error = job.readings[step + j] - dot(n, at(job.rows, (first + j) * n), job.prediction)
            if error * error * job.precisions[first + j] > ASTRAY:
                dots(n, n, job.memory, 2 * n, at(job.rows, (first + j) * n), seen)
                variance: cython.double = 1 / job.precisions[first + j]
                for c in range(n):
                    variance += weights[c] * seen[c] * seen[c]
                job.astray[step + j] = error * error > ASTRAY * variance > 0
    if job.with_predicted:
        copy(n, job.prediction, at(job.predicted_mean, k * n))
        for i in range(n):
            row = at(job.predicted_covariance, (k * n + i) * n)
            clear(n, row)
            for c in range(n):
                add(n, weights[c] * job.memory[c * 2 * n + i], at(job.memory, c * 2 * n), row)
            for j in range(i):
                row[j] = job.predicted_covariance[(k * n + j) * n + i]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _nis(n: Size, job: Forward, k: Size, start: Size, end: Size) -> cython.double:
    """Return e' inv(H M H' + R) e for one sensor, by trying its updates on a copy of the factor."""
    first, mean = job.senses[k] * job.width, at(job.prediction, n)
    nis: cython.double = 0.0
    copy(2 * n * n + n, job.memory, job.trial)
    copy(n, job.prediction, mean)
    for j in range(start, end):
        if job.observed[k * job.width + j]:
            row = at(job.rows, (first + j) * n)
            update_factor(n, job, job.trial, row, job.precisions[first + j], 0)
            error = job.readings[k * job.width + j] - dot(n, row, mean)
            add(n, error, job.gain, mean)
            nis += error * error * job.pool_precision[0]
    return nis
