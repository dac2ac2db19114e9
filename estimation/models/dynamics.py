"""The motion model, over a run of steps.

| Symbol | Name | Shape at one step |
|---|---|---|
| Phi | transition | n x n |
| b | input | n |
| G, Qw | noise_gain, process_noise | n x p, p x p; Q = G Qw G' |
| x0, P0 | prior_mean, prior_covariance | n, n x n; at step 0, before its readings |
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..algebra.covariance import DIFFUSE, factorise, identity
from ..algebra.sequence import Array, MatrixSequence, aligned, combine
from ..kernels.tables import largest
from ..record import cached_property, record

if TYPE_CHECKING:
    from .functions import Function


@record
class NonlinearMoves:
    """x(k+1) = f(x(k)) + w(k) or, if it `has_rates`, dx/dt = f(x) + w. It takes the place of Phi and b."""

    function: Function
    has_rates: bool  # the process noise is then a density
    pieces: Array  # t, dt and the inputs, for each part of a move through which the inputs hold
    first_piece: NDArray[np.int32]  # of each move, and of one more


@record
class Dynamics:
    """x(k+1) = Phi(k) x(k) + b(k) + G(k) w(k). `input` has a row per step, or one row for all."""

    transition: MatrixSequence
    noise_gain: MatrixSequence
    process_noise: MatrixSequence
    input: Array
    prior_mean: Array
    prior_covariance: Array
    arrival: Dynamics | None = None  # for steps that follow others: the moves that lead *to* each of them
    motion: NonlinearMoves | None = None

    @property
    def steps(self) -> int:
        return len(self.transition)

    @property
    def states(self) -> int:
        return len(self.prior_mean)

    @property
    def inputs(self) -> Array:
        """b(k) for every step."""
        return np.broadcast_to(self.input, (self.steps, self.states))

    @property
    def has_no_gain(self) -> bool:
        return self.noise_gain.table is identity(self.states)

    @cached_property
    def state_noise(self) -> MatrixSequence:
        """Q, the covariance that each step adds to the state."""
        if self.has_no_gain:
            return self.process_noise
        return combine(lambda G, Qw: G @ Qw @ G.mT, self.noise_gain, self.process_noise)

    @cached_property
    def transitions_and_noises(self) -> tuple[Any, ...]:
        """Contiguous tables of Phi and Q, and one index for both."""
        return tuple(map(np.ascontiguousarray, aligned(self.transition, self.state_noise)))

    @cached_property
    def noise_over_transition(self) -> MatrixSequence:
        """Q inv(Phi'). The inverse is found by columns, which leaves the least error when Phi' multiplies it again."""
        Phi, Q, index = self.transitions_and_noises
        each_column = MatrixSequence(Phi.mT, np.arange(len(Phi), dtype=np.int32).repeat(self.states))
        with np.errstate(all="ignore"):  # a node asks before it hears that a singular Phi rules the paper's form out
            columns = each_column.solve(identity(self.states).repeat(len(Phi), axis=0).reshape(-1, self.states))
            return MatrixSequence(Q @ columns.reshape(Q.shape).mT, index)

    @cached_property
    def factored(self) -> dict[str, Any]:
        """The transition and the factored process noise of each step, as the forward kernel takes them."""
        Phi, G, Qw, index = aligned(self.transition, self.noise_gain, self.process_noise)
        n, sources = G.shape[1:]
        if self.has_no_gain:
            columns, weights = factorise(Qw)
        elif sources > n:
            columns, weights = factorise(G @ Qw @ G.mT)
        else:  # factorising before the gain keeps the rank of Q exact
            columns, weights = np.zeros((len(Phi), n, n)), np.zeros((len(Phi), n))
            columns[:, :sources, :sources], weights[:, :sources] = factorise(Qw)
            columns[:, :sources] = columns[:, :sources, :sources] @ G.mT
        variances = self.state_noise.table.diagonal(0, 1, 2)
        return {
            "moves": index,
            "transition": np.ascontiguousarray(Phi.mT),
            "transition_rows": np.ascontiguousarray(Phi),
            "noise_rows": np.ascontiguousarray(columns.mT),
            "noise_weights": np.ascontiguousarray(weights),
            "input": np.ascontiguousarray(self.input),
            "peak": variances[0] if len(variances) == 1 else variances.max(axis=0),
        }

    @cached_property
    def is_diffuse(self) -> bool:
        """Whether any prior variance is infinite."""
        return largest(np.ascontiguousarray(self.prior_covariance)) >= DIFFUSE

    @cached_property
    def has_input(self) -> bool:
        return bool(self.input.any())

    def after_first(self) -> Dynamics:
        """Return the steps after the first, with their `arrival`."""
        return replace(self._over(slice(1, None)), arrival=self._over(slice(None, -1)))

    def only(self, step: int) -> Dynamics:
        """Return one step, with any `arrival`."""
        return self._over(slice(step - 1, step + 1)).after_first() if step else self._over(slice(1))

    def _over(self, steps: slice) -> Dynamics:
        matrices = self.transition[steps], self.noise_gain[steps], self.process_noise[steps]
        inputs = self.input if len(self.input) == 1 else self.input[steps]
        start, stop, _ = steps.indices(self.steps)
        motion = self.motion and replace(self.motion, first_piece=self.motion.first_piece[start : stop + 1])
        return Dynamics(*matrices, inputs, self.prior_mean, self.prior_covariance, motion=motion)

    def scaled(self, part: float) -> Dynamics:
        """Return the system with this part of the prior mean and of the input."""
        return replace(self, prior_mean=part * self.prior_mean, input=part * self.input)
