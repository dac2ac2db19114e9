"""The methods for delay systems, and those of Wang and Dai's survey."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs.network import Network
from ..inputs.scenario import Scenario
from ..inputs.schema import FusionSpec
from .linear import any_linear_model, independent_noises, no_descriptor
from .method import Method, Need

_DEFAULTS = FusionSpec()


def _section(key: str) -> Need:
    return lambda scenario: None if getattr(scenario, "kind", None) == key else f"needs a scenario with `{key}`"


def _gives(*outputs: str, by_round: bool = False) -> Need:
    """Refuse a fusion setting that the method would ignore. With the default outputs it gives what it has."""

    def need(scenario: Network) -> str | None:
        fusion = scenario.fusion
        for key in ("covariances", "lag", "estimator", *(["report_every"] if by_round else [])):
            if getattr(fusion, key) != getattr(_DEFAULTS, key):
                return f"has no use for fusion.{key}, so leave that setting out"
        missing = [output for output in fusion.outputs if output not in outputs]
        return f"has no output {missing[0]}" if missing and fusion.outputs != _DEFAULTS.outputs else None

    return need


def _every_node(scenario: Any) -> str | None:
    described = scenario.sensors if isinstance(scenario, Scenario) else scenario.sources
    return None if len(described) == len(scenario.nodes) else "needs every node of the scenario"


def _no_exact_reading(scenario: Scenario) -> str | None:
    from ..inputs.kinds.common import is_definite

    exact = [name for name, sensor in scenario.sensors.items() if not is_definite(sensor.noise)]
    return f"needs noise in every reading, and {exact[0]} has an exact one" if exact else None


def _constant_state(scenario: Scenario) -> str | None:
    model = scenario.model
    moves = (model.transition != np.eye(len(model.states))).any() or (
        model.noise_gain.any() and model.process_noise.any()
    )
    if moves or not isinstance(model.input, np.ndarray) or model.input.any():
        return "needs a constant state: the identity as its transition, and no process noise or input"
    return None


def _connected(scenario: Network) -> str | None:
    from ..inputs.kinds.common import MOST_NODES, hops_from

    if not scenario.topology.arrows:
        return "needs links between the nodes, under `topology`"
    if len(scenario.nodes) > MOST_NODES:
        return f"takes at most {MOST_NODES} nodes"
    for start in scenario.nodes:
        for end in sorted(set(scenario.nodes) - hops_from(scenario.topology, start).keys()):
            return f"needs a path from every node to every other, and none leads from {start} to {end}"
    return None


def _two_way(scenario: Network) -> str | None:
    arrows = scenario.topology.arrows
    one_way = sorted(arrow for arrow in arrows if arrow[::-1] not in arrows)
    return "needs links that go both ways, and only {} talks to {}".format(*one_way[0]) if one_way else None


def _tree(scenario: Network) -> str | None:
    if len(scenario.topology.arrows) == 2 * (len(scenario.nodes) - 1):
        return None
    return "needs a tree, and these links have a cycle, where it would count readings twice (gossip would not)"


def _no_batches(scenario: Any) -> str | None:
    batched = hasattr(scenario, "exchange") and scenario.exchange.batch
    return "takes all the readings at once, so it has no use for exchange.batch" if batched else None


def _no_faults(scenario: Any) -> str | None:
    faulty = hasattr(scenario, "exchange") and scenario.exchange.faulty
    return "needs every message to arrive once and on time, or its average drifts" if faulty else None


def _no_loss(scenario: Any) -> str | None:
    return "needs a bound on the age of each message, and exchange.loss leaves none" if scenario.exchange.loss else None


_DELAY = (_section("subsystems"), _every_node, _gives("filtered"))
_PEERS = (any_linear_model, no_descriptor, _connected)
_CONSTANT = (_constant_state, _gives(by_round=True))
_INFORMATION = (independent_noises, _no_exact_reading)

ROWS = (
    Method(
        "delay",
        "its subsystem's estimate, to those that it drives",
        "delay:filter_plainly",
        "delay:collect_estimates",
        _DELAY,
        exact=False,
        peers=True,
        judge="delay:DelayAssessment",
    ),
    Method(
        "delay-safe",
        "its subsystem's estimate, with a bound on its error",
        "delay:filter_safely",
        "delay:collect_estimates",
        _DELAY,
        exact=False,
        peers=True,
        judge="delay:SafeDelayAssessment",
    ),
    Method(
        "identification",
        "its group's part of each prediction",
        "identification:estimate_group",
        "identification:return_errors",
        (_section("identification"), _every_node, _gives("filtered")),
        exact=False,
        spares=False,
        judge="identification:IdentificationAssessment",
    ),
    Method(
        "team",
        "its own decisions",
        "team:decide",
        "team:collect_decisions",
        (_section("team"), _every_node, no_descriptor, independent_noises, _gives()),
        exact=False,
        spares=False,
        judge="team:TeamAssessment",
    ),
    Method(
        "continuous",
        "the paths of its filter and smoother",
        "continuous:send_paths",
        "continuous:combine_paths",
        (_section("continuous"), _gives("filtered", "smoothed")),
        exact=False,
        judge="continuous:ContinuousAssessment",
    ),
    Method(
        "grid",
        "its log density ratio on the grid",
        "grid:send_ratios",
        "grid:fuse_densities",
        (_section("grid"), _gives("filtered")),
        judge="grid:GridAssessment",
    ),
    Method(
        "gossip",
        "the information that a neighbour lacks",
        "peers:gossip",
        "peers:collect_gossip",
        (*_PEERS, *_INFORMATION, _gives("filtered", "smoothed")),
        peers=True,
        judge="peers:GossipAssessment",
    ),
    Method(
        "agreement",
        "its current estimate, to its neighbours",
        "peers:agree",
        "peers:convene",
        (*_PEERS, *_CONSTANT, _no_batches),
        peers=True,
        judge="peers:AgreementAssessment",
    ),
    Method(
        "consensus",
        "its average of information, to its neighbours",
        "peers:average",
        "peers:collect_tracks",
        (*_PEERS, *_CONSTANT, *_INFORMATION, _two_way, _no_batches, _no_faults),
        peers=True,
        judge="peers:PeerAssessment",
    ),
    Method(
        "channel",
        "the information from its side of each link",
        "peers:pass_along",
        "peers:collect_tracks",
        (*_PEERS, *_CONSTANT, *_INFORMATION, _two_way, _tree),
        peers=True,
        judge="peers:ChannelAssessment",
    ),
    Method(
        "gradient",
        "its unknown, and derivatives of its cost",
        "gradient:descend",
        "gradient:collect_paths",
        (_section("unknowns"), _every_node, _no_loss, _gives(by_round=True)),
        exact=False,
        peers=True,
        judge="gradient:GradientAssessment",
    ),
)
