"""`agreement`, `consensus`, `channel` and `gossip`: collect what each peer estimated in each round."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..estimation.agreement import Experiment
from ..estimation.stepwise import Stepwise
from ..estimation.system import Estimate, IllConditioned
from ..inputs.kinds.exchange import FAULTS, exchange_of
from ..inputs.plan import Plan
from ..protocol.messages import Message, Program, Receive, Send
from .centre import Fused, gather

_AGREED = 1e-8  # of the estimate's size


def collect_tracks(plan: Plan) -> Program[Fused]:
    """The output is the first node's estimate in each round. `details` has every node's."""
    messages, n = (yield from gather(plan, "track")), plan.states
    rows = len(messages[plan.members[0]].array("x", -1, n))
    tracks = {
        name: Estimate(message.array("x", rows, n), Stepwise.over(rows, message.array("P", rows, n, n)))
        for name, message in messages.items()
    }
    last = np.array([[track.mean[-1], track.std[-1]] for track in tracks.values()])
    sizes = np.abs(last).max(axis=(0, 1))
    spread = float((np.ptp(last, axis=0) / np.where(sizes > 0, sizes, 1.0)).max())
    agreed = spread <= _AGREED and all(message.value("complete", bool) for message in messages.values())
    if not agreed and exchange_of(plan.scenario).rounds is None:
        raise IllConditioned(
            f"rounding keeps the nodes' estimates {spread:.0e} of their size apart. The usual cause is a very wide "
            "prior. Narrow it, or use the method raw"
        )
    counts = {key: sum(message.value(key, int) for message in messages.values()) for key in FAULTS}
    figures = {"rounds": rows - 1, "agreed": agreed, "messages": counts}
    return Fused({"agreed": tracks[plan.members[0]]}, figures, rounds=np.arange(rows), details=tracks)


def convene(plan: Plan) -> Program[Fused]:
    """Tell the members each other's gaps, which are part of the model, and the rounds that those imply."""
    messages, exchange = (yield from gather(plan, "gaps")), exchange_of(plan.scenario)
    gaps = np.hstack([each.array("gaps", plan.steps, plan.width(name), dtype=bool) for name, each in messages.items()])
    experiment = Experiment.of(plan.dynamics, plan.joint_sensing, ~gaps)
    needed = exchange.rounds or experiment.rounds_needed(plan.columns, sorted(plan.scenario.topology.arrows))
    rounds = exchange.rounds_or(needed * exchange.patience, plan.scenario.place)
    for name in plan.members:
        yield Send(name, "feedback", {"gaps": gaps, "rounds": rounds})
    return (yield from collect_tracks(plan))


def collect_gossip(plan: Plan) -> Program[Fused]:
    """The outputs are those of the first node after the last round."""
    fused, estimates = (yield from collect_tracks(plan)), {}
    rows, n = plan.count(plan.reported), plan.states
    for output in dict.fromkeys(plan.fusion.outputs):
        message: Message = yield Receive(plan.members[0], "output")
        estimates[str(output)] = Estimate(message.array("x", rows, n), Stepwise(*message.changes("P", rows, n, n)))
    return replace(fused, estimates=estimates, rounds=None)
