"""Run the real command line, and wait on what it says."""

import json
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from kalmesh import cli

REPOSITORY = Path(__file__).resolve().parents[2]


class Commands:
    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()
            for pipe in (process.stdin, process.stdout, process.stderr):
                if pipe and not pipe.closed:
                    pipe.close()

    def start(self, *arguments, prelude=None, **options):
        """`prelude` is Python for the process to run first."""
        main = f"{prelude}; import runpy; runpy.run_module('kalmesh', run_name='__main__')"
        program = ["-c", main] if prelude else ["-m", "kalmesh"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        options = {"cwd": self.folder, "text": True} | pipes | options
        process = subprocess.Popen([sys.executable, *program, *map(str, arguments)], **options)
        self._started.append(process)
        return process

    def run(self, *arguments, status=0, **options):
        return finish(self.start(*arguments, **options), status)

    def start_centre(self, scenario, *arguments, bind="tcp://127.0.0.1:*", **options):
        """Return the process, and its address once it listens."""
        centre = self.start("central", scenario, "--bind", bind, "--out", "out", *arguments, **options)
        return centre, wait_for_line(centre, "Listening on").split()[2].rstrip(",")

    def start_node(self, scenario, name, address, *arguments, **options):
        return self.start("node", scenario, "--name", name, "--connect", address, *arguments, **options)


def invoke(*arguments, **options):
    """Run a command in this process, which is quicker, and let its errors through."""
    flags = [f"--{key}={value}" for key, value in options.items() if value is not None]
    words = [*map(str, arguments), *flags]
    cli.load(words).main(words, standalone_mode=False)


def finish(process, status=0):
    out, err = process.communicate(timeout=150)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return SimpleNamespace(out=out, err=err)


def wait_for_line(process, text):
    """Read standard error up to a line with `text`. One byte at a time, so that `finish` gets all the rest."""
    seen = b""
    while byte := process.stderr.buffer.raw.read(1):
        seen += byte
        if byte == b"\n" and text in (line := seen.decode().splitlines()[-1]):
            return line
    raise AssertionError(f"the process ended without saying {text!r}:\n{seen.decode()}")


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def read_results(folder):
    """Return a result folder in the shape of a `Result`."""
    with np.load(folder / "estimates.npz") as arrays:
        outputs = {
            key.removesuffix("_mean"): SimpleNamespace(
                mean=arrays[key], covariance=arrays[key.replace("_mean", "_covariance")]
            )
            for key in arrays
            if key.endswith("_mean")
        }
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return SimpleNamespace(step=arrays["step"], time=arrays["time"], summary=summary, **outputs)


def shared_data(name):
    """Return a folder of real recordings that is kept beside the repository, or skip the test."""
    folder = REPOSITORY.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip(f"the recording ../shared/data/{name} is not on this machine")
    return folder


def start_watched_centre(commands, scenario, *options):
    """Return a centre, its address, and a subscriber that is known to be connected."""
    published = free_address()
    centre, address = commands.start_centre(scenario, "--publish", published, *options)
    watcher = commands.start("watch", published, "--json", "--output", "filtered")
    wait_for_line(watcher, "Watching")
    return centre, address, watcher


def watch_until(watcher, wanted):
    return next(record for record in map(json.loads, watcher.stdout) if wanted(record))
