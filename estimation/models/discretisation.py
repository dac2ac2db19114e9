"""Discretise dx/dt = A x + u + w exactly, for many intervals at once. w is white, with the density W.

Over an interval h: Phi = exp(A h), Q = the integral of Phi W Phi', and Gamma = the integral of Phi, which carries
an input that is held. Each is a power series in h. For a chain of integrators the series end, and are the closed
forms. Otherwise they are summed over a short part of h, which is then doubled. Unlike Van Loan's block exponential,
this never forms exp(-A h), which overflows over a long gap.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algebra.sequence import Array

_TERMS = 20  # beyond those that reach the smallest entry; the last is below 1e-18 of the first
_MAX_CHAIN_LENGTH = 20


class Sampled(NamedTuple):
    transition: Array
    noise: Array
    hold: Array


def discretise(drift: Array, density: Array, intervals: Array) -> Sampled:
    """For A and W of shape (n, n), return each matrix as (intervals, n, n). What overflows is not finite."""
    n = len(drift)
    eye, count = np.eye(n), _TERMS + 2 * min(n, _MAX_CHAIN_LENGTH)
    # A power of two, so that scaling by it is exact.
    rate = 2.0 ** np.frexp(max(np.abs(drift).sum(axis=0).max(), np.abs(drift).sum(axis=1).max()))[1]
    A = drift / rate
    holds = _terms(eye, lambda X: A @ X, count)
    noises = _terms(density, lambda X: A @ X + X @ A.T, count)
    with np.errstate(all="ignore"):
        spans, doublings = intervals * rate, np.zeros(len(intervals), int)
        if (drift < 0).any() or max(len(holds), len(noises)) == count:
            doublings = np.maximum(np.frexp(spans)[1] + 1, 0)
            spans = np.ldexp(spans, -doublings)
        hold, Q = _summed(holds, spans), _summed(noises, spans)
        change = A @ hold  # Phi - I, which keeps the digits of slow modes through the doublings
        for done in range(doublings.max(initial=0)):
            rows = np.flatnonzero(doublings > done)
            E, part = change[rows], Q[rows]
            Q[rows] = part + (eye + E) @ part @ (eye + E).mT
            hold[rows] = (2 * eye + E) @ hold[rows]
            change[rows] = 2 * E + E @ E
        return Sampled(eye + change, (Q + Q.mT) / (2 * rate), hold / rate)


def _terms(first: Array, following: Callable[[Array], Array], most: int) -> Array:
    """Return the coefficients of h, h^2, ... up to the last that is not zero."""
    terms = [first]
    while len(terms) < most and (term := following(terms[-1]) / (len(terms) + 1)).any():
        terms.append(term)
    return np.array(terms)


def _summed(terms: Array, spans: Array) -> Array:
    powers = np.cumprod(np.broadcast_to(spans[:, None], (len(spans), len(terms))), axis=1)
    return np.tensordot(powers, terms, 1)


def chain_orders(drift: Array, density: Array) -> Array | None:
    """For chains of integrators with noise only at their starts, return how many each state lies behind.

    With S = diag(h^orders), an interval h then has S Phi(1) inv(S), h S Q(1) S and h S Gamma(1) inv(S).
    """
    orders = np.zeros(len(drift))
    for _ in range(min(len(drift), _MAX_CHAIN_LENGTH)):
        orders = np.where(drift != 0, orders + 1, 0.0).max(axis=1)
    follows = (orders[:, None] == orders + 1) | (drift == 0)
    return orders if follows.all() and not density[orders > 0].any() else None
