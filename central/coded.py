"""`compressed` and `event-triggered`: decode the rows, and fuse them as readings with the noise that they now have."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.rounds.fused import FusedRound
from ..inputs.scenario.codings import Coding
from ..inputs.scenario.plan import Plan
from ..inputs.time.timeline import Timeline
from ..protocol.messages import Message, Program
from .centre import Fused, gather
from .raw import fused_readings


def fuse_coded(plan: Plan, coding: Coding) -> Program[Fused | FusedRound]:
    messages = yield from gather(plan, "readings")
    readings = np.hstack([_decoded(coding, plan.timeline, message) for message in messages.values()])
    fused = fused_readings(plan, coding.received.estimator(plan), readings, ~np.isnan(readings))
    return replace(fused, figures=known_fit(coding, fused.figures)) if isinstance(fused, Fused) else fused


def known_fit(coding: Coding | None, figures: dict[str, Any]) -> dict[str, Any]:
    if coding is None or coding.keeps_fit:
        return figures
    return {key: value for key, value in figures.items() if key not in ("mean_nis", "log_likelihood")}


def _decoded(coding: Coding, timeline: Timeline, message: Message) -> Array:
    coder, own = coding.coder(message.sender), timeline.told_to(message.sender)
    rows = coder.decode(message.array("coded", own.steps, coder.columns), own.first, own.instants)
    if own is timeline:
        return rows
    steps, readings = timeline.locate(own.instants)[0], np.full((timeline.steps, rows.shape[1]), np.nan)
    inside = (steps >= 0) & (steps < timeline.steps)
    readings[steps[inside]] = rows[inside]
    return readings
