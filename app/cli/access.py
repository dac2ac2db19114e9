"""The commands that make a network's keys and listen to its centre: keys and watch."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from ..inputs.loader import load_scenario
from ..parties import TIMEOUT
from ..protocol.keys import WATCHER, load_keys
from . import options
from .console import printable, say


def keys(
    scenario: options.ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write. No key is overwritten.")] = Path("keys"),
) -> None:
    """Make the keys that encrypt a network and prove each party's name."""
    from ..keyring import write_keys

    for name, part in write_keys(load_scenario(scenario), out).items():
        print(printable(f"{name.strip()}: {part}"))
    say("Copy to each host only its own folder, and name that with --keys.")


def watch(
    address: Annotated[str | None, Argument(metavar="tcp://HOST:PORT", help="The centre's --publish address.")] = None,
    connect: Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="The same, as an option.")] = None,
    keys: options.KeysOption = None,
    output: Annotated[str | None, Option(metavar="NAME", help="Show only filtered or smoothed estimates.")] = None,
    json: Annotated[bool, Option("--json", help="Print each estimate in full, as a line of JSON.")] = False,
    count: Annotated[int | None, Option(metavar="N", min=1, help="Stop after this many estimates.")] = None,
    timeout: options.TimeoutOption = TIMEOUT,
) -> None:
    """Print the estimates that a live centre publishes, until its run ends."""
    import orjson

    from ..protocol.broadcast import subscribe

    if (where := address or connect) is None:
        raise InputError("Name the address that the centre was given with --publish.")
    if output not in (None, "filtered", "smoothed"):
        raise InputError(f"--output should be filtered or smoothed, not {output!r}.")
    shown, last = 0, None
    for record in subscribe(where, load_keys(keys, WATCHER) if keys else None, timeout):
        if record is None:
            say(f"Watching {where}.")
            continue
        if last is not None and record["number"] > last + 1:
            say(f"Missed {record['number'] - last - 1:,} estimates; the result files have them all.")
        last = record["number"]
        if output in (None, record["output"]):
            print(orjson.dumps(record).decode() if json else printable(_line(record)), flush=True)
            if (shown := shown + 1) == count:
                return


def _line(record: dict[str, Any]) -> str:
    values = (
        f"{name} {mean:.7g} +/- {math.sqrt(max(record['covariance'][i][i], 0)):.3g}"
        for i, (name, mean) in enumerate(zip(record["states"], record["mean"], strict=True))
    )
    return "  ".join([str(record["time"]), record["output"], *values, *(["(revised)"] if record["revised"] else [])])
