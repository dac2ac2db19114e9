"""The oracle: write down the joint Gaussian of all states and readings, and condition it on the readings.

It shares nothing with the product: no recursion over steps, no factorisation, and more precise arithmetic.
"""

import decimal
import math
import pickle
from functools import lru_cache
from types import SimpleNamespace

import numpy as np


def at_step(matrix, k):
    matrix = np.asarray(matrix, dtype=float)
    return matrix[min(k, len(matrix) - 1)] if matrix.ndim == 3 else np.atleast_2d(matrix)


def condition(model, sensors, digits=None):
    """Return `filtered` and `smoothed` (each with `mean` and `covariance`) and `log_likelihood`.

    Every matrix must be given in full. With `digits`, the arithmetic is decimal, at that precision.
    """
    return _remembered(pickle.dumps((model, sensors, digits)))


@lru_cache(maxsize=8)
def _remembered(problem):
    """One problem often goes through every method in turn, and the oracle takes far longer than they do."""
    model, sensors, digits = pickle.loads(problem)
    if digits is None:
        return _condition(model, sensors, lambda values: np.asarray(values, dtype=np.longdouble), 1e-16)
    with decimal.localcontext(prec=digits):
        exact = np.vectorize(lambda value: decimal.Decimal(float(value)), otypes=[object])
        return _condition(model, sensors, exact, decimal.Decimal(10) ** (10 - digits))


def oracle_for(model, sensors):
    has_exact_readings = not all(np.diagonal(each.noise, 0, -1, -2).all() for each in sensors.values())
    return condition(model, sensors, digits=40 if has_exact_readings else None)


def _condition(model, sensors, precise, rounding):
    steps = max(len(sensor.readings) for sensor in sensors.values())
    n = len(model.prior_mean)
    mean, covariance = _joint_of_states(model, steps, precise)
    rows, noise_blocks, values, step_of = [], [], [], []
    for k in range(steps):
        for sensor in sensors.values():
            if k < len(sensor.readings):
                reading = np.atleast_1d(sensor.readings[k])
                present = ~np.isnan(reading)
                row = np.zeros((present.sum(), steps * n))
                row[:, k * n : (k + 1) * n] = at_step(sensor.observation, k)[present]
                rows.append(row)
                noise_blocks.append(at_step(sensor.noise, k)[np.ix_(present, present)])
                values += list(reading[present])
                step_of += [k] * present.sum()
    count = len(values)
    if count:
        observation, noise, start = precise(np.vstack(rows)), np.zeros((count, count)), 0
        for block in noise_blocks:
            noise[start : start + len(block), start : start + len(block)] = block
            start += len(block)
        cross = observation @ covariance
        mean = np.concatenate([observation @ mean, mean])
        covariance = np.block([[cross @ observation.T + precise(noise), cross], [cross.T, covariance]])
        values = precise(values)
    unconditional = covariance.diagonal().copy()

    def state(k):
        part = slice(count + k * n, count + (k + 1) * n)
        return mean[part].astype(float), covariance[part, part].astype(float)

    filtered, log_likelihood, squares, j = [], 0.0, 0.0, 0
    for k in range(steps):
        while j < count and step_of[j] == k:
            variance, surprise = covariance[j, j], values[j] - mean[j]
            if variance > rounding * unconditional[j]:  # otherwise the reading was known already
                column = covariance[j + 1 :, j]
                mean[j + 1 :] += column * (surprise / variance)
                covariance[j + 1 :, j + 1 :] -= np.outer(column, column / variance)
                squares += float(surprise**2 / variance)
                log_likelihood -= math.log(2 * math.pi * float(variance)) / 2
            j += 1
        filtered.append(state(k))
    return SimpleNamespace(
        filtered=_stack(filtered),
        smoothed=_stack([state(k) for k in range(steps)]),
        log_likelihood=log_likelihood - squares / 2,
        mean_nis=squares / max(count, 1),
    )


def _joint_of_states(model, steps, precise):
    n = len(model.prior_mean)
    mean, covariance = precise(np.zeros(steps * n)), precise(np.zeros((steps * n, steps * n)))
    mean[:n], covariance[:n, :n] = precise(model.prior_mean), precise(model.prior_covariance)
    inputs = np.atleast_2d(np.zeros(n) if model.input is None else model.input)
    for k in range(steps - 1):
        past, now, then = slice(0, (k + 1) * n), slice(k * n, (k + 1) * n), slice((k + 1) * n, (k + 2) * n)
        transition = precise(at_step(model.transition, k))
        gain = precise(np.eye(n) if model.noise_gain is None else at_step(model.noise_gain, k))
        mean[then] = transition @ mean[now] + precise(inputs[min(k, len(inputs) - 1)])
        covariance[then, past] = transition @ covariance[now, past]
        covariance[past, then] = covariance[then, past].T
        added = gain @ precise(at_step(model.process_noise, k)) @ gain.T
        covariance[then, then] = covariance[then, now] @ transition.T + added
    return mean, covariance


def _stack(estimates):
    means, covariances = zip(*estimates, strict=True)
    return SimpleNamespace(mean=np.array(means), covariance=np.array(covariances))


def relative_error(result, expected, outputs=("filtered", "smoothed"), steps=slice(None)):
    """The largest error in any mean or covariance, as a part of the state's scale."""
    worst = 0.0
    for output in outputs:
        ours, right = getattr(result, output), getattr(expected, output)
        assert ours.mean.shape == right.mean[steps].shape
        variance = np.abs(right.covariance).max()
        scale = max(np.abs(right.mean).max(), math.sqrt(variance)) or 1.0
        errors = [
            np.abs(ours.mean - right.mean[steps]).max() / scale,
            np.abs(ours.covariance - right.covariance[steps]).max() / max(variance, 1e-9 * scale**2),
        ]
        worst = np.max([worst, *errors])  # unlike max(), this keeps a NaN
    return worst


def assert_exact(result, expected, outputs=("filtered", "smoothed"), steps=slice(None)):
    assert relative_error(result, expected, outputs, steps) < 1e-9
