"""The exact joint covariance of the errors of the nodes' own filters, predictors and smoothers.

Optimal weights need it. The errors are correlated, as the nodes share the prior's error and w, and their v_i may be
correlated too. Each is a linear function of those noises, so nothing here depends on the readings.

Node i's filtered error is basis_i z_i (see `FilterResult`), and its smoothed error is basis_i (z_i + d_i). With the
noises of one step, u_i(k) = [w(k-1); v_i(k)], z runs forward and d backward:

    z_i(k)   = F_i z_i(k-1) + N_i u_i(k)
    d_i(k-1) = link_i d_i(k) + Rz_i z_i(k-1) + Ru_i u_i(k)

The L nodes' matrices are stacked one under another, which stands for a block-diagonal one (algebra/blocks.py).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..algebra.blocks import after, before, block_diagonal, later, plus, propagate, sandwich, stacked
from ..algebra.sequence import Array, MatrixSequence, Steps, aligned, combine
from ..core.filter_state import FilterState
from ..core.fixed_lag import segments_of
from ..core.statespace import FilterSetup
from ..errors import IllConditioned
from ..record import record

KNOWN = 1e-24  # as in the filter: this part of a quantity's largest variance is rounding


class _LocalErrors:
    """One node's matrices: `forward` is [F N], `backward` is [Rz Ru], and `predicted` gives the predictor's error.

    Each acts on [z(k-1); u(k)], where u has `process` components of w and is padded to `sources` in all.
    """

    def __init__(self, setup: FilterSetup, process: int, sources: int) -> None:
        dynamics, filter_result = setup.space.dynamics, setup.filter(smoothing=True, with_gains=True)
        n, prior = dynamics.states, FilterState.prior(dynamics)
        self.filter_result, self.basis, self.link = filter_result, filter_result.basis, filter_result.link
        self.peak = np.maximum(filter_result.end.peak, np.diagonal(dynamics.prior_covariance))

        def predicted(Phi: Array, basis: Array, G: Array) -> Array:
            return np.concatenate([Phi @ basis, G, np.zeros((len(G), n, sources - G.shape[2]))], axis=2)

        moves = combine(predicted, dynamics.transition, self.basis, dynamics.noise_gain)
        self.predicted = before(moves, np.pad(prior.columns.T, [(0, 0), (0, sources)]))
        mixing = setup.mixing or MatrixSequence.over(dynamics.steps, np.eye(setup.measurement.width)[None])
        response, ahead, mix, basis, index = aligned(filter_result.response, self.predicted, mixing, self.basis)
        errors = response[:, :, :n] @ ahead  # the filtered error, over minus the shift
        errors[:, :, n + process : n + process + mix.shape[2]] -= response[:, :, n:] @ mix
        self.forward = MatrixSequence(np.linalg.solve(basis, errors[:, :n]), index)
        self.backward = MatrixSequence(errors[:, n:], index)


class JointErrors:
    """`setups` are the nodes' own filters, `widths` their numbers of readings, and `noise` the covariance of all v."""

    def __init__(
        self,
        setups: Sequence[FilterSetup],
        widths: Sequence[int],
        process_noise: MatrixSequence,
        noise: MatrixSequence,
        lag: int | None,
    ) -> None:
        self._lag = lag
        self._space, self._nodes, p = setups[0].space, len(setups), process_noise.table.shape[1]
        self._n = self._space.dynamics.states
        self._local = [_LocalErrors(setup, p, p + max(widths)) for setup in setups]
        picks = np.full((len(widths), p + max(widths)), p + sum(widths))  # padding picks a row of zeros
        for pick, width, end in zip(picks, widths, p + np.cumsum(widths), strict=True):
            pick[: p + width] = np.r_[:p, end - width : end]

        def of_all_nodes(Qw: Array, R: Array) -> Array:
            joint = np.pad(block_diagonal(Qw, R), [(0, 0), (0, 1), (0, 1)])
            return np.ascontiguousarray(joint[:, picks.reshape(-1, 1), picks.reshape(-1)])

        self._noise = combine(of_all_nodes, before(process_noise, 0.0), noise)
        self._start = np.tile(np.diag(FilterState.prior(self._space.dynamics).weights), (self._nodes, self._nodes))
        self._F, self._N = self._split(stacked([each.forward for each in self._local]))
        self._filtered = propagate(self._F, self._F, sandwich(self._N, self._noise), self._start)
        self._basis = stacked([each.basis for each in self._local])

    def covariance(self, output: str, steps: Steps) -> MatrixSequence:
        """Return the joint covariance, nL x nL, of the nodes' errors in an output, at `steps`."""
        if output == "predicted":
            state, noise = self._split(stacked([each.predicted for each in self._local]))
            terms = [(state, before(self._filtered, self._start)), (noise, self._noise)]
        elif output == "filtered" or self._lag == 0:
            terms = [(self._basis, self._filtered)]
        else:
            past, future = self._smoothed
            terms = [(plus(self._basis, self._times(self._basis, past)), self._filtered), (self._basis, future)]
        rows = self._space.rows(output)
        parts = []
        for outer, inner in terms:
            if rows is not None:
                outer = outer.map(lambda table: (rows @ self._blocks(table)).reshape(len(table), -1, table.shape[2]))
            parts.append(sandwich(outer[steps], inner[steps]))
        joint = parts[0] if len(parts) == 1 else plus(*parts)
        self._check(joint, output, steps)
        return joint

    def _check(self, joint: MatrixSequence, output: str, steps: Steps) -> None:
        """Refuse a joint covariance whose diagonal differs from the variances of the nodes' square-root filters."""
        own = [self._space.estimates(each.filter_result, [output], self._lag, steps)[output] for each in self._local]
        variances = stacked([each.compact_covariance.map(_diagonals) for each in own])
        *tables, index = aligned(joint.map(_diagonals), variances)
        found, right = (table[np.unique(index)] for table in tables)  # the other entries are of unreported steps
        if not (np.abs(found - right) <= 1e-6 * right + 1e-12 / KNOWN * self.floor(output)[:, None]).all():
            raise IllConditioned(
                "rounding spoils the nodes' cross-covariances. Use shares or intersection, which need none"
            )

    def floor(self, output: str) -> Array:
        """Return, for each node and component, the variance that cannot be told from rounding."""
        rows = self._space.rows(output)
        return KNOWN * np.concatenate([each.peak if rows is None else rows**2 @ each.peak for each in self._local])

    @cached_property
    def _smoothed(self) -> tuple[MatrixSequence, MatrixSequence]:
        """Write d(k) as B z(k) plus a part from later noise. Return B, and the joint covariance of that part."""
        return self._to_the_end() if self._lag is None or self._lag >= len(self._F) - 1 else self._lagged(self._lag)

    def _to_the_end(self) -> tuple[MatrixSequence, MatrixSequence]:
        """For the full smoother, both follow from backward recursions."""
        n, identity = self._n, np.eye(self._n)
        carried, driven = [], []
        for each in self._local:
            link, forward = after(each.link, identity), after(each.forward, np.eye(*each.forward.table.shape[1:]))
            (F, N), (Rz, Ru) = self._split(forward), self._split(after(each.backward, 0.0))
            B = propagate(link, F.T, Rz, 0 * identity, backward=True)
            carried.append(B)
            driven.append(combine(lambda Ru, link, B, N: Ru + link @ B @ N, Ru, link, later(B, 1), N))
        links = after(stacked([each.link for each in self._local]), 0.0)
        added = sandwich(stacked(driven), after(self._noise, 0.0))
        return stacked(carried), propagate(links, links, added, np.zeros((n * self._nodes,) * 2), backward=True)

    def _lagged(self, lag: int) -> tuple[MatrixSequence, MatrixSequence]:
        """For a fixed lag, both follow from segments of that many steps, found by doubling (core/fixed_lag.py)."""
        n, identity = self._n, np.tile(np.eye(self._n), (self._nodes, 1))
        Rz, Ru = self._split(stacked([each.backward for each in self._local]))
        driven = combine(lambda Ru, N: _flat(np.concatenate([self._blocks(Ru), self._blocks(N)], axis=2)), Ru, self._N)
        links = stacked([each.link for each in self._local])
        maps = combine(lambda *parts: np.concatenate(parts, axis=2), links, Rz, self._F)
        single = _JointSegment(
            after(maps, np.hstack([identity, 0 * identity, identity])), after(sandwich(driven, self._noise), 0.0)
        )
        segment = segments_of(single, lag)
        rho = MatrixSequence.over(len(self._F), np.tile(np.eye(n, 2 * n), (1, self._nodes, 1)))
        return segment.maps.map(lambda table: table[:, :, n : 2 * n]), sandwich(rho, segment.noise)

    def _split(self, matrices: MatrixSequence) -> tuple[MatrixSequence, MatrixSequence]:
        n = self._n
        return matrices.map(lambda table: table[:, :, :n].copy()), matrices.map(lambda table: table[:, :, n:].copy())

    def _blocks(self, table: Array) -> Array:
        return table.reshape(len(table), self._nodes, -1, table.shape[2])

    def _times(self, left: MatrixSequence, right: MatrixSequence) -> MatrixSequence:
        return combine(lambda left, right: _flat(self._blocks(left) @ self._blocks(right)), left, right)


@record
class _JointSegment:
    """Over h steps, d(k) = link d(k+h) + rest z(k) + rho and z(k+h) = F z(k) + nu, at each node."""

    maps: MatrixSequence  # [link, rest, F]
    noise: MatrixSequence  # the joint covariance of the nodes' [rho; nu]

    @staticmethod
    def parts(table: Array) -> list[Array]:
        n = table.shape[2] // 3
        return np.split(table.reshape(len(table), -1, n, 3 * n), 3, axis=3)

    def joined(self, following: _JointSegment, length: int) -> _JointSegment:
        first, second, index = aligned(self.maps, later(following.maps, length))
        (link, rest, F), (next_link, next_rest, next_F) = self.parts(first), self.parts(second)
        n, reach = link.shape[3], link @ next_rest
        early, late = np.tile(np.eye(2 * n), (2, *link.shape[:2], 1, 1))
        early[..., :n, n:], early[..., n:, n:], late[..., :n, :n] = reach, next_F, link
        noise = plus(
            sandwich(MatrixSequence(_flat(early), index), self.noise),
            sandwich(MatrixSequence(_flat(late), index), later(following.noise, length)),
        )
        maps = np.concatenate([link @ next_link, rest + reach @ F, next_F @ F], axis=3)
        return _JointSegment(MatrixSequence(_flat(maps), index), noise)


def _diagonals(table: Array) -> Array:
    return np.diagonal(table, 0, 1, 2)[:, :, None]


def _flat(blocks: Array) -> Array:
    return blocks.reshape(len(blocks), -1, blocks.shape[3])
