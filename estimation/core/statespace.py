"""Every linear problem as an ordinary one, whose process noise is independent of the readings' noise.

Where w is wanted, is correlated with a sensor, or reaches a descriptor system's state ahead of time, the filter's
state s holds it: s(k) = [xi(k); w(k); ...]. For an ordinary model xi is x.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import KW_ONLY, replace

import numpy as np

from ..algebra.blocks import before, later, plus, sandwich
from ..algebra.covariance import regress
from ..algebra.sequence import Array, Mask, MatrixSequence, Steps, combine, delayed
from ..models.descriptor import Pencil
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from ..record import record
from .decoupling import Part, independent_parts, joined
from .estimate import Estimate
from .filter_state import FilterState
from .fixed_lag import smooth
from .gating import Gating
from .innovations import Innovations
from .kalman import FilterResult, ForwardPass, Unfactored

SMOOTHED_OUTPUTS = ("smoothed", "noise")


@record
class Readout:
    """How to read the outputs from the filter's state s."""

    _: KW_ONLY
    state: Array | None = None  # x = state s + offset; None if s is x
    offset: Array | None = None
    noise: Array | None = None  # w = noise s
    turns: Array | None = None  # of the angles in x. In s they run on past a whole turn

    @classmethod
    def with_noise(cls, states: int, sources: int) -> Readout:
        """That of `with_noise_in_state`."""
        return Readout(state=np.eye(states, states + sources), noise=np.eye(sources, states + sources, states))

    def rows(self, output: str) -> Array | None:
        """Return the matrix that reads an output from s, or None if the output is s."""
        return self.noise if output == "noise" else self.state

    def mean(self, output: str, means: Array, steps: Steps, part: float = 1.0) -> Array:
        """Return an output's mean at `steps`, with `part` of the offset."""
        rows = self.rows(output)
        means = means[steps] if rows is None else means[steps] @ rows.T
        return means if self.offset is None or output == "noise" else means + part * self.offset[steps]

    def read(self, output: str, state: Estimate, steps: Steps = slice(None)) -> Estimate:
        """Return an output at `steps`, from the estimate of s."""
        mean, covariance = state.mean, state.compact_covariance[steps]
        if (rows := self.rows(output)) is not None:
            covariance = sandwich(MatrixSequence.over(len(covariance), rows[None]), covariance)
        mean = self.mean(output, mean, steps) if len(mean) else mean
        if self.turns is not None and output != "noise":
            from ..models.angles import within_one_turn

            mean = within_one_turn(mean, self.turns)
        return Estimate(mean, covariance)


@record
class StateSpace(Readout):
    """The filter's system."""

    dynamics: Dynamics

    def measurement(
        self, measurement: MeasurementModel, process_noise: MatrixSequence, cross: MatrixSequence | None
    ) -> MeasurementModel:
        """Restate sensors for s. `cross` is S = E[w v'], and what w explains of v moves into the observation."""
        state, noise = self.state, self.noise
        if state is None or noise is None:
            return measurement
        observation = measurement.observation.map(lambda H: H @ state)
        if cross is None:
            return replace(measurement, observation=observation)
        coupling, rest = regress(process_noise, cross, measurement.noise)
        return MeasurementModel.of(plus(observation, coupling.map(lambda table: table @ noise)), rest)

    def centred(self, measurement: MeasurementModel, readings: Array) -> Array:
        """Take the known part of x out of the readings (steps, m)."""
        return readings if self.offset is None else readings - measurement.observation @ self.offset

    def estimates(
        self, filter_result: FilterResult, outputs: Collection[str], lag: int | None, steps: Steps
    ) -> dict[str, Estimate]:
        """Return each output at `steps`. The means are empty if the filter had no readings."""
        whole = {"filtered": filter_result.filtered}
        if any(output in SMOOTHED_OUTPUTS for output in outputs):
            whole |= dict.fromkeys(SMOOTHED_OUTPUTS, smooth(filter_result, lag))
        if "predicted" in outputs:
            whole["predicted"] = predict(self.dynamics, filter_result)
        return {output: self.read(output, whole[output], steps) for output in outputs}


@record
class FilterSetup:
    """All that one filter is given. `observed` and `readings` are (steps, m); without readings it finds covariances."""

    space: StateSpace
    measurement: MeasurementModel
    observed: Mask
    readings: Array | None
    # Set where these readings are combinations of the sensors'. The process noise is then [w(k); v(k+1)].
    mixing: MatrixSequence | None = None
    gating: Gating | None = None
    start: FilterState | None = None  # after the step before, in a round
    unfactored: Unfactored | None = None

    def begin(self, smoothing: bool, with_gains: bool = False, **settings: bool) -> ForwardPass:
        return ForwardPass(
            self.space.dynamics,
            self.measurement,
            self.observed,
            self.readings,
            smoothing=smoothing,
            respond_to=slice(0, self.measurement.width if with_gains else 0),
            resume=self.start,
            gating=self.gating,
            unfactored=self.unfactored,
            **settings,
        )

    def filter(self, smoothing: bool, with_gains: bool = False, **settings: bool) -> FilterResult:
        """The `settings` are those of `ForwardPass`."""
        return self.begin(smoothing, with_gains, **settings).run()

    def solve(self, outputs: Collection[str], lag: int | None, steps: Steps) -> Solution:
        """Estimate the outputs at `steps`, part by part where the system falls into uncoupled ones."""
        if not (parts := self.parts()):
            return self._solve_whole(outputs, lag, steps)
        solutions = [self.of(part)._solve_whole(outputs, lag, steps) for part in parts]
        estimates = {output: joined(parts, [each.estimates[output] for each in solutions]) for output in outputs}
        return Solution(self, Innovations.total([each.innovations for each in solutions], self.observed), estimates)

    def parts(self) -> list[Part]:
        plain = self.gating is None and self.mixing is None and self.space.state is self.space.turns is None
        return independent_parts(self.space.dynamics, self.measurement, self.start) if plain else []

    def _solve_whole(self, outputs: Collection[str], lag: int | None, steps: Steps) -> Solution:
        smoothing = any(output in SMOOTHED_OUTPUTS for output in outputs)
        filtered = lag == 0 or not set(outputs) <= set(SMOOTHED_OUTPUTS)
        filter_result = self.filter(
            smoothing, filtered_covariance=filtered, keep_terms=lag is not None, predicted="predicted" in outputs
        )
        return Solution(self, filter_result.innovations, self.space.estimates(filter_result, outputs, lag, steps))

    def of(self, part: Part) -> FilterSetup:
        readings = None if self.readings is None else self.readings.take(part.readings, axis=1)
        space = StateSpace(part.dynamics(self.space.dynamics))
        observed, start = self.observed.take(part.readings, axis=1), self.start and part.state(self.start)
        return FilterSetup(
            space,
            part.measurement(self.measurement),
            observed,
            readings,
            start=start,
            unfactored=self.unfactored,
        )


@record
class Solution:
    setup: FilterSetup
    innovations: Innovations
    estimates: dict[str, Estimate]

    @property
    def fit(self) -> dict[str, object]:
        """The likelihood is left out where it would be that of combinations of the readings."""
        fit = self.innovations.fit
        if self.innovations.strays:
            from .divergence import divergence_figures

            fit |= divergence_figures(self.innovations.strays)
        return fit if self.setup.mixing is None else {key: fit[key] for key in ("readings", "mean_nis")}


def predict(dynamics: Dynamics, result: FilterResult, start: FilterState | None = None) -> Estimate:
    """Return x(k|k-1), which at step 0 is the prior. With a nonlinear motion, the pass must have kept it."""
    if dynamics.motion:
        assert result.predicted
        return result.predicted
    Phi, filtered, mean = dynamics.transition, result.filtered, result.filtered.mean
    first_mean, first_covariance = (start or FilterState.prior(dynamics)).predicted(dynamics)
    covariance = plus(sandwich(Phi, filtered.compact_covariance), dynamics.state_noise)
    if len(mean):
        mean = delayed(first_mean, Phi @ mean + dynamics.input)
    return Estimate(mean, before(covariance, first_covariance))


def with_noise_in_state(dynamics: Dynamics) -> StateSpace:
    n, p = dynamics.noise_gain.table.shape[1:]
    return _holding_noise(dynamics, 1, np.eye(n, n + p), None)


def without_descriptor(dynamics: Dynamics, pencil: Pencil, inputs: Array) -> StateSpace:
    """`inputs` is b, up to index - 1 steps past the last. Filtering this system gives the conditional mean."""
    E1, start = pencil.slow_drive, pencil.slow_drive @ pencil.descriptor
    slow = Dynamics(
        MatrixSequence.over(dynamics.steps, pencil.slow_transition[None]),
        dynamics.noise_gain.map(lambda G: E1 @ G),
        dynamics.process_noise,
        inputs[: dynamics.steps] @ E1.T,
        start @ dynamics.prior_mean,
        start @ dynamics.prior_covariance @ start.T,
    )
    state = np.hstack([pencil.slow, *(pencil.fast_drives @ dynamics.noise_gain.table[0])])
    return _holding_noise(slow, pencil.index, state, pencil.fast_part(inputs))


def _holding_noise(dynamics: Dynamics, ahead: int, state: Array, offset: Array | None) -> StateSpace:
    """Add w(k), ..., w(k + ahead - 1) to the state."""
    n, p = dynamics.noise_gain.table.shape[1:]
    size, Qw = n + ahead * p, dynamics.process_noise

    def transition(Phi: Array, G: Array) -> Array:
        table = np.tile(np.eye(size, k=p), (len(Phi), 1, 1))
        table[:, :n] = 0.0
        table[:, :n, :n], table[:, :n, n : n + p] = Phi, G
        return table

    prior = np.zeros((size, size))
    prior[:n, :n] = dynamics.prior_covariance
    for j, first in enumerate(range(n, size, p)):
        prior[first : first + p, first : first + p] = Qw.table[Qw.index[min(j, len(Qw) - 1)]]
    held = Dynamics(
        combine(transition, dynamics.transition, dynamics.noise_gain),
        MatrixSequence.over(dynamics.steps, np.eye(size, p, p - size)[None]),
        later(Qw, ahead),
        np.pad(dynamics.input, [(0, 0), (0, size - n)]),
        np.pad(dynamics.prior_mean, (0, size - n)),
        prior,
    )
    return StateSpace(held, state=state, offset=offset, noise=np.eye(p, size, n))
