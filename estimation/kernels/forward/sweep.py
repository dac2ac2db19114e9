"""The forward pass's loop over the steps."""

import sys
from typing import Any

import cython

if not cython.compiled:
    from ..rows import NAN, Dispatched, Numbers, Size, at, clear, copy, fabs, largest_in, log, numbers
    from .factor import has_settled, predict_factor, record_response, record_step, update_all
    from .gating import gate_step
    from .mean import advance_mean
    from .motion import draw_path, linearise_motion
    from .programs import Evaluator
    from .unfactored import back_to_the_factor, unfactored_step
    from .workspace import Forward

__all__ = ["Evaluator", "Forward", "Repeater", "draw_path", "gate_against", "run_forward"]


def run_forward(job: Forward, factor: Any, first: int = 0, pause: int = sys.maxsize, dropped: int = 0) -> int:
    """Go from step `first` to the end, or to the first change once there are `pause` entries. Return that step.

    It also stops at a fault, and once at each of `pauses`.
    `factor` holds the n columns and then their weights, before the pass and after it.
    Row 0 of the smoother's tables holds entry `dropped`.
    """
    job.next_step, job.pause, job.dropped = first, pause, dropped
    size = 2 * job.states * job.states + job.states
    copy(size, numbers(factor), job.memory)
    with cython.nogil:
        _specialise(job)
    copy(size, job.memory, numbers(factor))
    return job.next_step


def gate_against(job: Forward, k: int, factor: Any) -> None:
    """Linearise and gate the readings of one step against another filter's prediction, whose mean is in `state`."""
    copy(2 * job.states * job.states + job.states, numbers(factor), job.memory)
    gate_step(job, k, False)


@cython.final
@cython.cclass
class Repeater:
    """Runs a pass of one step again and again, on the readings in `row`. See core/repeated.py."""

    job: Forward
    row: Numbers
    carried: Numbers
    sharpest: cython.double
    owned: object

    def __init__(self, job: Forward, row: Any, carried: Any, sharpest: float) -> None:
        self.job, self.row, self.carried, self.sharpest = job, numbers(row), numbers(carried), sharpest
        self.owned = row, carried

    def advance(self, mean: Any, covariance: Any) -> int:
        """Return 0, or 1 if a reading was rejected or far off. After 2, a fault or lost digits, nothing is kept."""
        job: Forward = self.job
        n, width = job.states, job.width
        size: Size = 2 * n * n + n
        notable: cython.bint = False
        copy(size, self.carried, job.memory)
        copy(n, at(self.carried, size), job.state)
        copy(n, at(self.carried, size + n), job.peak)
        for j in range(width):
            job.observed[j], job.readings[j] = self.row[j] == self.row[j], self.row[j]
            for i in range(min(job.band, j)):
                if job.multipliers[j * job.band + i] != 0:
                    job.readings[j] -= job.multipliers[j * job.band + i] * job.readings[j - 1 - i]
        if job.adaptive:
            copy(width, self.row, job.raw)
            clear(job.groups, job.excess)
        job.next_step, job.entries, job.dropped, job.pause, job.fault, job.sharpest = 0, 0, 0, 2, 0, 1.0
        _specialise(job)
        for j in range(width):
            leak: cython.double = 0.0
            for i in range(n):
                leak += job.rows[j * n + i] * job.rows[j * n + i] * job.peak[i]
            if job.precisions[j] < 1.7e308:
                job.sharpest = max(job.sharpest, leak * job.precisions[j])
            notable |= job.observed[j] != (self.row[j] == self.row[j]) or (job.is_nonlinear and job.astray[j])
        sound: cython.bint = not job.fault and job.sharpest <= self.sharpest
        for i in range(n):
            sound &= fabs(job.mean[i]) < 1e300 and job.covariance[i * n + i] < 1e100
        if not sound:
            return 2
        copy(size, job.memory, self.carried)
        copy(n, job.mean, at(self.carried, size))
        copy(n, job.peak, at(self.carried, size + n))
        copy(n, job.mean, numbers(mean))
        copy(n * n, job.covariance, numbers(covariance))
        return int(notable)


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
    elif job.states == 9:
        _sweep(9, job, job.memory)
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
    job.next_step = job.steps
    for k in range(first, job.steps):
        moving: cython.bint = k > 0 or not job.at_prior
        same: cython.bint = k > 1 and not job.adaptive and _same_as_before(job, k)
        if job.entries >= job.pause and not same:
            job.next_step = k
            break
        alike, settled = (alike + 1) * same, settled & same  # no branch, as gaps come at random
        # Only the factor sees when the gains have settled, as they may have in the round before.
        if job.shortest_settling and (alike == 14 or k == 0):
            end: Size = _end_of_stretch(job, k)
            if end - k + alike >= job.shortest_settling or not (k or job.at_prior):
                job.next_try = max(end, job.next_try)
        may_try: cython.bint = job.shortest_settling > 0 and k >= job.next_try and not (settled or job.diffuse)
        if n > 2 and may_try and unfactored_step(job, k):
            job.entries += 1
        elif not settled:
            if job.unfactored:
                back_to_the_factor(job)
            if moving and k != job.paused:
                last = at(job.mean, (k - 1) * n) if job.has_motion and k else job.state
                if job.has_motion and not linearise_motion(job, k - job.at_prior, last):
                    job.next_step = k
                    break
                predict_factor(n, job, memory, job.moves[k])
            if job.adaptive and not gate_step(job, k, moving):
                job.next_step = k
                break
            update_all(n, job, memory, k)
            record_step(n, job, memory)
            if job.wanted:
                record_response(n, job, k)
            job.entries += 1
            settled = alike >= 15 and has_settled(n, job, alike)
        job.index[k] = job.entries - 1
        if job.with_gains:
            job.smoother_gain[(job.entries - 1) * n * n] = NAN  # until the next step finds it
        if job.with_means and not job.unfactored:
            advance_mean(n, job, memory, k, moving)
            if job.with_information:
                job.information_vector[k * n] = NAN  # the factor has no inverse
        if job.is_undriven and k % 64 == 63 and largest_in(n, at(job.mean, k * n)) < 1e-300:
            _come_to_rest(job, k)
        job.used += job.step_used
        job.log_determinant += job.step_log
        volume *= job.step_volume
        if not 1e-100 < volume < 1e100:
            job.log_determinant += log(volume)
            volume = 1.0
    job.log_determinant += log(volume)
    if job.unfactored:
        back_to_the_factor(job)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _come_to_rest(job: Forward, k: Size) -> cython.void:
    """The means have died away, and nothing will move them again."""
    job.with_means = job.is_undriven = False
    clear((job.steps - 1 - k) * job.states, at(job.mean, (k + 1) * job.states))
    if job.with_smoother:
        clear((job.steps - 1 - k) * job.states, at(job.shift, (k + 1) * job.states))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _end_of_stretch(job: Forward, k: Size) -> Size:
    """Return the first step after k that is unlike it."""
    k += 1
    while k < job.steps and _same_as_before(job, k):
        k += 1
    return k


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _same_as_before(job: Forward, k: Size) -> cython.bint:
    differences: Size = 0
    for j in range(k * job.width, (k + 1) * job.width):
        differences |= job.observed[j] != job.observed[j - job.width]
    return (differences | (job.moves[k] ^ job.moves[k - 1]) | (job.senses[k] ^ job.senses[k - 1])) == 0
