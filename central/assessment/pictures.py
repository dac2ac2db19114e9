"""Pictures of a linear model's run: the track of a target, and the spikes of a process noise."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...estimation.core.estimate import Estimate
from ...inputs.scenario.standard import StandardScenario
from .charts import FORECAST, Chart, Curve
from .measures import determined_mean
from .rows import ResultRows, Truth
from .sketch import Sketch

_SPIKE = 3.0  # standard deviations of the estimate's error

Pieces = Iterable[tuple[slice, Estimate]]


def plane_of(scenario: StandardScenario) -> list[int]:
    """Return the target's two or three coordinates: those that a sensor ranges or fixes, or else x, y and z."""
    ranged = (sorted(sensor.site.axes) for sensor in scenario.sensors.values() if sensor.site)
    named = [scenario.states.index(name) for name in "xyz" if name in scenario.states]
    fixed = scenario.degrees.axes if scenario.degrees and scenario.degrees.axes != named[:2] else []
    turning = list(scenario.model.axes) if scenario.model.motion else []
    axes = fixed or next(ranged, []) or named or turning
    return axes if len(axes) > 1 else []


def track_chart(
    scenario: StandardScenario, output: str, rows: ResultRows, pieces: Pieces, truth: Truth | None, last_read: int
) -> Chart:
    """The steps after `last_read` are a forecast."""
    x, y = plane_of(scenario)[:2]
    track, forecast, true_track = (Sketch(len(rows), plane=True) for _ in range(3))
    for piece, estimate in pieces:
        spread = np.maximum(estimate.std[:, x], estimate.std[:, y])
        mean, steps = determined_mean(estimate), rows.steps(piece)
        for sketch, own in ((track, steps <= last_read), (forecast, steps >= last_read)):
            sketch.add(mean[own, x], mean[own, y][None], spread[own][None])
        if truth is not None:
            true = truth[piece]
            known = ~np.isnan(true[:, x] + true[:, y])
            true_track.add(true[known, x], true[known, y][None])
    curves = [track.curve(0, output)]
    if last_read < rows.timeline.steps - 1:
        curves.append(forecast.curve(0, "forecast", colour=FORECAST))
    if truth is not None and len((curve := true_track.curve(0, "truth", style="dashed")).x):
        curves.append(curve)
    stands = [
        position[[site.axes.index(x), site.axes.index(y)]]
        for sensor in scenario.sensors.values()
        if (site := sensor.site) and {x, y} <= set(site.axes)
        for position in site.positions
    ]
    if stands:
        curves.append(Curve("sensors", np.array(stands)[:, 0], np.array(stands)[:, 1], "points"))
    caption = "Circles reach two standard deviations of the less certain coordinate."
    if origin := scenario.model.origin:
        caption += f" The axes are metres east and north of latitude {origin[0]:.10g}, longitude {origin[1]:.10g}."
    return Chart("The track in the plane", scenario.states[x], scenario.states[y], curves, caption, plane=True)


def spike_charts(names: Sequence[str], rows: ResultRows, pieces: Pieces, truth: Truth) -> list[Chart]:
    """`names` are those of the first few components of the noise."""
    spikes, estimates, recovered = (Sketch(len(rows)) for _ in range(3))
    counts = np.zeros((3, len(names)), np.int64)
    for piece, noise in pieces:
        times = rows.times(piece)
        true, mean, std = (each.T[: len(names)].copy() for each in (truth[piece], noise.mean, noise.std))
        known, found = ~np.isnan(true), np.abs(mean) > _SPIKE * std
        real = known & (true != 0)
        spikes.add(times, np.where(real, true, np.nan))
        estimates.add(times, mean)
        recovered.add(times, np.where(found, mean, np.nan))
        counts += np.count_nonzero([real & found, real, found & known & ~real], axis=2)
    charts = []
    for i, name in enumerate(names):
        curves = [
            _without_gaps(spikes.curve(i, "true spikes", style="stems")),
            estimates.curve(i, "estimate"),
            _without_gaps(recovered.curve(i, "recovered spikes", style="points")),
        ]
        caption = (
            f"A spike counts as recovered where the estimate exceeds {_SPIKE:g} standard deviations of its error. "
            f"Recovered: {counts[0, i]:,} of {counts[1, i]:,}. False: {counts[2, i]:,}."
        )
        charts.append(Chart(f"Spikes in the process noise {name}", "time", name, curves, caption))
    return charts


def _without_gaps(curve: Curve) -> Curve:
    known = ~np.isnan(curve.y)
    return replace(curve, x=curve.x[known], y=curve.y[known])
