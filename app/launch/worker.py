"""A node or relay process of `kalmesh run`. Its job comes on standard input, and it ends when that pipe closes."""

import gc
import os
import pickle
import sys
import threading
from typing import NoReturn

import msgspec

from ..errors import InputError, RunError, user_errors
from ..protocol.errors import LinkError, Refused
from .control import Control
from .node_host import NodeHost, NodeJob, host_relay
from .signals import Signals

_leaving = threading.Lock()


def main() -> NoReturn:
    job: NodeJob = pickle.load(sys.stdin.buffer)  # only the launcher holds this pipe
    gc.freeze()
    gc.enable()
    threading.Thread(target=_heed_launcher, args=(job,), daemon=True).start()
    try:
        with user_errors():
            _host(job)
    except (InputError, RunError) as error:
        print(" ".join(str(error).splitlines()), file=sys.stderr, flush=True)
        _leave(job, 2 if isinstance(error, InputError) else 1)
    _leave(job, 0)


def _host(job: NodeJob) -> None:
    """The log has no handler here, as the launcher speaks for the whole run."""
    control, is_relay = Control(), job.name in job.scenario.topology.relays
    try:
        with Signals(control, can_end_run=not is_relay):
            if is_relay:
                host_relay(job, control, announce=lambda address: print(address, flush=True))
            else:
                with NodeHost(job, control) as host:
                    host.run()
    except LinkError as error:
        if not job.cue or isinstance(error, Refused):  # to lose a simulated link is a result, which the centre reports
            raise


def _heed_launcher(job: NodeJob) -> None:
    while word := os.read(sys.stdin.fileno(), 64):
        assert job.cue
        job.cue.clock.zero = float(word)
    _leave(job, 1)


def _leave(job: NodeJob, status: int) -> NoReturn:
    with _leaving:
        try:
            if job.cue and job.cue.shaper:
                print(msgspec.json.encode(job.cue.shaper.counts).decode(), flush=True)
        finally:
            os._exit(status)  # freeing large arrays one by one would only delay the launcher
