"""Time and memory as the steps and the nodes grow, 256 node processes, and what one node costs to start."""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from common import constant_velocity, describe_machine, fastest, print_header, print_row

import kalmesh

GROWTH = [(4, 20_000), (4, 200_000), (40, 20_000)]  # nodes, steps
KALMESH = [sys.executable, "-m", "kalmesh"]
# A child's peak memory includes that of whoever forked it, so the node is measured from a bare interpreter.
MEASURE = "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)"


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


def node_start(repeats: int = 7) -> None:
    """From the launch of `kalmesh node` until it has read its scenario and its file, and dials."""
    times, memory = [], []
    quiet: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            centre = subprocess.Popen(
                [*KALMESH, "central", "nyc-pressure", "--bind", "tcp://127.0.0.1:*", "--out", folder], **quiet
            )
            address = centre.stderr.readline().split()[2].rstrip(",")
            nodes = []
            for name, prefix in (("ewr", []), ("jfk", [sys.executable, "-c", MEASURE]), ("lga", [])):
                start = time.perf_counter()
                nodes.append(
                    subprocess.Popen(
                        [*prefix, *KALMESH, "node", "nyc-pressure", "--name", name, "--connect", address], **quiet
                    )
                )
                nodes[-1].stderr.readline()
                times += [] if prefix else [time.perf_counter() - start]
            memory.append(int([process.communicate()[0] for process in (*nodes, centre)][1]) * 1024 / 1e6)
    floor = np.median(
        [fastest(lambda: subprocess.run([sys.executable, "-c", "import numpy"]), 1) for _ in range(repeats)]
    )
    print(f"\nA node starts in {np.median(times):.2f} s, where Python with numpy alone takes {floor:.2f} s")
    print(f"Its resident memory peaks at {max(memory):.0f} MB")


if __name__ == "__main__":
    print(describe_machine())
    node_start()
    growth()
    many_processes()
