"""Start the workers of a run, learn how each has ended, and end them all."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Streams(NamedTuple):
    """A worker's name in a list of processes, and its ends of two pipes. What else it writes goes to its log."""

    title: str
    log: Path
    stdin: int
    stdout: int | None


class Spawned:
    """Each worker is a new interpreter."""

    least_bytes = 22 * 10**6  # the private memory of a node that has only started

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, workers: Sequence[Streams]) -> None:
        for each in workers:
            with each.log.open("ab") as log:
                output = log if each.stdout is None else each.stdout
                self._processes.append(_python("worker", [each.title], stdin=each.stdin, stdout=output, stderr=log))

    def statuses(self, awaited: int | None = None) -> dict[int, int]:
        """Return how each worker has ended, by its position. A signal's number is negated."""
        if awaited is not None:
            self._processes[awaited].wait()
        return {i: each.returncode for i, each in enumerate(self._processes) if each.poll() is not None}

    def end(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()


class Forked:
    """It is used as `Spawned` is. One new interpreter, starter.py, does the imports for all and forks the workers.

    The launcher itself must not fork, as it may have threads, and it holds every node's readings.
    """

    least_bytes = 3 * 10**6

    def __init__(self) -> None:
        self._starter: subprocess.Popen[bytes] | None = None
        self._reports, self._count = b"", 0

    def start(self, workers: Sequence[Streams]) -> None:
        self._count, arguments = len(workers), [str(item) for each in workers for item in each]
        pipes = [pipe for each in workers for pipe in (each.stdin, each.stdout) if pipe is not None]
        with workers[0].log.open("ab") as log:  # the first worker is blamed if the starter fails
            self._starter = _python(
                "starter", arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, pass_fds=pipes
            )

    def statuses(self, awaited: int | None = None) -> dict[int, int]:
        assert self._starter
        assert self._starter.stdout
        reports = self._starter.stdout.fileno()
        while True:
            known = {int(i): int(status) for i, status in map(bytes.split, self._reports.split(b"\n")[:-1])}
            os.set_blocking(reports, awaited is not None and awaited not in known)
            try:
                more = os.read(reports, 2**16)
            except BlockingIOError:
                return known
            if not more:
                return dict.fromkeys(range(self._count), self._starter.wait()) | known
            self._reports += more

    def end(self) -> None:
        if self._starter:
            assert self._starter.stdout
            os.set_blocking(self._starter.stdout.fileno(), True)
            self._starter.communicate(b"\n")


# Elsewhere there is no fork, or the system's own libraries do not survive one.
Children: type[Spawned | Forked] = Forked if sys.platform == "linux" else Spawned


def _python(module: str, arguments: Sequence[str], **streams: Any) -> subprocess.Popen[bytes]:
    code = f"import gc; gc.disable(); from kalmesh.launch.{module} import main; main()"  # imports leave no garbage
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, *arguments],
        # Idle BLAS threads would cost each node memory and start-up time.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the launcher alone to act on
        **streams,
    )
