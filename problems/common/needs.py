"""What methods need of a scenario. Each need returns the words that follow the method's name, or None if it is met."""

from typing import Any

from ...inputs.scenario.base import Scenario
from ...inputs.scenario.schema import FusionSpec
from ...inputs.scenario.sensors.correlations import PROCESS
from ...inputs.scenario.standard import StandardScenario
from .method import Need

MAX_NODES = 200  # of a problem, or of a network of peers
_DEFAULTS = FusionSpec()


def section(key: str) -> Need:
    return lambda scenario: None if getattr(scenario, "kind", None) == key else f"needs a scenario with `{key}`"


def gives(*outputs: str, by_round: bool = False) -> Need:
    """Refuse a fusion setting that the method would ignore. With the default outputs it gives what it has."""

    def need(scenario: Scenario) -> str | None:
        fusion = scenario.fusion
        for key in ("covariances", "lag", "estimator", "forecast", *(["report_every"] if by_round else [])):
            if getattr(fusion, key) != getattr(_DEFAULTS, key):
                return f"has no use for fusion.{key}, so leave that setting out"
        missing = [output for output in fusion.outputs if output not in outputs]
        return f"has no output {missing[0]}" if missing and fusion.outputs != _DEFAULTS.outputs else None

    return need


def every_node(scenario: Any) -> str | None:
    described = scenario.sensors if isinstance(scenario, StandardScenario) else scenario.sources
    return None if len(described) == len(scenario.nodes) else "needs every node of the scenario"


def standard_scenario(scenario: Scenario) -> str | None:
    return None if isinstance(scenario, StandardScenario) else "needs a scenario with `model` and `sensors`"


def linear_sensors(scenario: Scenario) -> str | None:
    """Need gains that follow from the scenario and the gaps alone."""
    if not isinstance(scenario, StandardScenario):
        return standard_scenario(scenario)
    if scenario.model.motion is not None:
        return "cannot take a nonlinear motion"
    if scenario.model.turns is not None:
        return "cannot take model.angles"
    for name, sensor in scenario.sensors.items():
        if sensor.needs_centre:
            return f"cannot take the sensor {name}, which {sensor.needs_centre}"
    return None


def finite_prior(scenario: StandardScenario) -> str | None:
    if scenario.model.offsets:
        return "cannot estimate a sensor's bias"
    return "cannot take a prior variance of .inf" if scenario.model.is_diffuse else None


def no_descriptor(scenario: StandardScenario) -> str | None:
    """Need an ordinary linear model. Methods that begin with a need of their own rely on this for the sensors too."""
    return linear_sensors(scenario) if scenario.model.pencil is None else "cannot take a singular model.descriptor"


def independent_of_process(scenario: StandardScenario) -> str | None:
    entry = next((entry for entry in scenario.correlations if entry.first == PROCESS), None)
    return (
        None
        if entry is None
        else f"assumes independent noises, but the process noise is correlated with {entry.second}"
    )


def independent_noises(scenario: StandardScenario) -> str | None:
    if not scenario.correlations:
        return None
    return (
        independent_of_process(scenario) or f"assumes independent noises, but {scenario.correlations[0]} are correlated"
    )
