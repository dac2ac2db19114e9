"""The arrays of one forward pass.

The working arrays lie at fixed places in one block, `memory`, so the C compiler knows that they do not overlap.
The block starts with the factor.
"""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from ..rows import Numbers, OutFlags, Positions, Size, Slots, at, flags, numbers, on_a_cache_line, positions
    from .programs import Evaluator


@cython.final
@cython.cclass
class Forward(Evaluator):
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
    with_gains: cython.bint
    with_information: cython.bint
    with_fit: cython.bint
    is_undriven: cython.bint  # the readings and the input are zero, as in a centre's response
    input_stride: Size
    owned: object
    unused: Numbers
    room: Size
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
    smoother_gain: Numbers
    information_vector: Numbers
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
    adaptive: cython.bint  # a step's tables depend on its prediction
    groups: Size
    spans: Positions
    limits: Numbers
    raw: Numbers
    excess: Numbers
    thresholds: Numbers
    sent_precisions: Numbers
    silence: cython.double  # what is left of the precision of a row that is not sent; 0 without a trigger
    prediction: Numbers
    trial: Numbers
    pauses: OutFlags  # the steps at which the pass stops with its prediction, for readings that depend on that
    paused: Size
    may_pause: cython.bint
    # Unfactored steps
    shortest_settling: Size  # they leave to the factor the stretches of so many like steps; 0 if they are not used
    unfactored: cython.bint  # one has the latest step, and the factor is out of date
    by_covariance: cython.bint  # which prediction is to be tried
    amplification: cython.double  # by which they may multiply one rounding error, in standard deviations
    keeps_terms: cython.bint
    latest: Size
    loaded_move: Size
    prepared_move: Size
    pooled_senses: Size
    noise_condition: cython.double
    padded: Numbers
    pooled_rows: Numbers
    weighted_rows: Numbers
    next_try: Size
    patience: Size
    # A nonlinear model; see core/linearisation.py.
    is_nonlinear: cython.bint
    has_motion: cython.bint
    has_rates: cython.bint
    drawing: cython.bint  # it simulates, and so needs no slopes
    needs_std: cython.bint
    with_predicted: cython.bint
    spread_squared: cython.double  # n + kappa; 0 for the extended filter
    pieces: Numbers
    first_piece: Positions
    noise_index: Positions
    given_noise_rows: Numbers
    given_noise_weights: Numbers
    state_turns: Numbers
    step_arguments: Numbers
    sensor_functions: Positions  # each group's function or -1, and whether that is linear
    turns: Numbers
    offset_states: Positions
    noise_band: Numbers
    band_index: Positions
    astray: OutFlags
    predicted_mean: Numbers
    predicted_covariance: Numbers
    # The function at hand
    present: OutFlags
    std: Numbers
    value: Numbers
    slope: Numbers
    noise: Numbers
    error: Numbers
    tested: Numbers
    bias: Numbers
    bend: Numbers
    sizes: Numbers
    factor_rows: Numbers
    lower: Numbers
    pivots: Numbers
    columns_found: Numbers
    weights_found: Numbers
    origin: Numbers
    reached_std: Numbers
    paths: Numbers
    step_used: Size
    step_log: cython.double
    step_volume: cython.double
    entries = cython.declare(cython.Py_ssize_t, visibility="readonly")
    information_steps = cython.declare(cython.Py_ssize_t, visibility="readonly")
    covariance_steps = cython.declare(cython.Py_ssize_t, visibility="readonly")
    used = cython.declare(cython.Py_ssize_t, visibility="readonly")
    fault = cython.declare(cython.int, visibility="readonly")
    faulty_function = cython.declare(cython.Py_ssize_t, visibility="readonly")
    faulty_output = cython.declare(cython.Py_ssize_t, visibility="readonly")
    at_a_point = cython.declare(cython.bint, visibility="readonly")  # the fault was at a sigma point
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
        self.with_fit, self.is_undriven = len(arrays["nis"]) > 0, arrays.get("is_undriven", False)
        self.input_stride = self.states if len(arrays["input"]) > 1 else 0
        self.entries, self.used = 0, 0
        self.log_determinant, self.sharpest, self.collinearity = 0.0, 1.0, 1.0
        self.diffuse = arrays["diffuse"]
        if self.diffuse:
            self.collinearity = float("inf")
        self.owned, self.room = arrays, 0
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
        self.with_gains, self.smoother_gain = len(arrays["smoother_gain"]) > 0, numbers(arrays["smoother_gain"])
        self.with_information = len(arrays["information_vector"]) > 0
        self.information_vector = numbers(arrays["information_vector"])
        self.basis, self.spread = numbers(arrays["basis"]), numbers(arrays["spread"])
        self.link, self.remainder = numbers(arrays["link"]), numbers(arrays["remainder"])
        self.mean, self.shift, self.nis = numbers(arrays["mean"]), numbers(arrays["shift"]), numbers(arrays["nis"])
        n = self.states
        self.memory, self.snapshot = self._zeros(7 * n * n + 8 * n), self._zeros(4 * n * n + 2 * n)
        self.gain, self.columns = self._zeros(self.pools * 2 * n), self._zeros((self.width + 1) * 2 * n)
        self.pool_noise, self.pool_precision = self._zeros(self.pools), self._zeros(self.pools)
        for i in range(n):
            identity_in(n, self.memory)[i * n + i] = 1.0
        self.adaptive, self.groups, self.paused = "spans" in arrays, len(arrays.get("spans", ())), -1
        self.silence, self.may_pause = arrays.get("silence", 0.0), "pauses" in arrays
        self.is_nonlinear, self.has_motion, self.fault = "functions" in arrays, "pieces" in arrays, 0
        if self.silence:
            self.thresholds, self.sent_precisions = numbers(arrays["thresholds"]), numbers(arrays["sent_precisions"])
        if self.may_pause:
            self.pauses = flags(arrays["pauses"])
        if self.adaptive:
            self.spans, self.limits = positions(arrays["spans"]), numbers(arrays["limits"])
            self.raw, self.excess = numbers(arrays["raw"]), numbers(arrays["excess"])
            self.prediction, self.trial = numbers(arrays["prediction"]), self._zeros(2 * n * n + 8 * n)
        self.shortest_settling, self.by_covariance = arrays.get("shortest_settling", 0), False
        self.information_steps = self.covariance_steps = 0
        self.unfactored, self.latest, self.next_try, self.patience = False, 0, 1, 1
        self.loaded_move = self.prepared_move = self.pooled_senses = -1
        if self.shortest_settling:
            size = (n + 3) // 4 * 4
            self.padded = self._zeros(16 * size * size + 6 * size)
            self.keeps_terms, self.amplification = arrays["keeps_terms"], arrays["amplification"]
            self.pooled_rows, self.weighted_rows = self._zeros(self.pools * size), self._zeros(self.pools * size)
        if self.is_nonlinear:
            self._prepare_functions(arrays)

    def _prepare_functions(self, arrays: dict[str, Any]) -> None:
        self.link_functions(arrays)
        self.spread_squared, self.has_rates = arrays["spread_squared"], arrays.get("has_rates", False)
        self.drawing = self.at_a_point = False
        self.needs_std, self.std = self.has_rates or arrays["call"] is not None, numbers(arrays["std"])
        self.step_arguments, self.turns = numbers(arrays["step_arguments"]), numbers(arrays["turns"])
        self.sensor_functions = positions(arrays["sensor_functions"])
        self.offset_states, self.astray = positions(arrays["offset_states"]), flags(arrays["astray"])
        self.noise_band, self.band_index = numbers(arrays["noise_band"]), positions(arrays["band_index"])
        self.with_predicted, self.present = len(arrays["predicted_mean"]) > 0, flags(arrays["present"])
        self.predicted_mean = numbers(arrays["predicted_mean"])
        self.predicted_covariance = numbers(arrays["predicted_covariance"])
        if self.has_motion:
            self.pieces, self.first_piece = numbers(arrays["pieces"]), positions(arrays["first_piece"])
            self.noise_index, self.state_turns = positions(arrays["noise_index"]), numbers(arrays["state_turns"])
            self.given_noise_rows = numbers(arrays["given_noise_rows"])
            self.given_noise_weights = numbers(arrays["given_noise_weights"])
        own: Size = self.own
        m: Size = len(arrays["present"])
        self.value, self.bias, self.bend, self.sizes = self._zeros(m), self._zeros(m), self._zeros(m), self._zeros(m)
        self.noise, self.error, self.tested = self._zeros(m * m), self._zeros(m * m), self._zeros(m * m)
        self.slope, self.factor_rows = self._zeros(m * own), self._zeros((own + 1) * self.states)
        self.lower, self.pivots = self._zeros(own * own), self._zeros(own)
        self.columns_found, self.weights_found = self._zeros(m * m), self._zeros(m)
        if self.has_rates:
            self.origin, self.reached_std = self._zeros(own), self._zeros(own)
            self.paths = self._zeros(6 * (own + 2 * own * own))

    @cython.cfunc
    def _zeros(self, size: Size) -> Numbers:
        size = size // 8 * 8 + 8
        if size > self.room:  # small ones share an array, as making one takes a while
            self.room = max(size, 1024)
            array = np.zeros(self.room + 8)
            self.owned, self.unused = (self.owned, array), on_a_cache_line(numbers(array))
        start, self.unused, self.room = self.unused, at(self.unused, size), self.room - size
        return start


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


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def matrix_in(size: Size, job: Forward, number: Size) -> Numbers:
    """The matrices of unfactored steps, padded with the identity to a size that comes in fours.

    0 to 2 depend on the prediction. 3 is Phi, and 4 is Q. 5 to 7 are the step's remainder, A' and inv(M).
    8 to 11 are Y and P of two steps. 12 to 15 are work space.
    """
    return at(job.padded, number * size * size)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def vector_in(size: Size, job: Forward, number: Size) -> Numbers:
    """0 has the pivots of Q, and 1 the reciprocal ones of the matrix that the prediction inverts. 2 and 3 are the
    weights of P's factor at two steps. 4 and 5 are work space."""
    return at(job.padded, 16 * size * size + number * size)
