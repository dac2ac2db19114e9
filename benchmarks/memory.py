"""Peak private memory of real processes in a long recorded run. The argument is the steps, by default a million.

It reads /proc, so it needs Linux. Ten million steps take about 10 GB in the temporary folder.
"""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from common import describe_machine, print_header, print_row

SCENARIO = """\
model:
  states: [x, vx, y, vy]
  transition: [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
  process_noise: [[0.04, 0.05, 0, 0], [0.05, 0.1, 0, 0], [0, 0, 0.04, 0.05], [0, 0, 0.05, 0.1]]
  prior: {mean: 0, covariance: 10}
sensors:
  a: {observation: [[1, 0, 0, 0], [0, 0, 1, 0]], noise: 1}
  b: {observation: [[1, 0, 0, 0], [0, 0, 1, 0]], noise: 2}
simulate: {steps: STEPS, seed: 3, gaps: 0.1}
fusion: {method: smoother-distributed}
"""
LOOK_EVERY = 0.002  # seconds. The kernel keeps a peak only of all resident memory, which counts mapped files too

Process = subprocess.Popen[str]


def start(folder: str, *arguments: str) -> Process:
    command = [sys.executable, "-m", "kalmesh", *arguments]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def private_megabytes(process: Process) -> float:
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def watch(processes: Mapping[str, Process]) -> None:
    """Print each one's peak, and its time from now to its exit."""
    began, peaks, seconds = time.perf_counter(), dict.fromkeys(processes, 0.0), {}
    try:
        while running := {name: each for name, each in processes.items() if each.poll() is None}:
            for name, process in running.items():
                peaks[name], seconds[name] = max(peaks[name], private_megabytes(process)), time.perf_counter() - began
            time.sleep(LOOK_EVERY)
    finally:
        for process in processes.values():
            process.kill()
    for name, process in processes.items():
        said = process.communicate()[1]
        if process.returncode:
            sys.exit(f"{name} failed: {said}")
        print_row(name, f"{peaks[name]:.0f}", f"{seconds[name]:.1f}")


def separate_processes(folder: str) -> None:
    centre = start(folder, "central", "long.yaml", "--bind", "tcp://127.0.0.1:*")
    assert centre.stderr
    address = next(line for line in centre.stderr if line.startswith("Listening on")).split()[2].rstrip(",")
    nodes = {name: start(folder, "node", "long.yaml", "--name", name, "--connect", address) for name in "ab"}
    watch({"`kalmesh central`": centre} | {f"`kalmesh node`, {name}": each for name, each in nodes.items()})


def launcher(folder: str) -> None:
    watch({"`kalmesh run`, the launcher": start(folder, "run", "long.yaml")})


def main() -> None:
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    print(describe_machine())
    print_header(f"{steps:,} steps", "Peak private memory, MB", "Seconds")
    for measure in (separate_processes, launcher):
        with tempfile.TemporaryDirectory(prefix="kalmesh-") as folder:
            Path(folder, "long.yaml").write_text(SCENARIO.replace("STEPS", str(steps)))
            measure(folder)


if __name__ == "__main__":
    main()
