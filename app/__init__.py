"""Kalmesh: a distributed sensor network whose fusion centre gets exactly the centralized estimate.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__  # noqa: F401

if TYPE_CHECKING:
    from .api.arrays import Model, Sensor
    from .api.centre import Centre
    from .api.combining import combine_independent, combine_overlapping
    from .api.filter import Filter
    from .api.fitting import fit
    from .api.node import Node
    from .api.running import fuse, run
    from .errors import InputError, RunError
    from .estimation.core.estimate import Estimate
    from .live.update import Update
    from .results.result import Result

__all__ = ["Estimate", "Filter", "InputError", "Model", "Result", "RunError", "Sensor"]
__all__ += ["combine_independent", "combine_overlapping", "fit", "fuse", "run"]
__all__ += ["Centre", "Node", "Update"]

# Imported on first use, so that a node process loads only what it needs.
_HOMES = {
    ".api.running": ("fuse", "run"),
    ".api.filter": ("Filter",),
    ".api.fitting": ("fit",),
    ".api.arrays": ("Model", "Sensor"),
    ".api.combining": ("combine_independent", "combine_overlapping"),
    ".api.centre": ("Centre",),
    ".api.node": ("Node",),
    ".live.update": ("Update",),
    ".errors": ("InputError", "RunError"),
    ".estimation.core.estimate": ("Estimate",),
    ".results.result": ("Result",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(module, __name__), name))
    raise AttributeError(f"module 'kalmesh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
