"""What the page shows: the latest estimates, and each party's state and traffic."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..central.live.account import UNUSED, USED
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..protocol.session.endpoint import Endpoint
from ..protocol.session.links import Link
from ..protocol.wire.meter import DOWN, UP

if TYPE_CHECKING:
    from ..central.live.program import LiveCentre
    from ..estimation.algebra.sequence import Array
    from .sink import LiveFiles

_RECENT_SECONDS = 3.0  # over which rates are taken, and for which a late row marks its node
_PARTIES_A_SECOND = 1000  # a large network is looked at less often
_MAX_STATES = 12
_MAX_OWN = 6  # nodes whose own estimates are sent unasked
_USUAL_GAPS = 4  # that a node with few readings may leave before it counts as late
Snapshot = Callable[[str | None], dict[str, Any]]  # gives the status, with the own estimates of one more node


class _Sample(NamedTuple):
    time: float
    counts: dict[str, Mapping[tuple[str, str, str], int]]  # each link's meter
    late: dict[str, int]  # each node's late rows


class Status:
    """The centre's loop only takes copies. The page's thread adds them up, and only if somebody is looking."""

    def __init__(self, scenario: Scenario, endpoint: Endpoint) -> None:
        self._scenario, self._endpoint, topology = scenario, endpoint, scenario.topology
        self._nodes = sorted(topology.nodes)
        self._below = {relay: topology.nodes_under(relay) for relay in topology.relays}
        self._samples: deque[_Sample] = deque()
        self._snapshot: Snapshot | None = None
        self._first_seen: dict[str, tuple[int, int]] = {}  # each node's rows and step
        self._own_from = 0  # step
        self._under_way = False
        self._advanced: tuple[int, float] | None = None  # the steps that are fused, and since when

    def describe(self, sink: LiveFiles, live: LiveCentre | None, fusion: dict[str, Any]) -> Snapshot:
        endpoint, parents = self._endpoint, self._scenario.topology.parents
        if self._snapshot and endpoint.now - self._samples[-1].time < len(parents) / _PARTIES_A_SECOND:
            return self._snapshot
        self._sample(live)
        recent, progress = dict(sink.recent), self._progress(live)
        steps, own = sorted(recent), live.rounds.own if live else {}
        timeline = sink.times.part(steps[0], steps[-1] + 1) if steps else None
        before, latest, refused = self._samples[0], self._samples[-1], endpoint.refused_frames
        fused = live.held.fused_steps if live else 0
        if fused and (self._advanced is None or self._advanced[0] != fused):
            self._advanced = fused, time.monotonic()

        @cache
        def common() -> dict[str, Any]:
            dates = bool(timeline and timeline.clock.dates)
            stamps = [timeline.time_at(step - steps[0]) for step in steps] if timeline else []
            return fusion | {
                "scenario": self._scenario.name,
                "live": live is not None,
                "states": self._scenario.states[:_MAX_STATES],
                "time": timeline.label(timeline.steps - 1) if timeline else None,
                "steps": steps,
                "times": [each / 1e6 for each in stamps] if dates else stamps,
                "dates": dates,
                "mean": [_determined(*recent[step]) for step in steps],
                "std": [recent[step][1][:_MAX_STATES] for step in steps],
                "nodes": [
                    {"name": name, "relay": name in self._below, "parent": parents[name], "own": None}
                    | _traffic(name, before, latest)
                    | progress[name]
                    for name in sorted(parents)
                ],
                "refused_frames": refused,
                "fused_steps": fused,
            }

        shown = range(max(steps[0], self._own_from), steps[-1] + 1) if steps else range(0)
        self._snapshot = partial(self._with_own, common, own, shown)
        return self._snapshot

    def _with_own(
        self,
        common: Callable[[], dict[str, Any]],
        own: Mapping[str, Iterable[tuple[int, Array]]],
        steps: range,
        chosen: str | None,
    ) -> dict[str, Any]:
        status, wanted = common(), {*self._nodes[:_MAX_OWN], chosen} if own else set()
        # The centre may append meanwhile. `tuple` copies a deque in one step, and the arrays never change.
        nodes = [
            node | {"own": _own(tuple(own.get(name, ())), steps, self._foreign_offsets(name))}
            if (name := node["name"]) in wanted
            else node
            for node in status["nodes"]
        ]
        idle = self._advanced and time.monotonic() - self._advanced[1]
        return status | {"nodes": nodes, "idle_seconds": idle}

    def _foreign_offsets(self, name: str) -> set[int]:
        """Return the states that are the offsets of other sensors, of which a node knows nothing."""
        scenario = self._scenario
        if not isinstance(scenario, StandardScenario) or name not in scenario.sensors:
            return set()
        n = len(scenario.states)
        return set(range(n - scenario.model.offsets, n)) - set(scenario.sensors[name].offset_states)

    def _sample(self, live: LiveCentre | None) -> None:
        now, samples = self._endpoint.now, self._samples
        late = {name: each.counts["late"] for name, each in live.held.accounts.items()} if live else {}
        if live and not self._under_way:  # what a restart has read from its checkpoint is not news
            samples.clear()
            self._under_way = bool(live.roster.joined)
        if live and samples and self._scenario.clock.irregular and late != samples[-1].late:
            self._own_from = live.held.fused_steps  # a late row has renumbered the steps, but not the own estimates
        samples.append(_Sample(now, {name: dict(x.meter.counts) for name, x in self._endpoint.links.items()}, late))
        while len(samples) > 2 and now - samples[0].time > _RECENT_SECONDS:
            samples.popleft()

    def _progress(self, live: LiveCentre | None) -> dict[str, dict[str, Any]]:
        links, parents = self._endpoint.links, self._scenario.topology.parents
        found = {name: self._node(live, name) for name in self._nodes} if live else {}
        for name in parents.keys() - found.keys():
            top = name
            while top not in links:
                top = parents[top]
            state = "lost" if self._is_gone(links[top]) else "connected" if links[top].life else "waiting"
            below = {found[node]["state"] for node in self._below[name]} if live else set()
            if below == {"ended"}:
                state = "ended"
            elif top != name and state == "connected":  # the centre knows of it only through its nodes, if at all
                state = next((each for each in ("connected", "behind", "lost", "waiting") if each in below), "unseen")
            found[name] = {"state": state}
        return found

    def _node(self, live: LiveCentre, name: str) -> dict[str, Any]:
        held, account = live.held, live.held.accounts[name]
        behind = max(held.fused_steps - (0 if account.used is None else held.axis.step(account.used + 1)), 0)
        if account.ended:
            state = "ended"
        elif live.roster.is_silent(name) or self._is_gone(live.roster.link(name)):
            state = "lost"
        elif name not in live.roster.joined:
            state = "waiting"
        else:
            state = "behind" if self._is_late(live, name) else "connected"
        late = account.counts["late"]
        dropped = account.counts.total() - account.counts["on_time"] - late
        rows = {"rows": account.rows, "late": late, "dropped": dropped}
        return {"state": state, "behind": behind, **rows, "fates": {key: account.counts[key] for key in USED + UNUSED}}

    def _is_late(self, live: LiveCentre, name: str) -> bool:
        """Its rows miss their rounds, or the run has gone on without it for longer than its own pace explains."""
        held, account = live.held, live.held.accounts[name]
        if account.behind or account.counts["late"] > self._samples[0].late[name]:
            return True
        reached = 0 if account.latest is None else held.axis.step(account.latest + 1)
        rows, step = self._first_seen.setdefault(name, (account.rows, reached)) if reached else (account.rows, 0)
        if account.rows <= rows:  # its pace is not known yet, and irregular times promise no reading
            return reached < held.fused_steps and not self._scenario.clock.irregular
        usual_gap = max((reached - step) / (account.rows - rows) - 1, 0)
        return held.fused_steps - reached > _USUAL_GAPS * (usual_gap + self._scenario.clock.irregular)

    def _is_gone(self, link: Link) -> bool:
        """A service gives up on nobody, but the page should still show who has missed three heartbeats."""
        return self._endpoint.is_missed(link) or link.lost is not None or self._endpoint.is_silent(link)


def _traffic(name: str, before: _Sample, latest: _Sample) -> dict[str, Any]:
    """The centre sees only its own links."""
    if name not in latest.counts:
        return dict.fromkeys(("bytes", "bytes_per_second", "fields"))
    totals, recent = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    earlier, seconds = before.counts[name], max(latest.time - before.time, 0.1)
    for key, size in latest.counts[name].items():
        way, _, field = key
        totals[field, way] += size
        recent[field, way] += size - earlier.get(key, 0)
    recent = +recent  # a block that came in fragments takes its bytes back from the framing
    fields = {
        field: {
            UP: totals[field, UP],
            DOWN: totals[field, DOWN],
            "up_per_second": recent[field, UP] / seconds,
            "down_per_second": recent[field, DOWN] / seconds,
        }
        for field, _ in totals
    }
    return {"bytes": totals.total(), "bytes_per_second": recent.total() / seconds, "fields": fields}


def _determined(means: list[float], stds: list[float]) -> list[float | None]:
    return [None if math.isinf(std) else mean for mean, std in zip(means[:_MAX_STATES], stds, strict=False)]


def _own(rounds: Iterable[tuple[int, Array]], steps: range, unknown: set[int]) -> dict[str, Any]:
    rows = {
        step: [None if state in unknown else value for state, value in enumerate(mean)] if unknown else mean
        for first, means in rounds
        for step, mean in enumerate(means[:, :_MAX_STATES].tolist(), first)
        if step in steps
    }
    return {"steps": list(rows), "mean": list(rows.values())}
