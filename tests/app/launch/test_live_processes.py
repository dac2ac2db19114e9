"""Live runs as real processes: standard input, a growing file, replay, the PUB port, the page and SIGTERM."""

import json
import signal
import subprocess
import urllib.error
import urllib.request

import msgpack
import numpy as np
import pytest
import zmq
from numpy.testing import assert_allclose

import kalmesh
from support.browser import browser, tab  # noqa: F401
from support.commands import finish, free_address, read_results, start_watched_centre, wait_for_line, watch_until
from support.oracle import assert_exact, condition
from support.systems import BASE_FILTERED, BASE_MODEL, BASE_SENSORS, BASE_YAML, write_base

TIMED = BASE_YAML + "time: {column: t, step: 1}\nfusion: {deadline: 0.05, window: WINDOW}\n"


def feed(node, text):
    node.stdin.write(text)
    node.stdin.flush()


@pytest.mark.parametrize(("window", "last", "fate"), [(5, 522 / 197, "late"), (0, 226 / 81, "too_late")])
def test_a_late_reading_on_standard_input(window, last, fate, commands, tmp_path):
    scenario = write_base(tmp_path, TIMED.replace("WINDOW", str(window)).replace("0.05", "100"))
    centre, address, watcher = start_watched_centre(commands, scenario)
    a, b = (commands.start_node(scenario, name, address, "--data", "-", stdin=subprocess.PIPE) for name in "ab")
    feed(a, "t,y\n0,1\n1,2\n2,3\n")
    feed(b, "t,y\n0,2\nnonsense\n2,4\n")
    assert watch_until(watcher, lambda record: record["step"] == 2)["mean"] == pytest.approx([226 / 81])
    feed(b, "1,0\n")
    if fate == "late":
        assert watch_until(watcher, lambda record: record["revised"] and record["step"] == 2)["mean"] == pytest.approx(
            [last]
        )
    assert "skipped a bad line" in finish(b).err
    for process in (a, centre, watcher):
        finish(process)
    results = read_results(tmp_path / "out")
    assert results.filtered.mean[-1] == pytest.approx(last)
    assert results.summary["live"]["nodes"]["b"][fate] == 1
    assert_allclose(
        np.loadtxt(tmp_path / "out/filtered.csv", delimiter=",", skiprows=1)[:, 1], results.filtered.mean[:, 0]
    )


def test_growing_files_are_fused_as_they_grow_and_sigterm_ends_the_run_with_its_results(commands, tmp_path):
    scenario = write_base(tmp_path, BASE_YAML + "fusion: {deadline: 100}\n", a="y\n1\n2", b="y\n2\n0\n")
    centre, address, watcher = start_watched_centre(commands, scenario)
    nodes = [commands.start_node(scenario, name, address, "--follow") for name in "ab"]
    watch_until(watcher, lambda record: record["step"] == 0)
    with (tmp_path / "a.csv").open("a") as file:
        file.write(".0\n3\n")  # the half-written line was not taken for a whole one
    (tmp_path / "rotated").write_text("y\n4\n")
    watch_until(watcher, lambda record: record["step"] == 1)
    (tmp_path / "rotated").replace(tmp_path / "b.csv")
    watch_until(watcher, lambda record: record["step"] == 2)
    centre.send_signal(signal.SIGTERM)
    for process in (centre, *nodes, watcher):
        finish(process)
    assert_exact(read_results(tmp_path / "out"), condition(BASE_MODEL, BASE_SENSORS))
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"filtered.csv", "smoothed.csv", "estimates.npz", "summary.json", "report.html"}


def test_a_replay_gives_the_result_of_the_recorded_run(commands, tmp_path):
    commands.run("run", "nyc-pressure", "--rate", 2000, "--report-every", 24, "--out", "out")
    live, recorded = read_results(tmp_path / "out"), kalmesh.run("nyc-pressure", transport="memory", report_every=24)
    assert_exact(live, recorded)
    assert (live.time == recorded.time).all()
    assert live.summary["log_likelihood"] == pytest.approx(-2531.696948, abs=1e-6)


def test_a_recorded_node_may_join_a_live_run_and_any_subscriber_can_read_it(commands, tmp_path):
    scenario, published = write_base(tmp_path, BASE_YAML + "fusion: {deadline: 100}\n"), free_address()
    centre, address = commands.start_centre(scenario, "--publish", published)
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"filtered")
        subscriber.connect(published)
        nodes = [commands.start_node(scenario, "a", address), commands.start_node(scenario, "b", address, "--rate", 50)]
        records = [msgpack.unpackb(subscriber.recv_multipart()[1]) for _ in range(3)]
    assert_allclose([record["mean"][0] for record in records], BASE_FILTERED)
    for process in (centre, *nodes):
        finish(process)


def test_a_method_that_needs_whole_recordings_refuses_a_live_node(commands, tmp_path):
    scenario = write_base(tmp_path)
    centre, address = commands.start_centre(scenario, "--method", "weighted-matrix")
    node = commands.start_node(scenario, "a", address, "--rate", 10)
    for process in (centre, node):
        assert "a live run cannot use the method weighted-matrix" in finish(process, status=2).err


def test_the_page_shows_estimates_nodes_and_traffic(commands, tmp_path, tab):  # noqa: F811
    odd = "<img src=x onerror=alert(1)>"
    scenario = write_base(tmp_path, BASE_YAML.replace("[level]", f"['{odd}']").replace("  b:", f"  '{odd}':"))
    options = ("--bind", "tcp://127.0.0.1:*", "--page", 0, "--method", "smoother-distributed")
    centre = commands.start("central", scenario, *options)
    url = wait_for_line(centre, "The page is at").split()[-1]
    address = wait_for_line(centre, "Listening on").split()[2].rstrip(",")
    assert url.startswith("http://127.0.0.1:")
    tab.page.goto(url)
    feed(commands.start_node(scenario, "a", address, "--data", "-", stdin=subprocess.PIPE), "y\n1\n")
    tab.page.get_by_text("0.5 ± 1.4").wait_for()
    assert tab.page.locator("figure h3").inner_text() == odd
    assert tab.page.locator(".box :is(.name, .state)").all_inner_texts() == [odd, "waiting", "a", "connected"]
    assert tab.page.locator(".legend b").all_inner_texts() == ["\N{EN DASH}", "0.5"]
    assert set(tab.page.locator("#fields .up code").all_inner_texts()) >= {"x_i", "zeta", "eta"}
    assert set(tab.page.locator("#fields .down code").all_inner_texts()) >= {"P", "A"}
    # A quiet link has traffic at each heartbeat.
    tab.page.locator(".link.connected .up .flow:not(.idle)").wait_for(state="attached")
    assert all(request.startswith(url) for request in tab.requests)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for request, status in [({"method": "POST"}, 405), ({"headers": {"Host": "elsewhere.test"}}, 403)]:
        with pytest.raises(urllib.error.HTTPError) as refusal:
            direct.open(urllib.request.Request(url + "status.json", **request))
        assert refusal.value.code == status
    tab.page.close()


def test_a_second_process_under_one_name_takes_over_and_both_sides_say_so(commands, tmp_path):
    scenario = write_base(tmp_path)
    centre, address, watcher = start_watched_centre(commands, scenario)
    first = commands.start_node(scenario, "a", address, "--follow")
    watch_until(watcher, lambda record: record["step"] == 2)
    commands.start_node(scenario, "a", address, "--follow")
    assert "another process has joined as node a" in finish(first, status=2).err
    wait_for_line(centre, "a new process has joined as node a")


def test_a_recorded_run_publishes_its_estimates_when_it_is_done(commands, tmp_path):
    scenario = write_base(tmp_path)
    centre, address, watcher = start_watched_centre(commands, scenario)
    for process in [*(commands.start_node(scenario, name, address) for name in "ab"), centre]:
        finish(process)
    assert_allclose([json.loads(line)["mean"][0] for line in finish(watcher).out.splitlines()], BASE_FILTERED)
