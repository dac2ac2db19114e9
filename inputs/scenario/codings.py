"""What `compressed` and `event-triggered` make of a scenario: a coder for each sensor, and the sensors as received."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.blocks import slices
from ...estimation.algebra.covariance import UNKNOWN, is_definite
from ...estimation.algebra.sequence import Array, Mask, MatrixSequence
from ...estimation.coding.dither import uniform
from ...estimation.coding.rounding import Rounder, reduced_basis
from ...estimation.coding.silence import ReadingPredictor
from ...estimation.models.dynamics import Dynamics
from ...estimation.record import record
from .schema import FusionSpec
from .sensors.correlations import PROCESS
from .standard import StandardScenario

_LONGEST_GAP = 64  # steps through which a trigger's predictor goes; it takes a longer gap for one of this length
_USABLE = 1e100


class Coder(Protocol):
    """Turns a node's rows into a table with NaN for an empty cell, and back. Each call goes on from the one before."""

    @property
    def columns(self) -> int: ...

    def encode(self, rows: Array, first: int, times: NDArray[Any]) -> Array: ...

    def decode(self, table: Array, first: int, times: NDArray[Any]) -> Array: ...

    def has_news(self, table: Array) -> Mask:
        """Mark the rows that are worth a packet."""


@record
class Coding(ABC):
    scenario: StandardScenario
    fusion: FusionSpec

    @property
    @abstractmethod
    def received(self) -> StandardScenario:
        """The scenario whose sensors give the decoded rows."""

    @abstractmethod
    def coder(self, name: str) -> Coder: ...

    @property
    def keeps_fit(self) -> bool:
        """Whether the decoded rows still show how well the model fits."""
        return False


def _seed(name: str) -> int:
    return zlib.crc32(name.encode()) << 32


class Rounding(Coding):
    @cached_property
    def received(self) -> StandardScenario:
        sensors = dict(self.scenario.sensors)
        for name, sensor in sensors.items():
            if (noise := self._rounder(name).noise) is not None:
                sensors[name] = replace(
                    sensor, noise=sensor.noise + self.fusion.loss * (noise if noise.ndim == 2 else np.diag(noise))
                )
        return replace(self.scenario, sensors=sensors)

    def coder(self, name: str) -> Coder:
        return _Rounded(self._rounder(name))

    @property
    def keeps_fit(self) -> bool:
        return all(self._rounder(name).basis is None for name in self.scenario.sensors)

    @cached_property
    def _rounder(self) -> Callable[[str], Rounder]:
        """A node needs only its own."""
        return cache(self._new_rounder)

    def _new_rounder(self, name: str) -> Rounder:
        sensor, loss = self.scenario.sensors[name], self.fusion.loss
        sizes, own = (_seed(name), loss, sensor.width, sensor.row_width), sensor.form.own_noise
        if not loss:
            return Rounder(*sizes, np.zeros(sensor.width))
        if own == "covariance":
            return Rounder(*sizes, None)
        variances, is_tied = np.diagonal(sensor.noise, 0, 1, 2).min(axis=0), name in self._tied
        if is_tied or len(sensor.noise) > 1 or not is_definite(sensor.noise):
            # No noise may grow by more than the loss in any direction, or at any step.
            least = self._joint_independence if is_tied else _independence(sensor.noise)
            return Rounder(*sizes, least * variances, bool(own))
        plain = not (own or sensor.gated) and len(sensor.observation) == 1
        basis = reduced_basis(sensor.observation[0]) if plain else None
        return Rounder(*sizes, sensor.noise[0] if sensor.form.correlated else variances, bool(own), basis)

    @cached_property
    def _tied(self) -> set[str]:
        return {name for entry in self.scenario.correlations for name in (entry.first, entry.second)}

    @cached_property
    def _joint_independence(self) -> float:
        scenario = self.scenario
        own = {
            name: scenario.model.process_noise if name == PROCESS else scenario.sensors[name].noise
            for name in sorted(self._tied)
        }
        blocks = {(name, name): noise for name, noise in own.items()}
        blocks |= {(entry.first, entry.second): entry.covariance for entry in scenario.correlations}
        at, steps = slices({name: noise.shape[1] for name, noise in own.items()}), max(map(len, blocks.values()))
        joint = np.zeros((steps, *[sum(noise.shape[1] for noise in own.values())] * 2))
        for (one, other), block in blocks.items():
            joint[:, at[one], at[other]] = dense = MatrixSequence.over(steps, block).dense()
            joint[:, at[other], at[one]] = dense.mT
        return _independence(joint)


def _independence(covariances: Array) -> float:
    """Return the least eigenvalue of their correlations, rounded down so that every machine gets the same."""
    std = np.sqrt(np.diagonal(covariances, 0, 1, 2))
    scale = np.where(std > 0, std, 1.0)
    correlations = covariances / scale[:, :, None] / scale[:, None, :] + (std == 0)[:, :, None] * np.eye(std.shape[1])
    least = np.linalg.eigvalsh(correlations)[:, 0].min() * (1 + 1e-7)  # round figures are common, and must not waver
    return 2.0 ** (int(np.frexp(least)[1]) - 1) if least > 1e-6 else 0.0


@record
class _Rounded:
    rounder: Rounder

    @property
    def columns(self) -> int:
        return self.rounder.columns

    def encode(self, rows: Array, first: int, times: NDArray[Any]) -> Array:
        return self.rounder.encode(rows, first) if self.rounder.loss else rows

    def decode(self, table: Array, first: int, times: NDArray[Any]) -> Array:
        return self.rounder.decode(table, first) if self.rounder.loss else table

    def has_news(self, table: Array) -> Mask:
        return np.ones(len(table), bool)


class Triggering(Coding):
    @cached_property
    def received(self) -> StandardScenario:
        """A silence has more noise, which its row says as a pooled row would."""
        sensors = self.scenario.sensors.items()
        scaled = {name: replace(each, form=replace(each.form, own_noise="counts")) for name, each in sensors}
        return replace(self.scenario, sensors=scaled)

    def coder(self, name: str) -> Coder:
        return _Triggered(self.scenario, name, self.fusion.trigger)


class _Triggered:
    """The table has the m readings of a row that is sent. A silent one has zeros in the next cell, and at its gaps."""

    def __init__(self, scenario: StandardScenario, name: str, trigger: float) -> None:
        sensor = scenario.sensors[name]
        self._model, self._clock, self._seed, self._trigger = scenario.model, scenario.clock, _seed(name), trigger
        self._predictor, self._readings = (
            ReadingPredictor(sensor.observation[0], sensor.noise[0], trigger),
            sensor.width,
        )
        self._previous: Any = None  # the latest row's time
        self.columns = 2 * sensor.width + 1

    def encode(self, rows: Array, first: int, times: NDArray[Any]) -> Array:
        moves, steps = self._moves(times)
        draws = np.zeros(moves.steps)
        draws[steps] = uniform(self._seed, first, len(rows), 1)[:, 0]
        silent = self._predictor.decide(moves, _spread(rows, steps), draws)[steps, None]
        marks = np.hstack([silent, silent & np.isnan(rows)])
        return np.hstack([np.where(silent, np.nan, rows), np.where(marks, 0.0, np.nan)])

    def decode(self, table: Array, first: int, times: NDArray[Any]) -> Array:
        (moves, steps), m = self._moves(times), self._readings
        silent, is_silent = ~np.isnan(table[:, m, None]), np.zeros(moves.steps, bool)
        rows = np.where(silent, np.where(np.isnan(table[:, m + 1 :]), 0.0, np.nan), table[:, :m])
        is_silent[steps] = silent[:, 0]
        predicted = self._predictor.predict(moves, _spread(rows, steps), is_silent)[steps]
        scale = np.where(np.isnan(rows), np.nan, np.where(silent, (1 + self._trigger**2) ** 0.5, 1.0))
        return np.hstack([np.where(silent, rows + predicted, rows), scale])

    def has_news(self, table: Array) -> Mask:
        return np.asarray(~np.isnan(table[:, : self._readings]).all(axis=1))

    def _moves(self, times: NDArray[Any]) -> tuple[Dynamics, NDArray[np.int64]]:
        """Return the moves that lead to some steps, and the step of each row.

        Any prediction keeps the estimate true. So this one does without what a live node cannot know: which step of
        the run a row is, and so the matrices and the input that go with that step.
        """
        model, clock = self._model, self._clock
        apart = np.diff(times, prepend=times[0] if self._previous is None else self._previous).astype(float)
        self._previous = times[-1]
        rate = model.input[:1] if isinstance(model.input, np.ndarray) else np.zeros((1, len(model.states)))
        if model.continuous is None or not clock.irregular:
            counts = np.clip(np.rint(apart / clock.step), 1, _LONGEST_GAP) if clock.step else np.ones(len(times))
            steps = np.cumsum(counts).astype(np.int64) - 1
            Phi, G, Q = (
                MatrixSequence.over(steps[-1] + 1, each[:1])
                for each in (model.transition, model.noise_gain, model.process_noise)
            )
            b = rate if model.continuous is None else rate @ self._hold.T
        else:
            seconds = np.maximum(apart, 0) / (1e9 if times.dtype.kind == "i" else 1)
            intervals, index = np.unique(seconds, return_inverse=True)
            Phi, Q, hold = (MatrixSequence(each, index.astype(np.int32)) for each in model.continuous.over(intervals))
            steps, G = np.arange(len(times)), MatrixSequence.over(len(times), model.noise_gain)
            b = hold @ np.broadcast_to(rate, (len(times), rate.shape[1]))
        return Dynamics(Phi, G, Q, b, model.prior_mean, UNKNOWN * np.eye(len(model.states))), steps

    @cached_property
    def _hold(self) -> Array:
        assert self._model.continuous is not None
        seconds = self._clock.step / (1e9 if self._clock.dates else 1)
        return np.asarray(self._model.continuous.over(np.array([seconds])).hold[0])


def _spread(rows: Array, steps: NDArray[np.int64]) -> Array:
    """A reading that would overflow the filter is a gap to it, and so is always sent."""
    readings = np.full((steps[-1] + 1, rows.shape[1]), np.nan)
    readings[steps] = np.where((np.abs(rows) > _USABLE).any(axis=1, keepdims=True), np.nan, rows)
    return readings
