"""Real kills, cut links and full disks, over TCP."""

import resource
import subprocess

import pytest
from numpy.testing import assert_allclose

import kalmesh
from support.commands import finish, free_address, read_results, start_watched_centre, wait_for_line, watch_until
from support.counting_relay import CountingRelay
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS, BASE_SMOOTHED, BASE_YAML, write_base

SIMULATED = """\
model: {transition: [[1, 1], [0, 0.9]], process_noise: 0.1, prior: {mean: 0, covariance: 1}}
sensors: {a: {observation: [1, 0], noise: 1}, b: {observation: [[1, 0], [0, 1]], noise: 2}}
simulate: {steps: STEPS, seed: 3, gaps: 0.1}
"""


def simulated(folder, steps):
    (folder / "s.yaml").write_text(SIMULATED.replace("STEPS", str(steps)))
    return folder / "s.yaml"


@pytest.mark.parametrize(
    ("method", "options", "steps", "stride"),
    [
        ("smoother-distributed", (), 20_000, 450_000),
        ("raw", ("--rate", 2000), 6000, 30_000),
        ("smoother-distributed", ("--rate", 2000), 10_000, 30_000),
    ],
    ids=["recorded", "live", "live in two tiers"],
)
def test_kills_and_a_cut_link_change_nothing(method, options, steps, stride, commands, tmp_path):
    scenario, address = simulated(tmp_path, steps), free_address()
    with CountingRelay(address, cut_after=stride) as link:
        start = {
            "centre": lambda: commands.start_centre(scenario, "--state", "centre", "--method", method, bind=address)[0],
            "a": lambda: commands.start_node(scenario, "a", address, "--state", "a", *options),
            "b": lambda: commands.start_node(scenario, "b", link.address, "--state", "b", *options),
        }
        running = {name: begin() for name, begin in start.items()}
        for victims in (["centre"], ["b"], ["a"], [], ["centre", "b"]):
            link.wait_until(lambda: link.is_cut)  # the run is now held in the middle of b's messages
            for name in victims:
                running[name].kill()
                running[name].wait()
            running |= {name: start[name]() for name in victims}
            link.restore(cut_after=None if len(victims) == 2 else link.up + stride // 2)
        for process in running.values():
            finish(process)
    results = read_results(tmp_path / "out")
    assert_exact(results, kalmesh.run(scenario, "raw", transport="memory"))
    assert results.summary["lost"] == {}
    assert len((tmp_path / "out/smoothed.csv").read_text().splitlines()) == steps + 1


def test_a_full_disk_stops_the_centre_clearly_and_the_same_command_goes_on(commands, tmp_path):
    scenario, address = simulated(tmp_path, 20_000), free_address()

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (700_000, 700_000))

    centre, _ = commands.start_centre(scenario, "--state", "state", bind=address, preexec_fn=small_disk)
    nodes = [commands.start_node(scenario, name, address) for name in "ab"]
    assert "Cannot write state/messages.journal" in finish(centre, status=1).err
    assert (tmp_path / "state/messages.journal").stat().st_size == 700_000  # its last record is torn
    centre, _ = commands.start_centre(scenario, "--state", "state", bind=address)
    for process in (centre, *nodes):
        finish(process)
    assert_exact(read_results(tmp_path / "out"), kalmesh.run(scenario, "raw", transport="memory"))


def test_a_finished_state_folder_gives_the_results_again_but_only_to_its_own_scenario(commands, tmp_path):
    scenario = write_base(tmp_path)
    centre, address = commands.start_centre(scenario, "--state", "state")
    assert (
        "in use by another process"
        in commands.run("central", scenario, "--bind", free_address(), "--state", "state", status=2).err
    )
    for process in [*(commands.start_node(scenario, name, address) for name in "ab"), centre]:
        finish(process)
    commands.run("central", scenario, "--bind", address, "--state", "state", "--out", "again")
    assert_allclose(read_results(tmp_path / "again").smoothed.mean[:, 0], BASE_SMOOTHED)
    assert (
        "belongs to another scenario"
        in commands.run("central", "tracking", "--bind", address, "--state", "state", status=2).err
    )


@pytest.mark.parametrize("again", ["y\n2\n0\n4\n", "y\n4\n"], ids=["starts over", "goes on"])
def test_standard_input_after_a_kill_is_neither_lost_nor_counted_twice(again, commands, tmp_path):
    scenario, published = write_base(tmp_path, BASE_YAML + "fusion: {deadline: 100}\n"), free_address()
    centre, address = commands.start_centre(scenario, "--publish", published)
    watcher = commands.start("watch", published, "--count", 2)
    wait_for_line(watcher, "Watching")
    command = (scenario, "b", address, "--data", "-", "--state", "b")
    a, b = commands.start_node(scenario, "a", address), commands.start_node(*command, stdin=subprocess.PIPE)
    print("y\n2\n0", file=b.stdin, flush=True)
    finish(watcher)
    b.kill()
    b.wait()
    b = commands.start_node(*command, stdin=subprocess.PIPE)
    b.stdin.write(again)
    for process in (b, a, centre):
        finish(process)
    assert_exact(read_results(tmp_path / "out"), condition(BASE_MODEL, BASE_SENSORS))


def test_the_rest_go_on_without_a_node_that_is_gone_for_good(commands, tmp_path):
    scenario = write_base(tmp_path)
    centre, address = commands.start_centre(scenario, "--timeout", 6, "--min-nodes", 1)
    finish(commands.start_node(scenario, "a", address))
    assert "Lost: node b did not join" in finish(centre).out
    results = read_results(tmp_path / "out")
    assert (results.summary["nodes"], list(results.summary["lost"])) == (["a"], ["b"])
    assert_exact(results, condition(BASE_MODEL, {"a": BASE_SENSORS["a"]}))


def test_a_file_that_was_rewritten_before_a_kill_is_not_read_twice(commands, tmp_path):
    scenario = write_base(tmp_path, BASE_YAML + "fusion: {deadline: 100}\n", b="y\n2\n")
    centre, address, watcher = start_watched_centre(commands, scenario)
    command = (scenario, "b", address, "--follow", "--state", "b")
    a, b = commands.start_node(scenario, "a", address), commands.start_node(*command)
    watch_until(watcher, lambda record: record["step"] == 0)
    with (tmp_path / "b.csv").open("r+") as file:
        file.write("y\n0.000\n")  # in place, and longer than before
    watch_until(watcher, lambda record: record["step"] == 1)
    b.kill()
    b.wait()
    with (tmp_path / "b.csv").open("a") as file:
        file.write("4\n")
    b = commands.start_node(*command)
    watch_until(watcher, lambda record: record["step"] == 2)
    b.terminate()
    assert "its first 1 rows are skipped" in finish(b).err
    for process in (a, centre):
        finish(process)
    assert_exact(read_results(tmp_path / "out"), condition(BASE_MODEL, BASE_SENSORS))


def test_a_killed_peer_listens_on_its_old_port_again(commands, tmp_path):
    scenario = write_base(tmp_path, BASE_YAML + "topology: {links: [[a, b]]}\nfusion: {method: gossip}\n")
    centre, address = commands.start_centre(scenario)
    with CountingRelay(address) as link:
        command = (scenario, "a", link.address, "--state", "a")
        a = commands.start_node(*command)
        link.wait_until(lambda: link.down > 107 + 72)  # past the handshake and the greeting comes the ack of its join
        a.kill()
        a.wait()
        for process in (commands.start_node(*command), commands.start_node(scenario, "b", address), centre):
            finish(process)
    assert_allclose(read_results(tmp_path / "out").smoothed.mean[:, 0], BASE_SMOOTHED)
