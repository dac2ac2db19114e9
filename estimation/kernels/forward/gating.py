"""The forward pass's gates, triggers and nonlinear sensors, which need each step's prediction. See core/gating.py.

All rewrite the step's tables in place, and the updates are then the usual ones.
"""

import cython

if not cython.compiled:
    from ..range_bearing import differentiate, measure, wrapped
    from ..rows import Dispatched, Size, add, at, clear, copy, dot
    from .factor import update_factor
    from .mean import predict_mean
    from .workspace import Forward


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def gate_step(job: Forward, k: Size, moving: cython.bint) -> Dispatched:
    """Set each gated sensor's reading against the prediction, before any update of this step."""
    step = k * job.width
    predict_mean(job.states, job, k, moving, job.prediction)
    if job.silence > 0:
        _trigger(job, k)
        return 0
    for group in range(job.groups):
        start: Size = job.spans[2 * group]
        end: Size = job.spans[2 * group + 1]
        present: Size = 0
        for j in range(start, end):
            if job.observed[step + j]:
                present += 1
                if job.shapes[5 * j]:
                    _linearise(job, k, start, j)
        if present and job.limits[start + present - 1] > 0:
            nis: cython.double = _nis(job.states, job, k, start, end)
            if not nis <= job.limits[start + present - 1]:
                job.excess[k * job.groups + group] = nis
                for j in range(start, end):
                    job.observed[step + j] = False
    return 0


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
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _linearise(job: Forward, k: Size, start: Size, j: Size) -> cython.void:
    """Replace y = h(x) + v by y - h(p) + H p = H x + v, where H is the slope of h at the prediction p."""
    n, first = job.states, job.senses[k] * job.width
    row, place, readings = at(job.rows, (first + j) * n), at(job.places, 5 * j), at(job.readings, k * job.width)
    apart, slope = job.trial, at(job.trial, 3)
    is_range: cython.bint = job.shapes[5 * j] == 1
    for i in range(3):
        axis = job.shapes[5 * j + 1 + i]
        apart[i] = (job.prediction[axis] if axis >= 0 else 0.0) - place[i]
    expected: cython.double = measure(is_range, apart[0], apart[1], apart[2], place[4])
    error: cython.double = job.raw[k * job.width + j] - place[3] - expected
    bias: Size = job.shapes[5 * j + 4]
    clear(n, row)
    if bias >= 0:
        error -= job.prediction[bias]
        row[bias] = 1.0
    if not is_range:
        error = wrapped(error, place[4])
    if differentiate(is_range, apart[0], apart[1], apart[2], place[4], slope):
        for i in range(3):
            if job.shapes[5 * j + 1 + i] >= 0:
                row[job.shapes[5 * j + 1 + i]] = slope[i]
    else:
        job.on_a_sensor = True
    readings[j] = error + dot(n, row, job.prediction)
    for i in range(min(job.band, j - start)):  # decorrelate it from the sensor's earlier components
        multiplier = job.multipliers[(first + j) * job.band + i]
        if multiplier != 0:
            add(n, -multiplier, at(job.rows, (first + j - 1 - i) * n), row)
            readings[j] -= multiplier * readings[j - 1 - i]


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
