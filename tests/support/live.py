"""Live parties for the network in memory, with rows that come at scripted times."""

from types import SimpleNamespace

import numpy as np

from kalmesh.central.live.program import LiveCentre
from kalmesh.inputs.time.timeline import Timeline
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.parties import UNCHECKED, node_party, role_of
from kalmesh.methods import method_named
from kalmesh.nodes.live import LiveNode
from kalmesh.nodes.rounds import LocalRounds
from kalmesh.protocol.transport.memory import ADDRESS


class Script:
    """A stream of (second, time, readings). It ends after its last row, unless `endless`."""

    descriptor, fresh_starts, late_rows = None, 0, 0

    def __init__(self, rows, endpoint, endless=False):
        self.rows, self.endpoint, self.endless = list(rows), endpoint, endless

    def resume(self, head, taken):
        pass

    def read(self):
        due = [(time, list(values)) for second, time, values in self.rows if second <= self.endpoint.now]
        self.rows = self.rows[len(due) :]
        return due if due or self.rows or self.endless else None


class Collector:
    """Stands for the result files and the PUB port."""

    def __init__(self):
        self.rows, self.published, self.endpoint, self.stamps = {}, {}, None, []

    def lay_out(self, timeline):
        self.latest = timeline
        if timeline.stamps is not None:
            assert timeline.first <= len(self.stamps)
            self.stamps[timeline.first :] = timeline.stamps.tolist()

    def whole(self, steps):
        stamps = np.array(self.stamps[:steps]) if self.stamps else None
        return Timeline(self.latest.clock, self.latest.origin, steps, stamps)

    def publish(self, timeline, estimate):
        for step, (mean, covariance) in enumerate(zip(estimate.mean, estimate.covariance, strict=True), timeline.first):
            self.published[step] = SimpleNamespace(second=self.endpoint.now, mean=mean.copy(), covariance=covariance)

    def write(self, output, step, estimate):
        rows = self.rows.setdefault(output, [])
        assert step <= len(rows)
        rows[step:] = zip(estimate.mean.copy(), estimate.covariance.copy(), strict=True)

    def revise(self, step):
        pass

    def sync(self):
        pass

    def take(self, output):
        return getattr(self, output)

    def __getattr__(self, output):
        means, covariances = zip(*self.rows[output], strict=True)
        return SimpleNamespace(mean=np.array(means), covariance=np.array(covariances))


def live_centre(scenario, sink, state=None, timeout=60, stopping=lambda: False):
    def live(endpoint):
        sink.endpoint = endpoint
        sink.centre = LiveCentre(scenario, method_named(scenario.fusion.method), endpoint, sink, state, stopping)
        return sink.centre.run()

    return centre_party(scenario, timeout, state=state, live=live)


def live_node(scenario, name, rows, state=None, timeout=60, endless=False, stopping=lambda: False, rate=None):
    def live(endpoint):
        stream, rounds = Script(rows, endpoint, endless), LocalRounds(scenario, name, method_named)
        return LiveNode(endpoint, stream, rounds, state and state.live, rate, stopping=stopping).run()

    return node_party(scenario, role_of(scenario, name, UNCHECKED, ADDRESS, timeout), None, state=state, live=live)
