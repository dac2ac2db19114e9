"""Put a scenario, a method and the protocol together into the centre, and settle how long its rounds are."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ..central.centre import Outcome, assemble, coordinate
from ..central.rounds.recorded import RecordedRounds
from ..central.rounds.sink import RecordedSink, SinkInMemory
from ..central.tier import Tier, lowest_version
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.rounds import affordable_round
from ..inputs.scenario.standard import StandardScenario
from ..inputs.scenario.summing import pays_to_sum
from ..inputs.time.timeline import Timeline
from ..methods import method_named
from ..methods.live import unmet_round_need
from ..protocol.messages import CENTRE, GoneLive, Program
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.party import Party
from ..protocol.session.state import StateFolder
from .parties import TIMEOUT, LiveProgram, role_of, settings_digest


def centre_party(
    scenario: Scenario,
    timeout: float = TIMEOUT,
    quorum: int | None = None,
    state: StateFolder | None = None,
    live: LiveProgram | None = None,
    sink: RecordedSink | None = None,
    check_size: Callable[[int, int], None] = lambda steps, length: None,
) -> Party[Outcome]:
    """The scenario's method must be settled. The centre turns to `live` when a live node calls.

    The estimates of a recorded run in rounds go to `sink`, or else stay in memory. `check_size` may refuse a run of so
    many steps, in rounds of that length.
    """
    method, seen = method_named(str(scenario.fusion.method)), scenario.seen_by(CENTRE)
    role = role_of(scenario, CENTRE, settings_digest(scenario), timeout=timeout)
    endpoint = Endpoint(role, state.messages if state else None)

    spans: dict[str, tuple[Any, ...]] = {}

    def in_rounds() -> RecordedRounds:
        run = summing_if_it_pays(seen)
        assert isinstance(run, StandardScenario)
        return RecordedRounds(run, method, endpoint, sink or SinkInMemory(seen.fusion.report_every), state)

    def recorded() -> Program[Outcome]:
        if state and state.rounds.path.exists():
            return (yield from in_rounds().resume())
        tier, tolerates_loss = Tier(seen, CENTRE), method.tolerates_loss and not method.peers
        is_new = method.coding or method.linearises
        for name in endpoint.links if is_new or seen.fusion.covariances == "sum" else ():
            endpoint.require_latest(name, f"the method {method.name}" if is_new else "covariances: sum")
        joins = yield from assemble(tier, quorum, tolerates_loss)
        spans.update(spans_of(joins))
        timeline = seen.timeline(joins)
        if method.coding and timeline.stamps is not None:  # the times would be most of the traffic
            timeline = replace(timeline, own_stamps={name: join["stamps"] for name, join in joins.items()})
        if lowest_version(endpoint, joins) > 1:
            tier.scenario = summing_if_it_pays(seen)
        length = _round_length(tier.scenario, timeline, endpoint, joins, sink is None)
        check_size(timeline.steps, length)
        if length < timeline.steps:
            return (yield from in_rounds().begin(timeline, tier.lost, length))
        addresses = {name: str(join.get("address")) for name, join in joins.items()} if method.peers else None
        return (yield from coordinate(tier, timeline, partial(method.centre_half, seen), addresses, tolerates_loss))

    def program() -> Program[Outcome]:
        if not (state and state.live.path.exists()):
            with suppress(GoneLive):
                outcome = yield from recorded()
                outcome.fused.figures.update(_moved(endpoint.notes, outcome.plan.members))
                outcome.fused.spans.update(spans)
                return outcome
        assert live is not None
        ended: Outcome = yield from live(endpoint)
        return ended

    return Party(endpoint, program())


def spans_of(joins: Mapping[str, Mapping[str, Any]]) -> dict[str, tuple[Any, ...]]:
    return {name: (join.get("first"), join.get("last"), join.get("rows")) for name, join in joins.items()}


def summing_if_it_pays(scenario: Scenario) -> Scenario:
    """In a large network, sending everyone's gaps around would cost the square of the nodes."""
    if not (isinstance(scenario, StandardScenario) and scenario.fusion.method == "shares" and pays_to_sum(scenario)):
        return scenario
    return scenario.with_fusion(covariances="sum")


def planned_round(scenario: Scenario, steps: int, in_memory: bool) -> int:
    """Return the steps of a recorded run's rounds, if all its parties can work in rounds."""
    if unmet_round_need(scenario):
        return steps
    assert isinstance(scenario, StandardScenario)
    # Where all the results stay in memory, the readings that `raw` holds beside them are not worth cutting up.
    forwards = method_named(str(scenario.fusion.method)).forwards
    is_whole = in_memory and forwards and scenario.fusion.report_every == 1
    return scenario.fusion.round or (steps if is_whole else affordable_round(scenario, forwards))


def _round_length(
    scenario: Scenario, timeline: Timeline, endpoint: Endpoint, joins: Mapping[str, Mapping[str, Any]], in_memory: bool
) -> int:
    asked, length = scenario.fusion.round, planned_round(scenario, timeline.steps, in_memory)
    if unmet_need := unmet_round_need(scenario):
        reason = f"a run in rounds {unmet_need}"
    elif length >= timeline.steps or lowest_version(endpoint, joins) > 1:
        return length
    else:
        asked, reason = length, "a node or a relay speaks version 1 of the protocol"
    if asked and asked < timeline.steps:
        endpoint.on_notice(f"The run is one round, which holds all its steps in memory, as {reason}.")
    return timeline.steps


def _moved(notes: Mapping[str, Any], members: list[str]) -> dict[str, Any]:
    """Return the summary's count of the rows that `time.tolerance` has put on a step."""
    counts = {name: note.get("moved") for name in members if isinstance(note := notes.get(name), dict)}
    moved = {name: count for name, count in counts.items() if isinstance(count, int)}
    return {"moved": moved} if moved else {}
