"""The methods that fuse estimates of a linear model at the centre."""

from ..inputs.network import Network
from ..inputs.scenario import Scenario
from .method import Method


def linear_model(scenario: Network) -> str | None:
    return None if isinstance(scenario, Scenario) else "needs a scenario with `model` and `sensors`"


def _two_tier(name: str, sends: str) -> Method:
    half = f"two_tier:{name.replace('-', '_')}"
    return Method(name, sends, half, half, (linear_model,))


ROWS = (
    Method("raw", "the readings", "raw:forward", "raw:fuse_readings", (linear_model,)),
    _two_tier("filter-central", "local filtered estimates"),
    _two_tier("filter-distributed", "local filtered estimates and their corrections"),
    _two_tier("smoother-central", "local smoothed estimates"),
    _two_tier("smoother-distributed", "local smoothed estimates and their corrections"),
    Method(
        "shares",
        "its share of the fused estimate",
        "shares:send_shares",
        "shares:add_shares",
        (linear_model,),
        relay="relay:relay_shares",
    ),
)
