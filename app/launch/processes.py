"""Start a process for each node and relay on this machine, watch them, and leave none behind."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import IO, TYPE_CHECKING, Any

import msgspec

from ..errors import InputError, RunError
from ..inputs.scenario.base import Scenario
from ..protocol.messages import CENTRE
from ..protocol.transport.tcp import allow_open_files
from .children import Children, Streams
from .node_host import NodeJob
from .resources import check_processes, cores

if TYPE_CHECKING:
    from ..links.cue import Cue
    from ..protocol.transport.shaper import LinkCounts

_FILES_PER_NODE = 4


class Processes:
    """Each child holds a pipe from us and exits when it closes, so even kill -9 of the launcher ends them."""

    def __init__(self) -> None:
        self._children = Children()
        self._inputs: dict[str, IO[bytes]] = {}
        self._outputs: dict[str, IO[bytes]] = {}  # of the relays
        self._pool = ThreadPoolExecutor(cores())  # a child reads a large job only once it has started
        self._folder = tempfile.TemporaryDirectory(prefix="kalmesh-")
        self._logs: dict[str, Path] = {}

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        self._children.end()
        self._pool.shutdown(cancel_futures=True)
        for pipe in (*self._inputs.values(), *self._outputs.values()):
            with suppress(OSError):
                pipe.close()
        self._folder.cleanup()

    def start(
        self, scenario: Scenario, centre: str, timeout: float, rate: float | None = None, cue: Cue | None = None
    ) -> None:
        """Start every node and relay below the centre at this address. With `rate` or `cue`, they run live."""
        topology = scenario.topology
        check_processes(scenario, self._children.least_bytes)
        self._spawn(list(topology.parents), topology.relays)
        listeners = [(CENTRE, centre)]
        for parent, address in listeners:
            for name in topology.children(parent):
                seen = scenario.seen_by(name)
                job = NodeJob(seen, name, address, timeout=timeout, rate=rate, may_restart=False, cue=cue)
                self._hand(job)
                if name in topology.relays:
                    listeners.append((name, self._address_of(name)))

    def _address_of(self, relay: str) -> str:
        if not (line := self._outputs[relay].readline()):
            self._children.statuses(awaited=list(self._logs).index(relay))
            self.check()
        return line.decode().strip()

    def _spawn(self, names: list[str], relays: Collection[str]) -> None:
        allow_open_files(_FILES_PER_NODE * len(names))
        try:
            with ExitStack() as theirs:

                def pipe(ours: dict[str, IO[bytes]], name: str, mode: str) -> int:
                    reading, writing = os.pipe()
                    own, other = (reading, writing) if mode == "rb" else (writing, reading)
                    ours[name] = os.fdopen(own, mode)
                    theirs.callback(os.close, other)
                    return other

                workers = []
                for name in names:
                    self._logs[name] = log = Path(self._folder.name, str(len(self._logs)))
                    log.touch()
                    kind, output = ("relay", pipe(self._outputs, name, "rb")) if name in relays else ("node", None)
                    workers.append(Streams(f"{kind} {name}", log, pipe(self._inputs, name, "wb"), output))
                self._children.start(workers)
        except OSError as error:
            raise RunError(f"Cannot start a process for each of {len(names)} nodes: {error.strerror}.") from None

    def _hand(self, job: NodeJob) -> None:
        """Only the writing is left to a thread, as the scenario's caches may change meanwhile. No array is copied."""
        pipe, pieces = self._inputs[job.name], list[Any]()
        pickle.dump(job, SimpleNamespace(write=pieces.append), protocol=pickle.HIGHEST_PROTOCOL)

        def write() -> None:
            with suppress(BrokenPipeError):  # `check` will say why the child has gone
                pipe.writelines(pieces)
                pipe.flush()

        self._pool.submit(write)

    def tell_zero(self, instant: float) -> None:
        """Say when second 0 of the simulated links is, by the machine's monotonic clock."""
        for pipe in self._inputs.values():
            with suppress(BrokenPipeError):
                os.write(pipe.fileno(), repr(instant).encode())

    def link_counts(self) -> LinkCounts:
        """End the relays, and return what the simulated links below them did."""
        from ..protocol.transport.shaper import LinkCounts

        counts: LinkCounts = {}
        for name, output in self._outputs.items():
            self._inputs[name].close()
            counts |= msgspec.json.decode(output.readline() or b"{}", type=LinkCounts)
        return counts

    def check(self) -> None:
        """Raise the error of any node that has failed."""
        statuses = self._children.statuses()
        for position, (name, log) in enumerate(self._logs.items()):
            if status := statuses.get(position):
                last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
                if status == 2:
                    raise InputError(last_words)
                how = f"was killed by signal {-status}." if status < 0 else f"failed: {last_words}"
                raise RunError(f"The process of {'relay' if name in self._outputs else 'node'} {name} {how}")
