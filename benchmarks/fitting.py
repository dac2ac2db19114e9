"""Time `kalmesh.fit` of the noise levels, from a start at which each is three times too large."""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

import warnings
from dataclasses import replace
from functools import partial

from common import dense_random, describe_machine, fastest, print_header, print_row

import kalmesh


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # of what so few readings leave undetermined
    print(describe_machine())
    print_header("Dense, 10% gaps", "Steps", "Noise levels", "Seconds")
    for states, steps in ((4, 200), (4, 20_000), (15, 1_000)):
        model, sensors = dense_random(states, steps, gaps=0.1)
        model = replace(model, process_noise=3 * model.process_noise)
        sensors = {name: replace(each, noise=3 * each.noise) for name, each in sensors.items()}
        levels = 1 + sum(len(each.noise) for each in sensors.values())
        print_row(f"{states} states", f"{steps:,}", levels, f"{fastest(partial(kalmesh.fit, model, sensors), 3):.3f}")


if __name__ == "__main__":
    main()
