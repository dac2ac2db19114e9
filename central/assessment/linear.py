"""Set the estimates of the standard model against the centralized optimum and against each node alone."""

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
from ..rounds.sink import trimmed
from .base import Assessment
from .charts import Chart, Heatmap
from .checks import Check, complaints, divergence_checks, gate_checks, nees_check, nis_check, undetermined_check
from .measures import Distance, Quality, determined_mean, worst
from .pictures import plane_of, spike_charts, track_chart
from .rows import ResultRows, Truth
from .solving import Solver

_MAX_CHARTS = 4
_CONTRADICTS = 1e-6  # of the size of what is read


@record
class _Optimum:
    """What is kept of the estimates of one computer with all the readings."""

    fit: Mapping[str, Any]
    distance: dict[str, float]  # of the run's estimates
    deviations: float  # that of the main output's worst component, in standard deviations
    innovations: Column
    mean: Column | None  # of the main output, if there are exact readings to hold against it


def _rows_read(readings: Array) -> int:
    return int(np.count_nonzero(~np.isnan(readings).all(axis=1)))


def _gate_checks(scenario: StandardScenario, fit: Mapping[str, Any], rows: Mapping[str, int]) -> list[Check]:
    gates = {name: scenario.sensors[name].gate or 0 for name in rows}
    with_offset = {name for name in rows if scenario.sensors[name].offset_states}
    return gate_checks(fit.get("rejected", {}), rows, gates, with_offset)


class LinearAssessment(Assessment[StandardScenario]):
    @classmethod
    def check(cls, scenario: StandardScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        stacked = np.hstack(list(readings.values()))
        observed, estimator = ~np.isnan(stacked), scenario.estimator(plan)
        setup = estimator.allowing_for_gaps(plan.members, observed).setup(plan.members, observed, stacked)
        solution = setup.solve(["filtered"], None, slice(None))
        if estimator.full_order and plan.fusion.estimator and plan.fusion.method != "raw":  # each node needs an answer
            for name, own in readings.items():
                estimator.setup([name], ~np.isnan(own))
        truth, filtered = scenario.truth_on(plan.timeline), solution.estimates["filtered"]
        rows = ResultRows(plan.timeline, 1, len(scenario.states))
        quality = Quality(None if truth is None else Truth(rows, truth.__getitem__, scenario.model.turns))
        for piece in rows.pieces():
            quality.add(piece, trimmed(filtered[piece]))
        counts = {name: _rows_read(own) for name, own in readings.items() if scenario.sensors[name].gate}
        unknown = [name for name, std in zip(scenario.states, filtered[-1:].std[0], strict=True) if np.isinf(std)]
        checks = divergence_checks(solution.fit, plan.timeline) + _gate_checks(scenario, solution.fit, counts)
        checks += nis_check(solution.fit)
        return complaints(checks + nees_check("filtered", quality) + undetermined_check(unknown))

    @cached_property
    def _optimum(self) -> _Optimum:
        solver, means = self._solver(self.plan.members, self._round), self._column()
        solver.innovations = innovations = self._column()
        distances = {output: Distance(self.turns(output)) for output in self.estimates}
        for output, rows, best in solver.pieces(self.plan.fusion.outputs):
            distances[output].add(self.piece(output, rows), best)
            if output == self.main_output and self._exact_sensors:
                means.append(best.mean)
        mean = means.finish() if means.rows else None
        return _Optimum(
            solver.fit, worst(distances.values()), distances[self.main_output].deviations, innovations.finish(), mean
        )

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
        diverges = {"readings": count, "diverges": True}, None
        try:
            for _, rows, estimate in solver.pieces([output]):
                if not self.scenario.model.is_diffuse and np.isinf(estimate.std[-1]).any():  # it has grown to that
                    return diverges
                quality.add(rows, estimate)
                if pictured:
                    means.append(determined_mean(estimate))
        except IllConditioned:
            return diverges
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
            figures |= self.fit
            figures["distance_from_optimum"] = self._optimum.distance
            figures["is_reference"] = self.plan.fusion.method == "raw"  # the optimum is the very same computation
            figures["alone"] = {name: own for name, (own, _) in self._alone.items()}
        return figures

    def remarks(self) -> list[str]:
        notes, figures = [], self.fused.figures
        if figures.get("form") == "inverse-free":
            notes.append("A local covariance or gain has no safe inverse here, so the inverse-free form was used.")
        if self.scenario.estimator(self.plan).full_order and not self._estimator.full_order:
            notes.append("Gaps leave the paper's estimator without an answer, so the conditional mean was used.")
        if self.plan.fusion.method == "compressed" and (loss := self.plan.fusion.loss):
            notes.append(f"The readings were rounded, which adds at most {100 * loss:g}% to any variance.")
        if self.plan.fusion.method == "intersection":
            notes.append("The covariance of an intersection is an upper bound, so its NEES should be below 1.")
        if short := [f"{count:,} {output}" for output, count in figures.get("suboptimal_steps", {}).items() if count]:
            notes.append(
                f"The weights are not the best of their kind in some estimates (at least {', '.join(short)}): a "
                "useful difference between the nodes is too small for double precision, and was left out. The reported "
                "covariance is still the true error's. The method raw needs no weights."
            )
        return notes

    @property
    def fit(self) -> Mapping[str, Any]:
        """A method that rounds the readings may reject others than the optimum does."""
        own = self.fused.figures
        if self.recordings is None:
            return own
        optimum = {key: value for key, value in self._optimum.fit.items() if key != "diverged"}
        return optimum | {key: own[key] for key in ("rejected", "diverged") if key in own}

    def own_checks(self) -> list[Check]:
        rows = {name: self._rows_of(name) for name in self.fit.get("rejected", ())}
        contradictions = self._own_tracks() + [Check("failed", "exact", text) for text in self._contradictions()]
        return contradictions + _gate_checks(self.scenario, self.fit, rows)

    def _own_tracks(self) -> list[Check]:
        """Without feedback, the result is only as good as the tracks about which the nodes linearise."""
        fusion = self.plan.fusion
        if fusion.method != "information" or fusion.feedback or not self.scenario.is_nonlinear:
            return []
        text = (
            "Without feedback, each node linearised about its own prediction. That is sound only if each can track "
            "the state by itself."
        )
        if self.recordings is None:
            return [Check("open", "feedback", text)]
        if (apart := self._optimum.deviations) < 1:
            return []
        text += f" Here the estimate lies {apart:.3g} standard deviations from the optimum, by root mean square."
        return [Check("failed", "feedback", f"{text} Set fusion.feedback to true.")]

    def _rows_of(self, name: str) -> int:
        """A centre on its own knows only that a recorded node had no more rows than there are steps."""
        if self.recordings is not None:
            return sum(map(_rows_read, self._readings_by_part(name)))
        node = self.fused.figures.get("live", {}).get("nodes", {}).get(name)
        return int(node["on_time"] + node["late"]) if node else self.last_read + 1

    @cached_property
    def _exact_sensors(self) -> list[str]:
        """Those with a reading that has no noise, and that the main output must therefore agree with."""
        scenario = self.scenario
        if self.recordings is None or self.main_output not in ("filtered", "smoothed") or scenario.model.pencil:
            return []
        sensors = ((name, scenario.sensors[name]) for name in self.plan.members)
        return [name for name, sensor in sensors if not (np.diagonal(sensor.noise, 0, 1, 2).all() or sensor.gated)]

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

    def charts(self) -> list[Chart | Heatmap]:
        output, simulate, noise = self.main_output, self.scenario.simulate, self.truth_of("noise")
        charts: list[Chart | Heatmap] = []
        if "noise" in self.estimates and noise is not None and simulate is not None and simulate.spikes != 1:
            charts += spike_charts(self.columns("noise")[:_MAX_CHARTS], self.rows, self.pieces("noise"), noise)
        if self.position(output):
            pieces, truth = self.pieces(output), self.truth_of(output)
            charts.append(track_chart(self.scenario, output, self.rows, pieces, truth, self.last_read))
        return charts
