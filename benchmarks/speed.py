"""Filter plus smoother, side by side with the peers that are installed. Prints microseconds per step."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
from common import System, constant_velocity, describe_machine, fastest, print_header, print_row
from peers import PEERS, Stacked

import kalmesh

IN_MEMORY = [(4, 2, 200_000), (6, 8, 30_000), (24, 4, 4_000)]  # states, sensors, steps
SHORT_RUN = 500
AGREEMENT = 1e-6  # dynamax adds 1e-9 to diagonals, and statsmodels stops updating covariances early


def smooth(system: System, method: str = "raw", transport: Any = "memory") -> tuple[Any, Any]:
    smoothed = kalmesh.fuse(*system, method, transport=transport, outputs=["smoothed"]).smoothed
    return smoothed.mean, smoothed.covariance


def time_peer(name: str, system: System, ours: tuple[Any, Any], repeats: int) -> float | None:
    try:
        work = PEERS[name][0](Stacked.of(system))
    except ImportError:
        return None
    start = time.perf_counter()
    answer = work()  # for dynamax this run includes compiling, so a later one is the fastest
    first = time.perf_counter() - start
    for theirs, expected in zip(answer, ours, strict=True):
        error = np.abs(np.asarray(theirs) - expected).max() / np.abs(expected).max()
        if not error < AGREEMENT:
            raise SystemExit(f"{name} and Kalmesh differ by {error:.1e}")
    return min(first, fastest(work, repeats - 1) if repeats > 1 else first) / len(ours[0]) * 1e6


def report(label: str, gaps: float, ours: float, peers: list[float | None]) -> None:
    measured = [each for each in peers if each is not None]
    lead = f"{min(measured) / ours:.1f}" if measured else "no peer"
    print_row(
        label, f"{gaps:.0%}", f"{ours:.2f}", *("absent" if each is None else f"{each:.1f}" for each in peers), lead
    )


def main() -> None:
    print(describe_machine())
    print_header("`raw` in memory", "Gaps", "Kalmesh", *PEERS, "Times faster")
    for states, sensors, steps in IN_MEMORY:
        for gaps in (0.0, 0.1):
            systems = {True: constant_velocity(states, sensors, steps, gaps)}
            systems[False] = constant_velocity(states, sensors, SHORT_RUN, gaps)
            answers = {compiled: smooth(system) for compiled, system in systems.items()}
            ours = fastest(partial(smooth, systems[True]), 3) / steps * 1e6
            peers = [
                time_peer(name, systems[fast], answers[fast], 3 if fast else 2) for name, (_, fast) in PEERS.items()
            ]
            report(f"{states} states, {sensors} sensors", gaps, ours, peers)
    compiled = [name for name in PEERS if name.startswith("statsmodels")]
    print_header("`smoother-distributed` over TCP", "Gaps", "Kalmesh", *compiled, "Times faster")
    for gaps in (0.0, 0.1):
        system = constant_velocity(4, 2, 1_000_000, gaps)
        network = partial(smooth, system, "smoother-distributed", "tcp")
        answer = network()
        ours = fastest(network, 2)
        report(
            "4 states, 2 nodes, a million steps", gaps, ours, [time_peer(name, system, answer, 1) for name in compiled]
        )


if __name__ == "__main__":
    main()
