"""A textbook extended Kalman filter and RTS smoother with gates: plain covariances, and slopes by complex steps."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import chi2


def van_loan(drift, density, interval):
    n = len(drift)
    block = expm(np.block([[-drift, density], [np.zeros((n, n)), drift.T]]) * interval)
    return block[n:, n:].T, block[n:, n:].T @ block[:n, n:]


def extended(moves, mean, covariance, sensors):
    """`moves` is (F, Q) for each interval. A sensor has h, noise, readings, gate, and a `turn` for each component."""
    filtered, predicted, rejected = [], [], {name: [] for name, each in sensors.items() if each.gate}
    for k in range(len(moves) + 1):
        if k:
            F, Q = moves[k - 1]
            mean, covariance = F @ mean, F @ covariance @ F.T + Q
        predicted.append((mean, covariance))
        parts = []
        for name, sensor in sensors.items():
            if not (seen := ~np.isnan(sensor.readings[k])).any():
                continue
            H = np.array([sensor.h(mean + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(mean))]).T[seen]
            errors = sensor.readings[k] - sensor.h(mean + 0j).real
            e = np.array([(e + t / 2) % t - t / 2 if t else e for e, t in zip(errors, sensor.turn, strict=True)])[seen]
            R = sensor.noise[np.ix_(seen, seen)]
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
    for (F, _), (x, P), (p, M) in zip(moves[::-1], filtered[-2::-1], predicted[:0:-1], strict=True):
        A = np.linalg.solve(M, F @ P).T
        smoothed.append((x + A @ (smoothed[-1][0] - p), P + A @ (smoothed[-1][1] - M) @ A.T))
    return SimpleNamespace(filtered=_stack(filtered), smoothed=_stack(smoothed[::-1]), rejected=rejected)


def _stack(pairs):
    return SimpleNamespace(mean=np.array([x for x, _ in pairs]), covariance=np.array([P for _, P in pairs]))


def distance(x, position):
    return np.sqrt(np.sum((np.append(x[:2], 0)[: len(position)] - position) ** 2))


def angle(x, position):
    dx, dy = x[:2] - position
    return np.arctan(dy / dx) + np.pi * (dx.real < 0)
