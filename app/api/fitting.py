"""The Python interface: find the noise levels and the constants that the readings show."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import log
from ..authoring.fitting import declared_noises, fit_noises
from ..inputs.scenario.schema import Linearise
from .arguments import python_errors, wrong
from .arrays import Model, Sensor
from .conversion import Correlations, convert
from .steps import Span


def fit(
    model: Model,
    sensors: Mapping[str, Sensor],
    *,
    fix: str | Collection[str] = (),
    correlations: Correlations | None = None,
    step: Span = None,
    linearise: Linearise | None = None,
) -> tuple[Model, dict[str, Sensor]]:
    """Return `model` and `sensors` with the noise levels and the constants of the greatest likelihood, as
    `kalmesh fit` finds them. The given ones are its start, and stay as they are.

    - `fix`: what to hold: "process", a sensor's name, one variance as in "process[0]", a constant, or "constants".
    - `correlations`, `step`, `linearise`: as for `fuse`.

    A noise that is zero, varies with the step, comes with the rows or is in `correlations` is held too. A fitted one
    comes back as a plain number or array, in the order of the states or of the readings. The standard errors go to the
    logger "kalmesh", at the level INFO. It warns of a noise that collapses, and of innovations that are not white.
    """
    fixed = [fix] if isinstance(fix, str) else fix
    if not (isinstance(fixed, Collection) and all(isinstance(name, str) for name in fixed)):
        raise wrong("fix", "a name or a list of names", fix)
    scenario, _, spec = convert(model, sensors, correlations, step)
    document = {
        "model": {"process_noise": _as_written(spec.model.process_noise)},
        "sensors": {name: {"noise": _as_written(each.noise)} for name, each in spec.sensors.items()},
    }
    with python_errors():
        scenario = scenario.with_fusion(linearise=linearise)
        found = fit_noises(scenario, declared_noises(scenario, document), fixed, log.info)
    for level in (level for level in found.levels if level.error is not None):
        log.info(f"{level.name}: {level.after:.6g}, with the standard error {level.error:.2g}")
    for text in found.warnings + ["The search had not settled. Fit the result to go on."] * (not found.converged):
        warnings.warn(text.replace("--fix", "`fix`"), stacklevel=2)
    changes: dict[str, Any] = {"constants": model.constants and dict(model.constants)}
    fitted = dict(sensors)
    for (section, key, *name), value in found.values.items():
        if section == "sensors":
            fitted[str(key)] = replace(sensors[str(key)], noise=_as_array(value))
        elif name:
            changes["constants"][name[0]] = value
        else:
            changes["process_noise"] = _as_array(value)
    return replace(model, **changes), fitted


def _as_written(noise: Any) -> Any:
    """Return it as a scenario file would have it, or None if it varies."""
    entries = np.array(noise.item() if isinstance(noise, np.generic) else noise, object)
    entries = entries[0] if entries.ndim == 3 and len(entries) == 1 else entries
    return entries.tolist() if entries.ndim < 3 else None


def _as_array(value: Any) -> Any:
    is_numbers = isinstance(value, list) and not any(isinstance(each, str) for each in np.array(value, object).flat)
    return np.array(value) if is_numbers else value
