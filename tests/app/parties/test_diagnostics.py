"""The log, the commands' lines on standard error, and /metrics."""

import logging
import re
import subprocess
import sys
import urllib.request
from datetime import UTC, datetime, timedelta

import click
import pytest
from prometheus_client.parser import text_string_to_metric_families

import kalmesh
from support.commands import finish, invoke
from support.parties import TIMED, next_filtered, nodes_of, scenario_file
from support.systems import BASE_SENSORS, BASE_YAML, write_base

REPEATS_A_ROW = """
import logging, sys, kalmesh
for _ in range(2):
    with kalmesh.Centre(sys.argv[1]) as centre, kalmesh.Node(sys.argv[1], "a", connect=centre.address) as node:
        node.send(1, time=0)
        node.send(1, time=0)
    logging.basicConfig(stream=sys.stdout, format="%(name)s %(levelname)s")
"""


def test_the_library_is_silent_until_logging_is_set_up(tmp_path):
    scenario = scenario_file(tmp_path, TIMED, sensors={"a": BASE_SENSORS["a"]})
    done = subprocess.run([sys.executable, "-c", REPEATS_A_ROW, scenario], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("kalmesh WARNING\n" * 2, "")  # the centre's and the node's


def test_a_command_says_more_or_less_and_leaves_the_log_as_it_was(tmp_path, capsys, caplog):
    scenario = write_base(tmp_path, BASE_YAML.replace("data: {file: a.csv,", "gate: 0.999\n    data: {file: a.csv,"))
    said = {}
    for flags in ([], ["--verbose"], ["--quiet"]):
        invoke("run", scenario, "--in-process", *flags, out=tmp_path / "out")
        out, said["".join(flags)] = capsys.readouterr()
        assert "level" in out
    assert said["--quiet"] == ""
    assert said[""].startswith("Using the method raw")
    assert {line.split(",")[0] for line in set(said["--verbose"].splitlines()) - set(said[""].splitlines())} == {
        "node a is connected",
        "node b is connected",
    }
    with pytest.raises(click.UsageError, match="does not go with"):
        invoke("check", scenario, "-q", "-v")
    with caplog.at_level(logging.INFO, "kalmesh"):
        kalmesh.run(scenario, transport="memory")
    assert caplog.messages[0].startswith("Using the method raw")
    assert capsys.readouterr() == ("", "")


def test_a_quiet_node_still_warns_and_its_lines_have_the_time_in_utc(tmp_path, commands, monkeypatch):
    monkeypatch.setenv("TZ", "XXX-9")
    scenario = scenario_file(tmp_path, sensors={"a": BASE_SENSORS["a"]})
    with kalmesh.Centre(scenario) as centre:
        node = commands.start_node(scenario, "a", centre.address, "--data", "-", "--quiet", stdin=subprocess.PIPE)
        node.stdin.write("1\nbad\n3\n")
        when, text = finish(node).err.split(" ", 1)
    assert re.fullmatch(r"skipped a bad line.*\n", text)
    assert abs(datetime.fromisoformat(when) - datetime.now(UTC)) < timedelta(minutes=5)


def scrape(centre):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(centre.page_address + "metrics", timeout=60) as response:
        assert response.headers.get_content_type() == "text/plain"
        families = text_string_to_metric_families(response.read().decode())
    samples = (sample for family in families for sample in family.samples)
    return {(each.name, *map(each.labels.get, sorted(each.labels))): each.value for each in samples}


def test_the_metrics_count_rows_bytes_age_and_states_under_any_name(tmp_path):
    name, hour_ago = 'a"} 1 \\ é', datetime.now(UTC) - timedelta(hours=1)
    changes = {"time": {"column": "t", "step": "1s"}, "fusion.deadline": 0}
    scenario = scenario_file(tmp_path, changes, sensors={name: BASE_SENSORS["a"], "b": BASE_SENSORS["b"]})
    with (
        kalmesh.Centre(scenario, page=0) as centre,
        kalmesh.Centre(scenario, page=0) as other,
        nodes_of(scenario, centre.address, [name]) as nodes,
    ):
        for second in (0, 0, 1):
            nodes[name].send(1, hour_ago + timedelta(seconds=second))
        next_filtered(centre, 1)
        while ("kalmesh_step_age_seconds",) not in (found := scrape(centre)) or found["kalmesh_steps",] < 2:
            pass  # the page announces no change, so it is asked again
        assert not any(key[0] == "kalmesh_rows_total" for key in scrape(other))
    assert {key[1:]: count for key, count in found.items() if key[0] == "kalmesh_rows_total" and count} == {
        ("on_time", name): 2,
        ("repeated", name): 1,
    }
    states = {key[1:] for key, value in found.items() if key[0] == "kalmesh_node_state" and value}
    assert states == {(name, "connected"), ("b", "waiting")}
    assert (
        0
        == found["kalmesh_bytes_total", "up", "b"]
        < found["kalmesh_bytes_total", "up", name]
        <= centre.result().bytes["up"]
    )
    assert 0 <= found["kalmesh_estimate_age_seconds",] < 60
    assert 3598 < found["kalmesh_step_age_seconds",] < 3660
