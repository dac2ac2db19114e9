"""Time, memory and bytes of `kalmesh run --in-process`, as the nodes under three tiers of relays grow to 10,000."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import describe_machine, print_header, print_row

MODEL = {
    "states": ["x", "vx", "y", "vy"],
    "transition": [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]],
    "noise_gain": [[0.5, 0], [1, 0], [0, 0.5], [0, 1]],
    "process_noise": 0.05,
    "prior": {"mean": 0, "covariance": 10},
}


def scenario(nodes: int) -> dict[str, object]:
    """Each relay has up to ten children."""
    groups = nodes // 10
    sensors = {f"s{i}": {"count": 10, "reads": ["x", "y"], "noise": [4 + i % 7, 9 + i % 5]} for i in range(groups)}
    relays = {f"low{i}": [f"s{i}-*"] for i in range(groups)}
    for tier, below in (("middle", "low"), ("top", "middle")):
        relays |= {
            f"{tier}{i // 10}": [f"{below}{j}" for j in range(i, min(i + 10, groups))] for i in range(0, groups, 10)
        }
        groups = -(-groups // 10)
    simulate = {"steps": 1000, "seed": 1, "gaps": 0.1}
    return {"model": MODEL, "sensors": sensors, "topology": {"relays": relays}, "simulate": simulate}


def main(sizes: list[int]) -> None:
    print(describe_machine())
    print_header("Nodes", "Seconds", "Peak memory", "Bytes on all links", "Bytes at the centre", "From the optimum")
    for nodes in sizes or (1000, 3000, 10_000):
        with tempfile.TemporaryDirectory(prefix="kalmesh-") as folder:
            Path(folder, "s.yaml").write_text(json.dumps(scenario(nodes)))
            command = [sys.executable, "-m", "kalmesh", "run", "s.yaml", "--in-process", "--out", "out"]
            start = time.perf_counter()
            process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            peak, seconds = os.wait4(process.pid, 0)[2].ru_maxrss * 1024, time.perf_counter() - start
            summary = json.loads(Path(folder, "out", "summary.json").read_text())
        at_centre = sum(link["total"] for link in summary["bytes"]["links"] if link["to"] == "centre")
        sent = (f"{size / 1e6:,.1f} MB" for size in (summary["bytes"]["total"], at_centre))
        print_row(
            f"{nodes:,}",
            f"{seconds:.0f}",
            f"{peak / 1e9:.2f} GB",
            *sent,
            f"{summary['distance_from_optimum']['mean']:.0e}",
        )


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]])
