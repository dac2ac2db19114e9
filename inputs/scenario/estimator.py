"""Which filter a scenario calls for: its state, with any noise or descriptor folded in, and its readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import msgspec
import numpy as np

from ...estimation.algebra.blocks import slices
from ...estimation.algebra.sequence import Array, Mask, MatrixSequence, combine, runs
from ...estimation.core.filter_state import FilterState
from ...estimation.core.full_order import first_undetermined, full_order_setup
from ...estimation.core.kalman import Unfactored
from ...estimation.core.row_noise import covariances
from ...estimation.core.statespace import FilterSetup, Solution, StateSpace, with_noise_in_state, without_descriptor
from ...estimation.errors import IllConditioned
from ...estimation.fusion.summed import SummedSensor
from ...estimation.models.measurement import MeasurementModel
from ...estimation.record import cached_property, record
from .motion.model import CheckedModel
from .plan import Plan
from .schema import DescriptorEstimator, FusionSpec
from .sensors.correlations import PROCESS, Correlation
from .sensors.sensor import CheckedSensor
from .system import System

ESTIMATORS = get_args(DescriptorEstimator)


@record
class Estimator:
    """Estimates the plan's outputs from the readings of any of the system's sensors.

    `observed` and `readings` have the shape (steps, m), with the rows of the named sensors side by side.
    """

    system: System
    plan: Plan

    @property
    def output_columns(self) -> dict[str, tuple[str, ...]]:
        """The names of the components of each output that is not the state."""
        return output_columns(self.system.model, self.plan.fusion)

    @property
    def full_order(self) -> bool:
        """Whether this is a descriptor system under the paper's estimator."""
        return self.system.model.pencil is not None and self.plan.fusion.estimator != "conditional-mean"

    @property
    def unfactored(self) -> Unfactored | None:
        """Where covariances travel, every repeat saves bytes. Otherwise only long stretches repay the factor's time.

        The paper's form multiplies its inputs' errors again, so it leaves less room. And a journal counts the blocks of
        a run of one round, so the covariances there must repeat at the very steps at which they did in version 1. Only
        the same arithmetic makes sure of that.
        """
        plan = self.plan
        if plan.fusion.lag is not None:
            return None
        repaying = 512 if len(self.system.model.states) > 6 else 32
        if plan.fusion.method in (None, "raw", "compressed"):
            return Unfactored(repaying, 4000.0)
        if plan.round:
            return Unfactored(32, 500.0)
        return None if plan.journalled else Unfactored(repaying, 500.0)

    @property
    def figures(self) -> dict[str, Any]:
        """What the summary says of the estimator."""
        return {} if self.system.model.pencil is None else {"estimator": self.plan.fusion.estimator or "paper"}

    @cached_property
    def space(self) -> StateSpace:
        """The state space whose Kalman filter gives the conditional mean. Usually it is the system's own."""
        system, model = self.system, self.system.model
        if model.pencil is not None:
            return without_descriptor(system.dynamics, model.pencil, model.inputs_ahead(system.timeline))
        if holds_noise(self.plan.fusion, system.correlations):
            space = replace(with_noise_in_state(system.moves), turns=model.turns)
            return replace(space, dynamics=space.dynamics.after_first()) if system.timeline.first else space
        return StateSpace(system.dynamics, turns=model.turns)

    def measurement(self, names: Sequence[str]) -> MeasurementModel:
        """Return these sensors as they read the state of `space`."""
        measurement, cross = self.system.stacked(names)
        return self.space.measurement(measurement, self.system.dynamics.process_noise, cross)

    def setup(
        self, names: Sequence[str], observed: Mask, readings: Array | None = None, start: FilterState | None = None
    ) -> FilterSetup:
        """Return all that the Kalman filter needs. Without `readings`, it finds only covariances and gains."""
        system, pencil = self.system, self.system.model.pencil
        (stacked, cross), sensors = system.stacked(names), [system.sensors[name] for name in names]
        if pencil is None or not self.full_order:
            measurement = self.space.measurement(stacked, system.dynamics.process_noise, cross)
            if readings is not None and any(sensor.form.own_noise for sensor in sensors):
                measurement, observed, readings = _with_own_noise(sensors, measurement, observed, readings)
            centred = None if readings is None else self.space.centred(stacked, readings)
            gating = system.gating(names, self.plan.fusion.linearise)
            return FilterSetup(self.space, measurement, observed, centred, None, gating, start, self.unfactored)
        if (step := first_undetermined(pencil, stacked, observed)) is not None:
            raise IllConditioned(
                f"the readings of {f'node {names[0]}' if len(names) == 1 else 'all nodes'} at step {step} "
                f"({system.timeline.label(step)}) leave the rank of [descriptor; observation] below "
                f"{system.dynamics.states}, so the paper's estimator has no answer there. "
                "Set fusion.estimator to conditional-mean"
            )
        given = sensors[0].transformation if len(names) == 1 else None
        return full_order_setup(system.dynamics, pencil, stacked, observed, readings, given)

    def summed(self, sensor: SummedSensor, readings: Array | None, start: FilterState | None) -> FilterSetup:
        """As `setup`, for all the sensors as one."""
        measurement = self.space.measurement(sensor.measurement, self.system.dynamics.process_noise, None)
        return FilterSetup(self.space, measurement, sensor.observed, readings, start=start)

    def solve(self, names: Sequence[str], observed: Mask, readings: Array | None = None) -> Solution:
        """Estimate the outputs at the reported steps."""
        plan = self.plan
        return self.setup(names, observed, readings).solve(plan.fusion.outputs, plan.fusion.lag, plan.reported)

    def allowing_for_gaps(self, names: Sequence[str], observed: Mask) -> Estimator:
        """Turn to the conditional mean if no estimator is named and the gaps leave the paper's without an answer."""
        pencil = self.system.model.pencil
        if pencil is None or self.plan.fusion.estimator:
            return self
        undetermined = first_undetermined(pencil, self.system.stacked(names)[0], observed)
        return self if undetermined is None else self.using("conditional-mean")

    def using(self, kind: str | None) -> Estimator:
        """Return the estimator with another `fusion.estimator`."""
        fusion = msgspec.structs.replace(self.plan.fusion, estimator=kind)
        return Estimator(self.system, replace(self.plan, fusion=fusion))


def holds_noise(fusion: FusionSpec, correlations: Sequence[Correlation]) -> bool:
    """Whether the filter's state holds the process noise too."""
    return "noise" in fusion.outputs or any(entry.first == PROCESS for entry in correlations)


def output_columns(model: CheckedModel, fusion: FusionSpec) -> dict[str, tuple[str, ...]]:
    sources = model.noise_gain.shape[2]
    return {"noise": tuple(f"w{i}" for i in range(sources))} if "noise" in fusion.outputs else {}


def _with_own_noise(
    sensors: Sequence[CheckedSensor], measurement: MeasurementModel, observed: Mask, rows: Array
) -> tuple[MeasurementModel, Mask, Array]:
    """Take the further columns out of the sensors' rows, and make them the noise."""
    is_reading = np.concatenate([np.arange(each.row_width) < each.width for each in sensors])
    full = [each.width for each in sensors if each.form.own_noise == "covariance"]
    reach = max([measurement.band.table.shape[2], *full])
    rows, parts = np.where(observed, rows, np.nan), slices({str(i): each.row_width for i, each in enumerate(sensors)})
    factors = [_noise_factors(each, rows[:, parts[str(i)]], reach) for i, each in enumerate(sensors)]
    own = np.concatenate(factors, axis=1)
    if not (np.isfinite(own).all() and (own[:, :, 0] >= np.finfo(float).tiny).all()):
        raise IllConditioned("a reading's standard deviation is missing, or too large or too small to be squared")
    starts, index = runs(own.reshape(len(own), -1))
    whole = np.concatenate([np.full(each.width, each.form.own_noise == "covariance") for each in sensors])

    def scaled(band: Array, factor: Array) -> Array:
        return np.where(whole[:, None], 1.0, np.pad(band, [(0, 0), (0, 0), (0, reach - band.shape[2])])) * factor

    band = combine(scaled, measurement.band, MatrixSequence(own[starts], index))
    return replace(measurement, band=band), observed[:, is_reading], rows[:, is_reading]


def _noise_factors(sensor: CheckedSensor, rows: Array, reach: int) -> Array:
    """Return what multiplies the band of a sensor's noise at each step, (steps, m, reach)."""
    m, kind = sensor.width, sensor.form.own_noise
    factors = np.full((len(rows), m, reach), float(kind != "covariance"))
    matrices = covariances(rows, m) if kind == "covariance" else None
    std = np.where(np.isnan(rows[:, :m]), 1.0, rows[:, m:]) if kind in ("std", "counts") else None
    for offset in range(min(reach, m)):
        if matrices is not None:
            factors[:, offset:, offset] = np.diagonal(matrices, -offset, 1, 2)
        elif std is not None:
            with np.errstate(over="ignore"):
                factors[:, offset:, offset] = std[:, offset:] * std[:, : m - offset]
    return factors
