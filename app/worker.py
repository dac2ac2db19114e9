"""A node process of `kalmesh run`. Its job comes on standard input, and it ends when that pipe closes."""

import os
import pickle
import sys
import threading

from .errors import InputError, RunError, user_errors
from .parties import node_party
from .protocol.messages import CENTRE
from .protocol.tcp import Station


def main() -> None:
    scenario, name, address, timeout = pickle.load(sys.stdin.buffer)  # only the launcher holds this pipe
    threading.Thread(target=_end_with_launcher, daemon=True).start()
    try:
        with user_errors(), Station(dial={CENTRE: address}) as station:
            station.run(node_party(scenario, name, scenario.recording(name), timeout, may_restart=False))
    except (InputError, RunError) as error:
        print(error, file=sys.stderr, flush=True)
        os._exit(2 if isinstance(error, InputError) else 1)
    os._exit(0)  # freeing large arrays one by one would only delay the launcher


def _end_with_launcher() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()
