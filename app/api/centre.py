"""The Python interface: a fusion centre in the user's own process."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .. import log
from ..errors import InputError
from ..launch.centre_host import CentreHost, CentreJob
from ..launch.control import Control, Halted
from ..launch.node_host import ANY_LOCAL_PORT
from ..launch.parties import TIMEOUT
from ..live.update import Update, updates_of
from ..live.update_queue import UpdateQueue
from ..methods import method_named
from ..results.folder import check_folder
from ..results.records import StoredEstimate
from ..results.result import Result
from . import arguments
from .arguments import PathOrText, address_argument, wrong
from .background import Background

if TYPE_CHECKING:
    from ..inputs.scenario.schema import Linearise
    from .steps import Span


class Centre:
    """The fusion centre of `scenario`, a file's path or a shipped example's name, as `kalmesh central` runs it.

    Within `with`, it listens at `bind` and works in a thread of its own. Iterating over it gives each `Update` as it
    is made, ends with the run, and raises the run's error. Leaving the block ends the run, as `stop` does, and waits
    for the results. After an exception, a centre with a `state` folder pauses instead. docs/live.md has the rules.

    - `out`: the folder for the result files. Without it, there is only `result`.
    - `keys`: the folder from `kalmesh keys`, or the centre's part of it. `insecure` allows any address without.
    - `state`: a folder from which a later centre goes on.
    - `timeout`: the seconds to wait for a node that is absent or silent. With `service`, there is no limit.
    - `min_nodes`: start a recorded run without the others if this many join in time.
    - `publish`: the address of a PUB port. `page`: the port, or "HOST:PORT", of the live page and the metrics.
    - `updates`: False keeps none for iterating. Otherwise those that have not been read wait in a temporary file.
    - `trace`: a file that gets each message as a line of JSON.
    - `method`, `outputs`, `report_every`, `covariances`, `lag`, `round`, `forecast`, `loss`, `trigger`, `linearise`,
      `feedback`: as for `run`.

    A bad argument raises `InputError`. If the run fails, iterating or `result` raises its `InputError` or `RunError`,
    or else the end of the block does.
    """

    def __init__(
        self,
        scenario: PathOrText,
        *,
        bind: str = ANY_LOCAL_PORT,
        out: PathOrText | None = None,
        keys: PathOrText | None = None,
        insecure: bool = False,
        state: PathOrText | None = None,
        timeout: float = TIMEOUT,
        service: bool = False,
        min_nodes: int | None = None,
        publish: str | None = None,
        page: int | str | None = None,
        updates: bool = True,
        trace: PathOrText | None = None,
        method: str | None = None,
        outputs: Sequence[str] | None = None,
        report_every: int | None = None,
        covariances: Literal["send", "derive", "sum"] | None = None,
        lag: int | None = None,
        round: int | None = None,
        forecast: Span = None,
        loss: float | None = None,
        trigger: float | None = None,
        linearise: Linearise | None = None,
        feedback: bool | None = None,
    ) -> None:
        if min_nodes is not None and not (_is_whole(min_nodes) and min_nodes > 0):
            raise wrong("min_nodes", "a whole number from 1", min_nodes)
        if not (isinstance(page, str | None) or _is_whole(page)):
            raise wrong("page", "a port or HOST:PORT", page)
        if not isinstance(method, str | None):
            raise wrong("method", "a method's name", method)
        self._options = arguments.party_arguments(keys, insecure, state, service, trace, timeout)
        self._options |= {
            "bind": address_argument("bind", bind),
            "publish": None if publish is None else address_argument("publish", publish),
            "page": None if page is None else str(page),
            "quorum": min_nodes and int(min_nodes),
        }
        self._out = arguments.path_argument("out", out)
        self._keeps_updates = arguments.switch_argument("updates", updates)
        loaded = arguments.scenario_argument(scenario).with_fusion(
            outputs=outputs, report_every=report_every, covariances=covariances, lag=lag, round=round
        )
        if forecast is not None:
            from .steps import length_of

            loaded = loaded.with_fusion(forecast=length_of(forecast, "forecast"))
        loaded = loaded.with_fusion(linearise=linearise, feedback=feedback)
        self._scenario = loaded.with_fusion(loss=loss, trigger=trigger, method=method and method_named(method).name)
        self._control, self._lock = Control(), threading.Lock()
        self._host: CentreHost | None = None
        self._background: Background | None = None
        self._queue: UpdateQueue | None = None
        self._recorded: Iterator[Update] = iter(())  # a recorded run's estimates are all there at its end
        self._stored: Result | None = None  # with its estimates in files
        self._result: Result | None = None

    def __enter__(self) -> Centre:
        if self._host:
            raise InputError("This centre has been started before. Make a new kalmesh.Centre.")
        self._options, self._out = arguments.anchored(self._options), self._out and self._out.absolute()
        background = Background("kalmesh centre", self._control, self._work)
        background.start()
        self._background = background
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        host, background = self._entered()
        was_over = background.wait(0)
        if kind is not None and self._options["state"]:
            self._control.halt = Halted("The run was paused. A centre with the same state folder goes on with it.")
        self.stop()
        background.join()
        # To leave before any reading has come is no failure, unless a result is asked for.
        was_idle = not was_over and (isinstance(background.error, Halted) or host.is_empty)
        if kind is None and not (background.error_was_raised or was_idle):
            background.finish()

    def __iter__(self) -> Iterator[Update]:
        background = self._entered()[1]
        if self._queue is None:
            raise InputError("This centre keeps no updates, as `updates` is False.")
        return self._updates(self._queue, background)

    @property
    def address(self) -> str:
        """Where the nodes reach it, with the port that was chosen if `bind` has * for one."""
        return self._entered()[0].address

    @property
    def page_address(self) -> str | None:
        """The URL of the page, with the port that was chosen if `page` is 0."""
        return self._entered()[0].page_address

    @property
    def publish_address(self) -> str | None:
        """The address of the PUB port."""
        return self._entered()[0].publish_address

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the end of the run, and return its `Result`, with all the estimates in memory. It raises
        `TimeoutError` after `timeout` seconds, and the run goes on.
        """
        background = self._entered()[1]
        seconds = None if timeout is None else arguments.number_argument("timeout", timeout, 0)
        if not background.wait(seconds):
            raise TimeoutError(f"The run has not ended within {seconds:g} s.")
        background.finish()
        with self._lock, arguments.python_errors():
            assert self._stored
            self._result = self._result or _in_memory(self._stored)
            return self._result

    def stop(self) -> None:
        """From any thread: end a live run with the rows that the centre has, as Ctrl-C does. A recorded run goes on to
        its end if no node is missing, and otherwise fails.
        """
        self._control.ending = True

    @contextmanager
    def _listening(self) -> Iterator[CentreHost]:
        options, nodes = self._options, len(self._scenario.nodes)
        if (quorum := options["quorum"]) and quorum > nodes:
            raise InputError(f"--min-nodes is {quorum}, but the scenario has only {nodes}.")
        if quorum and options["service"]:
            raise InputError("--min-nodes does not go with --service, which waits for every node.")
        with ExitStack() as stack:
            if self._out:
                check_folder(folder := self._out)
            elif options["state"]:
                folder = options["state"] / "results"  # a later centre goes on from the files of this one
            else:
                folder = Path(
                    stack.enter_context(tempfile.TemporaryDirectory(prefix="kalmesh-", ignore_cleanup_errors=True))
                )
            if self._keeps_updates:
                self._queue = UpdateQueue(folder)
                stack.callback(self._queue.end)
            job = CentreJob(scenario=self._scenario, folder=folder, updates=self._queue, **options)
            self._host = host = stack.enter_context(CentreHost(job, control=self._control))
            log.info(f"Listening on {host.address}, for {len(host.party.endpoint.links)} to join.")
            yield host

    def _work(self, under_way: Callable[[], None]) -> None:
        with self._listening() as host:
            under_way()
            self._stored = host.run(save=self._out is not None)
            if not host.is_live:
                self._recorded = _all_updates(self._stored)

    def _updates(self, queue: UpdateQueue, background: Background) -> Iterator[Update]:
        yield from iter(queue.take, None)
        background.finish()
        while True:
            with self._lock:
                update = next(self._recorded, None)
            if update is None:
                return
            yield update

    def _entered(self) -> tuple[CentreHost, Background]:
        if not (self._host and self._background):
            raise InputError("This centre has not been started. Use it in a `with` block.")
        return self._host, self._background


def _is_whole(given: Any) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool)


def _all_updates(result: Result) -> Iterator[Update]:
    assessment = result._assessment
    for output in assessment.estimates:
        for rows, estimate in assessment.pieces(output):
            steps, times = assessment.rows.steps(rows).tolist(), assessment.rows.times(rows)
            yield from updates_of(output, steps, times, estimate.mean, estimate.covariance)


def _in_memory(result: Result) -> Result:
    """A later centre may rewrite the files of a state folder."""
    outcome = result._outcome
    timeline = outcome.plan.timeline
    timeline = replace(timeline, stamps=None if timeline.stamps is None else timeline.stamps.copy())
    estimates = {
        name: each[:] if isinstance(each, StoredEstimate) else each for name, each in outcome.fused.estimates.items()
    }
    plan, fused = replace(outcome.plan, timeline=timeline), replace(outcome.fused, estimates=estimates)
    return Result(replace(outcome, plan=plan, fused=fused), outcome.meters)
