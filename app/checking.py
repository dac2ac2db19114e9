"""Everything about a scenario that can be checked without running its network."""

import numpy as np

from .estimation.kalman import filter_readings
from .inputs.matrices import counted
from .inputs.plan import Plan
from .inputs.scenario import Scenario
from .launcher import read_all
from .protocol.fingerprint import fingerprint

_MOST_LISTED = 20


def check_scenario(scenario: Scenario) -> list[str]:
    """Raise the first fault, or return lines that describe what a run would work on."""
    recordings = read_all(scenario)
    timeline = scenario.clock.agree({name: each.span(scenario.clock) for name, each in recordings.items()})
    plan = Plan(scenario, scenario.fusion, timeline)
    readings = {name: recordings[name].on(timeline) for name in plan.members}
    filter_readings(plan.dynamics, plan.joint_sensing, np.hstack(list(readings.values())), smoothing=False)
    return [
        f"{scenario.place.file} is valid.",
        f"  states: {', '.join(scenario.model.states)}",
        f"  steps: {plan.steps:,}, from {timeline.label(0)} to {timeline.label(plan.steps - 1)}",
        *(
            f"  sensor {name}: {counted(int(np.isfinite(values).sum()), 'reading')}, {np.isnan(values).mean():.1%} gaps"
            for name, values in list(readings.items())[:_MOST_LISTED]
        ),
        *([f"  ({len(readings) - _MOST_LISTED:,} more sensors)"] if len(readings) > _MOST_LISTED else []),
        f"  method: {scenario.fusion.method}",
        f"  model fingerprint: {fingerprint(scenario.description)}",
    ]
