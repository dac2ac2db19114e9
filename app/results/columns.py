"""The columns of an output's table, after its time."""

from collections.abc import Sequence

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.core.estimate import Estimate
from ..inputs.scenario.degrees import DegreeColumns


def column_names(components: Sequence[str], degrees: DegreeColumns | None) -> list[str]:
    return [*components, *(f"{name}_std" for name in components), *(degrees.names if degrees else ())]


def columns_of(estimate: Estimate, degrees: DegreeColumns | None) -> list[Array]:
    """A position that is not yet determined has NaN for its degrees."""
    if degrees is None:
        return [estimate.mean, estimate.std]
    return [estimate.mean, estimate.std, degrees.of_means(np.where(np.isinf(estimate.std), np.nan, estimate.mean))]
