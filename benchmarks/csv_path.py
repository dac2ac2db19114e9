"""Time a whole run on a million CSV rows, and its reading, estimation and writing apart.

python benchmarks/csv_path.py [ROWS]
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import msgspec
import numpy as np

import kalmesh
from kalmesh.inputs.errors import Place
from kalmesh.inputs.streams.reader import RowReader
from kalmesh.inputs.tables.recording import read_recording
from kalmesh.inputs.tables.schema import DataSpec
from kalmesh.inputs.time.schema import TimeSpec
from kalmesh.inputs.time.timeline import Clock
from kalmesh.results.csv_text import number_rows


def best_of_three(work):
    """Return the least processor time, which other programs disturb less than the time on the clock."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def files(dates, readings):
    """Yield a name, the settings for time, and the text."""

    def text(stamps, spell, delimiter=","):
        cells = ["NA" if value != value else spell(value) for value in readings.tolist()]
        return "\n".join(map(delimiter.join, [("t", "y"), *zip(stamps, cells, strict=True)]))

    iso = np.datetime_as_string(dates, timezone="UTC").tolist()
    yield "ISO dates, 17 digits", TimeSpec(column="t", step="1s"), text(iso, repr)
    unix = (f"{second}.123456789" for second in dates.astype(int).tolist())
    yield "Unix nanoseconds, irregular", TimeSpec(column="t", format="unix"), text(unix, "{:.3f}".format)
    compact = (each.replace("-", "").replace(":", "") for each in iso)
    yield "A strptime pattern", TimeSpec(column="t", format="%Y%m%dT%H%M%SZ"), text(compact, "{:.3f}".format)
    local = (f"{each[8:10]}.{each[5:7]}.{each[:4]} {each[11:19]}" for each in iso)
    german = text(local, lambda value: f"{value:.3f}".replace(".", ","), ";")
    yield "Local dates, decimal commas", TimeSpec(column="t", step="1s", zone="Europe/Berlin", day_first=True), german


def measure_reading(name, path, clock, rows):
    data = DataSpec(file=str(path))
    seconds, _ = best_of_three(lambda: read_recording(data, Place(), clock, 1, "", may_spill=True))
    tracemalloc.start()
    read_recording(data, Place(), clock, 1, "", may_spill=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size, lines = path.stat().st_size, path.read_bytes().splitlines()[:5000]
    streamed, _ = best_of_three(lambda: list(map(RowReader(data, clock, 1, "", Place()).read, lines)))
    print(
        f"read   {name:30}{1e6 * seconds / rows:5.2f} us a row, peak memory {peak / size:.1f} times the file's "
        f"{size / 1e6:.0f} MB; as a stream {1e6 * streamed / len(lines):.1f} us"
    )


def whole_run(path, spec):
    """Return a function that reads the file, filters and smooths, and writes the result folder."""
    motion = {"transition": [[1, 1], [0, 0.8]]} if spec.step else {"drift": [[0, 1], [0, -0.2]]}
    model = {**motion, "process_noise": [0.01, 0.18], "prior": {"mean": [0, 0], "covariance": [100, 1]}}
    sensors = {"a": {"observation": [[1, 0]], "noise": 1, "data": {"file": path.name}}}
    scenario = path.with_suffix(".yaml")
    scenario.write_bytes(msgspec.json.encode({"model": model, "time": spec, "sensors": sensors}))
    return lambda: kalmesh.run(scenario, transport="memory", out=path.with_name("results"))


def main(rows):
    random = np.random.default_rng(0)
    readings = random.normal(size=rows).cumsum() + random.normal(size=rows)
    readings[random.random(rows) < 0.05] = np.nan
    dates = np.datetime64("2024-01-01T00:00:00") + np.arange(rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.csv")
        for name, spec, text in files(dates, readings):
            path.write_text(text)
            measure_reading(name, path, Clock.of(spec, Place()), rows)
            print(f"run    {name:30}{1e6 * best_of_three(whole_run(path, spec))[0] / rows:5.2f} us a row")

        model = kalmesh.Model([[1, 1], [0, 0.8]], [0.01, 0.18], [0, 0], [100, 1])
        sensors = {"a": kalmesh.Sensor([1, 0], 1, readings)}
        seconds, result = best_of_three(lambda: kalmesh.fuse(model, sensors, method="raw", transport="memory"))
        print(f"fuse   {'2 states, filter and smoother':30}{1e6 * seconds / rows:5.2f} us a row")

        def write():
            with path.open("wb") as file:
                file.writelines(number_rows(dates.astype("M8[ns]"), result.smoothed.mean, result.smoothed.std))

        print(f"write  {'ISO dates and 4 numbers':30}{1e6 * best_of_three(write)[0] / rows:5.2f} us a row")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
