"""Kalmesh: a distributed sensor network whose fusion centre gets exactly the centralized estimate.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import fuse, run
    from .arrays import Model, Sensor
    from .combining import combine_independent, combine_overlapping
    from .errors import InputError, RunError
    from .estimation.system import Estimate
    from .result import Result

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "InputError",
    "Model",
    "Result",
    "RunError",
    "Sensor",
    "combine_independent",
    "combine_overlapping",
    "fuse",
    "run",
]

# Imported on first use, so that a node process loads only what it needs.
_HOMES = {"Estimate": ".estimation.system", "InputError": ".errors", "RunError": ".errors", "Result": ".result"}
_HOMES |= dict.fromkeys(("combine_independent", "combine_overlapping"), ".combining")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kalmesh' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, ".api"), __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
