"""The Kalman filter, on the covariance factored as U diag(D) U' (Bierman and Thornton).

The filtered error is U z, where z has the independent variances D. Each column of the factor is 2n long: U's
column, then the same column for the previous step's z. Carrying that lower half through both updates gives
all that a smoother needs, with no inverse and no decision about rank.

Readings of the same combination of states are pooled into their weighted mean, which takes one update.

With a screen (see screen.py), each step's readings first meet the prediction: ranges and bearings are linearised
there, and gates are applied. Both rewrite the step's tables in place, and the updates are then the usual ones.
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from math import atan2, remainder, sqrt

    from .rows import (  # isort: skip
        Dispatched, Marks, Numbers, Positions, Size, Slots,
        add, add_square, at, clear, copy, divide, dot, fabs, flags, kept, log, mix, numbers, positions, scale,
    )  # fmt: skip

UNDERFLOW = cython.declare(cython.double, 1e-280)  # smaller variances would lose digits in products
# The gains count as repeating when the factor has moved by less than REPEAT over 16 steps.
REPEAT = cython.declare(cython.double, 2.0**-46)
# A noise-free reading adds nothing when what it reads has shrunk to this part of its largest variance.
KNOWN = cython.declare(cython.double, 1e-24)
TURN = cython.declare(cython.double, 6.283185307179586)


@cython.final
@cython.cclass
class Forward:
    """One pass over a block of steps. `arrays` holds every input and output by name: see kalman.py."""

    states: Size
    width: Size
    pools: Size
    steps: Size
    band: Size
    first_wanted: Size
    wanted: Size
    at_prior: cython.bint
    with_means: cython.bint
    with_smoother: cython.bint
    with_covariance: cython.bint
    input_stride: Size
    owned: object
    moves: Positions
    transition: Numbers
    noise_columns: Numbers
    noise_weights: Numbers
    input: Numbers
    senses: Positions
    observed: Marks
    readings: Numbers
    rows: Numbers
    precisions: Numbers
    log_variances: Numbers
    multipliers: Numbers
    members: Positions
    pool_starts: Positions
    state: Numbers
    peak: Numbers
    floor: Numbers
    index: Slots
    covariance: Numbers
    basis: Numbers
    spread: Numbers
    link: Numbers
    remainder: Numbers
    response: Numbers
    mean: Numbers
    shift: Numbers
    nis: Numbers
    memory: Numbers
    gain: Numbers
    pool_noise: Numbers
    pool_surprise: Numbers
    columns: Numbers
    snapshot: Numbers
    groups: Size
    spans: Positions
    limits: Numbers
    shapes: Positions
    places: Numbers
    raw: Numbers
    excess: Numbers
    prediction: Numbers
    trial: Numbers
    step_used: Size
    step_log: cython.double
    step_volume: cython.double
    entries = cython.declare(cython.Py_ssize_t, visibility="readonly")
    used = cython.declare(cython.Py_ssize_t, visibility="readonly")
    on_a_sensor = cython.declare(cython.bint, visibility="readonly")  # a prediction had no direction from one
    log_determinant = cython.declare(cython.double, visibility="readonly")
    sharpest = cython.declare(cython.double, visibility="readonly")
    collinearity = cython.declare(cython.double, visibility="readonly")

    def __init__(self, arrays: dict[str, Any], at_prior: bool, wanted: slice) -> None:
        self.steps, self.width = arrays["observed"].shape
        self.states, self.pools = len(arrays["state"]), len(arrays["pool_starts"]) - 1
        self.band = arrays["multipliers"].shape[2]
        self.first_wanted, self.wanted = wanted.start, wanted.stop - wanted.start
        self.at_prior, self.with_covariance = at_prior, len(arrays["covariance"]) > 0
        self.with_means, self.with_smoother = len(arrays["mean"]) > 0, len(arrays["link"]) > 0
        self.input_stride = self.states if len(arrays["input"]) > 1 else 0
        self.entries, self.used = 0, 0
        self.log_determinant, self.sharpest, self.collinearity = 0.0, 1.0, 1.0
        self.owned = arrays
        self.moves, self.senses = positions(arrays["moves"]), positions(arrays["senses"])
        self.transition, self.input = numbers(arrays["transition"]), numbers(arrays["input"])
        self.noise_columns, self.noise_weights = numbers(arrays["noise_columns"]), numbers(arrays["noise_weights"])
        self.observed, self.readings = flags(arrays["observed"]), numbers(arrays["readings"])
        self.rows, self.multipliers = numbers(arrays["rows"]), numbers(arrays["multipliers"])
        self.precisions, self.log_variances = numbers(arrays["precisions"]), numbers(arrays["log_variances"])
        self.members, self.pool_starts = positions(arrays["members"]), positions(arrays["pool_starts"])
        self.state, self.index = numbers(arrays["state"]), positions(arrays["index"])
        self.peak, self.floor = numbers(arrays["peak"]), numbers(arrays["floor"])
        self.covariance, self.response = numbers(arrays["covariance"]), numbers(arrays["response"])
        self.basis, self.spread = numbers(arrays["basis"]), numbers(arrays["spread"])
        self.link, self.remainder = numbers(arrays["link"]), numbers(arrays["remainder"])
        self.mean, self.shift, self.nis = numbers(arrays["mean"]), numbers(arrays["shift"]), numbers(arrays["nis"])
        n = self.states
        self.memory, self.snapshot = self._zeros(7 * n * n + 8 * n), self._zeros(4 * n * n + 2 * n)
        self.gain, self.columns = self._zeros(self.pools * 2 * n), self._zeros((self.width + 1) * 2 * n)
        self.pool_noise, self.pool_surprise = self._zeros(self.pools), self._zeros(self.pools)
        for i in range(n):
            _identity(n, self.memory)[i * n + i] = 1.0
        self.groups, self.on_a_sensor = len(arrays.get("spans", ())), False
        if self.groups:
            self.spans, self.limits = positions(arrays["spans"]), numbers(arrays["limits"])
            self.shapes, self.places = positions(arrays["shapes"]), numbers(arrays["places"])
            self.raw, self.excess = numbers(arrays["raw"]), numbers(arrays["excess"])
            self.prediction, self.trial = self._zeros(2 * n), self._zeros(2 * n * n + 8 * n)

    @cython.cfunc
    def _zeros(self, size: Size) -> Numbers:
        array = np.zeros(size + 8)
        array = array[-array.ctypes.data // 8 % 8 :]  # start on a cache line
        self.owned = (self.owned, array)
        return numbers(array)

    def run(self, factor: Any) -> None:
        """`factor` holds the n columns and then their weights, before the pass and after it."""
        size = 2 * self.states * self.states + self.states
        copy(size, numbers(factor), self.memory)
        with cython.nogil:
            _specialise(self)
        copy(size, self.memory, numbers(factor))


# The working arrays lie at fixed places in one block, so the C compiler knows that they do not overlap.
# The block starts with the factor.


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _weights(n: Size, memory: Numbers) -> Numbers:
    return at(memory, 2 * n * n)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _work(n: Size, memory: Numbers, part: Size) -> Numbers:
    """Parts 0, 1 and 2 are vectors of 2n numbers, and part 3 is a matrix of 2n such columns."""
    return at(memory, 2 * n * n + 2 * n * (part + 1))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _identity(n: Size, memory: Numbers) -> Numbers:
    return at(memory, 6 * n * n + 8 * n)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _specialise(job: Forward) -> Dispatched:
    if job.states == 2:
        _sweep(2, job, job.memory)
    elif job.states == 4:
        _sweep(4, job, job.memory)
    elif job.states == 6:
        _sweep(6, job, job.memory)
    else:
        _sweep(job.states, job, job.memory)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _sweep(n: Size, job: Forward, memory: Numbers) -> cython.void:
    alike: Size = 0  # steps since the model or the gaps last changed
    settled: cython.bint = False
    volume: cython.double = 1.0  # a product of variances, so that logarithms are rare
    k: Size
    for k in range(job.steps):
        moving: cython.bint = k > 0 or not job.at_prior
        if k > 1 and not job.groups and _same_as_before(job, k):
            alike += 1
        else:
            alike, settled = 0, False
        if not settled:
            if moving:
                _predict(n, job, memory, job.moves[k])
            if job.groups:
                _screen(job, k, moving)
            _update_all(n, job, memory, k)
            _record(n, job, memory)
            if job.wanted:
                _record_response(n, job, k)
            job.entries += 1
            settled = alike >= 15 and _has_settled(n, job, alike)
        job.index[k] = job.entries - 1
        if job.with_means:
            _advance_mean(n, job, memory, k, moving)
        job.used += job.step_used
        job.log_determinant += job.step_log
        volume *= job.step_volume
        if not 1e-100 < volume < 1e100:
            job.log_determinant += log(volume)
            volume = 1.0
    job.log_determinant += log(volume)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _same_as_before(job: Forward, k: Size) -> cython.bint:
    j: Size
    differences: Size = 0
    for j in range(k * job.width, (k + 1) * job.width):
        differences |= job.observed[j] != job.observed[j - job.width]
    return differences == 0 and job.moves[k] == job.moves[k - 1] and job.senses[k] == job.senses[k - 1]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _predict(n: Size, job: Forward, memory: Numbers, move: Size) -> cython.void:
    """M = Phi P Phi' + Q, by weighted Gram-Schmidt on the columns [Phi U; I] and [root of Q; 0]."""
    weights, seen, work = _work(n, memory, 0), _work(n, memory, 1), _work(n, memory, 3)
    transition, noise = at(job.transition, move * n * n), at(job.noise_columns, move * n * n)
    c: Size
    i: Size
    copy(n, _weights(n, memory), weights)
    copy(n, at(job.noise_weights, move * n), at(weights, n))
    for c in range(n):
        column = at(work, c * 2 * n)
        clear(n, column)
        mix(n, n, transition, n, at(memory, c * 2 * n), 1, column)
        copy(n, at(_identity(n, memory), c * n), at(column, n))
        copy(n, at(noise, c * n), at(column, 2 * n * n))
        clear(n, at(column, 2 * n * n + n))
    for i in range(n):
        j = n - 1 - i
        column = at(memory, j * 2 * n)
        for c in range(2 * n):
            seen[c] = weights[c] * work[c * 2 * n + j]
        clear(2 * n, column)
        mix(2 * n, 2 * n, work, 2 * n, seen, 1, column)
        variance: cython.double = column[j]
        if variance < UNDERFLOW:
            variance = 0.0
            copy(n, at(_identity(n, memory), j * n), column)
            clear(n, at(column, n))
        else:
            divide(2 * n, column, variance)
        _weights(n, memory)[j] = variance
        for c in range(2 * n):
            add(2 * n, -work[c * 2 * n + j], column, at(work, c * 2 * n))
    if job.with_smoother:
        # What the new state does not explain of the previous z stays uncertain, whatever is read later.
        _square(n, 2 * n, at(work, n), weights, seen, at(job.remainder, job.entries * n * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _update_all(n: Size, job: Forward, memory: Numbers, k: Size) -> cython.void:
    first = job.senses[k] * job.width
    used: Size = 0
    logarithm: cython.double = 0.0
    volume: cython.double = 1.0
    pool: Size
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
        job.pool_surprise[pool] = 0.0
        if count:
            row = first + job.members[job.pool_starts[pool]]
            variance = _update(n, job, memory, at(job.rows, row * n), precision, pool)
            if variance > 0:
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
def _update(
    n: Size, job: Forward, memory: Numbers, observation: Numbers, precision: float, pool: Size
) -> cython.double:
    """Take in one scalar reading, whose precision is infinite if it is exact. Return its innovation's variance."""
    weights, seen = _weights(n, memory), _work(n, memory, 1)
    gain, before = _work(n, memory, 0), _work(n, memory, 2)
    variance: cython.double = 1.0 / precision
    negligible: cython.double = 0.0
    c: Size
    i: Size
    job.pool_noise[pool] = variance
    for c in range(n):
        seen[c] = 0.0
    for i in range(n):
        if observation[i] != 0:
            for c in range(n):
                seen[c] += observation[i] * memory[c * 2 * n + i]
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
            previous = variance
            variance += pull * seen[c]
            precision = 1.0 / variance
            weights[c] *= previous * precision
    scale(2 * n, precision, gain, at(job.gain, pool * 2 * n))
    job.pool_surprise[pool] = precision
    return variance


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _square(n: Size, count: Size, columns: Numbers, weights: Numbers, spare: Numbers, out: Numbers) -> cython.void:
    """Write the sum of weight * column * column' over columns that lie 2n apart."""
    i: Size
    c: Size
    for i in range(n):
        for c in range(count):
            spare[c] = weights[c] * columns[c * 2 * n + i]
        clear(n, at(out, i * n))
        mix(n, count, columns, 2 * n, spare, 1, at(out, i * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _record(n: Size, job: Forward, memory: Numbers) -> cython.void:
    entry, weights, variances = job.entries * n * n, _weights(n, memory), _work(n, memory, 0)
    i: Size
    j: Size
    clear(n, variances)
    for i in range(n):
        add_square(n, weights[i], at(memory, i * 2 * n), variances)
    for i in range(n):
        job.peak[i] = max(job.peak[i], variances[i])
        job.floor[i] = min(job.floor[i], weights[i])
        if variances[i] > job.collinearity * weights[i]:
            job.collinearity = variances[i] / max(weights[i], UNDERFLOW)
    if job.with_covariance:
        covariance = at(job.covariance, entry)
        _square(n, n, memory, weights, _work(n, memory, 1), covariance)
        for i in range(n):
            for j in range(i):
                covariance[i * n + j] = covariance[j * n + i]
    if job.with_smoother:
        for i in range(n):
            copy(n, at(memory, i * 2 * n), at(job.basis, entry + i * n))
            copy(n, at(memory, i * 2 * n + n), at(job.link, entry + i * n))
        copy(n, weights, at(job.spread, job.entries * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _record_response(n: Size, job: Forward, k: Size) -> cython.void:
    """Fold the step's scalar updates into one matrix: [x; shift] = response [prediction; readings]."""
    response, first = at(job.response, job.entries * (n + job.wanted) * 2 * n), job.senses[k] * job.width
    pooled = at(job.columns, job.width * 2 * n)
    i: Size
    pool: Size
    member: Size
    for i in range(n):
        copy(n, at(_identity(n, job.memory), i * n), at(response, i * 2 * n))
        clear(n, at(response, i * 2 * n + n))
    for pool in range(job.pools - 1, -1, -1):
        clear(2 * n, pooled)
        row = first + job.members[job.pool_starts[pool]]
        if job.pool_surprise[pool] > 0:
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
def _has_settled(n: Size, job: Forward, alike: Size) -> cython.bint:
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
    weights, variances = _weights(n, memory), _work(n, memory, 0)  # as _record left them
    c: Size
    i: Size
    for c in range(n):
        if fabs(weights[c] - _weights(n, snapshot)[c]) > REPEAT * weights[c]:
            return False
        for i in range(n):
            moved: cython.double = memory[c * 2 * n + i] - snapshot[c * 2 * n + i]
            if moved * moved * weights[c] > REPEAT * REPEAT * variances[i]:
                return False
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _advance_mean(n: Size, job: Forward, memory: Numbers, k: Size, moving: cython.bint) -> cython.void:
    """Apply the step's gains to its readings."""
    mean, first = _work(n, memory, 2), job.senses[k] * job.width  # the shift follows the mean
    readings = at(job.readings, k * job.width)
    nis: cython.double = 0.0
    pool: Size
    member: Size
    clear(n, at(mean, n))
    _predict_mean(n, job, k, moving, mean)
    for pool in range(job.pools):
        if job.pool_surprise[pool] > 0:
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
            nis += error * error * job.pool_surprise[pool]
    copy(n, mean, at(job.mean, k * n))
    if job.with_smoother:
        copy(n, at(mean, n), at(job.shift, k * n))
    job.nis[k] = nis


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _predict_mean(n: Size, job: Forward, k: Size, moving: cython.bint, mean: Numbers) -> cython.void:
    if moving:
        copy(n, at(job.input, k * job.input_stride), mean)
        last = at(job.mean, (k - 1) * n) if k else job.state
        mix(n, n, at(job.transition, job.moves[k] * n * n), n, last, 1, mean)
    else:
        copy(n, job.state, mean)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _screen(job: Forward, k: Size, moving: cython.bint) -> Dispatched:
    """Set each screened sensor's reading against the prediction, before any update of this step."""
    step = k * job.width
    group: Size
    j: Size
    _predict_mean(job.states, job, k, moving, job.prediction)
    for group in range(job.groups):
        start: Size = job.spans[2 * group]
        end: Size = job.spans[2 * group + 1]
        present: Size = 0
        for j in range(start, end):
            if job.observed[step + j]:
                present += 1
                if job.shapes[4 * j]:
                    _linearise(job, k, start, j)
        if present and job.limits[start + present - 1] > 0:
            nis: cython.double = _surprise(job.states, job, k, start, end)
            if not nis <= job.limits[start + present - 1]:
                job.excess[k * job.groups + group] = nis
                for j in range(start, end):
                    job.observed[step + j] = False
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _linearise(job: Forward, k: Size, start: Size, j: Size) -> cython.void:
    """Replace y = h(x) + v by y - h(p) + H p = H x + v, where H is the slope of h at the prediction p."""
    n, first = job.states, job.senses[k] * job.width
    row, place, readings = at(job.rows, (first + j) * n), at(job.places, 5 * j), at(job.readings, k * job.width)
    apart = job.trial
    error: cython.double = job.raw[k * job.width + j] - place[3]
    i: Size
    for i in range(3):
        axis = job.shapes[4 * j + 1 + i]
        apart[i] = (job.prediction[axis] if axis >= 0 else 0.0) - place[i]
    is_range: cython.bint = job.shapes[4 * j] == 1
    square: cython.double = dot(3 if is_range else 2, apart, apart)
    clear(n, row)
    if square == 0:
        job.on_a_sensor = True
    elif is_range:
        error -= sqrt(square)
        for i in range(3):
            if job.shapes[4 * j + 1 + i] >= 0:
                row[job.shapes[4 * j + 1 + i]] = apart[i] / sqrt(square)
    else:
        error = remainder(error - place[4] * atan2(apart[1], apart[0]), place[4] * TURN)
        row[job.shapes[4 * j + 1]] = -place[4] * apart[1] / square
        row[job.shapes[4 * j + 2]] = place[4] * apart[0] / square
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
def _surprise(n: Size, job: Forward, k: Size, start: Size, end: Size) -> cython.double:
    """Return e' inv(H M H' + R) e for one sensor, by trying its updates on a copy of the factor."""
    first, mean = job.senses[k] * job.width, at(job.prediction, n)
    nis: cython.double = 0.0
    j: Size
    copy(2 * n * n + n, job.memory, job.trial)
    copy(n, job.prediction, mean)
    for j in range(start, end):
        if job.observed[k * job.width + j]:
            row = at(job.rows, (first + j) * n)
            _update(n, job, job.trial, row, job.precisions[first + j], 0)
            error = job.readings[k * job.width + j] - dot(n, row, mean)
            add(n, error, job.gain, mean)
            nis += error * error * job.pool_surprise[0]
    return nis
