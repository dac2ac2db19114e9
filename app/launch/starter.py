"""Fork the workers of a run, which then share the time and the memory of their imports. It never sees a job.

Its arguments are the fields of each worker's `Streams`. It prints the position and the status of each worker that
ends, and kills the rest once its standard input has a byte or is closed.
"""

import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ..nodes import rounds, two_tier  # noqa: F401  (of the default method, which a worker would load by itself)
from . import worker


def main() -> NoReturn:
    orders = [sys.argv[first : first + 4] for first in range(1, len(sys.argv), 4)]
    pipes = {int(pipe) for order in orders for pipe in order[2:] if pipe.isdigit()}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # the launcher may ignore it, which would lose the statuses
    gc.freeze()  # or a worker's collector would write to every shared page
    running: dict[int, int] = {}
    for position, order in enumerate(orders):
        try:
            child = os.fork()
        except OSError as error:
            _kill(running)
            sys.exit(f"Cannot start a process for each of {len(orders)} nodes: {error.strerror}.")
        if not child:
            _become_worker(pipes, *order)
        running[child] = position
    for pipe in pipes:
        os.close(pipe)
    threading.Thread(target=_heed_launcher, args=(running,), daemon=True).start()
    while running:
        child, status = os.wait()
        if child in running:  # a wrapper around the interpreter may have left a child of its own
            with suppress(BrokenPipeError):
                os.write(1, f"{running.pop(child)} {os.waitstatus_to_exitcode(status)}\n".encode())
    os._exit(0)


def _become_worker(pipes: set[int], title: str, log: str, stdin: str, stdout: str) -> NoReturn:
    with Path(log).open("ab") as file:
        for ours, standard in ((int(stdin), 0), (int(stdout) if stdout.isdigit() else file.fileno(), 1)):
            os.dup2(ours, standard)
        os.dup2(file.fileno(), 2)
    for pipe in pipes:
        os.close(pipe)
    with suppress(OSError):
        Path("/proc/self/comm").write_bytes(title.encode())  # which `top` and `pgrep` show
    worker.main()


def _heed_launcher(running: dict[int, int]) -> None:
    os.read(0, 1)
    _kill(running)


def _kill(running: dict[int, int]) -> None:
    for child in list(running):
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)
