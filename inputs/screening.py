"""Sensors that only one filter with all the readings can serve: gated, curved, or with their own deviations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..estimation.recursion import slices
from ..estimation.screen import Screen, Screened
from ..estimation.stepwise import Array, Mask, Stepwise, combine, runs
from ..estimation.system import IllConditioned, Sensing
from .sensor import Sensor


def screen_of(sensors: Mapping[str, Sensor]) -> Screen | None:
    if not any(sensor.screened for sensor in sensors.values()):
        return None
    columns = slices({name: sensor.width for name, sensor in sensors.items()})
    chosen = [
        Screened(name, columns[name], each.gate, each.geometry) for name, each in sensors.items() if each.screened
    ]
    return Screen(chosen, sum(sensor.width for sensor in sensors.values()))


def with_own_noise(
    sensors: Mapping[str, Sensor], sensing: Sensing, observed: Mask, rows: Array
) -> tuple[Sensing, Mask, Array]:
    """Take the standard deviations out of the sensors' rows, and make them the noise."""
    is_std = np.concatenate([np.arange(each.row_width) >= each.width for each in sensors.values()])
    own = np.concatenate([np.full(each.width, each.own_std) for each in sensors.values()])
    present = observed[:, ~is_std]
    with np.errstate(over="ignore"):
        variances = np.where(present[:, own], rows[:, is_std] ** 2, 1.0)
    if not (np.isfinite(variances) & (variances >= np.finfo(float).tiny)).all():
        raise IllConditioned("a reading's standard deviation is missing, or too large or too small to be squared")
    starts, index = runs(variances)

    def filled(band: Array, diagonal: Array) -> Array:
        band = band.copy()
        band[:, own, 0] = diagonal[:, :, 0]
        return band

    band = combine(filled, sensing.band, Stepwise(variances[starts, :, None], index))
    return replace(sensing, band=band), present, rows[:, ~is_std]
