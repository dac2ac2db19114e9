"""Set simulated links against Linux's own traffic control, and time the simulation.

`python benchmarks/links.py kernel` needs `tc`, `ip` and `unshare`. It shapes only a network namespace of its own.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import yaml
import zmq
from common import describe_machine, print_header, print_row

import kalmesh

STEPS, STEP, READINGS, PORT = 150, 0.1, 200, 5555  # long rows, beside which the headers of TCP and IP count for little
RATE = 12_000  # bytes a second: about two thirds of what the node has to send


def scenario(folder: Path, sensor: dict[str, Any], steps: int, step: float, link: dict[str, float] | None) -> Path:
    document = {
        "model": {"transition": 1, "process_noise": 1, "prior": {"mean": 0, "covariance": 1}},
        "time": {"step": step},
        "sensors": {"a": {"observation": 1, "noise": 1} | sensor},
        "simulate": {"steps": steps},
        "fusion": {"outputs": ["filtered"]},
    }
    path = folder / "links.yaml"
    path.write_text(yaml.safe_dump(document | ({"links": {"*": link}} if link else {})))
    return path


def wide_scenario(folder: Path, link: dict[str, float] | None) -> Path:
    return scenario(folder, {"observation": [[1]] * READINGS}, STEPS, STEP, link)


def through_the_kernel() -> None:
    """Run a real centre and node with no `links`, behind a token bucket, and print the ages that a subscriber sees."""
    for command in (
        "ip link set lo up mtu 1500",
        "tc qdisc add dev lo root handle 1: htb default 2",
        f"tc class add dev lo parent 1: classid 1:1 htb rate {8 * RATE}bit burst 1600 cburst 1600 quantum 1514",
        "tc class add dev lo parent 1: classid 1:2 htb rate 1gbit quantum 1514",
        "tc qdisc add dev lo parent 1:1 pfifo limit 1000",
        f"tc filter add dev lo parent 1: protocol ip u32 match ip dport {PORT} 0xffff flowid 1:1",
    ):
        subprocess.run(command.split(), check=True)
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        path, address, published = wide_scenario(Path(folder), None), f"tcp://127.0.0.1:{PORT}", "tcp://127.0.0.1:5556"
        command_line = [sys.executable, "-m", "kalmesh"]
        hosting = ["central", str(path), "--bind", address, "--publish", published, "--out", folder]
        feeding = ["node", str(path), "--name", "a", "--connect", address, "--data", "-"]
        subscriber.connect(published)
        subscriber.subscribe(b"filtered")
        with (
            subprocess.Popen(command_line + hosting, stdout=subprocess.DEVNULL),
            subprocess.Popen(command_line + feeding, stdin=subprocess.PIPE, text=True, bufsize=1) as node,
        ):
            assert node.stdin
            rows, zero, sent = np.random.default_rng(0).normal(size=(STEPS, READINGS)), time.monotonic() + 15, 0
            ages: dict[int, float] = {}
            while len(ages) < STEPS:
                if sent < STEPS and time.monotonic() >= zero + sent * STEP:
                    print(*rows[sent].tolist(), sep=",", file=node.stdin)
                    sent += 1
                if subscriber.poll(1):
                    step = msgpack.unpackb(subscriber.recv_multipart()[1])["step"]
                    ages.setdefault(step, time.monotonic() - zero - step * STEP)
                if time.monotonic() > zero + 100:
                    raise SystemExit("The estimates did not all come.")
        counters = subprocess.check_output(["tc", "-s", "class", "show", "dev", "lo", "classid", "1:1"], text=True)
        payload = json.loads(Path(folder, "summary.json").read_bytes())["bytes"]["up"]
        carried = int(counters.partition("Sent")[2].split()[0])
        print(json.dumps({"ages": list(ages.values()), "share": payload / carried}))


def against_the_kernel(folder: Path) -> None:
    inside = ["unshare", "--map-root-user", "--net", sys.executable, __file__, "inside"]
    real = json.loads(subprocess.check_output(inside))
    print_header("Link", "Median age, s", "p95", "Max")
    print_row(f"Linux, {RATE:,} bytes a second", *np.quantile(real["ages"], [0.5, 0.95, 1]).round(2))
    net = round(RATE * real["share"])  # the kernel also counts the headers of TCP, IP and Ethernet
    for transport, rate in (("memory", net), ("tcp", net), ("memory", RATE)):
        age = kalmesh.run(wide_scenario(folder, {"rate": rate}), transport=transport).summary["age"]
        print_row(f"`rate: {rate}`, {transport}", *(round(age[key], 2) for key in ("median", "p95", "max")))


def speed(folder: Path) -> None:
    print_header("Nodes", "Steps", "Simulated, s", "CPU, s")
    link = {"rate": 1200, "delay": 0.25, "jitter": 0.1}
    for nodes, steps, step in ((1, 3600, 1), (3, 3600, 1), (3, 1440, 60), (30, 100, 1), (300, 100, 1)):
        path, start = scenario(folder, {"count": nodes}, steps, step, link), time.process_time()
        kalmesh.run(path, transport="memory")
        print_row(nodes, f"{steps:,}", f"{steps * step:,}", f"{time.process_time() - start:.1f}")


if __name__ == "__main__":
    if sys.argv[1:] == ["inside"]:
        through_the_kernel()
    else:
        print(describe_machine())
        with tempfile.TemporaryDirectory() as scratch:
            (against_the_kernel if sys.argv[1:] == ["kernel"] else speed)(Path(scratch))
