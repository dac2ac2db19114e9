"""`agreement`, `consensus`, `channel` and `gossip`: reach the centralized estimate by talking to neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..estimation.agreement import Experiment, consensus_rounds, consensus_weights
from ..estimation.gossip import Ledger
from ..estimation.information import check_information, information_pairs, posteriors
from ..estimation.stepwise import Array
from ..inputs.kinds.exchange import exchange_of, relay_schedule
from ..protocol.messages import CENTRE, Changes, Malformed, Message, Program, Receive, Send
from .node import Node
from .post import Post


def agree(node: Node) -> Program[None]:
    """Say only the current estimate, and remember all that was heard."""
    plan, post, told = node.plan, _post(node, "estimate"), node.plan.scenario.topology.tells(node.name)
    yield Send(CENTRE, "gaps", {"gaps": node.gaps})
    feedback: Message = yield Receive(CENTRE, "feedback")
    gaps = feedback.array("gaps", plan.steps, plan.joint_sensing.width, dtype=bool)
    experiment = Experiment.of(plan.dynamics, plan.joint_sensing, ~gaps)
    member = experiment.member(plan.columns[node.name], node.readings)
    track = [(member.mean, member.covariance)]
    for _ in range(feedback.value("rounds", int)):
        said = {"W": member.weights, "x": member.mean}
        for message in (yield from post.trade(dict.fromkeys(told, said))):
            member.hear(message.array("W", *experiment.M.shape), message.array("x", plan.states))
        track.append((member.mean, member.covariance))
    means, covariances = zip(*track, strict=True)
    yield _report(post, np.array(means), np.array(covariances))


def average(node: Node) -> Program[None]:
    """Average the information pairs with the neighbours', until all hold the sum over N."""
    plan, post, topology = node.plan, _post(node, "pair"), node.plan.scenario.topology
    weights = consensus_weights(np.array([[(i, j) in topology.arrows for j in plan.members] for i in plan.members]))
    mine = dict(zip(plan.members, weights[plan.members.index(node.name)], strict=True))
    pairs, told = [_own_pairs(node).sum(axis=0)], topology.tells(node.name)
    for _ in range(exchange_of(plan.scenario).rounds_or(consensus_rounds(weights), plan.scenario.place)):
        pair = pairs[-1]
        heard = yield from post.trade({name: {"pair": pair} for name in told})
        pairs.append(pair + sum(mine[each.sender] * (each.array("pair", *pair.shape) - pair) for each in heard))
    yield _report_pairs(node, post, len(plan.members) * np.array(pairs))


def pass_along(node: Node) -> Program[None]:
    """Tell each neighbour the sum of all that is known from this side of the link. A newer sum replaces an older."""
    post, told = _post(node, "pair"), node.plan.scenario.topology.tells(node.name)
    (batch, rounds), own = relay_schedule(node.plan), np.cumsum(_own_pairs(node), axis=0)

    def known(turn: int, but: str | None = None) -> Array:
        heard = (each.array("pair", *own.shape[1:]) for name, each in sorted(post.newest.items()) if name != but)
        return sum(heard, own[min((turn + 1) * batch, len(own)) - 1])

    pairs = [known(0)]
    for turn in range(rounds):
        yield from post.trade({name: {"pair": known(turn, but=name)} for name in told})
        pairs.append(known(turn + 1))
    yield _report_pairs(node, post, np.array(pairs))


def gossip(node: Node) -> Program[None]:
    """Send each neighbour the pairs of every origin that it is not known to hold."""
    plan, post, told = node.plan, _post(node, "records"), node.plan.scenario.topology.tells(node.name)
    (batch, rounds), own, origins = relay_schedule(plan), _own_pairs(node), len(plan.members)
    ledger, track = Ledger(plan.dynamics, origins), []

    def news_for(name: str) -> dict[str, Any]:
        held = post.newest[name].array("versions", origins, dtype=np.int64) if name in post.newest else 0
        firsts = np.minimum(held, ledger.versions)
        pairs = [each[first:stop] for each, first, stop in zip(ledger.pairs, firsts, ledger.versions, strict=True)]
        return {"firsts": firsts, "versions": ledger.versions.copy(), "pairs": np.concatenate(pairs)}

    for turn in range(rounds + 1):
        for message in (yield from post.trade({name: news_for(name) for name in told})) if turn else ():
            _store(ledger, message)
        ledger.store(plan.members.index(node.name), turn * batch, own[turn * batch : (turn + 1) * batch])
        track.append(ledger.latest(min((turn + 1) * batch, plan.steps)))
    means, covariances = np.vstack([each.mean for each in track]), np.vstack([each.covariance for each in track])
    yield _report(post, means, covariances, complete=bool(ledger.versions.min() == plan.steps))
    if node.name == plan.members[0]:
        for estimate in ledger.whole(plan.smoothing).estimates(plan.fusion.outputs).values():
            P = estimate.compact_covariance[plan.reported]
            yield Send(CENTRE, "output", {"x": estimate.mean[plan.reported], "P": Changes(P.table, P.index, True)})


def _store(ledger: Ledger, message: Message) -> None:
    origins, steps, *shape = ledger.pairs.shape
    firsts, versions = (message.array(key, origins, dtype=np.int64) for key in ("firsts", "versions"))
    if not ((firsts >= 0) & (firsts <= versions) & (versions <= steps)).all():
        raise Malformed(f"the records from {message.sender} lie outside the run")
    ends = np.cumsum(versions - firsts)
    for origin, pairs in enumerate(np.split(message.array("pairs", int(ends[-1]), *shape), ends[:-1])):
        ledger.store(origin, firsts[origin], pairs)


def _post(node: Node, kind: str) -> Post:
    return Post(node.name, kind, node.plan.scenario.topology.hears(node.name), exchange_of(node.plan.scenario))


def _own_pairs(node: Node) -> Array:
    return information_pairs(node.plan.sensing(node.name), node.readings)


def _report_pairs(node: Node, post: Post, pairs: Array) -> Send:
    track = posteriors(node.plan.dynamics.prior_mean, node.plan.dynamics.prior_covariance, pairs)
    check_information(pairs[-1:], track[-1:])
    return _report(post, track.mean, track.covariance)


def _report(post: Post, means: Array, covariances: Array, complete: bool = True) -> Send:
    return Send(CENTRE, "track", {"x": means, "P": covariances, "complete": complete, **post.counts})
