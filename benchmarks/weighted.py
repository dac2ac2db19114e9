"""Time whole runs, in memory, of the weighted methods and of the lags, correlations and descriptor systems."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from dataclasses import replace
from itertools import combinations

import numpy as np

import kalmesh

TRACK = kalmesh.Model(np.kron(np.eye(2), [[1, 1], [0, 1]]), 0.1, 0, 10, np.kron(np.eye(2), [[0.5], [1]]))
ECONOMY = kalmesh.Model([[6.2, 1.9], [0, 0.4]], 1, 0, 1, [1, -1], descriptor=[[6, 2], [0, 0]])
CASES = {
    "weighted-matrix": {},
    "weighted-diagonal": {},
    "weighted-scalar": {},
    "intersection": {},
    "weighted-matrix, lag 10": {"lag": 10},
    "weighted-matrix, descriptor": {"model": ECONOMY},
    "shares": {},
    "shares, noise": {"outputs": ["noise"]},
    "raw": {},
    "raw, lag 10": {"lag": 10},
    "raw, lag 1000": {"lag": 1000},
}


def microseconds_per_step(method, steps, gaps, nodes=3, model=TRACK, **settings):
    """Each sensor has two readings, and every pair of sensors is correlated. The values do not affect the time."""
    random, sensors = np.random.default_rng(0), {}
    for i in range(nodes):
        readings = random.normal(size=(steps, 2))
        readings[random.random(steps) < gaps, random.integers(2)] = np.nan
        sensor = kalmesh.Sensor(np.eye(4)[[0, 2]], 1 + i, readings)
        sensors[f"s{i}"] = sensor if model is TRACK else replace(sensor, observation=[[0.5, 0.8], [1, 3]])
    correlations, times = dict.fromkeys(combinations(sensors, 2), 0.5), []
    for _ in range(2):
        start = time.process_time()
        kalmesh.fuse(model, sensors, method, correlations=correlations, **settings)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / steps


def main():
    runs = [(10_000, 0.0), (50_000, 0.0), (1_000, 0.1), (4_000, 0.1)]
    print("Processor microseconds per step, 3 nodes, filtered and smoothed")
    print(f"{'steps, gaps':<28}" + "".join(f"{f'{steps:,}, {gaps:.0%}':>14}" for steps, gaps in runs))
    for name, settings in CASES.items():
        times = (microseconds_per_step(name.split(",")[0], *run, **settings) for run in runs)
        print(f"{name:<28}" + "".join(f"{each:14.2f}" for each in times))
    counts = [2, 4, 8, 16]
    print(f"\n{'nodes (500 steps, 10% gaps)':<28}" + "".join(f"{count:14}" for count in counts))
    for method in ("weighted-matrix", "weighted-scalar", "intersection"):
        print(f"{method:<28}" + "".join(f"{microseconds_per_step(method, 500, 0.1, count):14.0f}" for count in counts))


if __name__ == "__main__":
    main()
