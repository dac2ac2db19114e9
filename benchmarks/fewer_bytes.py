"""What `compressed` and `event-triggered` save, and what that costs in accuracy. The figures need no quiet machine."""

from __future__ import annotations

import tempfile
from pathlib import Path

from common import print_header, print_row

import kalmesh
from kalmesh.launch.launcher import read_all
from kalmesh.launch.playing import Play
from kalmesh.loader import load_scenario
from kalmesh.methods.live import settle_live

TRACKER = """\
model: {kind: constant-velocity, process_noise: 0.05, prior: {mean: 0, covariance: 1}}
sensors: {a: {reads: x, noise: 1}, b: {reads: x, noise: 2}}
simulate: {steps: STEPS, seed: 1}
fusion: {outputs: [filtered]}
"""
RECORDED = [("raw", {}), *(("compressed", {"loss": loss}) for loss in (0, 0.001, 0.01, 0.1))]
RECORDED += [("event-triggered", {"trigger": trigger}) for trigger in (1, 2, 4)]


def label(method: str, settings: dict[str, float]) -> str:
    return f"`{method}`" + "".join(f", {key} {value:g}" for key, value in settings.items())


def tracker(folder: Path) -> None:
    (path := folder / "tracker.yaml").write_text(TRACKER.replace("STEPS", "40000"))
    print_header("The tracker, recorded", "Bits a reading", "Squared error, times the optimum's", "Mean NEES")
    best = None
    for method, settings in RECORDED:
        result = kalmesh.run(path, method, transport="memory", **settings)
        quality = result.summary["fused"]["filtered"]
        best = best or quality["rmse"][0]
        bits, error = 8 * result.bytes["total"] / 80_000, (quality["rmse"][0] / best) ** 2
        print_row(label(method, settings), f"{bits:.2f}", f"{error:.3f}", f"{quality['mean_nees']:.3f}")


def examples(folder: Path) -> None:
    array = (Path(kalmesh.__file__).parents[1] / "scenarios" / "sensor-array.yaml").read_text()
    (folder / "array.yaml").write_text(array.replace("steps: 2000", "steps: 20000"))
    print_header("Bytes in all", "`raw`", "`compressed`, loss 0", "`compressed`, loss 0.01")
    for name, path in (("`nyc-pressure`", "nyc-pressure"), ("`sensor-array`, 20,000 steps", folder / "array.yaml")):
        runs = (("raw", None), ("compressed", 0), ("compressed", 0.01))
        print_row(
            name, *(f"{kalmesh.run(path, m, transport='memory', loss=loss).bytes['total']:,}" for m, loss in runs)
        )


def live(folder: Path) -> None:
    """A link with no fault makes it a live run in simulated time."""
    (path := folder / "live.yaml").write_text(TRACKER.replace("STEPS", "2000") + 'links: {"*": {delay: 0.01}}\n')
    print_header("The tracker, live", "Steps a second", "Round", "Bytes a reading", "With keys", "Packets a reading")
    for method, settings, rate, length in (
        ("raw", {}, 1, 1),
        ("compressed", {"loss": 0.01}, 1, 1),
        ("compressed", {"loss": 0.01}, 1, 100),
        ("compressed", {"loss": 0.01}, 10, 100),
        ("compressed", {"loss": 0.01}, 100, 100),
        ("event-triggered", {"trigger": 2}, 1, 1),
    ):
        scenario = settle_live(load_scenario(path).with_fusion(method=method, round=length, **settings))
        sent = Play(scenario, read_all(scenario), rate=rate).in_simulated_time().bytes
        packets = sum(sent["packets"].values())
        with_keys = sent["total"] + 33 * packets + 2 * 654  # for each frame, and for each link's handshake
        figures = (f"{each / 4000:.2f}" for each in (sent["total"], with_keys, packets))
        print_row(label(method, settings), rate, length, *figures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for table in (tracker, examples, live):
            table(Path(folder))
