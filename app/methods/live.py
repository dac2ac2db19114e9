"""What a scenario and a method need in order to run in rounds, and to run live."""

from collections.abc import Callable

from ..inputs.errors import InputError
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..problems.common.needs import standard_scenario
from ..protocol.wire.live import LONGEST_ROUND
from . import METHODS, method_named, settle_method

LIVE_METHOD = "raw"  # if none is named, and no relay stands in the way


def unmet_round_need(scenario: Scenario) -> str | None:
    """Say why the run must be one round. These estimators look at steps that a round has not reached."""
    if not isinstance(scenario, StandardScenario):
        return standard_scenario(scenario)
    if scenario.model.pencil is not None:
        return "needs an ordinary model, with no singular model.descriptor"
    if scenario.clock.irregular and "noise" in scenario.fusion.outputs:
        return "needs a time.step for the output noise"
    if (method := METHODS.get(str(scenario.fusion.method))) and not method.in_rounds:
        return f"cannot use the method {method.name}"
    return None


def unmet_live_need(scenario: Scenario) -> str | None:
    if scenario.topology.arrows:
        return "needs every node to talk to the centre, or to a relay"
    if scenario.fusion.covariances == "sum":
        return "needs fusion.covariances to be send or derive"
    if scenario.fusion.method == "information" and isinstance(scenario, StandardScenario):
        for name in (name for name, sensor in scenario.sensors.items() if sensor.form.pools):
            return f"of information cannot take all the rows of one time, as {name} does"
    if (scenario.fusion.round or 1) > LONGEST_ROUND:
        return f"needs a fusion.round of at most {LONGEST_ROUND:,} steps"
    return unmet_round_need(scenario)


def check_live(scenario: Scenario) -> StandardScenario:
    if unmet_need := unmet_live_need(scenario):
        remedy = "Remove `links` to run" if getattr(scenario, "links", None) else "Run"
        raise InputError(f"{scenario.place.file}: a live run {unmet_need}. {remedy} it on whole recordings instead.")
    assert isinstance(scenario, StandardScenario)
    return scenario


def settle_live(scenario: Scenario, say: Callable[[str], None] = lambda text: None) -> StandardScenario:
    """Return the scenario with the method of its live run fixed."""
    unnamed = scenario.fusion.method is None and not scenario.topology.relays
    return check_live(settle_method(check_live(scenario), LIVE_METHOD if unnamed else None, say))


def settle_run(scenario: Scenario, name: str | None = None, say: Callable[[str], None] = lambda text: None) -> Scenario:
    """As `settle_method`, for a whole run on this machine, which is live if the scenario has `links`."""
    if not getattr(scenario, "links", None):
        return settle_method(scenario, name, say)
    return settle_live(scenario.with_fusion(method=method_named(name).name) if name else scenario, say)
