"""Set the fused density against the centralized grid filter and each node's own, and check the grid itself."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from typing import Any

import numpy as np

from ...central.assessment.charts import Chart, Curve, Heatmap
from ...central.assessment.reference import AgainstCentralized
from ...estimation.algebra.sequence import Array
from ...estimation.core.estimate import Estimate
from ...inputs.scenario.plan import Plan
from .scenario import GridScenario

_MAX_PICTURED = 4  # nodes
_MAX_COLUMNS = 300  # steps in a picture
_MAX_MODES = 8
_LEAST_MODE = 1e-3  # of the highest peak
_EDGE_MASS = 0.01


class GridAssessment(AgainstCentralized[GridScenario]):
    @classmethod
    def check(cls, scenario: GridScenario, plan: Plan, readings: Mapping[str, Array]) -> list[str]:
        return _faults(scenario, np.array(list(_densities(scenario, readings))))

    def centralized(self, names: Sequence[str], output: str) -> Estimate:
        scenario = self.scenario
        return scenario.grid.moments(_densities(scenario, {name: self.readings(name) for name in names}))

    def densities_alone(self, step: int) -> dict[str, Array]:
        """Return the log densities of the first few nodes."""
        names = self.plan.members[:_MAX_PICTURED] if self.recordings else ()
        return {
            name: next(islice(_densities(self.scenario, {name: self.readings(name)}), step, None)) for name in names
        }

    @property
    def step_of_most_gain(self) -> int:
        """The step at which fusion narrows the best node's density most. A centre on its own takes the last."""
        if self.recordings is None:
            return self.plan.steps - 1
        best = np.min([self.alone(name).std.prod(axis=1) for name in self.plan.members], axis=0)
        gain = np.divide(best, fused := self.estimates["filtered"].std.prod(axis=1), where=fused > 0, out=0 * best)
        return int(np.arange(self.plan.steps)[self.plan.reported][gain.argmax()])

    def modes(self, density: Array) -> list[list[float]]:
        """Return the peaks, the highest first."""
        grid = self.scenario.grid
        table = grid.shaped(density)
        padded, peak = np.pad(table, 1, constant_values=-np.inf), table >= density.max() + np.log(_LEAST_MODE)
        for shifts in product(range(3), repeat=table.ndim):
            peak &= table >= padded[tuple(slice(s, s + size) for s, size in zip(shifts, table.shape, strict=True))]
        cells = np.flatnonzero(peak)
        return list(grid.points[cells[np.argsort(-density[cells], kind="stable")][:_MAX_MODES]].tolist())

    def figures(self) -> dict[str, Any]:
        alone = {name: self.modes(density) for name, density in self.densities_alone(self.plan.steps - 1).items()}
        return super().figures() | {"modes": {"fused": self.modes(self.fused.details[-1]), "alone": alone}}

    def remarks(self) -> list[str]:
        return _faults(self.scenario, self.fused.details)

    def charts(self) -> list[Chart | Heatmap]:
        grid, states, densities = self.scenario.grid, self.scenario.states, self.fused.details
        step = self.step_of_most_gain
        when, own = f"at time {self.plan.timeline.label(step)}", self.densities_alone(step)
        shown = {"fused": densities[step]} | {f"{name} alone": each for name, each in own.items()}
        if len(states) == 2:
            x, y = grid.axes
            return [
                Heatmap(f"Probability of each cell {when}: {name}", *states, x, y, grid.shaped(np.exp(each)).T)
                for name, each in shown.items()
            ]
        x, steps = grid.axes[0], slice(None, None, -(-len(densities) // _MAX_COLUMNS))
        width, time = x[1] - x[0], self.plan.timeline.times[steps]
        curves = [
            Curve(name, x, np.exp(each) / width, "line" if name == "fused" else "dashed")
            for name, each in shown.items()
        ]
        return [
            Chart(
                f"Densities {when}", states[0], "density", curves, "The step at which fusion gains most." if own else ""
            ),
            Heatmap("The fused density", "time", states[0], time, x, np.exp(densities[steps]).T / width),
        ]


def _densities(scenario: GridScenario, readings: Mapping[str, Array]) -> Iterator[Array]:
    grid = scenario.grid
    likelihoods = (scenario.sensors[name].log_likelihoods(grid.points, each) for name, each in readings.items())
    return (filtered for _, filtered in grid.filter(np.sum(each, axis=0) for each in zip(*likelihoods, strict=True)))


def _faults(scenario: GridScenario, densities: Array) -> list[str]:
    """Say where the grid is too small or too coarse to stand for the continuous state."""
    grid, faults = scenario.grid, []
    masses = np.exp(densities).reshape(-1, *map(len, grid.axes))
    for i, (state, axis) in enumerate(zip(scenario.states, grid.axes, strict=True)):
        marginal, width = masses.sum(axis=2 - i) if masses.ndim == 3 else masses, axis[1] - axis[0]
        edge, peak = marginal[:, [0, -1]].max(axis=1), marginal.max(axis=1)
        if edge.max() > _EDGE_MASS:
            faults.append(
                f"At step {edge.argmax()}, {edge.max():.0%} of the mass is on the edge of {state}. Widen the grid."
            )
        if peak.max() > 0.8:  # a Gaussian does this when its standard deviation is under half a cell
            faults.append(
                f"At step {peak.argmax()}, one point of {state} holds {peak.max():.0%} of the mass. Add points."
            )
        if 0 < np.sqrt(grid.process_noise[i, i]) < width / 2:
            faults.append(
                f"The process noise of {state} is under half a cell, so the grid distorts its motion. Add points."
            )
    return faults
