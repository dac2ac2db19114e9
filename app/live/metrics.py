"""The page's status, as Prometheus scrapes it from /metrics."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder

from ..protocol.wire.meter import DOWN, UP

_STATES = ("waiting", "connected", "behind", "lost", "ended", "unseen")


class Metrics:
    """It has a registry of its own, as the user's process may hold other centres, and metrics of its own."""

    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status, self._registry = status, CollectorRegistry()
        self._registry.register(self)

    def answer(self, accepted: str) -> tuple[bytes, str]:
        """Return the body and its content type, for a request with this Accept header."""
        encode, kind = choose_encoder(accepted)
        return encode(self._registry), kind

    def collect(self) -> Iterator[Metric]:
        if status := self._status():
            yield from _of_the_run(status)
            yield from _of_the_nodes(status["nodes"])


def _of_the_run(status: dict[str, Any]) -> Iterator[Metric]:
    yield CounterMetricFamily("kalmesh_refused_frames", "Frames that broke the protocol.", status["refused_frames"])
    if status["live"]:
        yield GaugeMetricFamily("kalmesh_steps", "Steps that have been fused.", status["fused_steps"])
    if status["idle_seconds"] is not None:
        text = "Seconds since the centre last fused a new step."
        yield GaugeMetricFamily("kalmesh_estimate_age_seconds", text, status["idle_seconds"])
    if status["dates"]:
        text = "Seconds from the time of the newest estimate's step until now."
        yield GaugeMetricFamily("kalmesh_step_age_seconds", text, time.time() - status["times"][-1] / 1000)


def _of_the_nodes(nodes: list[dict[str, Any]]) -> Iterator[Metric]:
    rows = CounterMetricFamily("kalmesh_rows", "Rows, by what became of them.", labels=["node", "fate"])
    sent = CounterMetricFamily("kalmesh_bytes", "Bytes on the centre's own links.", labels=["node", "direction"])
    states = GaugeMetricFamily("kalmesh_node_state", "1 for the state of a node or relay.", labels=["node", "state"])
    behind = GaugeMetricFamily("kalmesh_node_steps_behind", "Steps fused since a node's last row.", labels=["node"])
    for node in nodes:
        name = node["name"]
        for state in _STATES:
            states.add_metric([name, state], int(state == node["state"]))
        for fate, count in node.get("fates", {}).items():
            rows.add_metric([name, fate], count)
        for direction in () if node["fields"] is None else (UP, DOWN):
            sent.add_metric([name, direction], sum(field[direction] for field in node["fields"].values()))
        if "behind" in node:
            behind.add_metric([name], node["behind"])
    yield from (rows, sent, states, behind)
