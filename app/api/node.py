"""The Python interface: a node in the user's own process. `kalmesh node` runs one too, so it imports little."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any, NoReturn

from .. import log
from ..errors import InputError, RunError
from ..launch.control import Control
from ..launch.node_host import ANY_LOCAL_PORT, NodeHost, NodeJob
from ..launch.parties import TIMEOUT
from . import arguments
from .arguments import PathOrText, address_argument, number_argument, python_errors

if TYPE_CHECKING:
    from ..inputs.streams.feed import Feed
    from ..live.update import Update
    from .background import Background


class Node:
    """The node `name` of `scenario`, a file's path or a shipped example's name, which calls the address `connect`.

    Within `with`, it is a live node in a thread of its own, and `send` gives it its rows. Leaving the block ends its
    part of the run, once the centre has stored all. After an exception it leaves as if it had crashed, and the centre
    waits for its return. docs/live.md has the rules.

    - `keys`: the folder from `kalmesh keys`, or this node's part of it.
    - `state`: a folder in which the rows outlast the process, until the centre has stored them.
    - `timeout`: the seconds to wait for a centre that is absent or silent. With `service`, there is no limit.
    - `trace`: a file that gets each message as a line of JSON.
    - `bind`, `advertise`, `insecure`: for a node with neighbours, as the flags of `kalmesh node`.

    A bad argument raises `InputError`, and changes nothing. If the run fails, the next `send` raises its `InputError`
    or `RunError`, or else the end of the block does.
    """

    def __init__(
        self,
        scenario: PathOrText,
        name: str,
        *,
        connect: str,
        keys: PathOrText | None = None,
        state: PathOrText | None = None,
        timeout: float = TIMEOUT,
        service: bool = False,
        trace: PathOrText | None = None,
        bind: str = ANY_LOCAL_PORT,
        advertise: str | None = None,
        insecure: bool = False,
    ) -> None:
        self._options = arguments.party_arguments(keys, insecure, state, service, trace, timeout)
        self._options |= {"connect": address_argument("connect", connect), "bind": address_argument("bind", bind)}
        self._options["advertise"] = None if advertise is None else address_argument("advertise", advertise)
        if not isinstance(name, str):
            raise arguments.wrong("name", "a sensor's name", name)
        self._scenario, self._name = arguments.scenario_argument(scenario), name
        self._scenario.check_node(name)
        self._control = Control()
        self._host: NodeHost | None = None
        self._block: tuple[Feed, Background] | None = None

    def __enter__(self) -> Node:
        from ..inputs.streams.feed import Feed
        from ..inputs.streams.given_rows import GivenRows
        from ..methods.live import check_live
        from ..protocol.wire.live import UNCONFIRMED_ROWS
        from .background import Background

        def work(under_way: Callable[[], None]) -> None:
            with closing(feed), NodeHost(self._job(), self._control, feed) as self._host:
                under_way()
                self._host.run()

        self._check_unused()
        scenario, self._options = check_live(self._scenario), arguments.anchored(self._options)
        self._rows = GivenRows(self._name, scenario.sensors[self._name], scenario.clock)
        feed = Feed(UNCONFIRMED_ROWS, self._options["state"] is not None, log.warning)
        background = Background(f"kalmesh node {self._name}", self._control, work)
        background.start()
        self._block = feed, background
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        feed, background = self._entered()
        feed.end(None if kind is None else f"its program raised {kind.__name__}")
        background.join()
        if kind is None and not background.error_was_raised:
            background.finish()

    def send(
        self, readings: Any, time: Any = None, *, std: Any = None, covariance: Any = None, timeout: float | None = None
    ) -> None:
        """Add one row. `readings` is a number, a list or an array (m,), or a mapping by the sensor's `columns` or
        `reads`. None, NaN and a key that is left out are gaps. `time` is a number, a datetime, or text as in the
        sensor's file. Where the scenario has no `time.column` it may be left out, and each row is then the next step.
        `std` (m,) or `covariance` (m, m) is for a sensor whose `data` has that key. While 8,192 rows wait for the
        centre it blocks, or raises `TimeoutError` after `timeout` seconds and has not taken the row.
        """
        feed = self._entered()[0]
        seconds = None if timeout is None else number_argument("timeout", timeout, 0)
        row = self._rows.row(readings, time, std, covariance)
        try:
            is_taken = feed.put(row, seconds)
        except TimeoutError:
            raise TimeoutError(f"Node {self._name} had no room within {seconds:g} s. The row was not sent.") from None
        if not is_taken:
            self._raise_why_over()
        self._rows.times.taken(row[0])

    @property
    def earlier_rows(self) -> int:
        """How many rows the run has from this node's earlier processes. It waits for the centre's first answer."""
        if (count := self._entered()[0].earlier_rows()) is None:
            self._raise_why_over()
        return count

    @property
    def estimate(self) -> Update | None:
        """The node's own filtered estimate, from its readings alone, at the end of its latest live round. None before
        the first, and with a method that has no local filter: all but the four two-tier ones, and "information"
        without feedback.
        """
        from .node_views import own_estimate

        return own_estimate(self._host.live) if self._host and self._host.live else None

    @property
    def feedback(self) -> dict[str, Any] | None:
        """The fields of the centre's latest `feedback` in a live run, by their names in docs/rounds-protocol.md, such
        as the fused covariances `P`, (steps, n, n), or with "information" the latest `prediction`. None before
        the first, and with "raw", "compressed" and "event-triggered", which have none.
        """
        from .node_views import latest_feedback

        return latest_feedback(self._host.live) if self._host and self._host.live else None

    def run(self, data: PathOrText | None = None, *, follow: bool = False, rate: float | None = None) -> None:
        """In place of `with` and `send`: do what `kalmesh node` does, in this thread, to the end. The rows come from
        the sensor's file, or from the file `data`, or with "-" from standard input. `follow` reads on as the file
        grows, and `rate` replays it at so many steps a second.
        """
        with python_errors():
            self._run(data, follow, rate)

    def stop(self) -> None:
        """From any thread: take no more rows, and end this node's part. In a recorded run, `run` raises `RunError`."""
        if self._block:
            self._block[0].end()
        else:
            self._control.ending = True

    def _run(self, data: PathOrText | None, follow: bool, rate: float | None) -> None:
        self._check_unused()
        job = self._job(
            data=None if arguments.path_argument("data", data) is None else str(data),
            follow=arguments.switch_argument("follow", follow),
            rate=None if rate is None else number_argument("rate", rate, 1e-6),
        )
        with NodeHost(job, self._control) as self._host:
            self._host.run()

    def _job(self, **reading: Any) -> NodeJob:
        return NodeJob(scenario=self._scenario, name=self._name, **self._options, **reading)

    def _check_unused(self) -> None:
        if self._host:
            raise InputError(f"Node {self._name} has been started before. Make a new kalmesh.Node.")

    def _entered(self) -> tuple[Feed, Background]:
        if self._block is None:
            raise InputError(f"Node {self._name} has not been started. Use it in a `with` block.")
        return self._block

    def _raise_why_over(self) -> NoReturn:
        feed, background = self._entered()
        if feed.has_ended:
            raise RunError(f"Node {self._name} has ended its part of the run, and takes no more rows.")
        background.finish()
        raise RunError(f"The centre has ended the run, so node {self._name} takes no more rows.")
