"""Live parties for the network in memory, with rows that come at scripted times."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from kalmesh.api.conversion import scenario_of
from kalmesh.central.live.program import LiveCentre
from kalmesh.inputs.time.timeline import Clock, Timeline
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.parties import UNCHECKED, node_party, role_of
from kalmesh.methods import method_named, settle_method
from kalmesh.nodes.live import LiveNode
from kalmesh.nodes.rounds import LocalRounds
from kalmesh.protocol.transport.memory import ADDRESS, MemoryNetwork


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


class LiveRun:
    """`second` says when a node has the row of a step. Rows that are all gaps are left out, but for the ends."""

    def __init__(self, model, sensors, method, second=lambda name, k: k, correlations=None, state=None, **fusion):
        scenario = scenario_of(model, sensors, correlations).with_fusion(**fusion)
        self.scenario = replace(settle_method(scenario, method), clock=Clock("t"))
        self.sink, self.messages, self.stopping = Collector(), [], set()
        self.centre = live_centre(self.scenario, self.sink, state, stopping=lambda: "centre" in self.stopping)
        self.centre.endpoint.on_message = lambda receiver, message: self.messages.append(message)
        self.network, self.scripts = MemoryNetwork([self.centre]), {}
        for name, sensor in sensors.items():
            rows = np.reshape(sensor.readings, (len(sensor.readings), -1))
            kept = [k for k, row in enumerate(rows) if k in (0, len(rows) - 1) or not np.isnan(row).all()]
            self.scripts[name] = sorted((second(name, k), k, rows[k].tolist()) for k in kept)
            self.start(name)

    def start(self, name, rows=None):
        rows = self.scripts[name] if rows is None else rows
        self.network.parties[name] = live_node(self.scenario, name, rows, stopping=lambda: name in self.stopping)

    def kill(self, name):
        del self.network.parties[name], self.network.connections[name, "centre"]

    def until(self, reached):
        while not reached():
            self.network.turn()

    def finish(self):
        self.until(lambda: self.centre.finished)
        return self.centre.result.fused.figures["live"]

    def sent(self, name, kind):
        return [message.fields for message in self.messages if (message.sender, message.kind) == (name, kind)]
