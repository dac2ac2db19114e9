"""Filter plus smoother, side by side with the peers that are installed. Prints microseconds per step.

python benchmarks/speed.py [tracking] [dense] [threads] [tcp] prints the tables that are named, or else all.
"""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from common import System, constant_velocity, dense_random, describe_machine, print_header, print_row, timed_in_turn
from peers import PEERS, Stacked, Work

import kalmesh

TRACKING = [(4, 2, 200_000), (6, 8, 30_000), (24, 4, 4_000)]  # states, sensors, steps
# States and steps. The last case shows the fixed cost of a call.
DENSE = [(4, 50_000), (9, 10_000), (15, 4_000), (24, 1_500), (48, 400), (100, 100), (4, 200)]
INTERPRETED_STEPS = 500
AGREEMENT = 1e-6  # dynamax adds 1e-9 to diagonals, and statsmodels stops updating covariances early
LEADS = ("Times faster", "On first calls")
COMPILED = [name for name, (_, compiled) in PEERS.items() if compiled]
INTERPRETED = [name for name in PEERS if name not in COMPILED]
STATSMODELS = [name for name in PEERS if name.startswith("statsmodels")]


def smooth(system: System, method: str = "raw", transport: Any = "memory") -> tuple[Any, Any]:
    smoothed = kalmesh.fuse(*system, method, transport=transport, outputs=["smoothed"]).smoothed
    return smoothed.mean, smoothed.covariance


def check_agreement(name: str, work: Work, ours: tuple[Any, Any]) -> None:
    for theirs, expected in zip(work(), ours, strict=True):
        error = np.abs(np.asarray(theirs) - expected).max() / np.abs(expected).max()
        if not error < AGREEMENT:
            raise SystemExit(f"{name} and Kalmesh differ by {error:.1e}")


def checked_peers(names: Sequence[str], system: System, ours: tuple[Any, Any]) -> dict[str, Work]:
    """Set up those that are installed and run each once, which also compiles dynamax."""
    works = {}
    for name in names:
        try:
            works[name] = PEERS[name][0](Stacked.of(system))
        except ImportError:
            continue
        check_agreement(name, works[name], ours)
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


def tracking() -> None:
    print_header("`raw` in memory", "Gaps", "Kalmesh", *PEERS, *LEADS)
    for states, sensors, steps in TRACKING:
        for gaps in (0.0, 0.1):
            short = race(constant_velocity(states, sensors, INTERPRETED_STEPS, gaps), INTERPRETED, 2, 1)
            times = short | race(constant_velocity(states, sensors, steps, gaps), COMPILED, 5, 3)
            report(f"{states} states, {sensors} sensors", gaps, list(PEERS), times)


def dense() -> None:
    methods = ("raw", "smoother-distributed")
    leads = (f"Times faster, `{method}`" for method in methods)
    print_header("Dense, in memory", "Steps", "Gaps", *(f"`{method}`" for method in methods), "statsmodels", *leads)
    for gaps in (0.1, 0.0):
        for states, steps in DENSE:
            system = dense_random(states, steps, gaps)
            ours = {method: partial(smooth, system, method) for method in methods}
            answer = ours["raw"]()
            check_agreement("smoother-distributed", ours["smoother-distributed"], answer)
            works = ours | checked_peers(STATSMODELS, system, answer)
            seconds = timed_in_turn(works, rounds=7, calls=20 if states * steps < 1000 else 2)
            times = {name: each.min() / steps * 1e6 for name, each in seconds.items()}
            peer = min((times[name] for name in STATSMODELS if name in times), default=None)
            cells = (f"{each:,.2f}" if each else "absent" for each in (*map(times.get, methods), peer))
            leads = (f"{peer / times[method]:.2f}" if peer else "no peer" for method in methods)
            print_row(f"{states} states", f"{steps:,}", f"{gaps:.0%}", *cells, *leads)


def threads() -> None:
    def with_threads(count: int, system: System) -> None:
        with patch.dict(os.environ, OMP_NUM_THREADS=str(count)):  # BLAS has read its own limit by now
            smooth(system, "smoother-distributed")

    cores = os.cpu_count() or 1
    print_header("`smoother-distributed`, 10% gaps", "Steps", "One thread", f"{cores} threads", "Times faster")
    for states, steps in DENSE[:-1:2]:
        system = dense_random(states, steps, gaps=0.1)
        seconds = timed_in_turn({str(count): partial(with_threads, count, system) for count in (1, cores)}, 7, 2)
        one, many = (seconds[str(count)].min() / steps * 1e6 for count in (1, cores))
        print_row(f"{states} states", f"{steps:,}", f"{one:,.2f}", f"{many:,.2f}", f"{one / many:.2f}")


def tcp() -> None:
    print_header("`smoother-distributed` over TCP", "Gaps", "Kalmesh", *STATSMODELS, *LEADS)
    tracked, dense_model = partial(constant_velocity, 4, 2), partial(dense_random, 4)
    for label, make, gaps in (
        ("Tracking, 2 nodes", tracked, 0.0),
        ("Tracking, 2 nodes", tracked, 0.1),
        ("Dense, 3 nodes", dense_model, 0.1),
    ):
        report(label, gaps, STATSMODELS, race(make(1_000_000, gaps), STATSMODELS, 5, 3, "smoother-distributed", "tcp"))


def main(names: Sequence[str]) -> None:
    tables = {"tracking": tracking, "dense": dense, "threads": threads, "tcp": tcp}
    if unknown := set(names) - set(tables):
        raise SystemExit(f"There is no table {min(unknown)!r}. Choose from: {', '.join(tables)}.")
    print(describe_machine())
    for name in names or tables:
        tables[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
