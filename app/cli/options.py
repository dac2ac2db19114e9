"""Arguments and options that several commands share."""

import math
from pathlib import Path

from click import Context, FloatRange, Parameter, argument, option

from ..errors import InputError
from ..launch.parties import TIMEOUT
from ..methods import DEFAULT, METHODS

ADDRESS = "tcp://HOST:PORT"
SECONDS = FloatRange(0.1, 1e9)
WAITING = "How long to wait for a peer that is absent or silent."


def _number_or_text(text: str) -> int | float | str:
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        return text


def _refuse_nan(_: Context, flag: Parameter, value: float | None) -> float | None:
    """A range lets it pass."""
    if value is not None and math.isnan(value):
        raise InputError(f"--{flag.name} should be a number.")
    return value


scenario = argument("scenario", help="A scenario file, or the name of a shipped example.")
method = option(
    "--method", metavar="NAME", help=f"One of {', '.join(METHODS)}. By default the scenario's, or else {DEFAULT}."
)
out = option("--out", type=Path, metavar="DIR", help="The folder for results. By default results/NAME.")
outputs = option("--outputs", metavar="LIST", help="Replaces fusion.outputs; for example filtered,smoothed.")
report_every = option("--report-every", type=int, metavar="M", help="Replaces fusion.report_every.")
covariances = option("--covariances", metavar="send|derive|sum", help="Replaces fusion.covariances.")
lag = option("--lag", type=int, metavar="STEPS", help="Replaces fusion.lag.")
round = option("--round", type=int, metavar="STEPS", help="Replaces fusion.round.")
forecast = option("--forecast", type=_number_or_text, metavar="STEPS|SPAN", help="Replaces fusion.forecast.")
loss = option("--loss", type=float, metavar="SHARE", help="Replaces fusion.loss.")
trigger = option("--trigger", type=float, metavar="STDS", help="Replaces fusion.trigger.")
linearise = option("--linearise", metavar="extended|unscented|cubature", help="Replaces fusion.linearise.")
feedback = option("--feedback/--no-feedback", default=None, help="Replaces fusion.feedback.")
trace = option("--trace", type=Path, metavar="FILE", help="Write the decoded messages as JSON lines.")
timeout = option("--timeout", type=SECONDS, default=TIMEOUT, callback=_refuse_nan, metavar="SECONDS", help=WAITING)
keys = option(
    "--keys", type=Path, metavar="DIR", help="The folder from `kalmesh keys`, or this party's own part of it."
)
bind = option("--bind", required=True, metavar=ADDRESS, help="Where to listen.")
insecure = option("--insecure", is_flag=True, help="Allow listening beyond loopback without keys.")
state = option(
    "--state", type=Path, metavar="DIR", help="Keep here what the same command needs to go on after a crash."
)
service = option("--service", is_flag=True, help="Outlast any silence, and take SIGTERM as a pause. It needs --state.")
rate = option(
    "--rate",
    type=FloatRange(1e-6, 1e9),
    callback=_refuse_nan,
    metavar="STEPS_PER_S",
    help="Replay the readings live, at this pace.",
)
publish = option("--publish", metavar=ADDRESS, help="Publish the estimates on this PUB port.")
page = option("--page", metavar="[HOST:]PORT", help="Serve a live page, by default on loopback.")
