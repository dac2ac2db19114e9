"""Simulated twins of two real data sets, with known states and offsets. They use nothing of Kalmesh to draw them."""

from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

import kalmesh
from support.commands import invoke


def fading(random, steps, keeps, variance):
    """A first-order autoregression whose shocks have this variance."""
    return lfilter([1], [1, -keeps], random.normal(0, variance**0.5, steps + 300))[300:]


def airports(folder, seed, steps=1400, wander=True):
    """Hourly pressure, to a tenth of a hPa and with gaps. Two of the three places have weather of their own."""
    random = np.random.default_rng(seed)
    pressure = 1013 + np.cumsum(fading(random, steps, 0.8, 0.18) + random.normal(0, 0.1, steps))
    hours = np.datetime64("2013-01-01T06:00:00") + np.arange(steps).astype("m8[h]")
    for name, offset, local in (("EWR", 0, 0.01), ("JFK", 0.2, 0.008), ("LGA", -0.25, 0)):
        y = pressure + offset + wander * fading(random, steps, 0.95, local) + random.normal(0, 0.11, steps)
        rows = [
            f"{t}Z,{value:.1f}\n" for t, value in zip(hours, y, strict=True) if random.random() > 0.1 or t == hours[0]
        ]
        (folder / f"{name}.csv").write_text("time_hour,pressure\n" + "".join(rows))
    return SimpleNamespace(states={"pressure": pressure}, offsets={"JFK_bias": 0.2, "LGA_bias": -0.25})


def motes(folder, seed, steps=4690, wander=True):
    """Two motes side by side. The first is offset, strays, and is breathed on for a fiftieth of the time."""
    random = np.random.default_rng(seed)
    humidity = 48 + np.cumsum(fading(random, steps, 0.25, 2.2e-3))
    temperature = 27.5 + np.cumsum(fading(random, steps, 0.975, 3e-6) + random.normal(0, 3e-5**0.5, steps))
    disturbed = (np.arange(steps) >= steps // 2) & (np.arange(steps) < steps // 2 + steps // 50)
    for mote, own in ((3, 1), (4, 0)):
        h = humidity + own * (-1.8 + 30 * disturbed + wander * fading(random, steps, 0.97, 3e-3))
        t = temperature + own * (-0.1 + 8 * disturbed + wander * fading(random, steps, 0.98, 1.2e-4))
        h, t = np.rint((h + random.normal(0, 0.02, steps)) / 0.03) * 0.03, t + random.normal(0, 0.006, steps)
        rows = [f"{k + 1}\t{mote}\t{h[k]:.2f}\t{t[k]:.2f}\t{own * disturbed[k]}\n" for k in range(steps)]
        (folder / f"mote{mote}.txt").write_text("Reading# Mote-ID Humidity Temperature Label\n" + "".join(rows))
    labels = (1, 2) if wander else ("Humidity", "Temperature")
    offsets = {f"mote3_bias_{label}": offset for label, offset in zip(labels, (-1.8, -0.1), strict=True)}
    return SimpleNamespace(states={"Humidity": humidity, "Temperature": temperature}, offsets=offsets)


def scores(folder, twin):
    """Go from `init` through `fit` to `run`. Return the mean NEES of each output, and each offset's error in std."""
    invoke("init", folder, out=folder / "new")
    invoke("fit", folder / "new" / "scenario.yaml")
    result = kalmesh.run(folder / "new" / "scenario-fitted.yaml", "raw", transport="memory")
    columns, truth = [result.states.index(name) for name in twin.states], np.column_stack([*twin.states.values()])
    nees = [
        np.mean(((each.mean[: len(truth), columns] - truth[: len(each.mean)]) / each.std[:, columns]) ** 2)
        for each in (result.filtered, result.smoothed)
    ]
    last = dict(zip(result.states, zip(result.filtered.mean[-1], result.filtered.std[-1], strict=True), strict=True))
    return np.array(nees), np.array([(last[name][0] - true) / last[name][1] for name, true in twin.offsets.items()])
