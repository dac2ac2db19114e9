"""Textbook extended, unscented and cubature filters and smoothers, with gates. Slopes come from complex steps."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import chi2


def van_loan(drift, density, interval):
    n = len(drift)
    block = expm(np.block([[-drift, density], [np.zeros((n, n)), drift.T]]) * interval)
    return block[n:, n:].T, block[n:, n:].T @ block[:n, n:]


def short_way(differences, turn):
    turn = np.asarray(turn, float)
    return np.where(turn > 0, (differences + turn / 2) % np.where(turn > 0, turn, 1) - turn / 2, differences)


def linearised(g, mean, covariance, rule, turn=0):
    """Return the value, the slope and the error's covariance."""
    n, middle = len(mean), np.real(g(mean + 0j))
    if rule == "extended":
        return middle, np.array([np.imag(g(mean + 1e-30j * unit)) * 1e30 for unit in np.eye(n)]).T, 0.0
    kappa = 3 - n if rule == "unscented" else 0
    root = np.linalg.cholesky((n + kappa) * covariance).T
    steps, weights = np.vstack([np.zeros(n), root, -root]), np.array([kappa, *[0.5] * 2 * n]) / (n + kappa)
    values = middle + short_way(np.array([np.real(g(mean + step + 0j)) for step in steps]) - middle, turn)
    value = weights @ values
    slope = np.linalg.solve(covariance, steps.T * weights @ (values - value)).T
    return value, slope, (values - value).T * weights @ (values - value) - slope @ covariance @ slope.T


def extended(moves, mean, covariance, sensors, rule="extended"):
    """`moves` is (F, Q) for each interval, where F is a matrix or a function, and Q a matrix or a function.

    A sensor has h, noise, readings, gate, and a `turn` for each component. Its h may be a list, with one for each step.
    """
    filtered, predicted, slopes, rejected = [], [], [], {name: [] for name, each in sensors.items() if each.gate}
    for k in range(len(moves) + 1):
        if k:
            F, Q = moves[k - 1]
            Q = Q(mean) if callable(Q) else Q
            mean, F, E = linearised(F, mean, covariance, rule) if callable(F) else (F @ mean, F, 0.0)
            covariance = F @ covariance @ F.T + Q + E
            slopes.append(F)
        predicted.append((mean, covariance))
        parts = []
        for name, sensor in sensors.items():
            if not (seen := ~np.isnan(sensor.readings[k])).any():
                continue
            h = sensor.h[k] if isinstance(sensor.h, list) else sensor.h
            value, H, E = linearised(h, mean, covariance, rule, sensor.turn)
            H, e = H[seen], short_way(sensor.readings[k] - value, sensor.turn)[seen]
            R = (sensor.noise + E)[np.ix_(seen, seen)]
            if sensor.gate and e @ np.linalg.solve(H @ covariance @ H.T + R, e) > chi2.ppf(sensor.gate, len(e)):
                rejected[name].append(k)
            else:
                parts.append((H, e, R))
        if parts:
            rows, errors, noises = zip(*parts, strict=True)
            H = np.vstack(rows)
            gain = np.linalg.solve(H @ covariance @ H.T + block_diag(*noises), H @ covariance).T
            mean, covariance = mean + gain @ np.concatenate(errors), covariance - gain @ H @ covariance
            covariance = (covariance + covariance.T) / 2
        filtered.append((mean, covariance))
    smoothed = [filtered[-1]]
    for F, (x, P), (p, M) in zip(slopes[::-1], filtered[-2::-1], predicted[:0:-1], strict=True):
        A = np.linalg.solve(M, F @ P).T
        smoothed.append((x + A @ (smoothed[-1][0] - p), P + A @ (smoothed[-1][1] - M) @ A.T))
    estimates = {"filtered": filtered, "predicted": predicted, "smoothed": smoothed[::-1]}
    return SimpleNamespace(**{name: _stack(each) for name, each in estimates.items()}, rejected=rejected)


def _stack(pairs):
    return SimpleNamespace(mean=np.array([x for x, _ in pairs]), covariance=np.array([P for _, P in pairs]))


def distance(x, position):
    return np.sqrt(np.sum((np.append(x[:2], 0)[: len(position)] - position) ** 2))


def angle(x, position):
    dx, dy = x[:2] - position
    return np.arctan(dy / dx) + np.pi * (dx.real < 0)
