"""What a party needs in order to take part in a run over simulated links."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from msgspec.structs import asdict

from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..inputs.time.timeline import Clock
from ..protocol.session.endpoint import Endpoint
from ..protocol.transport.channel import LinkModel
from ..protocol.transport.shaper import Shaper
from .schedule import Patience, Schedule, TimedStream, WallClock


@dataclass
class Cue:
    """For a process of a run over TCP."""

    schedule: Schedule
    clock: WallClock
    shaper: Shaper | None = None  # of the links on which it listens

    def stream(self, recording: Recording, clock: Clock) -> TimedStream:
        return TimedStream(recording, clock, self.schedule, self.clock)

    def shape(self, scenario: Scenario, listener: str) -> Shaper:
        self.shaper = Shaper(link_models(scenario, scenario.topology.children(listener)), self.clock)
        return self.shaper

    def watch(self, endpoint: Endpoint, timeout: float) -> Callable[[], None]:
        """Return what the party's transport should call from time to time."""
        patience = Patience([endpoint], self.schedule, timeout)
        return lambda: patience.look(self.clock())


def link_models(scenario: Scenario, names: Iterable[str]) -> dict[str, LinkModel]:
    assert isinstance(scenario, StandardScenario)
    assert scenario.links
    defaults: dict[str, Any] = {"seed": scenario.simulate.seed if scenario.simulate else 0}
    given = {name: {key: x for key, x in asdict(scenario.links[name]).items() if x is not None} for name in names}
    return {name: LinkModel(**defaults | own) for name, own in given.items()}
