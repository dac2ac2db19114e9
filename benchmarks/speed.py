"""Filter plus smoother, side by side with the peers that are installed. Prints microseconds per step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from common import System, constant_velocity, describe_machine, print_header, print_row, timed_in_turn
from peers import PEERS, Stacked, Work

import kalmesh

IN_MEMORY = [(4, 2, 200_000), (6, 8, 30_000), (24, 4, 4_000)]  # states, sensors, steps
SHORT_RUN = 500
AGREEMENT = 1e-6  # dynamax adds 1e-9 to diagonals, and statsmodels stops updating covariances early
LEADS = ("Times faster", "On first calls")
COMPILED = [name for name, (_, compiled) in PEERS.items() if compiled]
INTERPRETED = [name for name in PEERS if name not in COMPILED]


def smooth(system: System, method: str = "raw", transport: Any = "memory") -> tuple[Any, Any]:
    smoothed = kalmesh.fuse(*system, method, transport=transport, outputs=["smoothed"]).smoothed
    return smoothed.mean, smoothed.covariance


def checked_peers(names: Sequence[str], system: System, ours: tuple[Any, Any]) -> dict[str, Work]:
    """Set up those that are installed and run each once, which also compiles dynamax."""
    works = {}
    for name in names:
        try:
            works[name] = PEERS[name][0](Stacked.of(system))
        except ImportError:
            continue
        for theirs, expected in zip(works[name](), ours, strict=True):
            error = np.abs(np.asarray(theirs) - expected).max() / np.abs(expected).max()
            if not error < AGREEMENT:
                raise SystemExit(f"{name} and Kalmesh differ by {error:.1e}")
    return works


def race(system: System, peers: Sequence[str], rounds: int, calls: int, *how: str) -> dict[str, Any]:
    ours = partial(smooth, system, *how)
    answer = ours()
    seconds = timed_in_turn({"Kalmesh": ours} | checked_peers(peers, system, answer), rounds, calls)
    return {name: each / len(answer[0]) * 1e6 for name, each in seconds.items()}


def report(label: str, gaps: float, peers: Sequence[str], times: dict[str, Any]) -> None:
    def lead(figure: Callable[[Any], float]) -> str:
        return f"{min(map(figure, times.values())) / figure(ours):.1f}" if times else "no peer"

    ours = times.pop("Kalmesh")
    cells = (f"{times[name].min():.1f}" if name in times else "absent" for name in peers)
    print_row(label, f"{gaps:.0%}", f"{ours.min():.2f}", *cells, lead(np.min), lead(lambda each: np.median(each[:, 0])))


def main() -> None:
    print(describe_machine())
    print_header("`raw` in memory", "Gaps", "Kalmesh", *PEERS, *LEADS)
    for states, sensors, steps in IN_MEMORY:
        for gaps in (0.0, 0.1):
            short = race(constant_velocity(states, sensors, SHORT_RUN, gaps), INTERPRETED, 2, 1)
            times = short | race(constant_velocity(states, sensors, steps, gaps), COMPILED, 5, 3)
            report(f"{states} states, {sensors} sensors", gaps, list(PEERS), times)
    peers = [name for name in PEERS if name.startswith("statsmodels")]
    print_header("`smoother-distributed` over TCP", "Gaps", "Kalmesh", *peers, *LEADS)
    for gaps in (0.0, 0.1):
        times = race(constant_velocity(4, 2, 1_000_000, gaps), peers, 3, 2, "smoother-distributed", "tcp")
        report("4 states, 2 nodes, a million steps", gaps, peers, times)


if __name__ == "__main__":
    main()
