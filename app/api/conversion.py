"""Turn a `Model` and its `Sensor`s into a checked scenario."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias, cast

from numpy.typing import ArrayLike

from ..errors import InputError
from ..inputs.errors import Place
from ..inputs.scenario import schema
from ..inputs.scenario.sensors.sensor import RowSettings
from ..inputs.scenario.standard import StandardScenario, build_scenario
from .arrays import Model, Sensor
from .dataframes import Step, stamps_of, time_spec, timed_recording

Correlations: TypeAlias = Mapping[tuple[str, str], ArrayLike]
_HELD_APART = ("readings", "times", "std")


def scenario_of(
    model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None = None, step: Step = None
) -> StandardScenario:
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
    scenario = build_scenario(
        spec, Place(), {name: RowSettings(each.std is not None) for name, each in sensors.items()}
    )
    recorded = {
        name: replace(each, data=timed_recording(sensors[name], stamps.get(name), each))
        for name, each in scenario.sensors.items()
    }
    return replace(scenario, sensors=recorded)
