"""Time and memory as the steps and the nodes grow, and 256 node processes."""

from __future__ import annotations

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import constant_velocity, describe_machine, fastest, print_header, print_row

import kalmesh

GROWTH = [(4, 20_000), (4, 200_000), (40, 20_000)]  # nodes, steps


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(method: str, nodes: int, steps: int) -> tuple[float, float]:
    """Return the seconds and the added megabytes of a run in memory, where all parties count together."""
    kalmesh.fuse(*constant_velocity(4, 2, 10), method)
    system, before = constant_velocity(4, nodes, steps, gaps=0.1), peak_megabytes()
    return fastest(lambda: kalmesh.fuse(*system, method), 2), peak_megabytes() - before


def growth() -> None:
    print_header("Method", *(f"{nodes} nodes, {steps:,} steps" for nodes, steps in GROWTH))
    for method in ("raw", "shares", "smoother-distributed"):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
            figures = [fresh.submit(measure, method, *size).result() for size in GROWTH]
        print_row(f"`{method}`", *(f"{seconds:.2f} s, {memory:.0f} MB" for seconds, memory in figures))


def many_processes(nodes: int = 256) -> None:
    system, start = constant_velocity(4, nodes, 1000, gaps=0.1), time.perf_counter()
    result = kalmesh.fuse(*system, transport="tcp")
    seconds, distance = time.perf_counter() - start, result.summary["distance_from_optimum"]["mean"]
    print(f"\n{nodes} node processes, 1,000 steps: {seconds:.0f} s, {distance:.0e} from the optimum")


if __name__ == "__main__":
    print(describe_machine())
    growth()
    many_processes()
