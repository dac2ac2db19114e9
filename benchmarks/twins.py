"""Go from `init` through `fit` to `run` on the simulated twins, and print how honest the estimates are."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import twins

CASES = [(twins.airports, 1400, False, 8), (twins.airports, 1400, True, 32), (twins.motes, 4690, True, 4)]

for twin, steps, wander, seeds in CASES:
    found, said = [], io.StringIO()
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            found.append(twins.scores(Path(name), twin(Path(name), seed, steps, wander)))
    nees, errors = (np.array(each) for each in zip(*found, strict=True))
    print(f"{twin.__name__}, {steps} steps, {'wandering' if wander else 'constant'} differences, {seeds} seeds")
    for output, values in zip(("filtered", "smoothed"), nees.T, strict=True):
        print(f"  mean NEES, {output}: {values.mean():.2f} ({values.min():.2f} to {values.max():.2f})")
    print(f"  offsets' errors, in standard deviations: RMS {np.sqrt(np.mean(errors**2)):.2f}")
    print(f"  collapsed noises: {said.getvalue().count('collapses')}", flush=True)
