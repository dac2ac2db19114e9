"""Find the files that a scenario names, and which party needs each."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..estimation.record import record
from ..inputs.errors import Keys, Place
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.document import MAX_FILE_BYTES, read_document
from ..inputs.scenario.standard import StandardScenario
from ..loader import build_any_scenario, find_scenario
from ..protocol.messages import CENTRE
from .text import labels, to_yaml


@dataclass(frozen=True)
class File:
    label: str  # fit to name a secret or a volume
    suffix: str
    source: Path | bytes

    @property
    def name(self) -> str:
        return self.label + self.suffix

    @property
    def size(self) -> int:
        return len(self.source) if isinstance(self.source, bytes) else self.source.stat().st_size

    def read(self) -> bytes:
        return self.source if isinstance(self.source, bytes) else self.source.read_bytes()

    def __str__(self) -> str:
        return "the scenario" if isinstance(self.source, bytes) else str(self.source)


@dataclass(frozen=True)
class Bundle:
    """Files for one flat folder. The first of `common` is the scenario, rewritten to find the others there."""

    scenario: Scenario
    common: list[File]
    own: dict[str, list[File]]

    @property
    def parties(self) -> list[str]:
        return [CENTRE, *self.scenario.topology.parents]

    @property
    def files(self) -> list[File]:
        return list(dict.fromkeys([*self.common, *(file for files in self.own.values() for file in files)]))

    def files_of(self, party: str) -> list[File]:
        return list(dict.fromkeys([*self.common, *self.own.get(party, ())]))


@record
class _WatchedPlace(Place):
    """Every kind of scenario finds its files through its place, so this sees them whatever their keys are."""

    asked: list[tuple[Keys, str, Path]] = field(default_factory=list)

    def path(self, name: str) -> Path:
        path = super().path(name)
        self.asked.append((self.keys, name, path.resolve()))
        return path


def gather(source: str | os.PathLike[str]) -> Bundle:
    """What loading the scenario opens, every party needs. What reading a node's data opens, only that node does."""
    document, plain = read_document(path := find_scenario(source))
    place = _WatchedPlace(plain.file, plain.lines)
    scenario = build_any_scenario(document, place)
    _ = scenario.description
    if not isinstance(scenario, StandardScenario):  # whose simulation opens no file, and may be very long
        _ = scenario.truth
    common, own = [found for *_, found in place.asked], {}
    for node in scenario.nodes:
        before = len(place.asked)
        scenario.recording(node)
        own[node] = [found for *_, found in place.asked[before:]]

    suffixes = {found: _suffix(name) for _, name, found in place.asked}
    first, *rest = labels([path.stem, *(found.stem for found in suffixes)], "file")
    files = {found: File(label, suffixes[found], found) for label, found in zip(rest, suffixes, strict=True)}
    for keys, name, found in place.asked:
        document = _renamed(document, keys, name, files[found].name)
    text = to_yaml(_as_text(document), compact=True)
    if len(text) > MAX_FILE_BYTES:
        raise plain.error("is past the limit of 1 MiB once its aliases are spelt out. Move matrices into .npy files.")

    def listed(paths: Iterable[Path]) -> list[File]:
        return [files[each] for each in dict.fromkeys(paths)]

    return Bundle(scenario, [File(first, ".yaml", text), *listed(common)], {n: listed(own[n]) for n in own})


def _suffix(name: str) -> str:
    """Keep what tells a reader the format, as in .npy or .csv.gz."""
    found = re.search(r"(\.[A-Za-z0-9]{1,8}){1,2}\Z", name)
    return found[0] if found else ""


@dataclass(frozen=True)
class _NewName:
    """Differs from any text, so that a file which is renamed to another's old name is not renamed again."""

    text: str


def _renamed(value: Any, keys: Keys, old: str, new: str) -> Any:
    """Replace a file's name at or below `keys`, but not a column that happens to have the same name."""
    if isinstance(value, dict):
        chosen = [keys[0]] if keys and keys[0] in value else ["file"] if "file" in value else list(value)
        for key in chosen:
            value[key] = _renamed(value[key], keys[1:], old, new)
    elif isinstance(value, list):
        for position in [keys[0]] if keys and isinstance(keys[0], int) else range(len(value)):
            value[position] = _renamed(value[position], keys[1:], old, new)
    return _NewName(new) if value == old else value


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_text(each) for each in value]
    return value.text if isinstance(value, _NewName) else value
