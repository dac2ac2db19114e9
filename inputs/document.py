"""Read a YAML file into plain values, and remember the line of each key."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, Node, SequenceNode
from ruamel.yaml.error import YAMLError

from .errors import InputError, Keys, Place, read_bytes

LARGEST_FILE = 2**20
DEEPEST_NESTING = 20
MOST_VALUES = 1_000_000  # once aliases are expanded
_MERGE = "tag:yaml.org,2002:merge"
_TYPED = {f"tag:yaml.org,2002:{name}" for name in ("null", "bool", "int", "float")}


def read_document(path: Path) -> tuple[Any, Place]:
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = DEEPEST_NESTING
    try:
        root = yaml.compose(read_bytes(path, LARGEST_FILE))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{path}:{mark.line + 1 if mark else 1}: this is not valid YAML: {problem}.") from None
    if root is None:
        raise InputError(f"{path}: the file is empty. `kalmesh init` writes an example.")
    reader = _Reader(yaml, path)
    return reader.read(root, ()), reader.place


class _Reader:
    """Keys are always text, so a sensor may be called `no` or `7`. Dates stay text too."""

    def __init__(self, yaml: YAML, path: Path) -> None:
        self._lines: dict[Keys, int] = {}
        self.place = Place(path, self._lines)
        self._constructor = yaml.constructor
        self._values = 0

    def read(self, node: Node, keys: Keys, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MOST_VALUES or depth > DEEPEST_NESTING:
            raise self.place.at(*keys[:2]).error(
                f"expands past the limit of {MOST_VALUES:,} values or {DEEPEST_NESTING} levels. Check its aliases."
            )
        if isinstance(node, MappingNode):
            return self._mapping(node, keys, depth + 1)
        if isinstance(node, SequenceNode):
            for position, item in enumerate(node.value):
                if isinstance(item, MappingNode | SequenceNode):
                    self._lines[*keys, position] = item.start_mark.line + 1
            return [self.read(item, (*keys, position), depth + 1) for position, item in enumerate(node.value)]
        try:
            return self._constructor.construct_object(node) if node.tag in _TYPED else node.value
        except (ValueError, KeyError, IndexError):
            raise self.place.at(*keys).error(f"has the value {node.value[:40]!r}, which cannot be read.") from None

    def _mapping(self, node: MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].tag != _MERGE):
            if key.tag == _MERGE:
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    if not isinstance(source, MappingNode):
                        raise self.place.at(*keys).error("merges something that is not a mapping.")
                    merged = self.read(source, keys, depth) | merged
                continue
            if not isinstance(key.value, str):
                raise self.place.at(*keys).error("has a key that is not text.")
            first = self._lines.get((*keys, key.value))
            self._lines[*keys, key.value] = key.start_mark.line + 1
            if key.value in own:
                raise self.place.at(*keys, key.value).error(f"is repeated; it first stands on line {first}.")
            own[key.value] = self.read(value, (*keys, key.value), depth)
        return merged | own
