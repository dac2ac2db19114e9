"""The command that describes a network to Docker Compose, Swarm or Kubernetes: deploy."""

import re
from collections import Counter
from pathlib import Path

from click import Choice, IntRange, command, option

from .. import log
from ..errors import InputError
from . import options
from .console import say


@command()
@options.scenario
@option("--format", type=Choice(["compose", "kubernetes"]), default="compose", help="Swarm takes the Compose file too.")
@option("--out", type=Path, default="deployment", metavar="DIR", help="The folder to write. Nothing is overwritten.")
@option("--image", default="kalmesh", metavar="NAME", help="An image built from Kalmesh's Dockerfile.")
@options.method
@options.rate
@option("--page", type=IntRange(1, 65535), metavar="PORT", help="Compose: show the live page on this host port.")
@option("--claim", metavar="NAME", help="Kubernetes: the volume claim that will hold files past 1 MiB.")
@option(
    "--timeout",
    type=options.SECONDS,
    default=600.0,
    metavar="SECONDS",
    help="How long a party that has done its part waits to be dismissed by a silent centre.",
)
def deploy(
    scenario: str,
    format: str,
    out: Path,
    image: str,
    method: str | None,
    rate: float | None,
    page: int | None,
    claim: str | None,
    timeout: float,
) -> None:
    """Write what Compose, Swarm or Kubernetes needs to run each party in its own container, with new keys."""
    from ..deploy import compose, kubernetes
    from ..deploy.bundle import gather
    from ..deploy.containers import PAGE_PORT, Settings
    from ..deploy.writing import write_folder

    if not re.fullmatch(r"[A-Za-z0-9\[][\w.:/@\[\]-]*", image, re.ASCII):
        raise InputError(f"--image should be an image's name, such as kalmesh:0.1, not {image!r}.")
    if page and format == "kubernetes":
        raise InputError(f"--page is for Compose. In Kubernetes, `kubectl port-forward` to the centre's {PAGE_PORT}.")
    if claim is not None and format == "compose":
        raise InputError("--claim is for Kubernetes. Compose mounts large files from the host.")
    if claim is not None and not re.fullmatch(r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?", claim):
        raise InputError(f"--claim should be a volume claim's name, in small letters, digits and -, not {claim!r}.")
    bundle = gather(scenario)
    settings = Settings(image=image, timeout=timeout, method=method, rate=rate, page=page, claim=claim)
    output = (compose if format == "compose" else kubernetes).describe(bundle, settings)
    write_folder(out, output.entries)
    say(f"Wrote {out}, for {len(bundle.parties):,} containers of the image {image}. It holds their secret keys.")
    for file, readers in Counter(file for files in bundle.own.values() for file in files).items():
        if readers > 1:
            log.warning(
                f"{readers:,} nodes read {file}, so each gets all of it. Split it to keep their readings apart."
            )
    for note in output.notes:
        log.warning(note)
