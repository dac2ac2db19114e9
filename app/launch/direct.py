"""Run the halves of a one-round run on each other's messages as they are, with no sessions and no encoding.

Those would take most of a short call's time, and within one process they serve only to count the bytes. So the count is
left until it is asked for, and then made by running again on the sessions.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

from ..central.centre import Fused, Outcome
from ..central.raw import fused_readings
from ..errors import user_errors
from ..estimation.core.readings import joined_columns
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.plan import Plan
from ..inputs.scenario.rounds import keep_freed_memory
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..methods import method_named
from ..nodes.node import LocalNode
from ..protocol.wire.meter import Meters
from ..results.result import Result
from .centre_party import planned_round, spans_of
from .exchange import exchange, threads_allowed
from .launcher import launch, read_all
from .resources import check_memory

_LONG = 100_000  # steps times states squared, at which a node works for some milliseconds


def suits(scenario: Scenario) -> bool:
    """Users' functions are not called twice, and a simulation's size is checked before it is drawn."""
    method = method_named(str(scenario.fusion.method))
    return (
        isinstance(scenario, StandardScenario)
        and (method.name == "raw" or method.own_filter)
        and not (scenario.links or scenario.simulate or scenario.fusion.round or scenario.topology.relays)
        and not scenario.calls_python
    )


def run_directly(scenario: Scenario, say: Callable[[str], None]) -> Result:
    """A run that turns out to need several rounds goes through the sessions after all."""
    with user_errors():
        recordings = read_all(scenario)
        spans = {name: each.span(scenario.clock) for name, each in recordings.items()}
        timeline = scenario.timeline(spans)
        if planned_round(scenario, timeline.steps, in_memory=True) < timeline.steps:
            return launch(scenario, "memory", recordings=recordings, say=say)
        check_memory(scenario, timeline.steps, timeline.steps, True, recordings)
        if is_long := timeline.steps * len(scenario.states) ** 2 > _LONG:
            keep_freed_memory()
        method = method_named(str(scenario.fusion.method))
        plan = Plan(scenario.topology, scenario.fusion, timeline, journalled=False)
        readings = {name: each.on(timeline) for name, each in recordings.items()}
        if method.own_filter:
            centre, nodes = method.halves(scenario, [LocalNode(name, rows) for name, rows in readings.items()], plan)
            fused: Fused = exchange(centre, nodes, min(threads_allowed(), len(nodes)) if is_long else 1)
        else:  # the nodes of `raw` would only close the gaps, for the centre to open them again
            assert isinstance(scenario, StandardScenario)
            rows = joined_columns([readings[name] for name in plan.members])
            fused = cast(Fused, fused_readings(plan, scenario.estimator(plan), rows, rows == rows))
    if moved := {name: count for name, each in recordings.items() if (count := each.moved(timeline))}:
        fused.figures["moved"] = moved
    fused.spans.update(spans_of(spans))
    return Result(Outcome(scenario, plan, fused, {}), partial(_count_bytes, scenario, recordings), recordings)


def _count_bytes(scenario: Scenario, recordings: Mapping[str, Recording]) -> Meters:
    return launch(scenario, "memory", recordings=recordings)._meters()
