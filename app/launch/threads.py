"""Run a network's nodes and relays over TCP, in threads. A Python function cannot be handed to another process."""

from __future__ import annotations

from contextlib import ExitStack
from threading import Event, Thread
from typing import Any

from ..inputs.scenario.base import Scenario
from ..protocol.messages import CENTRE
from ..protocol.session.party import Party
from ..protocol.transport.tcp import TcpTransport
from .parties import UNCHECKED, node_party, relay_party, role_of


class _Stopped(Exception):
    """The run is over, or has failed elsewhere."""


class Threads:
    """It is used as `Processes` is."""

    def __init__(self) -> None:
        self._stack, self._stop = ExitStack(), Event()
        self._threads: list[Thread] = []
        self._errors: list[Exception] = []

    def __enter__(self) -> Threads:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()
        self._stack.close()

    def start(self, scenario: Scenario, centre: str, timeout: float) -> None:
        listeners = [(CENTRE, centre)]
        for parent, address in listeners:
            for name in scenario.topology.children(parent):
                seen, transport = scenario.seen_by(name), self._stack.enter_context(TcpTransport())
                role = role_of(seen, name, UNCHECKED, address, timeout)
                if name in scenario.topology.relays:
                    listeners.append((name, transport.listen("tcp://127.0.0.1:*", role.accepts)))
                    party = relay_party(seen, role)
                else:
                    party = node_party(seen, role, seen.recording(name))
                self._threads.append(Thread(target=self._run, args=(transport, party), name=f"kalmesh {name}"))
                self._threads[-1].start()

    def check(self) -> None:
        """Raise the error of any node that has failed."""
        if self._errors:
            raise self._errors[0]

    def _run(self, transport: TcpTransport, party: Party[Any]) -> None:
        def watch() -> None:
            if self._stop.is_set():
                raise _Stopped

        try:
            transport.run(party, watch)
        except Exception as error:
            self._errors.append(error)
