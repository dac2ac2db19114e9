"""Run a party in a thread of its own, and hand its error to the user's thread."""

import threading
from collections.abc import Callable

from ..launch.control import Control, Halted
from .arguments import python_errors


class Background:
    """`work` calls its argument once it is under way."""

    def __init__(self, name: str, control: Control, work: Callable[[Callable[[], None]], None]) -> None:
        self._work, self._started, self._over = work, threading.Event(), threading.Event()
        self._control, self._opened = control, False
        self.error: BaseException | None = None
        self.error_was_raised = False
        # A daemon, as a program that ends without leaving its block should count as a crash, and not hang.
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Return when the work is under way, or raise what kept it from that."""
        self._thread.start()
        self._await(self._started)
        if not self._opened:
            self.finish()

    def wait(self, timeout: float | None = None) -> bool:
        return self._over.wait(timeout)  # an interrupted `Thread.join` may take a thread for ended

    def join(self) -> None:
        self._await(self._over)

    def finish(self) -> None:
        """Wait for the end, and raise any error."""
        self.wait()
        if self.error:
            self.error_was_raised = True
            raise self.error

    def _await(self, event: threading.Event) -> None:
        """Ctrl-C must not leave a party behind that nobody can reach, with its port and its folder."""
        try:
            event.wait()
        except BaseException:
            self._control.halt = Halted("The run was interrupted.")
            self.wait()
            raise

    def _under_way(self) -> None:
        self._opened = True
        self._started.set()

    def _run(self) -> None:
        try:
            with python_errors():
                self._work(self._under_way)
        except BaseException as error:
            self.error = error
        finally:
            self._over.set()
            self._started.set()
