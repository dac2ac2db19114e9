"""Real kills and full disks in a recorded run in rounds, whose estimates lie in the centre's files."""

import resource

import pytest

import kalmesh
from support.commands import finish, free_address, read_results
from support.counting_relay import CountingRelay
from support.oracle import assert_exact

SCENARIO = """\
model: {transition: [[1, 1], [0, 0.9]], process_noise: 0.1, prior: {mean: 0, covariance: 1}}
sensors: {a: {observation: [1, 0], noise: 1}, b: {observation: [[1, 0], [0, 1]], noise: 2}}
simulate: {steps: 20000, seed: 3, gaps: 0.1}
fusion: {round: 1500}
"""
# The product saves at most once a second. Here each restart has to go on from a checkpoint in the middle of the run.
SAVING_EVERY_ROUND = "from kalmesh.central.rounds import recorded; recorded._SAVE_EVERY = 0"


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "s.yaml").write_text(SCENARIO)
    return tmp_path / "s.yaml"


def small_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))


def test_kills_change_nothing_and_the_finished_folder_gives_its_results_again(scenario, commands, tmp_path):
    address, expected = free_address(), kalmesh.run(scenario, "raw", transport="memory", round=20_000)
    with CountingRelay(address, cut_after=600_000) as link:
        start = {
            "centre": lambda: commands.start_centre(
                scenario, "--state", "centre", bind=address, prelude=SAVING_EVERY_ROUND
            )[0],
            "a": lambda: commands.start_node(scenario, "a", address, "--state", "a"),
            "b": lambda: commands.start_node(scenario, "b", link.address, "--state", "b"),
        }
        running = {name: begin() for name, begin in start.items()}
        for victim in ("centre", "b"):
            link.wait_until(lambda: link.is_cut)  # the run is now held in the middle of a round
            running[victim].kill()
            running[victim].wait()
            assert 0 < (tmp_path / "centre/smoothed-index.records").stat().st_size < 8 * 20_000
            running[victim] = start[victim]()
            link.restore(cut_after=link.up + 600_000 if victim == "centre" else None)
        for process in running.values():
            finish(process)
    results = read_results(tmp_path / "out")
    assert_exact(results, expected)
    assert (results.summary["lost"], results.summary["round"]) == ({}, 1500)

    again = ("central", scenario, "--bind", address, "--state", "centre", "--out", "again")
    commands.run(*again)
    for name in ("filtered.csv", "smoothed.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()
    (tmp_path / "centre/smoothed-mean.records").unlink()
    assert "smoothed-mean.records is missing" in commands.run(*again, status=2).err


def test_a_full_disk_stops_the_centre_clearly_and_the_same_command_goes_on(scenario, commands, tmp_path):
    options, address = (scenario, "--state", "state", "--method", "raw"), free_address()
    centre, _ = commands.start_centre(*options, bind=address, preexec_fn=small_disk, prelude=SAVING_EVERY_ROUND)
    nodes = [commands.start_node(scenario, name, address) for name in "ab"]
    assert "Cannot write the results in state: File too large" in finish(centre, status=1).err
    for process in (commands.start_centre(*options, bind=address)[0], *nodes):
        finish(process)
    assert_exact(read_results(tmp_path / "out"), kalmesh.run(scenario, "raw", transport="memory", round=20_000))


def test_a_full_disk_stops_a_run_clearly_and_leaves_nothing(scenario, commands, tmp_path):
    failed = commands.run("run", scenario, "--in-process", "--out", "out", status=1, preexec_fn=small_disk)
    assert "Cannot keep the estimates for out: File too large" in failed.err
    assert list(tmp_path.iterdir()) == [scenario]
