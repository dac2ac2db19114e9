"""What the faster steps cost in digits: random systems on both sides of the switch, against the tests' oracle."""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import System, print_header, print_row

import kalmesh
from kalmesh.inputs.scenario.estimator import Estimator

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.conditioning import dense_system, error_in_standard_deviations, kinematic_system, nearly_singular_system
from support.oracle import condition, relative_error

SYSTEMS = 200  # of each kind
METHODS = ("raw", "smoother-distributed")


def dense(seed: int) -> System:
    random = np.random.default_rng(seed)
    states = int(random.integers(3, 14))
    return dense_system(seed, states, max(60 // states, 5), *10.0 ** -random.uniform(0, 3, 3), units=1e3)


def tracker(seed: int, distance: float = 0.0) -> System:
    noise, prior, interval = 10.0 ** np.random.default_rng(seed).uniform([-3, -1, -2], [2, 3, 0.5])
    return kinematic_system(seed, 2 + seed % 2, 12, noise, prior, interval, distance)


def nearly_singular(seed: int) -> System:
    return nearly_singular_system(seed, 4 + seed % 10, 5, 10.0 ** -np.random.default_rng(seed).uniform(4, 8))


def errors(system: System) -> list[list[float]]:
    """For each method: in each state's own size, the same with the factor alone, and in the largest state's size."""
    expected, found = condition(*system, digits=40), []
    for method in METHODS:
        result = kalmesh.fuse(*system, method)
        with patch.object(Estimator, "unfactored", None):
            factored = kalmesh.fuse(*system, method)
        own = (error_in_standard_deviations(each, expected) for each in (result, factored))
        found.append([*own, relative_error(result, expected)])
    return found


def main() -> None:
    kinds = {"Dense": dense, "Nearly singular transition": nearly_singular, "Trackers": tracker}
    kinds["Trackers, far off"] = lambda seed: tracker(seed, distance=1e6)
    print_header("Systems", "Method", "Median, worst", "With the factor alone", "Worst, of the largest state")
    for label, make in kinds.items():
        found = np.array([errors(make(seed)) for seed in range(SYSTEMS)])
        for method, (own, factored, largest) in zip(METHODS, found.transpose(1, 2, 0), strict=True):
            cells = (f"{np.median(each):.0e}, {each.max():.0e}" for each in (own, factored))
            print_row(label, f"`{method}`", *cells, f"{largest.max():.0e}")


if __name__ == "__main__":
    main()
