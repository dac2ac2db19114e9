"""The Kalman filter, on the covariance factored as U diag(D) U' (Bierman and Thornton).

The filtered error is U z, where z has the independent variances D. Each column of the factor is 2n long: U's
column, then the same column for the previous step's z. Carrying that lower half through both updates gives
all that a smoother needs, with no inverse and no decision about rank.
"""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import (  # isort: skip
        Dispatched, Flags, Numbers, Positions, Size, Slots,
        add, at, clear, copy, divide, dot, fabs, flags, log, mix, numbers, positions, scale,
    )  # fmt: skip

UNDERFLOW = cython.declare(cython.double, 1e-280)  # smaller variances would lose digits in products
# The gains count as repeating when the factor has moved by less than REPEAT over PATIENCE steps.
REPEAT = cython.declare(cython.double, 2.0**-46)
PATIENCE = cython.declare(cython.int, 16)
# A noise-free reading adds nothing when what it reads has shrunk to this part of its largest variance.
KNOWN = cython.declare(cython.double, 1e-24)


@cython.final
@cython.cclass
class Forward:
    """One pass over a block of steps. `arrays` holds every input and output by name: see kalman.py."""

    states: Size
    sources: Size
    width: Size
    steps: Size
    band: Size
    first_wanted: Size
    wanted: Size
    at_prior: cython.bint
    with_means: cython.bint
    with_smoother: cython.bint
    input_stride: Size
    owned: object
    moves: Positions
    senses: Positions
    observed: Flags
    transition: Numbers
    noise_columns: Numbers
    noise_weights: Numbers
    input: Numbers
    rows: Numbers
    variances: Numbers
    multipliers: Numbers
    readings: Numbers
    factor: Numbers
    weights: Numbers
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
    work: Numbers
    work_weights: Numbers
    gain: Numbers
    innovation: Numbers
    seen: Numbers
    spare: Numbers
    identity: Numbers
    snapshot: Numbers
    entries = cython.declare(cython.Py_ssize_t, visibility="readonly")
    used = cython.declare(cython.Py_ssize_t, visibility="readonly")
    log_determinant = cython.declare(cython.double, visibility="readonly")
    sharpest = cython.declare(cython.double, visibility="readonly")
    collinearity = cython.declare(cython.double, visibility="readonly")

    def __init__(self, arrays: dict[str, Any], at_prior: bool, wanted: slice) -> None:
        self.steps, self.width = arrays["observed"].shape
        self.sources, self.states = arrays["noise_columns"].shape[1:]
        self.band = arrays["multipliers"].shape[2]
        self.first_wanted, self.wanted = wanted.start, wanted.stop - wanted.start
        self.at_prior = at_prior
        self.with_means, self.with_smoother = len(arrays["mean"]) > 0, len(arrays["link"]) > 0
        self.input_stride = self.states if len(arrays["input"]) > 1 else 0
        self.entries, self.used = 0, 0
        self.log_determinant, self.sharpest, self.collinearity = 0.0, 1.0, 1.0
        self.owned = [arrays]
        n, columns = self.states, self.states + self.sources
        self.moves, self.senses = positions(arrays["moves"]), positions(arrays["senses"])
        self.observed, self.index = flags(arrays["observed"]), positions(arrays["index"])
        self.transition, self.input = numbers(arrays["transition"]), numbers(arrays["input"])
        self.noise_columns = numbers(arrays["noise_columns"])
        self.noise_weights = numbers(arrays["noise_weights"])
        self.rows, self.variances = numbers(arrays["rows"]), numbers(arrays["variances"])
        self.multipliers, self.readings = numbers(arrays["multipliers"]), numbers(arrays["readings"])
        self.factor, self.weights = numbers(arrays["factor"]), numbers(arrays["weights"])
        self.state, self.nis = numbers(arrays["state"]), numbers(arrays["nis"])
        self.peak, self.floor = numbers(arrays["peak"]), numbers(arrays["floor"])
        self.covariance, self.response = numbers(arrays["covariance"]), numbers(arrays["response"])
        self.basis, self.spread = numbers(arrays["basis"]), numbers(arrays["spread"])
        self.link, self.remainder = numbers(arrays["link"]), numbers(arrays["remainder"])
        self.mean, self.shift = numbers(arrays["mean"]), numbers(arrays["shift"])
        self.work, self.work_weights = self._zeros(columns * 2 * n), self._zeros(columns)
        self.gain, self.innovation = self._zeros(self.width * 2 * n), self._zeros(self.width)
        self.seen, self.spare = self._zeros(columns), self._zeros((self.width + n + 1) * 2 * n)
        self.identity, self.snapshot = self._zeros(n * n), self._zeros(2 * (2 * n * n + n))
        for i in range(n):
            self.identity[i * n + i] = 1.0

    @cython.cfunc
    def _zeros(self, size: Size) -> Numbers:
        array = np.zeros(size + 8)
        array = array[-array.ctypes.data // 8 % 8 :]  # start on a cache line
        self.owned = [self.owned, array]
        return numbers(array)

    def run(self) -> None:
        with cython.nogil:
            _specialise(self)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _specialise(job: Forward) -> Dispatched:
    if job.states == 2:
        _sweep(2, job)
    elif job.states == 4:
        _sweep(4, job)
    elif job.states == 6:
        _sweep(6, job)
    else:
        _sweep(job.states, job)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _sweep(n: Size, job: Forward) -> cython.void:
    alike: Size = 0  # steps since the model or the gaps last changed
    settled: cython.bint = False
    volume: cython.double = 1.0
    k: Size
    j: Size
    for k in range(job.steps):
        moving: cython.bint = k > 0 or not job.at_prior
        if k > 1 and _same_as_before(job, k):
            alike += 1
        else:
            alike, settled = 0, False
        if not settled:
            if moving:
                _predict(n, job, job.moves[k])
            for j in range(job.width):
                job.innovation[j] = 0.0
                if job.observed[k * job.width + j]:
                    _update(n, job, job.senses[k] * job.width + j, j)
            _record(n, job)
            if job.wanted:
                _record_response(n, job, job.senses[k])
            job.entries += 1
            settled = alike >= PATIENCE - 1 and _has_settled(n, job, alike)
        job.index[k] = job.entries - 1
        if job.with_means:
            volume = _advance_mean(n, job, k, moving, volume)
    job.log_determinant += log(volume)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _same_as_before(job: Forward, k: Size) -> cython.bint:
    j: Size
    differences: Size = 0
    for j in range(k * job.width, (k + 1) * job.width):
        differences += job.observed[j] != job.observed[j - job.width]
    return differences == 0 and job.moves[k] == job.moves[k - 1] and job.senses[k] == job.senses[k - 1]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _predict(n: Size, job: Forward, move: Size) -> cython.void:
    """M = Phi P Phi' + Q, by weighted Gram-Schmidt on the columns [Phi U; I] and [root of Q; 0]."""
    work, weights, factor, seen = job.work, job.work_weights, job.factor, job.seen
    columns = n + job.sources
    c: Size
    i: Size
    for c in range(n):
        column = at(work, c * 2 * n)
        clear(n, column)
        mix(n, n, at(job.transition, move * n * n), n, at(factor, c * 2 * n), 1, column)
        copy(n, at(job.identity, c * n), at(column, n))
        weights[c] = job.weights[c]
    for c in range(job.sources):
        column = at(work, (n + c) * 2 * n)
        copy(n, at(job.noise_columns, (move * job.sources + c) * n), column)
        clear(n, at(column, n))
        weights[n + c] = job.noise_weights[move * job.sources + c]
    for i in range(n):
        j = n - 1 - i
        column = at(factor, j * 2 * n)
        for c in range(columns):
            seen[c] = weights[c] * work[c * 2 * n + j]
        clear(2 * n, column)
        mix(2 * n, columns, work, 2 * n, seen, 1, column)
        job.weights[j] = column[j]
        if column[j] < UNDERFLOW:
            job.weights[j] = 0.0
            clear(2 * n, column)
            column[j] = 1.0
        divide(2 * n, column, column[j])
        for c in range(columns):
            add(2 * n, -work[c * 2 * n + j], column, at(work, c * 2 * n))
    if job.with_smoother:
        # What the new state does not explain of the previous z stays uncertain, whatever is read later.
        _square(n, columns, at(work, n), weights, seen, at(job.remainder, job.entries * n * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _update(n: Size, job: Forward, row: Size, reading: Size) -> cython.void:
    """Take in one scalar reading. Keep its gain and its innovation's variance."""
    factor, weights, seen, before = job.factor, job.weights, job.seen, job.spare
    observation, gain = at(job.rows, row * n), at(job.gain, reading * 2 * n)
    noise: cython.double = job.variances[row]
    negligible: cython.double = 0.0
    c: Size
    i: Size
    for c in range(n):
        seen[c] = 0.0
    for i in range(n):
        if observation[i] != 0:
            for c in range(n):
                seen[c] += observation[i] * factor[c * 2 * n + i]
            if noise == 0:
                negligible += KNOWN * observation[i] * observation[i] * job.peak[i]
    variance: cython.double = noise
    precision: cython.double = 1.0 / noise if noise > 0 else 0.0
    clear(2 * n, gain)
    for c in range(n):
        pull: cython.double = weights[c] * seen[c]
        if pull * seen[c] > negligible:
            column = at(factor, c * 2 * n)
            copy(2 * n, gain, before)
            add(2 * n, pull, column, gain)
            add(2 * n, -seen[c] * precision, before, column)
            previous = variance
            variance += pull * seen[c]
            precision = 1.0 / variance
            weights[c] *= previous * precision
    scale(2 * n, precision, gain, gain)
    job.innovation[reading] = variance
    if variance > job.sharpest * noise and noise > 0:
        job.sharpest = variance / noise


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _square(
    n: Size, count: Size, columns: Numbers, weights: Numbers, spare: Numbers, out: Numbers
) -> cython.void:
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
def _record(n: Size, job: Forward) -> cython.void:
    entry = job.entries * n * n
    covariance = at(job.covariance, entry)
    i: Size
    j: Size
    _square(n, n, job.factor, job.weights, job.seen, covariance)
    for i in range(n):
        for j in range(i):
            covariance[i * n + j] = covariance[j * n + i]
        variance: cython.double = covariance[i * n + i]
        job.peak[i] = max(job.peak[i], variance)
        job.floor[i] = min(job.floor[i], job.weights[i])
        if variance > job.collinearity * job.weights[i]:
            job.collinearity = variance / max(job.weights[i], UNDERFLOW)
    if job.with_smoother:
        for i in range(n):
            copy(n, at(job.factor, i * 2 * n), at(job.basis, entry + i * n))
            copy(n, at(job.factor, i * 2 * n + n), at(job.link, entry + i * n))
            job.spread[job.entries * n + i] = job.weights[i]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _record_response(n: Size, job: Forward, sense: Size) -> cython.void:
    """Fold the step's scalar updates into one matrix: [x; shift] = response [prediction; readings]."""
    response = at(job.response, job.entries * (n + job.wanted) * 2 * n)
    i: Size
    back: Size
    for i in range(n):
        copy(n, at(job.identity, i * n), at(response, i * 2 * n))
        clear(n, at(response, i * 2 * n + n))
    for back in range(job.width):
        j = job.width - 1 - back
        row, gain, column = sense * job.width + j, at(job.gain, j * 2 * n), at(job.spare, j * 2 * n)
        clear(2 * n, column)
        if job.innovation[j] > 0:
            copy(n, at(gain, n), at(column, n))
            mix(2 * n, n, response, 2 * n, gain, 1, column)
            for i in range(n):
                add(2 * n, -job.rows[row * n + i], column, at(response, i * 2 * n))
        for i in range(1, min(job.band, back) + 1):  # undo the decorrelation of the readings
            add(2 * n, -job.multipliers[(row + i) * job.band + i - 1], at(column, i * 2 * n), column)
    copy(job.wanted * 2 * n, at(job.spare, job.first_wanted * 2 * n), at(response, n * 2 * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _has_settled(n: Size, job: Forward, alike: Size) -> cython.bint:
    """Compare with the last step, which rules out a cycle, and an older one, which rules out a slow drift."""
    older, last = job.snapshot, at(job.snapshot, 2 * n * n + n)
    if alike % PATIENCE == PATIENCE - 1:
        _remember(n, job, last)
    elif alike % PATIENCE == 0:
        if alike > PATIENCE and _is_near(n, job, last) and _is_near(n, job, older):
            return True
        _remember(n, job, older)
    return False


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _remember(n: Size, job: Forward, snapshot: Numbers) -> cython.void:
    copy(2 * n * n, job.factor, snapshot)
    copy(n, job.weights, at(snapshot, 2 * n * n))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _is_near(n: Size, job: Forward, snapshot: Numbers) -> cython.bint:
    covariance = at(job.covariance, (job.entries - 1) * n * n)
    c: Size
    i: Size
    for c in range(n):
        if fabs(job.weights[c] - snapshot[2 * n * n + c]) > REPEAT * job.weights[c]:
            return False
        for i in range(n):
            moved: cython.double = job.factor[c * 2 * n + i] - snapshot[c * 2 * n + i]
            if moved * moved * job.weights[c] > REPEAT * REPEAT * covariance[i * n + i]:
                return False
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _advance_mean(n: Size, job: Forward, k: Size, moving: cython.bint, volume: float) -> cython.double:
    """Apply the step's gains to its readings. `volume` gathers variances, so that logarithms are rare."""
    mean, shift = at(job.mean, k * n), at(job.shift, k * n if job.with_smoother else 0)
    nis: cython.double = 0.0
    j: Size
    if moving:
        copy(n, at(job.input, k * job.input_stride), mean)
        last = at(job.mean, (k - 1) * n) if k else job.state
        mix(n, n, at(job.transition, job.moves[k] * n * n), n, last, 1, mean)
    else:
        copy(n, job.state, mean)
    clear(n, shift)
    for j in range(job.width):
        variance: cython.double = job.innovation[j]
        if variance > 0:
            observation = at(job.rows, (job.senses[k] * job.width + j) * n)
            error: cython.double = job.readings[k * job.width + j] - dot(n, observation, mean)
            add(n, error, at(job.gain, j * 2 * n), mean)
            add(n, error, at(job.gain, j * 2 * n + n), shift)
            nis += error * error / variance
            job.used += 1
            volume *= variance
            if not 1e-20 < volume < 1e20:
                job.log_determinant += log(volume)
                volume = 1.0
    job.nis[k] = nis
    return volume
