"""What a live node knows, as copies for the user's thread. The node replaces these values, and never changes them."""

from typing import Any

import numpy as np

from ..estimation.algebra.sequence import MatrixSequence
from ..estimation.core.estimate import Estimate
from ..estimation.models.angles import within_one_turn
from ..live.update import Update, updates_of
from ..nodes.live import LiveNode
from ..protocol.messages import Changes


def own_estimate(node: LiveNode) -> Update | None:
    if (latest := node.rounds.own_state) is None:
        return None
    timeline, state = latest
    covariance = state.columns.T * state.weights @ state.columns
    mean = within_one_turn(state.mean[None], node.rounds.scenario.model.turns)
    estimate = Estimate(mean, MatrixSequence.over(1, covariance[None]))
    step = timeline.first + timeline.steps - 1
    return next(updates_of("filtered", [step], timeline.times[-1:], estimate.mean, estimate.covariance))


def latest_feedback(node: LiveNode) -> dict[str, Any] | None:
    if (message := node.feedback) is None:
        return None
    return {name: _copied(value) for name, value in message.fields.items()}


def _copied(value: Any) -> Any:
    if isinstance(value, Changes):
        return value.table[value.index]
    return value.copy() if isinstance(value, np.ndarray | list) else value
