"""What the centre settles at the start of a run and tells every node: the settings, the steps, and who takes part."""

from collections.abc import Collection
from typing import Any

import msgspec
import numpy as np

from ...estimation.algebra.sequence import Array, Steps
from ...estimation.core.filter_state import FilterState
from ...estimation.core.statespace import SMOOTHED_OUTPUTS
from ...estimation.record import cached_property, record
from ..errors import Place
from ..time.timeline import Timeline
from .schema import FusionSpec
from .topology import Topology

_CENTRE_ONLY = ("round", "forecast")
_SMOOTHED = frozenset(SMOOTHED_OUTPUTS)


@record
class Round:
    """What sets a round apart from a whole run. Its steps are the plan's timeline."""

    before: FilterState | None = None  # the global filter's state, for a party that needs it; None at step 0
    present: Collection[str] | None = None  # in a live run: the nodes that send terms
    # At a live centre: everyone's rows, with NaN for a gap and zero for a reading that only its node holds.
    readings: Array | None = None
    collinearity: float = 1.0  # at a live centre: the largest that the nodes reported last time


@record
class Plan:
    topology: Topology
    fusion: FusionSpec
    timeline: Timeline
    absent: tuple[str, ...] = ()  # nodes that the run goes on without
    round: Round | None = None  # None if the whole run is one
    journalled: bool = True  # whether any party may keep a journal of its messages

    @cached_property
    def members(self) -> list[str]:
        """The nodes that take part, in the order in which their readings are stacked."""
        return self.topology.without(self.absent)

    def children(self, parent: str) -> dict[str, list[str]]:
        """Return the parties below `parent` that take part, each with the nodes that it speaks for."""
        if parent not in self._children:
            topology, present = self.topology, self.round.present if self.round else None
            senders = set(topology.nodes_under(parent)).difference(self.absent) if present is None else set(present)
            found = ((child, topology.nodes_under(child)) for child in topology.children(parent))
            self._children[parent] = {
                child: own for child, nodes in found if (own := [n for n in nodes if n in senders])
            }
        return self._children[parent]

    @cached_property
    def _children(self) -> dict[str, dict[str, list[str]]]:
        return {}

    @property
    def live(self) -> bool:
        """The gaps have then come ahead, with the nodes' rows."""
        return self.round is not None and self.round.present is not None

    @property
    def needs_only_last_P(self) -> bool:
        """Whether a node that smooths can do without the other steps' global P. In version 1 it cannot."""
        return self.round is not None and "filtered" not in self.fusion.outputs

    @property
    def may_send_solved(self) -> bool:
        """Whether a node may send inv(P_i) x_i and inv(A_i) xs_i in place of P_i and A_i.

        Version 1 has no such fields. A live run keeps to the paper's, as its page is there to show them.
        """
        return not self.live and (self.round is not None or not self.journalled)

    @property
    def before(self) -> FilterState | None:
        return self.round.before if self.round else None

    @property
    def part(self) -> float:
        """How much of the prior and of the input each node carries. In rounds, the centre carries all."""
        return 0.0 if self.round else 1 / len(self.members)

    @property
    def steps(self) -> int:
        return self.timeline.steps

    @property
    def forecast_steps(self) -> int:
        """How many of a whole run's last steps lie past the last reading."""
        forecast = self.fusion.forecast
        return self.timeline.part(0, 1).extended(forecast, Place()).steps - 1 if forecast else 0

    @cached_property
    def reported(self) -> Steps:
        """Steps M-1, 2M-1, ... and the last, where M is `report_every`. A round has its own first and last too."""
        if (every := self.fusion.report_every) == 1:
            return slice(None)
        steps = np.append(np.arange(-(self.timeline.first + 1) % every, self.steps - 1, every), self.steps - 1)
        return np.append(0, steps) if self.round and steps[0] else steps

    def count(self, steps: Steps) -> int:
        """Return how many steps this is. A slice stands for all."""
        return self.steps if isinstance(steps, slice) else len(steps)

    @property
    def smoothing(self) -> bool:
        return not _SMOOTHED.isdisjoint(self.fusion.outputs)

    @property
    def derives(self) -> bool:
        """Whether each side works out the other's covariances from the gaps."""
        return self.fusion.covariances == "derive"

    @property
    def sums(self) -> bool:
        """Whether the nodes' information is summed, and each works out the global covariances from that."""
        return self.fusion.covariances == "sum"

    def as_fields(self) -> dict[str, Any]:
        """Return the fields of the message `start`, but for those of the timeline."""
        unsent = _CENTRE_ONLY if self.fusion.method == "information" else (*_CENTRE_ONLY, "linearise", "feedback")
        settings = {key: value for key, value in chosen_settings(self.fusion).items() if key not in unsent}
        return {"fusion": settings, "absent": list(self.absent)}


def chosen_settings(fusion: FusionSpec) -> dict[str, Any]:
    """Leave out the defaults, so that a new setting troubles no older node or state folder."""
    defaults = msgspec.to_builtins(FusionSpec())
    return {key: value for key, value in msgspec.to_builtins(fusion).items() if value != defaults[key]}
