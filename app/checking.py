"""Everything about a scenario that can be checked without running its network."""

import numpy as np

from .inputs.matrices import counted
from .inputs.network import Network
from .inputs.scenario import Scenario
from .launcher import read_all
from .methods import method_named
from .protocol.fingerprint import fingerprint

_MOST_LISTED = 20


def check_scenario(scenario: Network) -> list[str]:
    """Raise the first fault, or return lines that describe what a run would work on."""
    recordings = read_all(scenario)
    timeline = scenario.clock.agree({name: each.span(scenario.clock) for name, each in recordings.items()})
    plan = scenario.plan(scenario.fusion, timeline)
    readings = {name: recordings[name].on(timeline) for name in plan.members}
    warnings = method_named(str(scenario.fusion.method)).assessment.check(plan, readings)
    lines = [
        f"{scenario.place.file} is valid.",
        f"  states: {', '.join(scenario.states)}",
        f"  steps: {plan.steps:,}, from {timeline.label(0)} to {timeline.label(plan.steps - 1)}",
    ]
    for name, values in list(readings.items())[:_MOST_LISTED]:
        if isinstance(scenario, Scenario):
            values = values[:, : scenario.sensors[name].width]  # any standard deviations follow the readings
        gaps = int(np.count_nonzero(np.isnan(values)))
        lines.append(f"  node {name}: {counted(values.size - gaps, 'reading')}, {counted(gaps, 'gap')}")
    if len(readings) > _MOST_LISTED:
        lines.append(f"  ({len(readings) - _MOST_LISTED:,} more nodes)")
    lines += [f"  method: {scenario.fusion.method}", f"  model fingerprint: {fingerprint(scenario.description)}"]
    return lines + [f"warning: {warning}" for warning in warnings]
