"""The arrays of one forward pass.

The working arrays lie at fixed places in one block, `memory`, so the C compiler knows that they do not overlap.
The block starts with the factor.
"""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from ..rows import Numbers, OutFlags, Positions, Size, Slots, at, flags, numbers, on_a_cache_line, positions


@cython.final
@cython.cclass
class Forward:
    """Pointers to every input and output of one pass, which `forward_arrays` in core/kalman.py lays out by name."""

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
    diffuse: cython.bint  # some column of the factor may be wholly unknown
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
    observed: OutFlags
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
    pool_precision: Numbers
    columns: Numbers
    snapshot: Numbers
    groups: Size
    spans: Positions
    limits: Numbers
    shapes: Positions
    places: Numbers
    raw: Numbers
    excess: Numbers
    thresholds: Numbers
    sent_precisions: Numbers
    silence: cython.double  # what is left of the precision of a row that is not sent; 0 without a trigger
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
        self.diffuse = arrays["diffuse"]
        if self.diffuse:
            self.collinearity = float("inf")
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
        self.pool_noise, self.pool_precision = self._zeros(self.pools), self._zeros(self.pools)
        for i in range(n):
            identity_in(n, self.memory)[i * n + i] = 1.0
        self.groups, self.on_a_sensor = len(arrays.get("spans", ())), False
        self.silence = arrays.get("silence", 0.0)
        if self.silence:
            self.thresholds, self.sent_precisions = numbers(arrays["thresholds"]), numbers(arrays["sent_precisions"])
        if self.groups:
            self.spans, self.limits = positions(arrays["spans"]), numbers(arrays["limits"])
            self.shapes, self.places = positions(arrays["shapes"]), numbers(arrays["places"])
            self.raw, self.excess = numbers(arrays["raw"]), numbers(arrays["excess"])
            self.prediction, self.trial = self._zeros(2 * n), self._zeros(2 * n * n + 8 * n)

    @cython.cfunc
    def _zeros(self, size: Size) -> Numbers:
        array = np.zeros(size + 8)
        self.owned = (self.owned, array)
        return on_a_cache_line(numbers(array))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def weights_in(n: Size, memory: Numbers) -> Numbers:
    return at(memory, 2 * n * n)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def work_in(n: Size, memory: Numbers, part: Size) -> Numbers:
    """Parts 0, 1 and 2 are vectors of 2n numbers, and part 3 is a matrix of 2n such rows."""
    return at(memory, 2 * n * n + 2 * n * (part + 1))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def identity_in(n: Size, memory: Numbers) -> Numbers:
    return at(memory, 6 * n * n + 8 * n)
