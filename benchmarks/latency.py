"""The time from a reading on a node's standard input to its estimate at a subscriber, beside a bare round trip."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import zmq
from common import describe_machine, print_header, print_row

READINGS, PAUSE = 1000, 0.005  # both are measured at the pace of a 200 Hz sensor
SCENARIO = """\
model:
  transition: [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
  process_noise: 0.1
  prior: {mean: 0, covariance: 10}
sensors:
"""
SENSOR = "  {}: {{observation: [[1, 0, 0, 0], [0, 0, 1, 0]], noise: 1}}\n"
CASES = (("raw", "a"), ("smoother-distributed", "a"), ("smoother-distributed", "ab"))
ECHO = """\
import zmq
socket = zmq.Context().socket(zmq.ROUTER)
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
while True:
    socket.send_multipart(socket.recv_multipart())
"""


def sample(exchange: Callable[[], object], pause: float) -> list[float]:
    """Return the median and the 99th percentile, in microseconds."""
    times = []
    for _ in range(READINGS + 50):
        time.sleep(pause)
        start = time.perf_counter()
        exchange()
        times.append(time.perf_counter() - start)
    return list(np.percentile(times[50:], [50, 99]) * 1e6)


def bare(context: zmq.Context[zmq.Socket[bytes]], pause: float) -> list[float]:
    with (
        subprocess.Popen([sys.executable, "-c", ECHO], stdout=subprocess.PIPE) as echo,
        context.socket(zmq.DEALER) as socket,
    ):
        socket.connect(f"tcp://127.0.0.1:{int(echo.stdout.readline())}")
        figures = sample(lambda: (socket.send(bytes(32)), socket.recv()), pause)
        echo.kill()
    return figures


def live(context: zmq.Context[zmq.Socket[bytes]], folder: Path, pause: float, method: str, names: str) -> list[float]:
    (folder / "live.yaml").write_text(SCENARIO + "".join(map(SENSOR.format, names)))
    kalmesh, any_port = [sys.executable, "-m", "kalmesh"], "tcp://127.0.0.1:*"
    command = [*kalmesh, "central", "live.yaml", "--method", method, "--bind", any_port, "--publish", any_port]
    centre = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    published, address = (centre.stderr.readline().split()[2].rstrip(",") for _ in range(2))
    with context.socket(zmq.SUB) as socket:
        socket.subscribe(b"filtered")
        socket.connect(published)
        command = [*kalmesh, "node", "live.yaml", "--connect", address, "--data", "-", "--name"]
        pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL, "bufsize": 0}
        nodes = [subprocess.Popen([*command, name], cwd=folder, **pipes) for name in names]

        def step() -> None:
            for node in nodes:
                node.stdin.write(b"1.25,-3.5\n")
            socket.recv_multipart()

        figures = sample(step, pause)
    for node in nodes:
        node.stdin.close()
    centre.communicate()
    for node in nodes:
        node.wait()
    return figures


def main() -> None:
    print(describe_machine())
    figures = ("Bare round trip: median, 99%", "Reading to estimate: median, 99%", "Ratio of medians")
    print_header("Method", "Nodes", "Pace", *figures)
    with zmq.Context() as context, tempfile.TemporaryDirectory() as folder:
        for (method, names), (label, pause) in product(CASES, (("200 a second", PAUSE), ("back to back", 0.0))):
            floor, ours = bare(context, pause), live(context, Path(folder), pause, method, names)
            times = (f"{median:,.0f} µs, {tail:,.0f} µs" for median, tail in (floor, ours))
            print_row(f"`{method}`", len(names), label, *times, f"{ours[0] / floor[0]:.1f}")


if __name__ == "__main__":
    main()
