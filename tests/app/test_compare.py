"""`kalmesh compare`."""

import csv
import json
import math
import multiprocessing
import os
import shlex
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest

import kalmesh
from kalmesh.central.assessment.solving import Solver
from kalmesh.cli.compare import compare as compare_command
from kalmesh.comparison import measuring, workers
from kalmesh.comparison import sweep as comparing
from kalmesh.comparison.frontier import frontiers
from kalmesh.comparison.repeats import pool
from kalmesh.comparison.sweep import Sweep, compare, first_nodes
from kalmesh.comparison.text import command, csv_lines, recommendation, table_at
from kalmesh.comparison.trials import Candidate, Comparison, Setting, Trial
from kalmesh.inputs.scenario.standard import StandardScenario
from kalmesh.loader import load_scenario
from kalmesh.methods import METHODS
from support.commands import read_results
from support.oracle import condition
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_YAML, EXACT_METHODS, write_base

SIMULATED = """\
model: {states: [level], transition: [[1]], process_noise: 1, prior: {mean: [0], covariance: 1}}
sensors:
  a: {observation: [[1]], noise: 1}
  b: {observation: [[1], [1]], noise: [2, 3]}
time: {step: %s}
simulate: {steps: 41, seed: %d}
"""
HERE = Setting(2, 1)


@pytest.fixture
def table(monkeypatch):
    """A short table of methods that a test may change."""
    rows = {name: METHODS[name] for name in ("raw", "filter-central", "shares")}
    monkeypatch.setattr(comparing, "METHODS", rows)
    monkeypatch.setattr(measuring, "METHODS", rows)
    return rows


def read_rows(folder):
    with (folder / "compare.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_recommended_command_gives_the_bytes_in_the_table(commands, tmp_path):
    readings = "y\n" + "".join(f"{k % 7}\n" for k in range(300))
    scenario = write_base(tmp_path / "my data", a=readings, b=readings)
    said = commands.run("compare", scenario, "--report-every", 100, "--outputs", "filtered")
    folder = tmp_path / "results/base-compare"
    assert {path.name for path in folder.iterdir()} == {"compare.csv", "report.html"}
    rows = read_rows(folder)
    assert {row["method"] for row in rows if row["exact"] == "true"} >= set(EXACT_METHODS)
    assert all(name in said.out for name in METHODS)  # in the table, or left out with a reason
    (best,) = (row for row in rows if row["recommended"] == "true")
    assert int(best["bytes_total"]) == min(int(row["bytes_total"]) for row in rows if row["exact"] == "true")
    assert float(best["times_raw"]) < 1
    assert best["rmse"] == ""
    commands.run(*shlex.split(said.out.splitlines()[-1])[1:], "--in-process", "--out", "again")
    assert read_results(tmp_path / "again").summary["bytes"]["total"] == int(best["bytes_total"])


def test_raw_is_named_as_the_reference_and_its_figures_are_the_oracles(commands, tmp_path):
    said = commands.run("compare", write_base(tmp_path), "--covariances", "derive", "--out", "out").out
    rows = {row["method"]: row for row in read_rows(tmp_path / "out")}
    assert [name for name, row in rows.items() if row["is_reference"] == "true"] == ["raw"]
    assert [line.split()[0] for line in said.splitlines() if "the reference" in line] == ["raw"]
    assert "raw is the reference." in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert rows["raw"]["distance_from_optimum"] == "0.0"  # the column stays a number
    spread = (condition(BASE_MODEL, BASE_SENSORS).smoothed.covariance ** 0.5).mean()
    assert [float(rows[name]["mean_std"]) for name in EXACT_METHODS] == pytest.approx([spread] * 6, rel=1e-9)


def test_sweeps_read_each_recording_once_and_recommend_for_each_setting(table, monkeypatch):
    read, original = [], StandardScenario.recording
    monkeypatch.setattr(StandardScenario, "recording", lambda self, name: read.append(name) or original(self, name))
    comparison = compare(load_scenario("tracking"), Sweep([1, 100], [1, 3]))
    assert read == ["radar", "camera", "doppler"]
    best = {setting: comparison.cheapest_exact(setting) for setting in comparison.settings}
    assert {(each.nodes, each.report_every): trial.name for each, trial in best.items()} == {
        (1, 1): "raw",
        (3, 1): "raw",
        (1, 100): "shares, derive",
        (3, 100): "shares, derive",
    }
    one, three = best[Setting(1, 1)], best[Setting(3, 1)]
    assert three.total == pytest.approx(3 * one.total, rel=0.05)
    assert three.rmse < one.rmse
    assert command(comparison, Setting(1, 1), "tracking").endswith("# once the scenario is cut to its first 1 node")


def test_an_inexact_method_is_never_recommended(table, tmp_path):
    scenario = load_scenario(write_base(tmp_path))
    table["raw"] = replace(table["raw"], exact=False)
    comparison = compare(scenario, Sweep())
    assert comparison.at(Setting(2, 1))[0].method == "raw"
    assert comparison.cheapest_exact(Setting(2, 1)).method == "filter-central"
    del table["filter-central"], table["shares"]
    assert recommendation(compare(scenario, Sweep()), Setting(2, 1)) == "No method that ran is exact here."


def test_methods_that_are_left_out_are_grouped_by_reason(table, tmp_path, monkeypatch):
    def launch(scenario, *arguments, original=measuring.launch, **options):
        if scenario.fusion.method == "shares" and scenario.fusion.covariances == "send":
            raise kalmesh.InputError("The shares cancel.")
        return original(scenario, *arguments, **options)

    monkeypatch.setattr(measuring, "launch", launch)
    for name in ("raw", "filter-central"):
        table[name] = replace(table[name], needs=(lambda scenario: "needs a grid",))
    comparison = compare(load_scenario(write_base(tmp_path)), Sweep())
    assert comparison.left_out == {
        "needs a grid": ["raw", "filter-central"],
        "was refused: The shares cancel": ["shares (with send)"],
    }
    assert [trial.name for trial in comparison.trials] == ["shares, derive"]
    assert comparison.times_baseline(comparison.trials[0]) is None


@pytest.mark.parametrize(
    ("topology", "parents"),
    [("{relays: {east: [a], west: [b]}}", {"a": "east", "east": "centre"}), ("{links: [[a, b]]}", {"a": "centre"})],
)
def test_fewer_nodes_keep_only_their_own_relays_and_links(tmp_path, topology, parents):
    fewer = first_nodes(load_scenario(write_base(tmp_path, f"{BASE_YAML}topology: {topology}\n")), 1)
    assert (fewer.nodes, fewer.topology.parents, fewer.topology.arrows) == (["a"], parents, frozenset())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--nodes", "1,3"], "--nodes asks for 3, but base has only 2"),
        (["--report-every", "1,x"], "--report-every should be whole numbers from 1 up"),
        (["--covariances", "guess"], "--covariances cannot be"),
        (["--outputs", "filtered,best"], "--outputs cannot be"),
        (["--report-every", f"1,{2**70}"], "--report-every "),
    ],
)
def test_a_wrong_option_is_named_and_nothing_is_written(commands, tmp_path, arguments, words):
    assert words in commands.run("compare", write_base(tmp_path), *arguments, status=2).err
    assert not (tmp_path / "results").exists()


def test_through_relays_every_link_is_counted_and_the_other_methods_say_why_not(table, tmp_path):
    table["grid"] = METHODS["grid"]
    scenario = write_base(tmp_path, f"{BASE_YAML}topology: {{relays: {{east: [a], west: [b]}}}}\n")
    comparison = compare(load_scenario(scenario), Sweep(node_counts=[1, 2], covariances=["derive"]))
    assert comparison.left_out["cannot run through relays"] == ["raw", "filter-central"]  # grid needs more than that
    one, two = (next(t.total for t in comparison.at(each) if t.method == "shares") for each in comparison.settings)
    direct = kalmesh.run(write_base(tmp_path / "direct"), "shares", transport="memory", covariances="derive")
    assert two == pytest.approx(2 * one, rel=0.1)
    assert two > 1.5 * direct.bytes["total"]


def simulated(folder, seed=3, step="0.5"):
    return write_base(folder / str(seed), SIMULATED % (step, seed))


def made_up(method, size, rmse, link_rate=1.0, **more):
    figures = {"exact": False, "output": "filtered", "distance": None, "is_reference": False, "mean_std": 1.0}
    figures |= {"mean_nees": 1.0, "rmse": rmse, "link_rate": link_rate} | more
    return Trial(HERE, Candidate(method, "either"), size, 0, 0, 1, 1, **figures)


@pytest.mark.parametrize("step", ["0.5", "500ms"])
def test_each_swept_setting_has_the_figures_of_its_own_run_and_the_optimum_is_solved_once(
    table, tmp_path, monkeypatch, step
):
    del table["filter-central"], table["shares"]
    table |= {name: METHODS[name] for name in ("compressed", "event-triggered", "intersection")}
    solved, original = [], Solver.pieces
    monkeypatch.setattr(Solver, "pieces", lambda self, outputs: solved.append(self) or original(self, outputs))
    path = simulated(tmp_path, step=step)
    comparison = compare(load_scenario(path), Sweep(losses=[0.0, 0.5], triggers=[3.0], rounds=[16, 30]))
    assert len(solved) == 1
    tuned = ["raw", "compressed, loss 0", "compressed, loss 0.5", "event-triggered, trigger 3"]
    expected = [f"{name}, round {steps}" for name in tuned for steps in (16, 30)]
    assert [trial.name for trial in comparison.trials] == [*expected, "intersection, derive", "intersection, send"]
    assert [trial.exact for trial in comparison.trials] == [True] * 4 + [False] * 6
    for trial in comparison.trials[1::2]:
        settings = vars(trial.candidate) | {"covariances": None}
        summary = kalmesh.run(path, transport="memory", **settings).summary
        traffic, quality = summary["bytes"], summary["fused"]["smoothed"]
        assert (trial.total, trial.packets_up) == (traffic["total"], traffic["packets"]["up"])
        assert trial.link_rate == max(link[way] for link in traffic["links"] for way in ("up", "down")) / 20
        assert [trial.rmse, trial.mean_nees] == [*quality["rmse"], quality["mean_nees"]]
        assert trial.distance == pytest.approx(summary["distance_from_optimum"]["mean"], abs=1e-12)


def test_a_budget_buys_the_most_accurate_and_the_cheaper_of_equals(tmp_path):
    trials = [
        made_up("rough", 100, 3.0, 10),
        made_up("beaten", 200, 3.5, 20),
        made_up("lopsided", 250, 2.0, 90),
        made_up("good", 300, 1.0, 30),
        made_up("equal", 400, 1.0 - 1e-12, 40),
        made_up("cut short", 50, 0.1, 5, is_whole=False),
    ]
    scenario = load_scenario(write_base(tmp_path))
    within = {budget: Comparison(scenario, trials, budget=budget) for budget in (9, 29.9, 30, 100)}
    assert [getattr(each.recommended(HERE), "method", None) for each in within.values()] == [
        None,
        "rough",
        "good",
        "good",
    ]
    assert [trial.method for trial in within[9].frontier(HERE)] == ["rough", "lopsided", "good"]
    assert recommendation(within[9], HERE).startswith(
        "Nothing fits within 9 bytes a second. The nearest is rough, at 10"
    )
    assert command(within[9], HERE, "base.yaml") is None
    assert "--method good" in command(within[30], HERE, "base.yaml")


@pytest.mark.parametrize(("rmse", "y_label"), [(2.0, "RMSE (root"), (None, "stated standard deviation")])
def test_the_frontier_names_its_error_and_hides_no_marker(tmp_path, rmse, y_label):
    trials = [made_up(name, size, rmse) for name, size in {"a": 100, "b": 100, "c": 101, "d": 9000}.items()]
    comparison = Comparison(load_scenario(write_base(tmp_path)), trials)
    (html,) = frontiers(comparison, HERE, dict.fromkeys("abcd", "#000000"))
    chart = json.loads(html.partition('json">')[2].partition("</script>")[0])
    sizes = [each["marker"]["size"][0] for each in chart["data"] if "marker" in each]
    assert sizes[3] == sizes[0] < sizes[1] < sizes[2]
    assert chart["layout"]["yaxis"]["title"]["text"].startswith(y_label)
    assert [each["text"] for each in chart["layout"]["annotations"]] == ["a"]


def test_new_columns_follow_the_released_ones_and_the_age_is_shown(tmp_path):
    comparison = Comparison(load_scenario(write_base(tmp_path)), [made_up("raw", 9, 1.0, age=(0.5, 2.0, 3.0))])
    (row,) = csv.DictReader(line.decode() for line in csv_lines(comparison))
    assert ",".join(row).startswith(
        "method,covariances,nodes,report_every,bytes_up,bytes_down,bytes_total,times_raw,exact,recommended,output,"
        "distance_from_optimum,rmse,mean_std,mean_nees,"
    )
    assert (row["age_p95"], table_at(comparison, HERE)[1][-1]) == ("2.0", "0.5 / 2 / 3")


def test_runs_pool_the_seeds_alike_on_any_number_of_cores(table, tmp_path, monkeypatch):
    del table["filter-central"], table["shares"]
    scenario, steps, pooled = load_scenario(simulated(tmp_path)), [], []
    for cores in (1, 2):
        monkeypatch.setattr(workers, "cores", lambda cores=cores: cores)
        pooled += compare(scenario, Sweep(runs=3), advance=lambda *done: steps.append(done)).trials
    assert pooled[0] == pooled[1]
    assert steps == [(0, 3), (1, 3), (2, 3), (3, 3)] * 2
    assert not multiprocessing.active_children()
    runs = [kalmesh.run(simulated(tmp_path, seed), "raw", transport="memory").summary for seed in (3, 4, 5)]
    squares = np.array([each["fused"]["smoothed"]["rmse"][0] ** 2 for each in runs])
    nees = np.array([each["fused"]["smoothed"]["mean_nees"] for each in runs])
    reach = np.array([-1, 1]) * 4.302653 / math.sqrt(3)  # Student's t, from a table
    assert pooled[0].rmse == pytest.approx(squares.mean() ** 0.5)
    assert np.square(pooled[0].rmse_band) == pytest.approx(squares.mean() + reach * squares.std(ddof=1))
    assert pooled[0].nees_band == pytest.approx(nees.mean() + reach * nees.std(ddof=1))


def test_a_method_that_fails_for_one_seed_gets_no_figures():
    assert pool({7: made_up("raw", 9, 1.0), 8: "failed: it diverged"}) == "failed: it diverged (with the seed 8)"


def test_ctrl_c_ends_the_runs_and_their_processes(commands, tmp_path):
    one_core = "import kalmesh.comparison.workers as w, kalmesh.cli.compare as c; w.cores = lambda: 1; c._LOG_EVERY = 0"
    process = commands.start("compare", simulated(tmp_path), "--runs", 500, prelude=one_core, start_new_session=True)
    assert [process.stderr.readline() for _ in range(2)] == [f"{done} of 500 runs are done.\n" for done in (0, 1)]
    children = psutil.Process(process.pid).children()
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate(timeout=20)[1]  # which also waits for every child that holds the pipe
    assert process.returncode == 130
    assert all(line.endswith("runs are done.") for line in said.splitlines())
    assert children
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--loss", "0,-1"], "--loss "),
        (["--loss", "nan"], "--loss should be numbers"),
        (["--trigger", "1,,2"], "--trigger should be numbers"),
        (["--trigger", "0"], "--trigger "),
        (["--round", "1.5"], "--round should be whole numbers"),
        (["--loss", ",".join(map(str, range(21)))], "--loss has 21 values, past the limit of 20"),
        (["--budget", "nan"], "--budget should be a number of bytes a second above 0"),
        (["--runs", "0"], "--runs should be a whole number"),
        (["--runs", "1000000"], "past the limit of 100,000"),
    ],
)
def test_a_wrong_sweep_is_refused_before_anything_runs(tmp_path, monkeypatch, arguments, words):
    monkeypatch.setattr(StandardScenario, "recording", lambda *_: pytest.fail("readings were drawn"))
    with pytest.raises(kalmesh.InputError, match=words):
        compare_command.main([str(simulated(tmp_path)), "--out", str(tmp_path / "out"), *arguments])


def test_runs_need_a_simulation_and_a_budget_a_span_of_time(tmp_path):
    scenario = load_scenario(write_base(tmp_path, a="y\n1\n", b="y\n2\n"))
    with pytest.raises(kalmesh.InputError, match="has no `simulate` section"):
        compare(scenario, Sweep(runs=2))
    with pytest.raises(kalmesh.InputError, match="have one time"):
        compare(scenario, Sweep(), budget=5)


def test_a_network_that_sums_by_itself_is_run_and_listed_once(table, tmp_path):
    del table["raw"], table["filter-central"]
    many = (SIMULATED % (1, 0)).replace("noise: 1}", "noise: 1, count: 2}").replace("[[1], [1]]", str([[1]] * 64))
    announced = []
    scenario = load_scenario(write_base(tmp_path, many.replace("[2, 3]", "2")))
    assert [trial.name for trial in compare(scenario, Sweep(), announce=announced.append).trials] == ["shares, sum"]
    assert len(announced) == 1


def test_over_a_narrow_link_the_method_that_keeps_up_is_the_most_accurate(tmp_path, table):
    del table["filter-central"], table["shares"]
    table["compressed"] = METHODS["compressed"]
    (path := tmp_path / "narrow.yaml").write_text(SIMULATED % (1, 1) + 'links: {"*": {rate: 45}}\n')
    comparison = compare(load_scenario(path), Sweep(losses=[0.01]), budget=1000)
    packed, raw = comparison.at(HERE)
    assert (packed.method, raw.method, raw.output) == ("compressed", "raw", "current")
    assert packed.age[0] < 2 < 5 < raw.age[0]
    assert comparison.recommended(HERE) == packed
