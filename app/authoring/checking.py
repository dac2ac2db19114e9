"""Everything about a scenario that can be checked without running its network."""

import numpy as np

from ..central.assessment.base import input_notes
from ..inputs.matrices import counted
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..launch.launcher import read_all
from ..methods import method_named
from ..protocol.session.fingerprint import fingerprint

_MAX_LISTED = 20


def check_scenario(scenario: Scenario) -> list[str]:
    """Raise the first fault, or return lines that describe what a run would work on."""
    recordings = read_all(scenario)
    timeline = scenario.timeline({name: each.span(scenario.clock) for name, each in recordings.items()})
    plan = scenario.plan(scenario.fusion, timeline)
    readings = {name: recordings[name].on(timeline) for name in plan.members}
    warnings = method_named(str(scenario.fusion.method)).assessment_class.check(scenario, plan, readings)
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
