"""Sun, Zhang and Guo's full-order estimator of a descriptor system, restated for the ordinary Kalman filter.

M x(k+1) = f(k), with f = Phi x + b + G w, fixes only part of x(k+1), as M is singular. The paper takes the rest from
the readings y = H x + v. It adds T times their equation, with a T that makes M + T H invertible. That gives its (4):

    x(k+1) = Y f(k) + Psi1 (y(k+1) - v(k+1)),    Y = inv(M + T H),    Psi1 = Y T

This is an ordinary motion model, with Psi1 y as an input and [w; v] as process noise. Two things remain to be read:
the combinations Z' y of the readings that T has not used, and the d equations U2' f = 0 that hold no x(k+1). For
those, q = U2' f joins the state, and is read as exactly 0.
"""

import numpy as np
from numpy.typing import NDArray

from ..algebra.blocks import block_diagonal, later
from ..algebra.covariance import pseudo_inverse, without_rounding
from ..algebra.sequence import Array, Mask, MatrixSequence, advanced, combine, runs
from ..models.descriptor import Pencil
from ..models.dynamics import Dynamics
from ..models.measurement import MeasurementModel
from .statespace import FilterSetup, StateSpace


def first_undetermined(pencil: Pencil, measurement: MeasurementModel, observed: Mask) -> int | None:
    """Return the first step whose `observed` (steps, m) readings leave the rank of [M; H] below n."""
    steps, index = _cases(measurement, observed)
    rank = pencil.rank_with(measurement.observation[steps].dense() * observed[steps, :, None])
    failing = np.flatnonzero(((rank < len(pencil.free)) & (steps > 0))[index])
    return int(failing[0]) if len(failing) else None


def full_order_setup(
    dynamics: Dynamics,
    pencil: Pencil,
    measurement: MeasurementModel,
    observed: Mask,
    readings: Array | None,
    given: Array | None,
) -> FilterSetup:
    """Return the filter of the state [x; q]. `observed` and `readings` are (steps, m).

    `given` is the user's T, (n, m). It serves at the steps with no gap, and an automatic one at the others.
    """
    steps, index = _cases(measurement, observed)
    present, (n, d), m = observed[steps], pencil.free.shape, measurement.width
    H = measurement.observation[steps].dense() * present[:, :, None]
    R = measurement.noise[steps].dense() * present[:, :, None] * present[:, None, :]
    # Choose T, and with it Y and Psi1, for each group of steps.
    view, balance = pencil.view_of_free(H)
    back = np.linalg.pinv(view)
    Psi1 = pencil.free @ back * balance.mT  # T = U2 pinv(H V2)
    Y = (np.eye(n) - Psi1 @ H) @ pencil.inverse
    if given is not None:
        whole = present.all(axis=1)
        Y[whole] = np.linalg.inv(pencil.descriptor + given @ H[whole])
        Psi1[whole] = Y[whole] @ given
    # Z spans the null space of (H V2)': the combinations of the readings that T leaves.
    values, vectors = np.linalg.eigh(np.eye(m) * present[:, None, :] - view @ back)
    remaining = values > 0.5
    Zt = vectors.mT * remaining[:, :, None] * balance.mT * present[:, None, :]
    Zt[index[0]], remaining[index[0]] = np.eye(m), present[index[0]]  # step 0 has the prior, so it uses up none
    sizes = np.abs(Zt).max(axis=2, keepdims=True)
    Zt[np.abs(Zt) < 1e-15 * sizes * balance.mT / balance.max(axis=1, keepdims=True)] = 0.0
    noise = without_rounding(Zt @ R @ Zt.mT, np.diagonal(np.abs(Zt) @ np.abs(R) @ np.abs(Zt).mT, 0, 1, 2))
    # Adding a multiple of Z' (y - v - H x) = 0 makes the noise of the move independent of that of the readings.
    shared = Psi1 @ R @ Zt.mT @ pseudo_inverse(noise)
    Psi1, Y = Psi1 - shared @ Zt, Y + shared @ Zt @ H @ pencil.inverse

    def by_case(table: Array) -> MatrixSequence:
        return MatrixSequence(table, index)

    # [x; q](k+1) = from_drive f(k) + from_readings (y - v)(k+1)
    from_drive = later(by_case(np.concatenate([Y, np.broadcast_to(pencil.constraints, (len(Y), d, n))], axis=1)), 1)
    from_readings, mixing = by_case(_pad(Psi1, d, 0)), by_case(_pad(Zt, d, 0))
    inputs = from_drive @ dynamics.inputs
    if readings is not None:
        readings = np.where(observed, readings, 0.0)
        inputs, readings = inputs + advanced(from_readings @ readings), mixing @ readings
    Phi, Qw, P0 = dynamics.transition.table[0], dynamics.process_noise, dynamics.prior_covariance
    # q(0) means nothing. Its variance tells the filter how small a variance of q is only rounding.
    typical = (np.abs(pencil.constraints) @ np.abs(Phi)) ** 2 @ np.diagonal(P0)
    moves = Dynamics(
        from_drive.map(lambda table: _pad(table @ Phi, 0, d)),
        combine(
            lambda drive, own: np.concatenate([drive @ dynamics.noise_gain.table[0], -own], axis=2),
            from_drive,
            later(from_readings, 1),
        ),
        combine(block_diagonal, Qw, later(by_case(R), 1)),
        inputs,
        np.pad(dynamics.prior_mean, (0, d)),
        block_diagonal(P0[None], np.diag(typical)[None])[0],
    )
    rows = block_diagonal(Zt @ H, np.broadcast_to(np.eye(d), (len(H), d, d)))
    read = np.hstack([remaining, np.repeat((steps > 0)[:, None], d, axis=1)])[index]
    sensed = MeasurementModel.of(by_case(rows), by_case(_pad(noise, d, d)))
    return FilterSetup(StateSpace(moves, state=np.eye(n, n + d)), sensed, read, readings, mixing)


def _cases(measurement: MeasurementModel, observed: Mask) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """Group the steps that have the same H, R and gaps. Return one step of each group, and each step's group."""
    keys = (measurement.observation.index, measurement.band.index, np.arange(len(observed)) > 0, observed)
    starts, run = runs(*keys)
    parts = [key[starts].reshape(len(starts), -1).view(np.uint8) for key in keys]
    rows = np.ascontiguousarray(np.hstack(parts))
    _, first, kind = np.unique(rows.view(f"V{rows.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return starts[first], kind.astype(np.int32)[run]


def _pad(table: Array, rows: int, columns: int) -> Array:
    return np.pad(table, [(0, 0), (0, rows), (0, columns)])
