"""Peers that reach the centralized estimate by talking to their neighbours (Wang and Dai). See docs/survey.md."""

from functools import partial

from ..common.method import Method, Problem
from ..common.needs import finite_prior, gives, independent_noises, linear_sensors, no_descriptor
from .needs import connected, constant_state, no_batches, no_exact_reading, no_faults, tree, two_way

_LINKED = (linear_sensors, no_descriptor, finite_prior, connected)
_CONSTANT = (*_LINKED, constant_state, gives(by_round=True))
_INFORMATION = (independent_noises, no_exact_reading)
_SUMS = (*_CONSTANT, *_INFORMATION, two_way)
_row = partial(Method, peers=True)
_ROWS = (
    _row(
        "gossip",
        "gossip",
        "collect_gossip",
        "GossipAssessment",
        (*_LINKED, *_INFORMATION, gives("filtered", "smoothed")),
    ),
    _row("agreement", "agree", "convene", "AgreementAssessment", (*_CONSTANT, no_batches)),
    _row("consensus", "average", "collect_tracks", "PeerAssessment", (*_SUMS, no_batches, no_faults)),
    _row("channel", "pass_along", "collect_tracks", "ChannelAssessment", (*_SUMS, tree)),
)
PROBLEM = Problem("peers", "exchange", "problems.common.exchange:Exchange", _ROWS, extends=True)
