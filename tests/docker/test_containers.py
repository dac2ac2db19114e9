"""Really run the top-level Compose file, and one that `kalmesh deploy` writes."""

import csv
import json
import os
import shutil

import numpy as np
import pytest

import kalmesh
from support.commands import read_results
from support.deployments import NAMES, write_awkward_scenario
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS, write_base

from .engine import Project, docker, free_port, until

pytestmark = pytest.mark.timeout(1800)  # the first test also builds the image
NODES = ("ewr", "jfk", "lga")
PARTIES = ("centre", *NODES)
AWKWARD_SERVICES = ("centre", "relay-hub", "node-home-s", "node-home-s-2", "node-no")
TEMPORARY_FOLDER = "python3 -c 'import tempfile; print(tempfile.gettempdir())'"  # /tmp, if TMPDIR cannot be written
OWNER = 4321 if os.geteuid() == 0 else os.geteuid()  # of the clone; root could delete the results in any case


def check_the_estimates(folder):
    """They are the recorded run's, and the nodes sent their terms. The numbers are those of one central smoother."""
    live = read_results(folder)
    assert_exact(live, kalmesh.run("nyc-pressure", transport="memory", method="smoother-distributed"))
    assert (live.summary["method"], live.summary["steps"]) == ("smoother-distributed", 1415)
    assert not live.summary["live"]["dropped"]
    sent = {link["from"]: link["by_field"] for link in live.summary["bytes"]["links"]}
    for node in NODES:
        assert all(sent[node][field]["up"] > 0 for field in ("zeta", "eta", "A_i"))
        assert all(sent[node][field]["down"] > 0 for field in ("P", "A"))
    with (folder / "smoothed.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["time"].startswith("2013-01-30T10:00"))
    assert float(row["pressure"]) == pytest.approx(1013.4578, abs=1e-4)
    assert float(row["pressure_std"]) == pytest.approx(0.144137, abs=1e-6)
    assert float(row["tendency"]) == pytest.approx(-0.800953, abs=1e-6)


def check_isolation(project, clone):
    """Return each party's secret. Everything that a container can see is searched, the installed package too."""
    search = r"find / \( -path /proc -o -path /sys \) -prune -o \( -iname '[ejl][wfg][rka].csv' -o -name keys.json \)"
    keys = {}
    for party in PARTIES:
        own = [] if party == "centre" else [f"/own/{party}.csv"]
        assert sorted(project.inside(party, f"{search} -print 2>/dev/null; true").split()) == sorted(
            ["/own/keys.json", *own]
        )
        for file in own:
            assert project.inside(party, f"cat {file}") == (clone / f"scenarios/data/{party.upper()}.csv").read_text()
        keys[party] = json.loads(project.inside(party, "cat /own/keys.json"))
        assert keys[party]["name"] == party
        assert project.inside(party, "stat -c %u /proc/1").strip() == "10001"
        assert project.inside(party, TEMPORARY_FOLDER).strip() == "/own"
    assert len({each["secret"] for each in keys.values()}) == len(PARTIES)
    return keys


def rows(project, node):
    return project.nodes().get(node, {}).get("rows", 0)


def test_the_image_has_compiled_kernels_and_no_root_secret_data_or_compiler(image):
    def shell(script):
        return docker("run", "--rm", "--network=none", "--entrypoint=sh", image, "-c", script)

    assert "(compiled kernels)" in docker("run", "--rm", "--network=none", image, "--version")
    kernels = shell("cd /opt/kalmesh/lib/*/site-packages/kalmesh; find * -name '*.so'").split()
    assert {name.partition(".")[0] for name in kernels} >= {
        "estimation/kernels/forward/sweep",
        "inputs/tables/kernels/scan",
    }
    assert shell("id -u").strip() == "10001"
    assert shell("find /opt/kalmesh -name keys.json -o -path '*/scenarios/data*'; command -v gcc; true") == ""


@pytest.fixture
def demonstration(clone, image):
    os.chown(clone / "scenarios" / "nyc-pressure.yaml", OWNER, -1)
    shutil.rmtree(clone / "results", ignore_errors=True)
    with Project(clone, free_port(), KALMESH_IMAGE=image) as project:
        yield project


def test_the_demonstration_is_healthy_and_isolated_stops_with_results_and_runs_again(demonstration, clone, tmp_path):
    project, results = demonstration, clone / "results" / "compose"
    project.compose("up", "--detach", KALMESH_RATE="2")  # slow, so that it cannot end while we look
    until(lambda: all(rows(project, node) for node in NODES), "every node has sent rows")
    assert b"<html" in project.page("")
    until(lambda: all(each["own"] and each["own"]["steps"] for each in project.nodes().values()), "all have filtered")
    assert project.inspect("centre")["NetworkSettings"]["Ports"]["8080/tcp"][0]["HostIp"] == "127.0.0.1"
    until(lambda: all(project.health(party) == "healthy" for party in PARTIES), "all are healthy")
    keys = check_isolation(project, clone)

    project.compose("stop")
    assert project.exit_codes("centre") == [0]
    assert 0 < json.loads((results / "summary.json").read_text())["steps"] < 1415
    assert results.stat().st_uid == results.parent.stat().st_uid == OWNER
    assert all(path.stat().st_mode & 0o004 for path in results.iterdir())

    project.compose("up", "--detach", KALMESH_RATE="1000")
    assert project.exit_codes(*PARTIES) == [0] * 4
    check_the_estimates(results)
    docker("cp", f"{project.container('centre')}:/own/keys.json", tmp_path)
    assert json.loads((tmp_path / "keys.json").read_text()) == keys["centre"]


def test_the_demonstration_is_exact_after_kills_and_a_cut(demonstration, clone):
    project, results = demonstration, clone / "results" / "compose"
    project.compose("up", "--detach", KALMESH_RATE="40")
    until(lambda: all(rows(project, node) > 40 for node in NODES), "every node has sent rows")
    network, cut = f"{project.name}_default", project.container("lga")
    docker("network", "disconnect", network, cut)
    docker("kill", project.container("jfk"))
    until(lambda: project.nodes()["lga"]["behind"] > 40 < project.nodes()["jfk"]["behind"], "both are missed")
    assert project.passes_the_health_check("lga")
    docker("kill", project.container("centre"))
    docker("network", "connect", "--alias", "lga", network, cut)
    project.compose("up", "--detach", KALMESH_RATE="40")
    assert project.exit_codes(*PARTIES) == [0] * 4
    check_the_estimates(results)
    counts = json.loads((results / "summary.json").read_text())["live"]["nodes"]
    assert counts["jfk"]["late"] > 0 < counts["lga"]["late"]


def test_a_written_compose_file_gives_the_result_of_a_local_run(image, commands, tmp_path):
    scenario = write_awkward_scenario(tmp_path, padding=600_000)
    commands.run("run", scenario, "--in-process", "--out", "local")
    commands.run("deploy", scenario, "--image", image, "--out", "a $folder")
    assert len(AWKWARD_SERVICES) == len(NAMES) + 2
    local = read_results(tmp_path / "local")
    with Project(tmp_path / "a $folder") as project:
        for _ in ("the run", "a second `up` gives its results again"):
            project.compose("up", "--detach")
            assert project.exit_codes(*AWKWARD_SERVICES) == [0] * len(AWKWARD_SERVICES)
            deployed = read_results(results := tmp_path / "a $folder" / "results" / "my-plant")
            np.testing.assert_allclose(deployed.smoothed.mean, local.smoothed.mean, rtol=1e-12)
            np.testing.assert_allclose(deployed.smoothed.covariance, local.smoothed.covariance, rtol=1e-12)
            (results / "estimates.npz").unlink()


def test_a_written_live_deployment_is_healthy_while_it_waits_and_exact_after_restarts(image, commands, tmp_path):
    port, services = free_port(), ("centre", *(f"node-{node}" for node in NODES))
    live = ("--rate", 50, "--method", "smoother-distributed")
    commands.run("deploy", "nyc-pressure", "--image", image, *live, "--page", port, "--timeout", 1)
    with Project(tmp_path / "deployment", port) as project:
        project.compose("up", "--detach")
        until(lambda: all(rows(project, node) > 40 for node in NODES), "every node has sent rows")
        assert project.inside("node-ewr", TEMPORARY_FOLDER).strip() == "/state"
        project.compose("stop", "centre", "node-jfk")
        assert project.exit_codes("centre", "node-jfk") == [143, 143]
        assert project.passes_the_health_check("node-ewr")
        docker("kill", "--signal=STOP", project.container("node-lga"))
        assert not project.passes_the_health_check("node-lga")
        docker("kill", "--signal=CONT", project.container("node-lga"))
        project.compose("start", "centre", "node-jfk")
        assert project.exit_codes(*services) == [0] * 4
        assert [project.inspect(service)["RestartCount"] for service in services] == [0] * 4
    check_the_estimates(tmp_path / "deployment" / "results" / "nyc-pressure")


def test_a_written_live_deployment_with_a_relay_gives_the_result_of_a_recorded_run(image, commands, tmp_path):
    scenario = write_awkward_scenario(tmp_path)
    commands.run("deploy", scenario, "--image", image, "--rate", 10)
    with Project(tmp_path / "deployment") as project:
        project.compose("up", "--detach")
        assert project.exit_codes(*AWKWARD_SERVICES) == [0] * len(AWKWARD_SERVICES)
    deployed = read_results(tmp_path / "deployment" / "results" / "my-plant")
    assert not deployed.summary["live"]["dropped"]
    assert_exact(deployed, kalmesh.run(scenario, transport="memory"))


def test_deployments_in_folders_of_one_name_share_nothing(image, commands, tmp_path):
    folders = [tmp_path / each / "deployment" for each in ("first", "second")]
    for folder, readings in zip(folders, ({"a": "y\n7\n8\n9\n"}, {}), strict=True):
        folder.parent.mkdir()
        commands.run("deploy", write_base(folder.parent, **readings), "--image", image, "--out", folder)
    with Project(folders[0]) as first, Project(folders[1]) as second:
        for project in (first, second):
            project.compose("up", "--detach")
            assert project.exit_codes("centre", "node-a", "node-b") == [0] * 3
            project.compose("down")  # which keeps the volumes
    (results,) = folders[1].glob("results/*")
    assert_exact(read_results(results), condition(BASE_MODEL, BASE_SENSORS))
