"""The results of a run in rounds, kept on disk and written in pieces, against those of one round in one piece."""

import json
import pickle
import re
import stat
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kalmesh
from kalmesh.central.assessment import rows, sketch
from kalmesh.estimation.algebra.sequence import MatrixSequence
from kalmesh.estimation.core.estimate import Estimate
from kalmesh.inputs.tables import spill
from kalmesh.inputs.time.timeline import Clock, Timeline
from kalmesh.live.sink import LiveFiles
from kalmesh.loader import load_scenario
from kalmesh.protocol.errors import Refused
from kalmesh.protocol.transport.memory import MemoryNetwork
from kalmesh.results.records import SinkOnDisk, StoredEstimate
from support.commands import invoke, read_results
from support.documents import write
from support.live import live_centre, live_node
from support.oracle import assert_exact

STEPS = 203
MODEL = {
    "states": ["x", "y"],
    "transition": [[0.9, 0.2], [0, 0.8]],
    "process_noise": 0.3,
    "prior": {"mean": 0, "covariance": 1},
}
SENSORS = {"a": {"observation": [1, 0], "noise": 1}, "b": {"observation": [[1, 0], [0, 1]], "noise": 2}}


def simulated(sensors=SENSORS, model=MODEL, **simulate):
    return {"model": model, "sensors": sensors, "simulate": {"steps": STEPS, "seed": 1, "gaps": 0.1} | simulate}


def dated(folder):
    """Irregular dates, of which only a late one has milliseconds. The truth has one state, at few of the steps."""
    random = np.random.default_rng(0)
    times = np.datetime64("2024-03-01T00:00:00.000") + 1000 * np.cumsum(random.integers(1, 4, STEPS))
    times[-9] += 250
    for name, kept in {"a": times, "b": times[::2], "truth": times[90::3]}.items():
        column = "x" if name == "truth" else "value"
        (folder / f"{name}.csv").write_text(f"time,{column}\n" + "".join(f"{t}Z,{random.normal()}\n" for t in kept))
    return {
        "time": {"column": "time"},
        "model": {"states": ["x", "y"], "drift": [[-1, 1], [0, -1]], "process_noise": 1, "prior": MODEL["prior"]},
        "sensors": {name: SENSORS["a"] | {"data": {"file": f"{name}.csv"}} for name in "ab"},
        "truth": {"file": "truth.csv", "columns": ["x"]},
    }


def contradictory(folder):
    readings = np.random.default_rng(0).normal(size=STEPS)
    other = readings + (np.arange(STEPS) >= 150)
    sensors = {"a": readings, "b": other}
    return {"model": MODEL, "sensors": {k: {"observation": [1, 0], "noise": 0, "data": v} for k, v in sensors.items()}}


CASES = {
    "plain": (lambda _: simulated(), {}),
    "settled covariances": (lambda _: simulated(gaps=0), {"method": "shares"}),
    "every 7th": (lambda _: simulated(), {"report-every": 7}),
    "every 29th, which ends the run": (lambda _: simulated(), {"report-every": 29}),
    "rarer than a round": (lambda _: simulated(), {"report-every": 90, "method": "filter-central"}),
    "lag": (lambda _: simulated(), {"lag": 5, "method": "shares", "report-every": 2}),
    "spikes": (lambda _: simulated(spikes=0.05), {"outputs": "noise,predicted", "method": "raw"}),
    "gates": (lambda _: simulated({k: v | {"gate": 0.8} for k, v in SENSORS.items()}), {"report-every": 3}),
    "dates": (dated, {}),
    "exact readings": (contradictory, {"method": "raw"}),
}


@pytest.fixture
def small_pieces(monkeypatch):
    def shrink():
        monkeypatch.setattr(rows, "LONGEST", 16)
        monkeypatch.setattr(spill, "BYTES_IN_MEMORY", 100)
        for field in ("mean", "compact_covariance"):
            monkeypatch.setattr(StoredEstimate, field, property(lambda _: pytest.fail("a whole output was loaded")))

    return shrink


def assert_same(found, expected):
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        found, expected = list(found.values()), list(expected.values())
    if isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    else:
        assert found == (pytest.approx(expected, rel=1e-9, abs=1e-11) if isinstance(expected, float) else expected)


def cells(path):
    number = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
    lines = (line.split(",") for line in path.read_text().splitlines())
    return [[float(cell) if number.fullmatch(cell) else cell for cell in line] for line in lines]


def pictures(folder):
    markup = (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]
    markup = re.sub("<section><h2>Bytes on the wire.*?</section>", "", markup)
    found = re.findall(r'<figure><h3>(.*?)</h3>.*?"application/json">(.*?)</script>(.*?)</figure>', markup)
    return [[title, json.loads(spec)["data"], caption] for title, spec, caption in found]


@pytest.mark.parametrize("case", CASES)
def test_the_files_of_a_run_in_rounds_are_those_of_one_round(case, tmp_path, small_pieces):
    document, options = CASES[case]
    scenario, one, many = write(tmp_path, document(tmp_path)), tmp_path / "one", tmp_path / "many"
    invoke("run", scenario, "--in-process", out=one, **options)
    small_pieces()
    invoke("run", scenario, "--in-process", out=many, round=37, **options)
    assert sorted(path.name for path in many.iterdir()) == sorted(path.name for path in one.iterdir())
    for table in one.glob("*.csv"):
        assert_same(cells(many / table.name), cells(table))
    with np.load(many / "estimates.npz") as found, np.load(one / "estimates.npz") as expected:
        assert {key: found[key].dtype for key in found} == {key: expected[key].dtype for key in expected}
        for key in expected:
            assert_same(found[key].tolist(), expected[key].tolist())
    found, expected = (read_results(folder).summary | {"bytes": None} for folder in (many, one))
    assert found.pop("round") == 37
    assert_same(found, expected)
    assert_same(pictures(many), pictures(one))
    assert ("at 150, an exact reading" in str(found["notes"])) == (case == "exact readings")
    assert (many / "rejected.csv").exists() == (case == "gates")


def test_the_summary_counts_every_row(tmp_path, small_pieces):
    scenario = write(tmp_path, simulated())
    small_pieces()
    invoke("run", scenario, "--in-process", out=tmp_path / "out", round=37)
    results = read_results(tmp_path / "out")
    errors, covariance = results.smoothed.mean - load_scenario(scenario).truth, results.smoothed.covariance
    expected = {
        "mean_std": np.sqrt(np.diagonal(covariance, 0, 1, 2)).mean(axis=0).tolist(),
        "rmse": np.sqrt((errors**2).mean(axis=0)).tolist(),
        "mean_nees": float(np.einsum("ki,kij,kj", errors, np.linalg.inv(covariance), errors) / errors.size),
        "position_rmse": float(np.sqrt((errors**2).sum() / STEPS)),
    }
    assert_same(results.summary["fused"]["smoothed"], expected)


@pytest.mark.parametrize("case", ["dates", "shorter than its simulation", "longer than its simulation"])
def test_a_live_run_ends_with_the_files_of_a_recorded_one(case, tmp_path, small_pieces):
    """Its nodes' readings are those of `recorded`, whatever the centre's own scenario would simulate."""
    steps = {"dates": STEPS, "shorter than its simulation": 300, "longer than its simulation": 120}[case]
    document = dated(tmp_path) if case == "dates" else simulated(gaps=0)
    outputs = ["smoothed", "predicted"] + ["noise"] * (case != "dates")
    document["fusion"] = {"method": "raw", "outputs": outputs, "report_every": 2}
    recorded = kalmesh.run(path := write(tmp_path, document), transport="memory")
    recorded.save(tmp_path / "recorded")
    source = load_scenario(path)
    if case != "dates":
        document["simulate"]["steps"] = steps
    scenario, nodes = load_scenario(write(tmp_path, document)), []
    for name in "ab":
        own = source.recording(name)
        times = range(STEPS) if own.times is None else own.times.tolist()
        nodes.append(live_node(scenario, name, [(0, *row) for row in zip(times, own.values.tolist(), strict=True)]))
    small_pieces()
    with closing(LiveFiles(scenario, tmp_path / "live", None, None)) as sink:
        MemoryNetwork([centre := live_centre(scenario, sink), *nodes]).run()
        summary = sink.finish(centre.result, centre.meters()).summary
    assert {path.name for path in (tmp_path / "live").iterdir()} == {p.name for p in (tmp_path / "recorded").iterdir()}
    live = read_results(tmp_path / "live")
    assert_array_equal(live.time, recorded.time)
    assert_array_equal(live.step, [*range(1, STEPS, 2), STEPS - 1])
    assert_exact(live, recorded, outputs)
    for output in outputs:
        if case == "dates":
            assert_same(summary["fused"][output], recorded.summary["fused"][output])
        else:
            truth = scenario.simulation.process_noise if output == "noise" else scenario.truth
            known = live.step < steps
            errors = getattr(live, output).mean[known] - truth[live.step[known]]
            assert_allclose(summary["fused"][output]["rmse"], np.sqrt((errors**2).mean(axis=0)))


def test_a_node_that_diverges_alone_does_so_in_rounds_too(tmp_path):
    model = MODEL | {"transition": [[0.5, 0], [0, 40]]}
    sensors = {name: each | {"data": np.zeros((STEPS, 1 + (name == "b")))} for name, each in SENSORS.items()}
    scenario = write(tmp_path, {"model": model, "sensors": sensors})
    alone = kalmesh.run(scenario, "raw", transport="memory", round=37).summary["alone"]
    assert (alone["a"], alone["b"]["diverges"]) == ({"readings": STEPS, "diverges": True}, False)


def test_a_result_can_be_pickled_once_it_has_been_assessed(tmp_path, small_pieces):
    small_pieces()
    result = kalmesh.run(write(tmp_path, simulated()), transport="memory", round=37, out=tmp_path / "out")
    pickle.loads(pickle.dumps(result)).save(tmp_path / "again")
    assert (tmp_path / "again/report.html").read_bytes() == (tmp_path / "out/report.html").read_bytes()


def test_a_sketch_keeps_every_spike_of_a_curve_and_of_its_band():
    x = np.arange(1_000_003)
    y, spread, kept = np.sin(x / 1000), np.ones(len(x)), sketch.Sketch(len(x))
    y[500_000:600_000], y[[123_457, 550_001, -2]], spread[777_777] = np.nan, [50, -70, 30], 9
    for piece in np.array_split(x, 31):
        kept.add(piece, y[None, piece], spread[None, piece])
    curve = kept.curve(0, "c")
    assert len(curve.x) < 10_000
    assert {0, 123_457, 550_001, 777_777, 1_000_001, 1_000_002} < set(curve.x)
    assert (np.diff(curve.x) >= 0).all()
    assert_array_equal([curve.y, curve.spread], [y[curve.x], spread[curve.x]])
    assert np.isnan(curve.y).any()


def open_sink(folder, steps=100):
    sink = SinkOnDisk(load_scenario(write(folder, simulated())), folder, keep=True)
    sink.lay_out(Timeline(Clock(), 0, steps))
    return sink


def constant(value, count):
    return Estimate(np.full((count, 2), value), MatrixSequence.over(count, value * np.eye(2)[None]))


def test_records_are_rewritten_from_any_step_and_hold_a_repeated_covariance_once(tmp_path):
    with open_sink(tmp_path, 500) as sink:
        sink.write("filtered", 0, constant(9.0, 500))
    with open_sink(tmp_path) as sink:
        sink.write("filtered", 0, constant(1.0, 60))
        sink.write("filtered", 60, constant(2.0, 40))
    with open_sink(tmp_path) as sink:
        sink.write("filtered", 50, constant(3.0, 50))
        found = sink.take("filtered")
    assert_allclose([found.mean[:, 0], found.covariance[:, 1, 1]], [np.repeat([1, 3], 50)] * 2)
    files = {path.name: path.stat() for path in tmp_path.glob("*.records")}
    assert sorted(each.st_size for each in files.values()) == [2 * 32, 100 * 8, 100 * 16]
    assert {stat.S_IMODE(each.st_mode) for each in files.values()} == {0o600}


@pytest.mark.parametrize("part", ["mean", "covariance", "index"])
@pytest.mark.parametrize("fault", ["missing", "short"])
def test_records_that_are_missing_or_short_are_refused(part, fault, tmp_path):
    with open_sink(tmp_path) as sink:
        sink.write("filtered", 0, constant(1.0, 100))
    path = tmp_path / f"filtered-{part}.records"
    path.unlink() if fault == "missing" else path.write_bytes(path.read_bytes()[:20])
    with open_sink(tmp_path) as sink:
        with pytest.raises(Refused, match=f"{path.name} is missing, cut short"):
            sink.take("filtered")
        with pytest.raises(Refused, match=f"{path.name} is missing, cut short"):
            sink.write("filtered", 50, constant(2.0, 50))
