"""The recipes of docs/recipes.md that feed a live run, as the page has them but for the ports."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import kalmesh
from support.commands import REPOSITORY, finish, free_address, read_results, wait_for_line
from support.oracle import assert_exact, condition
from support.parties import next_filtered

ROOM, CENTRE = "A room with two thermometers", "tcp://127.0.0.1:5555"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def code_under(heading, name="recipes.md"):
    page = (REPOSITORY / "docs" / name).read_text(encoding="utf-8")
    return re.findall(r"```\w+\n(.*?)```", page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0], re.DOTALL)


def oracle(result, readings, noise):
    minutes = np.diff(result.time) / np.timedelta64(1, "m")
    model = kalmesh.Model(
        transition=[[1]], process_noise=0.5 * minutes[:, None, None], prior_mean=[20], prior_covariance=[[100]]
    )
    return condition(model, {"a": kalmesh.Sensor([[1]], [[noise]], np.array(readings))})


@pytest.fixture
def room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("room.yaml").write_text(code_under(ROOM)[0])


def test_the_driver_loop(room, commands, monkeypatch):
    def read():
        if isinstance(reading := next(readings), BaseException):
            raise reading
        return reading

    readings = iter([21.0, OSError(), 22.5, KeyboardInterrupt()])
    monkeypatch.setitem(sys.modules, "thermometer", SimpleNamespace(read=read))
    command = code_under(ROOM)[1].replace("5555", "*").replace("8080", "0")
    centre = commands.start(*shlex.split(command)[1:])
    address = wait_for_line(centre, "Listening on").split()[2].rstrip(",")
    with kalmesh.Node("room.yaml", "door", connect=address):
        exec(code_under("A driver loop")[0].replace(CENTRE, address), {})
    finish(centre)
    result = read_results(Path("results"))
    assert_exact(result, oracle(result, [21.0, np.nan, 22.5], 0.25))


def test_the_example_of_a_centre_and_its_nodes_in_one_program(room, capsys):
    exec(code_under("In your own program", "live.md")[0], names := {})
    assert names["result"].filtered.mean[0, 0] == pytest.approx((20 / 100 + 21 / 0.25 + 21.5) / (1 / 100 + 4 + 1))
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["filtered", "smoothed"]


@pytest.fixture
def broker(tmp_path):
    """Yield the port of a broker on loopback."""
    if not all(shutil.which(each, path=PATH) for each in ("mosquitto", "mosquitto_sub", "bash")):
        pytest.skip("there is no MQTT broker: install Debian's mosquitto and mosquitto-clients, as .ci/run does")
    port, settings = free_address().rpartition(":")[2], tmp_path / "mosquitto.conf"
    settings.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    program = shutil.which("mosquitto", path=PATH)
    with subprocess.Popen([program, "-c", settings], stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for_line(process, "running")
            yield port
        finally:
            process.kill()


def test_mqtt(room, broker):
    subscribe, publish = (each.replace("1883", broker) for each in code_under("MQTT"))
    shell = {"shell": True, "executable": "bash", "env": os.environ | {"PATH": PATH}}
    subprocess.run(subscribe.partition("|")[0] + "-E", check=True, **shell)  # an earlier life, which only subscribed
    subprocess.run(publish, check=True, **shell)
    with kalmesh.Centre("room.yaml") as centre:
        with kalmesh.Node("room.yaml", "window", connect=centre.address):
            pass
        command = subscribe.replace(CENTRE, centre.address)
        with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE, text=True, **shell) as pipeline:
            try:
                next_filtered(centre, 1)
                os.killpg(pipeline.pid, signal.SIGINT)
                assert "Node door is done" in pipeline.communicate()[1]
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(pipeline.pid, signal.SIGKILL)
        result = centre.result()
    assert result.time.tolist() == np.array(["2026-03-01T12:00", "2026-03-01T12:01"], "M8[ns]").tolist()
    assert_exact(result, oracle(result, [21.5, 22.0], 1))
