"""What one node costs: the time until its greeting reaches the centre's port, and its memory over a whole run."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
import zmq
from common import describe_machine

KALMESH = [sys.executable, "-m", "kalmesh"]
QUIET: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
# A child's peak memory includes that of whoever forked it, so the node is measured from a bare interpreter.
MEASURE = "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)"
LAUNCHES = 41


def node(name: str, address: str) -> list[str]:
    return [*KALMESH, "node", "nyc-pressure", "--name", name, "--connect", address]


def seconds_to_greet() -> float:
    """A node greets only once it has read its scenario and its file."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as port:
        port.rcvtimeo = 30_000
        address = f"tcp://127.0.0.1:{port.bind_to_random_port('tcp://127.0.0.1')}"
        start = time.perf_counter()
        with subprocess.Popen(node("ewr", address), **QUIET) as process:
            try:
                port.recv_multipart()
                return time.perf_counter() - start
            finally:
                process.kill()


def seconds_for_numpy() -> float:
    """The floor, which also shows how fast the machine is just now."""
    start, environment = time.perf_counter(), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", "import os, numpy; os._exit(0)"], env=environment, check=True)
    return time.perf_counter() - start


def peak_megabytes() -> float:
    with tempfile.TemporaryDirectory() as folder:
        centre = subprocess.Popen(
            [*KALMESH, "central", "nyc-pressure", "--bind", "tcp://127.0.0.1:*", "--out", folder], **QUIET
        )
        address = centre.stderr.readline().split()[2].rstrip(",")
        others = [subprocess.Popen(node(name, address), **QUIET) for name in ("jfk", "lga")]
        measured = subprocess.run([sys.executable, "-c", MEASURE, *node("ewr", address)], check=True, **QUIET)
        for process in (*others, centre):
            process.communicate()
    return int(measured.stdout) * 1024 / 1e6


if __name__ == "__main__":
    print(describe_machine())
    starts, floors = np.array([(seconds_to_greet(), seconds_for_numpy()) for _ in range(LAUNCHES)]).T
    print(f"\nA node greets after {np.median(starts):.2f} s ({starts.min():.2f} to {starts.max():.2f} s)")
    print(f"Python with numpy alone takes {np.median(floors):.2f} s")
    print(f"Its resident memory peaks at {peak_megabytes():.0f} MB")
