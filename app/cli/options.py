"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..methods import DEFAULT, METHODS

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or the name of a shipped example.", show_default=False)
]
MethodOption = Annotated[
    str | None,
    Option(metavar="NAME", help=f"One of {', '.join(METHODS)}. By default the scenario's, or else {DEFAULT}."),
]
OutOption = Annotated[Path | None, Option(metavar="DIR", help="The folder for results. By default results/NAME.")]
OutputsOption = Annotated[
    str | None, Option(metavar="LIST", help="Replaces fusion.outputs; for example filtered,smoothed.")
]
ReportEveryOption = Annotated[int | None, Option(metavar="M", help="Replaces fusion.report_every.")]
CovariancesOption = Annotated[str | None, Option(metavar="send|derive", help="Replaces fusion.covariances.")]
TraceOption = Annotated[Path | None, Option(metavar="FILE", help="Write the decoded messages as JSON lines.")]
TimeoutOption = Annotated[
    float, Option(metavar="SECONDS", min=0.1, max=1e9, help="How long to wait for a peer that is absent or silent.")
]
KeysOption = Annotated[
    Path | None, Option(metavar="DIR", help="The folder from `kalmesh keys`, or this party's own part of it.")
]
LagOption = Annotated[int | None, Option(metavar="STEPS", help="Replaces fusion.lag.")]
