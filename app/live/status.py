"""What the page shows: the latest estimates, and each node's state and traffic."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, Any

from ..inputs.network import Network
from ..protocol.links import Link
from ..protocol.switchboard import Switchboard

if TYPE_CHECKING:
    from ..central.live.ledger import Ledger
    from .sink import LiveSink

_RATE_SECONDS = 3.0
_MOST_STATES = 12


class Status:
    def __init__(self, scenario: Network, board: Switchboard) -> None:
        self._scenario, self._board = scenario, board
        self._totals: deque[tuple[float, dict[str, int]]] = deque()

    def describe(self, sink: LiveSink, ledger: Ledger | None) -> dict[str, Any]:
        board, totals = self._board, {name: link.meter.counts.total() for name, link in self._board.links.items()}
        self._totals.append((board.now, totals))
        while board.now - self._totals[0][0] > _RATE_SECONDS:
            self._totals.popleft()
        then, before = self._totals[0]
        nodes = [
            {
                "name": name,
                "bytes": totals[name],
                "bytes_per_second": (totals[name] - before[name]) / max(board.now - then, 0.1),
                **self._node(name, link, ledger),
            }
            for name, link in board.links.items()
        ]
        steps = sorted(sink.recent)
        return {
            "scenario": self._scenario.name,
            "live": board.live,
            "states": self._scenario.states[:_MOST_STATES],
            "time": sink.timeline.label(steps[-1]) if sink.timeline and steps else None,
            "steps": steps,
            "mean": [sink.recent[step][0][:_MOST_STATES] for step in steps],
            "std": [sink.recent[step][1][:_MOST_STATES] for step in steps],
            "nodes": nodes,
            "refused_frames": board.refused_frames,
        }

    def _node(self, name: str, link: Link, ledger: Ledger | None) -> dict[str, Any]:
        state = "waiting" if link.life is None else "connected"
        state = "lost" if link.lost or self._board.is_silent(link) else state
        if ledger is None:
            return {"state": state}
        account = ledger.accounts[name]
        behind = max(ledger.front - 1 - (-1 if account.latest is None else account.latest), 0)
        state = "ended" if account.ended else "behind" if state == "connected" and behind else state
        used = account.counts["on_time"] + account.counts["late"]
        counts = {"rows": account.rows, "late": account.counts["late"], "dropped": account.counts.total() - used}
        return {"state": state, "behind": behind, **counts}
