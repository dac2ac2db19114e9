"""What the page shows: the latest estimates, and each party's state and traffic."""

from __future__ import annotations

from collections import Counter, deque
from typing import TYPE_CHECKING, Any

from ..inputs.scenario.base import Scenario
from ..protocol.session.endpoint import Endpoint
from ..protocol.wire.meter import DOWN, UP

if TYPE_CHECKING:
    from ..central.live.program import LiveCentre
    from .sink import LiveFiles

_RATE_SECONDS = 3.0
_MAX_STATES = 12
_MAX_OWN = 6  # nodes whose own estimates are sent
Traffic = Counter[tuple[str, str]]  # bytes by field and direction


class Status:
    def __init__(self, scenario: Scenario, endpoint: Endpoint) -> None:
        self._scenario, self._endpoint = scenario, endpoint
        self._traffic: deque[tuple[float, dict[str, Traffic]]] = deque()

    def describe(self, sink: LiveFiles, live: LiveCentre | None, fusion: dict[str, Any]) -> dict[str, Any]:
        endpoint, topology, steps = self._endpoint, self._scenario.topology, sorted(sink.recent)
        self._count_traffic()
        timeline = sink.times.part(steps[0], steps[-1] + 1) if steps else None
        dates = bool(timeline and timeline.clock.dates)
        times = [timeline.time_at(step - steps[0]) for step in steps] if timeline else []
        parties = [
            {"name": name, "relay": name in topology.relays, "parent": topology.parents[name]}
            | self._bytes(name)
            | self._progress(name, live)
            for name in sorted(topology.parents)
        ]
        if live and live.rounds.own:
            for party in [each for each in parties if not each["relay"]][:_MAX_OWN]:
                party["own"] = _own(live, str(party["name"]), steps)
        return fusion | {
            "scenario": self._scenario.name,
            "live": endpoint.live,
            "states": self._scenario.states[:_MAX_STATES],
            "time": timeline.label(timeline.steps - 1) if timeline else None,
            "steps": steps,
            "times": [time / 1e6 for time in times] if dates else times,
            "dates": dates,
            "mean": [sink.recent[step][0][:_MAX_STATES] for step in steps],
            "std": [sink.recent[step][1][:_MAX_STATES] for step in steps],
            "nodes": parties,
            "refused_frames": endpoint.refused_frames,
        }

    def _count_traffic(self) -> None:
        now, traffic = self._endpoint.now, {name: Traffic() for name in self._endpoint.links}
        for name, link in self._endpoint.links.items():
            for (direction, _, field), size in link.meter.counts.items():
                traffic[name][field, direction] += size
        self._traffic.append((now, traffic))
        while now - self._traffic[0][0] > _RATE_SECONDS:
            self._traffic.popleft()

    def _bytes(self, name: str) -> dict[str, Any]:
        """The centre sees only its own links."""
        if name not in self._endpoint.links:
            return dict.fromkeys(("bytes", "bytes_per_second", "fields"))
        (then, before), (now, latest) = self._traffic[0], self._traffic[-1]
        totals, recent, seconds = latest[name], latest[name] - before[name], max(now - then, 0.1)
        fields = {
            field: {way: totals[field, way] for way in (UP, DOWN)}
            | {f"{way}_per_second": recent[field, way] / seconds for way in (UP, DOWN)}
            for field, _ in totals
        }
        return {"bytes": totals.total(), "bytes_per_second": recent.total() / seconds, "fields": fields}

    def _progress(self, name: str, live: LiveCentre | None) -> dict[str, Any]:
        if live is None or name in self._scenario.topology.relays:
            while name not in self._endpoint.links:
                name = self._scenario.topology.parents[name]
            link = self._endpoint.links[name]
            state = "lost" if link.lost or self._endpoint.is_silent(link) else "connected" if link.life else "waiting"
            return {"state": state, "own": None}
        held, account = live.held, live.held.accounts[name]
        behind = max(held.fused_steps - (0 if account.used is None else held.axis.step(account.used + 1)), 0)
        state = (
            "behind"
            if behind and (account.behind or account.latest is None or account.latest + 1 < held.watermark)
            else "connected"
        )
        state = (
            "ended"
            if account.ended
            else "lost"
            if self._is_gone(live, name)
            else state
            if name in live.roster.joined
            else "waiting"
        )
        used = account.counts["on_time"] + account.counts["late"]
        counts = {"rows": account.rows, "late": account.counts["late"], "dropped": account.counts.total() - used}
        return {"state": state, "behind": behind, "own": None, **counts}

    def _is_gone(self, live: LiveCentre, name: str) -> bool:
        """A service gives up on nobody, but the page should still show who has missed three heartbeats."""
        link = live.roster.link(name)
        return live.roster.is_silent(name) or (
            link.life is not None and self._endpoint.now - link.heard > 3 * link.beat
        )


def _own(live: LiveCentre, name: str, steps: list[int]) -> dict[str, Any]:
    rows = {
        step: mean
        for first, means in live.rounds.own.get(name, ())
        for step, mean in enumerate(means[:, :_MAX_STATES].tolist(), first)
        if steps and steps[0] <= step <= steps[-1]
    }
    return {"steps": list(rows), "mean": list(rows.values())}
