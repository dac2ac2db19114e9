"""When `shares` can sum the nodes' information in place of sending their gaps around, and when that pays."""

import numpy as np

from ...estimation.algebra.covariance import factorise, is_definite
from ...estimation.fusion.summed import ROUNDING
from .standard import StandardScenario

_WELL_SEEN = 1e-6  # of a state's information, what is left of it given the others. The sum loses that many digits


def unmet_summing_need(scenario: StandardScenario) -> str | None:
    model = scenario.model
    if scenario.correlations or model.pencil is not None or model.is_diffuse:
        return "independent noises, a finite prior and no singular descriptor"
    total = np.zeros((len(model.states),) * 2)
    for sensor in {id(each): each for each in scenario.sensors.values()}.values():
        if not is_definite(sensor.noise):
            return "some noise in every reading"
        total += sensor.observation[0].T @ np.linalg.solve(sensor.noise[0], sensor.observation[0])
    weights = factorise(total[None], ROUNDING)[1][0]
    if ((weights > 0) & (weights < _WELL_SEEN * np.diag(total))).any():
        return "sensors that see no combination of the states far better than another"
    return None


def pays_to_sum(scenario: StandardScenario) -> bool:
    """Whether a triangle of doubles is shorter than a bit for every reading."""
    n, readings = len(scenario.states), sum(sensor.width for sensor in scenario.sensors.values())
    return readings >= 32 * n * (n + 1) and unmet_summing_need(scenario) is None
