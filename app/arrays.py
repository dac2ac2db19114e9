"""A model and sensors given as Python values, and the scenario that they make."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias, cast

from numpy.typing import ArrayLike

from .errors import InputError
from .frames import Step, stamps_of, time_spec, timed_recording
from .inputs import schema
from .inputs.errors import Place
from .inputs.scenario import Scenario, build_scenario

Correlations: TypeAlias = Mapping[tuple[str, str], ArrayLike]
_HELD_APART = ("readings", "times", "std")


@dataclass(frozen=True, eq=False)
class Model:
    """x(k+1) = transition x(k) + input + noise_gain w(k), where w has the covariance `process_noise`.

    The prior holds at step 0, before its readings. A covariance may be a number (times the identity) or a
    vector (a diagonal). A matrix, or the input, that varies has one more axis in front, for the step.
    A `descriptor`, which may be singular, multiplies x(k+1).

    For continuous time, give in place of `transition` a `drift` (dx/dt = drift x + input + noise_gain w) or a
    `kind` with its `axes`. `process_noise` is then a density; for dates it is per second, or per `time_unit`.
    """

    transition: ArrayLike | None = None
    process_noise: ArrayLike | None = None
    prior_mean: ArrayLike | None = None
    prior_covariance: ArrayLike | None = None
    noise_gain: ArrayLike | None = None
    input: ArrayLike | None = None
    states: Sequence[str] | None = None
    descriptor: ArrayLike | None = None
    _: KW_ONLY
    kind: schema.ModelKind | None = None
    axes: int | Sequence[str] | None = None
    drift: ArrayLike | None = None
    time_unit: str | None = None


@dataclass(frozen=True, eq=False)
class Sensor:
    """y(k) = observation x(k) + v(k), where v has the covariance `noise`.

    `readings` has shape (steps, m), with NaN for a gap. Row k is step k, unless the rows have `times` or are a
    pandas object, whose index gives them. `std`, shaped like `readings`, takes the place of `noise`.
    The other keywords are the sensor's keys in a scenario file.
    """

    observation: ArrayLike | None = None
    noise: ArrayLike | None = None
    readings: ArrayLike | None = None
    transformation: ArrayLike | None = None
    _: KW_ONLY
    reads: str | Sequence[str] | None = None
    kind: schema.SensorKind = "linear"
    position: ArrayLike | None = None
    bias: ArrayLike | None = None
    degrees: bool | None = None
    gate: float | None = None
    times: ArrayLike | None = None
    std: ArrayLike | None = None


def scenario_of(
    model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None = None, step: Step = None
) -> Scenario:
    """Check the arrays exactly as the values of a scenario file are checked."""
    if not isinstance(model, Model):
        raise InputError(f"model should be a kalmesh.Model, not {type(model).__name__}.")
    if not (isinstance(sensors, Mapping) and sensors and all(isinstance(s, Sensor) for s in sensors.values())):
        raise InputError("sensors should map at least one name to a kalmesh.Sensor.")
    pairs = {} if correlations is None else correlations
    if not (isinstance(pairs, Mapping) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)):
        raise InputError("correlations should map pairs of names, such as ('a', 'b'), to covariances.")
    for key in ("process_noise", "prior_mean", "prior_covariance"):
        if getattr(model, key) is None:
            raise InputError(f"model needs {key}.")
    given, stamps = dict(vars(model)), stamps_of(sensors)
    prior = schema.PriorSpec(mean=given.pop("prior_mean"), covariance=given.pop("prior_covariance"))
    spec = schema.ScenarioSpec(
        model=schema.ModelSpec(prior=prior, **given),
        sensors={
            name: schema.SensorSpec(**{key: value for key, value in vars(each).items() if key not in _HELD_APART})
            for name, each in sensors.items()
        },
        time=time_spec(stamps, step, continuous=model.transition is None),
        correlations=tuple(schema.CorrelationSpec(pair, cast(Any, each)) for pair, each in pairs.items()),
    )
    scenario = build_scenario(spec, Place(), [name for name, each in sensors.items() if each.std is not None])
    recorded = {
        name: replace(each, data=timed_recording(sensors[name], stamps.get(name), each))
        for name, each in scenario.sensors.items()
    }
    return replace(scenario, sensors=recorded)
