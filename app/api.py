"""The Python interface: `run` for a scenario file, and `fuse` for arrays."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias, cast

from numpy.typing import ArrayLike

from .errors import InputError, user_errors
from .folder import check_folder
from .inputs import schema
from .inputs.errors import Place
from .inputs.loader import load_scenario
from .inputs.network import Network
from .inputs.recording import array_recording
from .inputs.scenario import Scenario, build_scenario
from .launcher import launch
from .methods import settle_method
from .result import Result

Transport: TypeAlias = Literal["memory", "tcp"]
Correlations: TypeAlias = Mapping[tuple[str, str], ArrayLike]
AnyPath: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Model:
    """x(k+1) = transition x(k) + input + noise_gain w(k), where w has the covariance `process_noise`.

    The prior holds at step 0, before its readings. A covariance may be a number (times the identity) or a
    vector (a diagonal). A matrix, or the input, that varies has one more axis in front, for the step.
    A `descriptor`, which may be singular, multiplies x(k+1).
    """

    transition: ArrayLike
    process_noise: ArrayLike
    prior_mean: ArrayLike
    prior_covariance: ArrayLike
    noise_gain: ArrayLike | None = None
    input: ArrayLike | None = None
    states: Sequence[str] | None = None
    descriptor: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Sensor:
    """y(k) = observation x(k) + v(k), where v has the covariance `noise`.

    `readings` has shape (steps, m), with NaN for a gap. Row k is step k; sensors may end at different steps.
    `transformation` is the T of a descriptor system's estimator, which is otherwise chosen for you.
    """

    observation: ArrayLike
    noise: ArrayLike
    readings: ArrayLike
    transformation: ArrayLike | None = None


def run(
    scenario: AnyPath,
    method: str | None = None,
    *,
    transport: Transport = "tcp",
    out: AnyPath | None = None,
    outputs: Sequence[str] | None = None,
    report_every: int | None = None,
    covariances: Literal["send", "derive"] | None = None,
    lag: int | None = None,
    estimator: schema.Estimator | None = None,
    trace: AnyPath | None = None,
) -> Result:
    """Run a scenario file, or a shipped example by name, as `kalmesh run` does.

    The settings given here replace the scenario's `fusion`. The result folder is written only if `out` is given.
    """
    if out is not None:
        check_folder(Path(out))
    with user_errors():
        loaded = load_scenario(scenario)
    loaded = loaded.with_fusion(
        outputs=outputs, report_every=report_every, covariances=covariances, lag=lag, estimator=estimator
    )
    result = _launch(loaded, method, transport, trace)
    if out is not None:
        result.save(out)
    return result


def fuse(
    model: Model,
    sensors: Mapping[str, Sensor],
    method: str | None = None,
    *,
    correlations: Correlations | None = None,
    transport: Transport = "memory",
    outputs: Sequence[str] | None = None,
    report_every: int | None = None,
    covariances: Literal["send", "derive"] | None = None,
    lag: int | None = None,
    estimator: schema.Estimator | None = None,
    trace: AnyPath | None = None,
) -> Result:
    """Fuse readings held in arrays. With `transport="tcp"`, each sensor gets a process of its own.

    `correlations` maps a pair of sensors (a, b) to E[v_a v_b'], and ("process", a) to E[w v_a'].
    """
    scenario = scenario_of(model, sensors, correlations).with_fusion(
        outputs=outputs, report_every=report_every, covariances=covariances, lag=lag, estimator=estimator
    )
    return _launch(scenario, method, transport, trace)


def _launch(scenario: Network, method: str | None, transport: str, trace: AnyPath | None) -> Result:
    return launch(settle_method(scenario, method), transport, None if trace is None else Path(trace))


def scenario_of(model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None = None) -> Scenario:
    """Check the arrays exactly as the values of a scenario file are checked."""
    if not isinstance(model, Model):
        raise InputError(f"model should be a kalmesh.Model, not {type(model).__name__}.")
    if not (isinstance(sensors, Mapping) and sensors and all(isinstance(s, Sensor) for s in sensors.values())):
        raise InputError("sensors should map at least one name to a kalmesh.Sensor.")
    pairs = {} if correlations is None else correlations
    if not (isinstance(pairs, Mapping) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)):
        raise InputError("correlations should map pairs of names, such as ('a', 'b'), to covariances.")
    entries = tuple(schema.CorrelationSpec(between=pair, covariance=cast(Any, each)) for pair, each in pairs.items())
    given = dict(vars(model))
    prior = schema.PriorSpec(mean=given.pop("prior_mean"), covariance=given.pop("prior_covariance"))
    specs = {
        name: schema.SensorSpec(
            observation=cast(Any, sensor.observation),
            noise=cast(Any, sensor.noise),
            transformation=cast(Any, sensor.transformation),
        )
        for name, sensor in sensors.items()
    }
    spec = schema.ScenarioSpec(model=schema.ModelSpec(prior=prior, **given), sensors=specs, correlations=entries)
    scenario = build_scenario(spec, Place())
    recorded = {
        name: replace(
            each,
            data=array_recording(sensors[name].readings, each.place.at("readings"), each.width, each.width_in_words),
        )
        for name, each in scenario.sensors.items()
    }
    return replace(scenario, sensors=recorded)
