"""The Kalman filter, on the covariance factored as U diag(D) U' (Bierman and Thornton).

The filtered error is U z, where z has the independent variances D. Each column of the factor is 2n long: U's
column, then the same column for the previous step's z. Carrying that lower half through both updates gives
all that a smoother needs, with no inverse and no decision about rank.

Readings of the same combination of states are pooled into their weighted mean, which takes one update.
"""

from __future__ import annotations

import sys
from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .forward_factor import has_settled, identity_in, predict_factor, record_response, record_step, update_all
    from .forward_mean import advance_mean
    from .forward_screen import screen_step
    from .rows import Dispatched, Marks, Numbers, Positions, Size, Slots, copy, flags, log, numbers, positions


@cython.final
@cython.cclass
class Forward:
    """One pass over a block of steps. `arrays` holds every input and output by name: see kalman.py."""

    states: Size
    width: Size
    pools: Size
    steps: Size
    next_step: Size
    pause: Size
    dropped: Size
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
    transition_rows: Numbers
    noise_rows: Numbers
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
        self.transition_rows = numbers(arrays["transition_rows"])
        self.noise_rows, self.noise_weights = numbers(arrays["noise_rows"]), numbers(arrays["noise_weights"])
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
            identity_in(n, self.memory)[i * n + i] = 1.0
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

    def run(self, factor: Any, first: int = 0, pause: int = sys.maxsize, dropped: int = 0) -> int:
        """Go from step `first` to the end, or to the first change once there are `pause` entries. Return that step.

        `factor` holds the n columns and then their weights, before the pass and after it.
        Row 0 of the smoother's tables holds entry `dropped`.
        """
        self.next_step, self.pause, self.dropped = first, pause, dropped
        size = 2 * self.states * self.states + self.states
        copy(size, numbers(factor), self.memory)
        with cython.nogil:
            _specialise(self)
        copy(size, self.memory, numbers(factor))
        return self.next_step


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _specialise(job: Forward) -> Dispatched:
    if job.states == 1:
        _sweep(1, job, job.memory)
    elif job.states == 2:
        _sweep(2, job, job.memory)
    elif job.states == 3:
        _sweep(3, job, job.memory)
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
    first: Size = job.next_step
    k: Size
    job.next_step = job.steps
    for k in range(first, job.steps):
        moving: cython.bint = k > 0 or not job.at_prior
        same: cython.bint = k > 1 and not job.groups and _same_as_before(job, k)
        if job.entries >= job.pause and not same:
            job.next_step = k
            break
        alike, settled = (alike + 1) * same, settled & same  # no branch, as gaps come at random
        if not settled:
            if moving:
                predict_factor(n, job, memory, job.moves[k])
            if job.groups:
                screen_step(job, k, moving)
            update_all(n, job, memory, k)
            record_step(n, job, memory)
            if job.wanted:
                record_response(n, job, k)
            job.entries += 1
            settled = alike >= 15 and has_settled(n, job, alike)
        job.index[k] = job.entries - 1
        if job.with_means:
            advance_mean(n, job, memory, k, moving)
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
    return (differences | (job.moves[k] ^ job.moves[k - 1]) | (job.senses[k] ^ job.senses[k - 1])) == 0
