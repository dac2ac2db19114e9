"""Start a process for each node and relay on this machine, watch them, and leave none behind."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from ..errors import InputError, RunError
from ..inputs.scenario.base import Scenario
from ..protocol.messages import CENTRE
from ..protocol.transport.tcp import allow_open_files
from .node_host import NodeJob
from .resources import check_processes, cores

if TYPE_CHECKING:
    from ..links.cue import Cue
    from ..protocol.transport.shaper import LinkCounts

_FILES_PER_NODE = 4
_WORKER = "import gc; gc.disable(); import kalmesh.launch.worker as worker; worker.main()"  # imports leave no garbage


class Processes:
    """Each child holds a pipe from us and exits when it closes, so even kill -9 of the launcher ends them."""

    def __init__(self) -> None:
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="kalmesh-")
        self._logs: dict[str, Path] = {}

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children.values():
            child.kill()
        for child in self._children.values():
            child.wait()
            for pipe in filter(None, (child.stdin, child.stdout)):
                with suppress(OSError):
                    pipe.close()
        self._folder.cleanup()

    def start(
        self, scenario: Scenario, centre: str, timeout: float, rate: float | None = None, cue: Cue | None = None
    ) -> None:
        """Start every node and relay below the centre at this address. With `rate` or `cue`, they run live."""
        topology = scenario.topology
        check_processes(scenario)
        self._spawn(list(topology.parents), topology.relays)
        listeners, handed = [(CENTRE, centre)], []
        with ThreadPoolExecutor(cores()) as pool:  # a child reads a large job only once it has started
            for parent, address in listeners:
                for name in topology.children(parent):
                    seen = scenario.seen_by(name)
                    job = NodeJob(seen, name, address, timeout=timeout, rate=rate, may_restart=False, cue=cue)
                    handed.append(pool.submit(self._hand, job))
                    if name in topology.relays:
                        handed[-1].result()
                        listeners.append((name, self._address_of(name)))
        for each in handed:
            each.result()

    def _address_of(self, relay: str) -> str:
        child = self._children[relay]
        assert child.stdout
        if not (line := child.stdout.readline()):
            child.wait()
            self.check()
        return line.decode().strip()

    def _spawn(self, names: list[str], relays: Collection[str]) -> None:
        allow_open_files(_FILES_PER_NODE * len(names))
        # Idle BLAS threads would cost each node memory and start-up time.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        try:
            for name in names:
                self._logs[name] = Path(self._folder.name, str(len(self._logs)))
                with self._logs[name].open("wb") as log:
                    self._children[name] = subprocess.Popen(
                        [sys.executable, "-P", "-c", _WORKER, "relay" if name in relays else "node", name],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE if name in relays else log,
                        stderr=log,
                        env=environment,
                        start_new_session=True,  # Ctrl-C is for the launcher alone to act on
                    )
        except OSError as error:
            raise RunError(f"Cannot start a process for each of {len(names)} nodes: {error.strerror}.") from None

    def _hand(self, job: NodeJob) -> None:
        pipe = self._children[job.name].stdin
        assert pipe
        with suppress(BrokenPipeError):  # `check` will say why the child has gone
            pickle.dump(job, pipe, protocol=pickle.HIGHEST_PROTOCOL)
            pipe.flush()

    def tell_zero(self, instant: float) -> None:
        """Say when second 0 of the simulated links is, by the machine's monotonic clock."""
        for child in self._children.values():
            assert child.stdin
            with suppress(BrokenPipeError):
                os.write(child.stdin.fileno(), repr(instant).encode())

    def link_counts(self) -> LinkCounts:
        """End the relays, and return what the simulated links below them did."""
        from ..protocol.transport.shaper import LinkCounts

        counts: LinkCounts = {}
        for child in self._children.values():
            if child.stdin and child.stdout:
                child.stdin.close()
                counts |= msgspec.json.decode(child.stdout.readline() or b"{}", type=LinkCounts)
        return counts

    def check(self) -> None:
        """Raise the error of any node that has failed."""
        for name, child in self._children.items():
            if status := child.poll():
                last_words = self._logs[name].read_text(errors="replace").strip().rpartition("\n")[2]
                if status == 2:
                    raise InputError(last_words)
                how = f"was killed by signal {-status}." if status < 0 else f"failed: {last_words}"
                raise RunError(f"The process of node {name} {how}")
