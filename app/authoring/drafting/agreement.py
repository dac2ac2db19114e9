"""Compare the sensors that read one quantity: constant offsets, differences that wander, and outliers."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...estimation.algebra.sequence import Array, Mask
from ...estimation.record import record
from .series import ENOUGH_ROWS, DraftMotion, Series, robust_variance, wandering

_FEW_ROWS = 10
_WILD = 7  # standard deviations
_LEAST_SHARE = 0.07  # of the wandering in its two differences; among equals it is a quarter


@record
class SensorPair:
    """Two sensors' readings at the same times."""

    times: Array
    first: Array
    second: Array
    interpolated: bool = False

    @classmethod
    def of(cls, first: Series, second: Series) -> "SensorPair":
        times, i, j = np.intersect1d(first.times, second.times, assume_unique=True, return_indices=True)
        if 2 * len(times) >= min(len(first), len(second)):
            return cls(times, first.values[i], second.values[j])
        sparse, dense = (first, second) if first.interval >= second.interval else (second, first)
        after = np.searchsorted(dense.times, sparse.times)
        inside = np.flatnonzero((after > 0) & (after < len(dense)))
        inside = inside[np.diff(dense.times)[after[inside] - 1] <= 3 * dense.interval]
        # Interpolated values that share a reading would share its noise, which looks like wandering.
        inside = inside[np.unique(after[inside], return_index=True)[1]]
        times = sparse.times[inside[after[inside] % 2 == 1]]
        ours, theirs = (np.interp(times, each.times, each.values) for each in (first, second))
        return cls(times, ours, theirs, interpolated=True)

    @cached_property
    def wild(self) -> Mask:
        """Where the two differ by far more than they usually do."""
        apart = self.second - self.first
        if len(apart) < 2 * _FEW_ROWS:
            return np.zeros(len(apart), bool)
        apart -= np.median(apart)
        return np.abs(apart) > _WILD * math.sqrt(robust_variance(apart))

    def outliers(self) -> tuple[int, int]:
        """Count the wild rows of each. That one is to blame which is the further from the last sound row."""
        if not self.wild.any():
            return 0, 0
        sound = np.maximum.accumulate(np.where(self.wild, self.wild.argmin(), np.arange(len(self.wild))))
        first, second = (np.abs(each - each[sound])[self.wild] for each in (self.first, self.second))
        return int(np.sum(first > second)), int(np.sum(first <= second))

    @cached_property
    def differences(self) -> Series:
        return Series(self.times, self.second - self.first)[~self.wild]

    @cached_property
    def drift(self) -> DraftMotion | None:
        return wandering(self.differences)

    @property
    def noise(self) -> float:
        """The sum of the two sensors' noises, or infinity if too few readings show it."""
        if len(self.differences) < ENOUGH_ROWS or self.interpolated:
            return math.inf
        return max(self.differences.noise, self.drift.noise if self.drift else float(self.differences.values.var()))

    @property
    def offset(self) -> float | None:
        """The mean difference, unless it may well be 0. Where the two wander, their mean is never known that well."""
        from scipy.special import stdtrit

        apart = self.differences.values
        if len(apart) < _FEW_ROWS:
            return None
        limit = stdtrit(len(apart) - 1, 0.999) * apart.std(ddof=1) / math.sqrt(len(apart))
        return float(apart.mean()) if abs(apart.mean()) > limit or self.drift else None

    @property
    def unrelated(self) -> bool:
        """Whether their difference moves about as much as they do themselves."""
        if self.drift is None or len(self.differences) < ENOUGH_ROWS:
            return False
        first, second = self.first[~self.wild], self.second[~self.wild]
        moving = self.differences.values.var() - self.drift.noise
        return bool(moving > max(0.5 * (first.var() + second.var()), 3 * self.drift.noise))


class Agreement:
    """Each sensor is set against its two neighbours in a ring, so the work grows only with their number."""

    def __init__(self, series: Mapping[str, Series]) -> None:
        self.series = series
        self._pairs: dict[tuple[str, str], SensorPair] = {}
        names = list(series)
        self._partners = {
            name: [each for each in dict.fromkeys((names[i - 1], names[(i + 1) % len(names)])) if each != name]
            for i, name in enumerate(names)
        }

    def pair(self, first: str, second: str) -> SensorPair:
        if (first, second) not in self._pairs:
            self._pairs[first, second] = SensorPair.of(self.series[first], self.series[second])
        return self._pairs[first, second]

    def pairs(self, name: str) -> list[SensorPair]:
        return [self.pair(*sorted((name, other))) for other in self._partners[name]]

    def outliers(self, name: str) -> int:
        blamed = [
            pair.outliers()[name > other] for other, pair in zip(self._partners[name], self.pairs(name), strict=True)
        ]
        if blamed or len(own := self.series[name]) < ENOUGH_ROWS:
            return max(blamed, default=0)
        # After a true jump, a gate would shut out the only sensor that could follow it.
        return 0 if own[~own.spikes()].jumps().any() else int(own.spikes().sum())

    def sound(self, name: str) -> Series:
        """Return a sensor's readings without those that are far from another's."""
        own, wild = self.series[name], [pair.times[pair.wild] for pair in self.pairs(name)]
        return own[~np.isin(own.times, np.concatenate(wild))] if wild and self.outliers(name) else own

    def begins_wild(self, name: str) -> bool:
        own = self.series[name]
        leaps = len(own) > 2 and own.jumps()[0] and not own.spikes()[1]
        return bool(leaps) or own.times[0] not in self.sound(name).times[:1]

    def most_noise(self, name: str) -> float:
        """A sensor has no more noise than its difference from another. Among three, its own share shows."""
        noises = [pair.noise for pair in self.pairs(name)]
        bound = min(noises, default=math.inf)
        if len(noises) == 2 and math.isfinite(sum(noises)):
            own = (sum(noises) - self.pair(*sorted(self._partners[name])).noise) / 2
            bound = min(bound, max(own + 0.05 * max(noises), bound / 4))
        return bound

    def noise(self, name: str) -> float:
        return min(self.series[name].noise, self.most_noise(name))

    def drift(self, name: str, reference: str) -> DraftMotion | None:
        """A sensor drifts if it wanders from both its partners. Of just two sensors, the reference is held not to."""
        drifts = [pair.drift for pair in self.pairs(name)]
        found = [each for each in drifts if each is not None]
        if not found or len(found) < len(drifts) or (len(drifts) == 1 and name == reference):
            return None
        if len(found) == 1:
            return found[0]
        # The three-cornered hat: its own share is what its partners do not have between them.
        between = self.pair(*sorted(self._partners[name])).drift
        span = 3 * self.series[name].interval
        sizes = [each.spread_over(span) for each in found]
        own = (sum(sizes) - (between.spread_over(span) if between else 0.0)) / 2
        least = int(np.argmin(sizes))  # the difference with the least of a partner's wandering in it
        return found[least].scaled(own / sizes[least]) if own > _LEAST_SHARE * sum(sizes) else None
