"""What signals mean to a command's party. The Python interface leaves them to the user's program."""

import signal

from .control import Control


class Signals:
    """SIGTERM asks a service to pause. Otherwise it asks a live run to end, as does Ctrl-C. A second cannot wait."""

    def __init__(self, control: Control, service: bool = False, can_end_run: bool = True) -> None:
        self._control, self._service, self._can_end_run = control, service, can_end_run

    def __enter__(self) -> None:
        self._before = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _handle(self, number: int, _: object) -> None:
        control, leaving = self._control, SystemExit(128 + number)
        if control.party is None or control.halt or control.ending:
            raise leaving
        if self._service and number == signal.SIGTERM:
            control.halt = leaving
        elif control.party.endpoint.live and self._can_end_run:
            control.ending = True
        else:
            raise leaving
