"""What the summary and `check` say of digits, clocks, dates, errors, offsets and forecasts."""

import json
from contextlib import closing
from decimal import Decimal

import numpy as np
import pytest
from scipy.signal import lfilter

import kalmesh
from kalmesh import Model, Sensor
from kalmesh.central.assessment.checks import nees_check
from kalmesh.central.assessment.clocks import Span, overlap_checks
from kalmesh.central.assessment.measures import Quality
from kalmesh.central.assessment.rows import ResultRows, Truth
from kalmesh.central.assessment.sampling import EvenSample
from kalmesh.cli.summary import print_summary
from kalmesh.estimation.algebra.sequence import MatrixSequence
from kalmesh.estimation.core.estimate import Estimate
from kalmesh.formatting import mean_and_std
from kalmesh.inputs.time.timeline import Clock, Timeline
from kalmesh.live.sink import LiveFiles
from kalmesh.loader import load_scenario
from kalmesh.protocol.transport.memory import MemoryNetwork
from support.documents import run, warnings_of, write
from support.live import live_centre, live_node

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UNIT = {"states": ["x"], "transition": 1, "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}


def sensors_of(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return {name: {"reads": "x", "noise": 1, "data": {"file": f"{name}.csv"}} for name in texts}


@pytest.mark.parametrize(
    ("mean", "std", "texts"),
    [
        (5_400_000.4002134, 0.00086, ("5400000.400213", "0.000860")),
        (-0.00001, 0.5, ("0.000", "0.500")),
        (1013.25, 4000.0, ("1013", "4000")),
        (1.23456789e-12, 2e-15, ("1.23457e-12", "2.00e-15")),
        (0.1, 0.0, ("0.1", "0")),
        (0.1, 1e-30, ("0.1", "1.00e-30")),
        (7.0, np.inf, ("undetermined", "inf")),
    ],
)
def test_an_estimate_is_written_down_to_its_standard_deviation(mean, std, texts):
    assert mean_and_std(mean, std) == texts


def test_writing_an_estimate_loses_under_a_hundredth_of_its_standard_deviation():
    random = np.random.default_rng(0)
    for size, ratio in zip(random.uniform(-30, 30, 500), random.uniform(-14, 4, 500), strict=True):
        mean, std = random.normal() * 10**size, 10 ** (size + ratio)
        assert abs(Decimal(mean_and_std(mean, std)[0]) - Decimal(mean)) <= Decimal(std) / 100


def test_the_summary_prints_a_position_to_the_millimetre(capsys):
    model = Model(transition=1, process_noise=0, prior_mean=0, prior_covariance=np.inf)
    print_summary(kalmesh.fuse(model, {"a": Sensor(1, 2e-6, [5_400_000.4011, 5_400_000.4013])}, "raw").summary)
    assert "5400000.40120  +/- 0.00100" in capsys.readouterr().out


def test_a_file_dated_a_year_off_and_an_empty_column_are_named_with_their_spans(tmp_path):
    rows = "t,y\n" + "".join(f"{{0}}-03-0{day},{{1}}\n" for day in (1, 2, 3))
    sensors = sensors_of(tmp_path, a=rows.format(2024, 1), b=rows.format(2023, 1), c=rows.format(2024, ""))
    sensors["c"]["data"]["columns"] = ["y"]
    document = {"model": UNIT, "time": {"column": "t", "step": "1d"}, "sensors": sensors}
    for said in ("\n".join(run(tmp_path, document).summary["notes"]), warnings_of(tmp_path, document)):
        assert "b (b.csv) from 2023-03-01T00:00:00Z to 2023-03-03T00:00:00Z; a (a.csv) from 2024-03-01T" in said
        assert "c (c.csv) has no reading in column y, in any row from 2024-03-01T00:00:00Z to 2024-03-03" in said


def test_a_span_is_that_of_the_readings_and_not_of_the_empty_rows(tmp_path):
    sensors = sensors_of(tmp_path, a="t,y\n0,1\n1,1\n2,\n3,\n", b="t,y\n0,\n1,\n2,1\n3,1\n")
    document = {"model": UNIT, "time": {"column": "t", "step": 1}, "sensors": sensors}
    assert "a (a.csv) from 0 to 1; b (b.csv) from 2 to 3" in warnings_of(tmp_path, document)


@pytest.mark.parametrize(
    ("spans", "words"),
    [
        ([(0, 98, 50), (1, 99, 50)], None),  # they take turns, step by step
        ([(0, 2, 2), (1.9, 4, 2)], None),
        ([(0, 1000, 1001), (0, 0, 1), (1000, 1000, 1), (400, 410, 11)], None),
        ([(0, 4, 3), (5, 5, 1)], None),
        ([(0, 0, 1), (1, 1, 1)], None),
        ([(0, 60, 61), (40, 160, 121), (140, 200, 61)], None),  # the middle one ties the others together
        ([(0, 9, 10), (10, 19, 10)], "do not overlap"),
        ([(0, 9, 10), (400, 400, 1)], "do not overlap"),
        ([(0, 380, 381), (365, 745, 381)], "hardly overlap"),
    ],
)
def test_only_clocks_that_are_apart_get_a_note(spans, words):
    checks = overlap_checks(Clock(), [Span(str(i), *span) for i, span in enumerate(spans)])
    assert [words in each.text for each in checks] == ([True] if words else [])


def test_a_live_run_names_the_node_whose_readings_end_long_before_the_others(tmp_path):
    document = {"model": UNIT, "time": {"column": "t", "step": 1}, "sensors": sensors_of(tmp_path, a="", b="", c="")}
    scenario = load_scenario(write(tmp_path, document | {"fusion": {"method": "raw"}}))
    times = {"a": range(5), "b": range(40, 45), "c": range(1, 45, 20)}
    nodes = [live_node(scenario, name, [(0, t, [0.0]) for t in own]) for name, own in times.items()]
    with closing(LiveFiles(scenario, tmp_path / "out", None, None)) as sink:
        MemoryNetwork([centre := live_centre(scenario, sink), *nodes]).run()
        notes = sink.finish(centre.result, centre.meters()).summary["notes"]
    assert "from 0 to 44, but some readings end in its first half: a at 4." in "".join(notes)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The readings are not drawn, as a centre does not keep them." in page


@pytest.mark.parametrize(("step", "made_up"), [("1d", True), (1, False)])
def test_dates_that_are_made_up_are_said_to_be(tmp_path, step, made_up):
    document = {"model": UNIT, "time": {"step": step}, "sensors": sensors_of(tmp_path, a="y\n1\n2\n")}
    for said in ("".join(run(tmp_path, document).summary["notes"]), warnings_of(tmp_path, document)):
        assert ("taken to be at 1970-01-01T00:00:00Z. Set `time.start`" in said) == made_up


@pytest.mark.parametrize(("offset", "warned"), [(0, False), (3, True)])
def test_an_offset_that_only_the_truth_shows_makes_the_estimate_too_sure(tmp_path, offset, warned):
    random = np.random.default_rng(0)
    truth = random.normal(size=300).cumsum()
    np.savetxt(tmp_path / "truth.csv", truth, header="x", comments="")
    sensor = {"reads": "x", "noise": 1, "data": truth + offset + random.normal(size=300)}
    document = {"model": UNIT, "sensors": {"a": sensor}, "truth": {"file": "truth.csv"}}
    notes = run(tmp_path, document).summary["notes"]
    assert ["too sure of itself" in note for note in notes] == [True] * warned
    assert ("too sure of itself" in warnings_of(tmp_path, document)) == warned


def outcomes(memory, scale, runs=100, steps=400):
    """Judge errors that are autoregressive, and `scale` times as large as stated."""
    random, rows = np.random.default_rng(0), ResultRows(Timeline(Clock(), 0, steps), 1, 1)
    truth = Truth(rows, np.zeros((steps, 1)).__getitem__)
    for _ in range(runs):
        drive = random.normal(size=(steps, 1)) * np.append(1, np.full(steps - 1, (1 - memory**2) ** 0.5))[:, None]
        errors, quality = scale * lfilter([1], [1, -memory], drive, axis=0), Quality(truth)
        quality.add(slice(None), Estimate(errors, MatrixSequence.over(steps, np.ones((1, 1, 1)))))
        yield nees_check("filtered", quality)[0].outcome


@pytest.mark.parametrize("memory", [0, 0.9, 0.99, 1])
def test_errors_that_are_only_correlated_in_time_seldom_get_a_note(memory):
    assert sum(outcome in ("failed", "caution") for outcome in outcomes(memory, 1)) <= 2


@pytest.mark.parametrize(("memory", "scale", "outcome"), [(0, 1.5, "failed"), (0.9, 3, "failed"), (0, 0.5, "caution")])
def test_errors_of_the_wrong_size_get_a_note(memory, scale, outcome):
    assert set(outcomes(memory, scale, runs=20)) == {outcome}


@pytest.mark.parametrize("pieces", [1, 7, 300])
def test_an_even_sample_does_not_depend_on_the_pieces(pieces):
    sample = EvenSample(100)
    for piece in np.array_split(np.arange(1000), pieces):
        sample.add(piece)
    assert sample.columns[0].tolist() == list(range(0, 1000, 16))


def test_figures_pass_over_what_is_undetermined_and_list_the_offsets(tmp_path, capsys):
    """A constant x is read as 1 and 3 by a, and as 12 and 14 by b, which starts later. Nothing reads z."""
    model = {"states": ["x", "z"], "transition": np.eye(2), "process_noise": 0, "prior": {"mean": 0, "covariance": 1}}
    sensors = sensors_of(tmp_path, a="t,y\n1,1\n2,3\n", b="t,y\n0,\n2,12\n3,14\n")
    sensors["b"]["bias"] = "estimate"
    (tmp_path / "truth.csv").write_text("t,x,z\n" + "".join(f"{t},3,5\n" for t in range(4)))
    document = {"model": model, "sensors": sensors, "time": {"column": "t", "step": 1}, "truth": {"file": "truth.csv"}}
    path = write(tmp_path, document | {"fusion": {"forecast": 2}})
    path.write_text(path.read_text().replace('"covariance": 1', '"covariance": .inf'))
    summary = kalmesh.run(path, transport="memory", out=tmp_path / "out").summary
    assert json.loads((tmp_path / "out/summary.json").read_text())["last_estimate"] == summary["last_estimate"]
    assert summary["last_estimate"]["mean"] == [pytest.approx(2), None, pytest.approx(11)]
    assert summary["offsets"] == {"b": {"names": ["b_bias"], "mean": [pytest.approx(11)], "std": [pytest.approx(1)]}}
    filtered = summary["fused"]["filtered"]  # from step 1, x is 1, 2, 2, ... with the variances 1, 1/2, 1/2, ...
    assert filtered["rmse"] == [pytest.approx(2**0.5), None, None]
    assert filtered["mean_nees"] == pytest.approx((4 + 2 + 2) / 3)
    assert filtered["mean_std"][:2] == [pytest.approx((1 + 4 * 0.5**0.5) / 5), None]
    assert summary["alone"]["a"]["mean_std"] == [pytest.approx(0.5**0.5), None, None]
    assert max(summary["distance_from_optimum"].values()) < 1e-12
    assert (tmp_path / "out/filtered.csv").read_text().splitlines()[1].endswith(",inf,inf,inf")
    print_summary(summary)
    said = " ".join(capsys.readouterr().out.split())
    assert "Forecast for 5, from the readings up to 3 x 2.000 +/- 0.707 z undetermined +/- inf" in said
    assert "b_bias 11.00 +/- 1.00" in said
    assert "The readings do not determine z" in said


def test_the_scenarios_own_notes_reach_the_summary(tmp_path):
    sensors = sensors_of(tmp_path, a="y\n1\n2\n")
    sensors["a"]["bias"] = "estimate"
    with pytest.warns(UserWarning, match="cannot be told from the state"):
        assert "cannot be told from the state" in "".join(
            run(tmp_path, {"model": UNIT, "sensors": sensors}).summary["notes"]
        )


def test_a_centre_without_the_readings_knows_the_spans_from_the_joins(tmp_path):
    sensors = sensors_of(tmp_path, a="t,y\n0,1\n1,1\n", b="t,y\n8,1\n9,1\n")
    outcome = run(tmp_path, {"model": UNIT, "time": {"column": "t", "step": 1}, "sensors": sensors})._outcome
    assert "a from 0 to 1; b from 8 to 9" in "".join(kalmesh.Result(outcome, {}).summary["notes"])
