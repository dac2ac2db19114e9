"""Set the estimates of a linear model against the centralized optimum and against each node alone."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...estimation.algebra.sequence import Array
from ...estimation.core.gating import Rejections
from ...estimation.errors import IllConditioned
from ...estimation.record import record
from ...inputs.scenario.estimator import Estimator
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.standard import StandardScenario
from ...inputs.tables.spill import Column, ColumnWriter
from .base import Assessment
from .charts import Chart, Heatmap
from .measures import Distance, Quality, worst
from .pictures import plane_of, spike_charts, track_chart
from .rows import Truth
from .solving import Solver

_MAX_CHARTS = 4
_NIS_FACTOR = 1.5  # a mean NIS further from 1 than this, and than chance explains, gets a note
_MANY_REJECTED = 0.05  # beyond the part that the gate should reject
_CONTRADICTS = 1e-6  # of the size of what is read


@record
class _Optimum:
    """What is kept of the estimates of one computer with all the readings."""

    fit: Mapping[str, Any]
    distance: dict[str, float]  # of the run's estimates
    innovations: Column
    mean: Column | None  # of the main output, if there are exact readings to hold against it


class LinearAssessment(Assessment[StandardScenario]):
    @classmethod
    def check(cls, scenario: StandardScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        stacked = np.hstack(list(readings.values()))
        observed, estimator = ~np.isnan(stacked), scenario.estimator(plan)
        estimator.allowing_for_gaps(plan.members, observed).setup(plan.members, observed, stacked).filter(False)
        if estimator.full_order and plan.fusion.estimator and plan.fusion.method != "raw":  # each node needs an answer
            for name, own in readings.items():
                estimator.setup([name], ~np.isnan(own))
        if scenario.truth_file:
            scenario.truth_file.on(plan.timeline)
        return []

    @cached_property
    def _optimum(self) -> _Optimum:
        solver, means = self._solver(self.plan.members, self._round), self._column()
        solver.innovations = innovations = self._column()
        distances = {output: Distance() for output in self.estimates}
        for output, rows, best in solver.pieces(self.plan.fusion.outputs):
            distances[output].add(self.piece(output, rows), best)
            if output == self.main_output and self._exact_sensors:
                means.append(best.mean)
        mean = means.finish() if means.rows else None
        return _Optimum(solver.fit, worst(distances.values()), innovations.finish(), mean)

    @cached_property
    def _alone(self) -> dict[str, tuple[dict[str, Any], Column | None]]:
        """Each node's figures, and its means if it is pictured."""
        return {name: self._assess_alone(name) for name in self.plan.members}

    def _assess_alone(self, name: str) -> tuple[dict[str, Any], Column | None]:
        width, output, pictured = self.scenario.sensors[name].width, self.main_output, name in self.pictured
        count = sum(int(np.count_nonzero(~np.isnan(each[:, :width]))) for each in self._readings_by_part(name))
        quality, means = Quality(self.truth_of(output)), self._column()
        # Many nodes make a run's rounds short, but one node can afford longer ones.
        solver = self._solver([name], self._round and max(self._round, self.rows.length))
        try:
            for _, rows, estimate in solver.pieces([output]):
                quality.add(rows, estimate)
                if pictured:
                    means.append(estimate.mean)
        except IllConditioned:
            return {"readings": count, "diverges": True}, None
        return {"readings": count, "diverges": False} | quality.figures(), means.finish() if pictured else None

    @property
    def _round(self) -> int | None:
        """The length of the run's rounds, if it had more than one."""
        return self.fused.figures.get("round")

    def _column(self) -> ColumnWriter:
        return ColumnWriter(may_spill=self._round is not None)

    def _solver(self, names: Sequence[str], length: int | None) -> Solver:
        assert self.recordings is not None
        recordings = {name: self.recordings[name] for name in names}
        return Solver(self.scenario, self._estimator, self.rows, recordings, length)

    def _readings_by_part(self, name: str) -> Iterator[Array]:
        assert self.recordings is not None
        return map(self.recordings[name].on, self.rows.parts())

    @cached_property
    def _estimator(self) -> Estimator:
        kind = self.fused.figures.get("estimator", self.plan.fusion.estimator)  # as the run settled it
        return self.scenario.estimator(self.plan).using(kind)

    def truth_of(self, output: str) -> Truth | None:
        return self._true_noise if output == "noise" else super().truth_of(output)

    @cached_property
    def _true_noise(self) -> Truth | None:
        simulation = self.scenario.simulation
        return None if simulation is None else self._truth_from(simulation.process_noise_on)

    def position(self, output: str) -> list[int]:
        return [] if output == "noise" else plane_of(self.scenario)

    def mean_alone(self, name: str) -> Column | None:
        return self._alone[name][1]

    def innovations(self) -> Column | None:
        return None if self.recordings is None else self._optimum.innovations

    def rejections(self) -> Mapping[str, Rejections]:
        return (self.fused.details or {}) if "rejected" in self.fused.figures else {}

    def figures(self) -> dict[str, Any]:
        figures = super().figures()
        if self.recordings is not None:
            figures |= self._optimum.fit
            figures["distance_from_optimum"] = self._optimum.distance
            figures["is_reference"] = self.plan.fusion.method == "raw"  # the optimum is the very same computation
            figures["alone"] = {name: own for name, (own, _) in self._alone.items()}
        return figures

    def notes(self) -> list[str]:
        notes, figures = [], self.fused.figures
        if figures.get("form") == "inverse-free":
            notes.append("A local covariance or gain has no safe inverse here, so the inverse-free form was used.")
        if self.scenario.estimator(self.plan).full_order and not self._estimator.full_order:
            notes.append("Gaps leave the paper's estimator without an answer, so the conditional mean was used.")
        if self.plan.fusion.method == "intersection":
            notes.append("The covariance of an intersection is an upper bound, so its NEES should be below 1.")
        if short := [f"{count:,} {output}" for output, count in figures.get("suboptimal_steps", {}).items() if count]:
            notes.append(
                f"The weights are not the best of their kind in some estimates (at least {', '.join(short)}): a "
                "useful difference between the nodes is too small for double precision, and was left out. The reported "
                "covariance is still the true error's. The method raw needs no weights."
            )
        return notes + self._contradictions() + self._misfits()

    @cached_property
    def _exact_sensors(self) -> list[str]:
        """Those with a reading that has no noise, and that the main output must therefore agree with."""
        scenario = self.scenario
        if self.recordings is None or self.main_output not in ("filtered", "smoothed") or scenario.model.pencil:
            return []
        sensors = ((name, scenario.sensors[name]) for name in self.plan.members)
        return [
            name
            for name, sensor in sensors
            if not (np.diagonal(sensor.noise, 0, 1, 2).all() or sensor.gate or sensor.range_bearing)
        ]

    def _contradictions(self) -> list[str]:
        """An estimate agrees with every exact reading, unless those disagree with each other or with the model."""
        for name in self._exact_sensors:
            limit = _CONTRADICTS * np.max([size for *_, size in self._exact_misses(name)], axis=0)
            for rows, misses, _ in self._exact_misses(name):
                for row in np.argwhere(misses > limit)[:1, 0]:
                    time = self.plan.timeline.label(self.rows.steps(rows)[row])
                    return [
                        f"Warning: at {time}, an exact reading of {name} contradicts the other exact readings or the "
                        "model, and was not used. Give that sensor some noise."
                    ]
        return []

    def _exact_misses(self, name: str) -> Iterator[tuple[slice, Array, Array]]:
        """Yield rows, how far the optimum is from each exact reading there, and the largest size of what is read."""
        assert self.recordings is not None
        assert self._optimum.mean is not None
        for rows in self.rows.pieces():
            (part, steps), mean = self.rows.span(rows), self._optimum.mean[rows]
            measurement = self.scenario.sensors[name].measurement(part)
            H, exact = measurement.observation[steps], measurement.noise[steps].diagonal() == 0
            misses = np.where(exact, np.abs(self.recordings[name].on(part)[steps] - H @ mean), 0.0)
            yield rows, misses, (H.map(np.abs) @ np.abs(mean)).max(axis=0)

    def _misfits(self) -> list[str]:
        fit: Mapping[str, Any] = self.fused.figures if self.recordings is None else self._optimum.fit
        notes, nis = [], fit.get("mean_nis")
        remedy = "`kalmesh fit` estimates the noise levels from the readings."
        # The cube root of a chi-square variable is nearly normal.
        chance = 4 * (2 / (9 * max(fit.get("readings", 0), 1))) ** 0.5
        if nis is not None and not 1 / _NIS_FACTOR < nis < _NIS_FACTOR and abs(nis ** (1 / 3) - 1) > chance:
            verdict = "too small, or there are outliers for a `gate`" if nis > 1 else "too large"
            notes.append(f"The mean NIS is {nis:.3g}, far from 1: the stated noises are {verdict}. {remedy}")
        for name, count in fit.get("rejected", {}).items() if self.recordings is not None else ():
            rows = sum(np.count_nonzero(~np.isnan(each).all(axis=1)) for each in self._readings_by_part(name))
            if count > 10 + rows * (_MANY_REJECTED + 1 - (self.scenario.sensors[name].gate or 0)):
                notes.append(
                    f"The gate rejected {count / rows:.0%} of the readings of {name}. If they are sound, the filter "
                    f"has lost track, as it does when the stated noises are too small. {remedy}"
                )
        return notes

    def charts(self) -> list[Chart | Heatmap]:
        output, simulate, noise = self.main_output, self.scenario.simulate, self.truth_of("noise")
        charts: list[Chart | Heatmap] = []
        if "noise" in self.estimates and noise is not None and simulate is not None and simulate.spikes != 1:
            charts += spike_charts(self.columns("noise")[:_MAX_CHARTS], self.rows, self.pieces("noise"), noise)
        if self.position(output):
            charts.append(track_chart(self.scenario, output, self.rows, self.pieces(output), self.truth_of(output)))
        return charts
