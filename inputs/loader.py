"""Find a scenario by path or by name, and load it."""

from __future__ import annotations

import os
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .. import scenarios
from .document import read_document
from .errors import InputError, Place, suggest
from .network import Network

# The top-level key that marks each kind of scenario, and the function that builds it from a document.
KINDS = {
    "subsystems": "kinds.delay:from_document",
    "identification": "kinds.identification:from_document",
    "continuous": "kinds.continuous:from_document",
    "grid": "kinds.grid:from_document",
    "unknowns": "kinds.gradient:from_document",
    "team": "kinds.team:from_document",
    "exchange": "kinds.exchange:from_document",
    "model": "scenario:from_document",
}


def examples() -> dict[str, Path]:
    folder = Path(scenarios.__file__).parent
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find_scenario(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if not path.is_file() and str(source) in examples():
        return examples()[str(source)]
    if not path.exists():
        raise InputError(f"{source}: no such file or shipped example. {suggest(path.stem, examples())}")
    return path


def load_scenario(source: str | os.PathLike[str]) -> Network:
    return build_network(*read_document(find_scenario(source)))


def build_network(document: Any, place: Place) -> Network:
    kind = next((key for key in KINDS if isinstance(document, dict) and key in document), "model")
    network: Network = resolve_name(f"kalmesh.inputs.{KINDS[kind]}")(document, place)
    return network
