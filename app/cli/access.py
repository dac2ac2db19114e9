"""The commands that make a network's keys and listen to its centre: keys and watch."""

import math
from pathlib import Path
from typing import Any

from click import IntRange, argument, command, option

from .. import log
from ..errors import InputError
from ..formatting import mean_and_std
from ..loader import load_scenario
from ..protocol.security.keys import WATCHER, load_keys
from . import options
from .console import lines, printable, say


@command()
@options.scenario
@option("--out", type=Path, default="keys", metavar="DIR", help="The folder to write. No key is overwritten.")
def keys(scenario: str, out: Path) -> None:
    """Make the keys that encrypt a network and prove each party's name."""
    from ..deploy.keyring import write_keys

    for name, part in write_keys(load_scenario(scenario), out).items():
        print(printable(f"{name.strip()}: {part}"))
    say("Copy to each host only its own folder, and name that with --keys.")


@command()
@argument("address", required=False, metavar=f"[{options.ADDRESS}]", help="The centre's --publish address.")
@option("--connect", metavar=options.ADDRESS, help="The same, as an option.")
@options.keys
@option("--output", metavar="NAME", help="Show only filtered or smoothed estimates.")
@option("--json", is_flag=True, help="Print each estimate in full, as a line of JSON.")
@option("--count", type=IntRange(1), metavar="N", help="Stop after this many estimates.")
@options.timeout
def watch(
    address: str | None,
    connect: str | None,
    keys: Path | None,
    output: str | None,
    json: bool,
    count: int | None,
    timeout: float,
) -> None:
    """Print the estimates that a live centre publishes, until its run ends."""
    import orjson

    from ..protocol.transport.broadcast import subscribe

    lines.timed = True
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
            log.warning(f"Missed {record['number'] - last - 1:,} estimates; the result files have them all.")
        last = record["number"]
        if output in (None, record["output"]):
            print(orjson.dumps(record).decode() if json else printable(_line(record)), flush=True)
            if (shown := shown + 1) == count:
                return


def _line(record: dict[str, Any]) -> str:
    values = (
        f"{name} {' +/- '.join(mean_and_std(mean, math.sqrt(max(record['covariance'][i][i], 0))))}"
        for i, (name, mean) in enumerate(zip(record["states"], record["mean"], strict=True))
    )
    return "  ".join([str(record["time"]), record["output"], *values, *(["(revised)"] if record["revised"] else [])])
