"""Everything about a scenario that can be checked without running its network."""

import numpy as np

from ..central.assessment.base import input_notes
from ..estimation.algebra.sequence import Array
from ..inputs.matrices import counted
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.standard import StandardScenario
from ..launch.launcher import read_all
from ..methods import method_named
from ..protocol.session.fingerprint import fingerprint

_MAX_LISTED = 20
_TRIAL_BYTES = 2**27  # of covariances


def check_scenario(scenario: Scenario) -> list[str]:
    """Raise the first fault, or return lines that describe what a run would work on."""
    recordings = read_all(scenario)
    timeline = scenario.timeline({name: each.span(scenario.clock) for name, each in recordings.items()})
    plan = scenario.plan(scenario.fusion, timeline)
    readings = {name: recordings[name].on(timeline) for name in plan.members}
    warnings = _try_filter(scenario, plan, readings)
    warnings = input_notes(scenario, plan, recordings) + warnings
    forecast = f", of which the forecast takes {plan.forecast_steps:,}" if plan.forecast_steps else ""
    lines = [
        f"{scenario.place.file} is valid.",
        f"  states: {', '.join(scenario.states)}",
        f"  steps: {plan.steps:,}, from {timeline.label(0)} to {timeline.label(plan.steps - 1)}{forecast}",
    ]
    for name, values in list(readings.items())[:_MAX_LISTED]:
        values = values[: plan.steps - plan.forecast_steps]
        if isinstance(scenario, StandardScenario):
            values = values[:, : scenario.sensors[name].width]  # any standard deviations follow the readings
        gaps = int(np.count_nonzero(np.isnan(values)))
        lines.append(f"  node {name}: {counted(values.size - gaps, 'reading')}, {counted(gaps, 'gap')}")
    if len(readings) > _MAX_LISTED:
        lines.append(f"  ({len(readings) - _MAX_LISTED:,} more nodes)")
    lines += [f"  method: {scenario.fusion.method}", f"  model fingerprint: {fingerprint(scenario.description)}"]
    return lines + [f"warning: {warning}" for warning in warnings]


def _try_filter(scenario: Scenario, plan: Plan, readings: dict[str, Array]) -> list[str]:
    """The trial holds all its steps at once, so a run that needs rounds gets only its beginning tried."""
    check = method_named(str(scenario.fusion.method)).assessment_class.check
    steps = _TRIAL_BYTES // (8 * len(scenario.states) ** 2)
    if not isinstance(scenario, StandardScenario) or plan.steps <= steps:
        return check(scenario, plan, readings)
    first = scenario.plan(scenario.fusion, plan.timeline.part(0, steps))
    warnings = check(scenario, first, {name: own[:steps] for name, own in readings.items()})
    return [*warnings, f"All rows were read, but the filter was tried on only the first {steps:,} steps."]
