"""Read a YAML file into plain values, and remember the line of each key."""

import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, Node, SequenceNode
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import YAMLError

from ..errors import InputError, Keys, Place, read_bytes
from ..text import as_utf8, plain

MAX_FILE_BYTES = 2**20
MAX_NESTING = 20
MAX_VALUES = 1_000_000  # once aliases are expanded
_MERGE = "tag:yaml.org,2002:merge"
_TYPED = {f"tag:yaml.org,2002:{name}" for name in ("null", "bool", "int", "float")}
_FORMULAS = frozenset({"next", "rates", "measures", "process_noise"})
_CURLY_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\xab\xbb"
# Tabs that indent or stand in quotes are kept. The parser refuses the others, though YAML allows them.
_TAB_BETWEEN_WORDS = re.compile(r"""(^[ \t]++(?=[^#\n])|"[^"\n]*+"|'[^'\n]*+')|\t""", re.MULTILINE)
_HINTS = {
    r"^ *\t": "Indent with spaces, not tabs.",
    f"[{_CURLY_QUOTES}]": "Replace the curly quotes by straight ones.",
    r"^ *[\u2013\u2014]": "Replace the long dash by a plain one.",
    "^```": "Remove the lines of backticks, which are Markdown.",
    r": +[%,|@`]": "Put the value in quotes.",
    r": +- ": "Leave out the space after the minus sign, or put the value in quotes.",
    r'"[^"]*\\': "Write paths with / or in single quotes.",
}


def document_text(path: Path) -> tuple[str, bool]:
    """Return the file as text that the parser takes, and whether its encoding was guessed."""
    content, guessed = as_utf8(read_bytes(path, MAX_FILE_BYTES), str(path))
    return _TAB_BETWEEN_WORDS.sub(lambda found: found[1] or " ", plain(content).decode()), guessed


def read_document(path: Path) -> tuple[Any, Place]:
    text, guessed = document_text(path)
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = MAX_NESTING
    try:
        root = yaml.compose(text)
    except YAMLError as error:
        raise _syntax_error(error, text, path) from None
    except (AssertionError, ValueError, OverflowError):  # from an unknown version, or an escape past Unicode
        raise InputError(f"{path}: this is not valid YAML 1.2. Check its %YAML line and its backslashes.") from None
    if root is None:
        raise InputError(f"{path}: the file is empty. `kalmesh init` writes an example.")
    _measure(root, path, {}, 0)
    reader = _Reader(yaml, path, text, guessed)
    return reader.read(root, ()), reader.place


def _syntax_error(error: YAMLError, text: str, path: Path) -> InputError:
    mark = getattr(error, "problem_mark", None)
    line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
    if isinstance(error, MaxDepthExceededError):
        return InputError(f"{path}:{line + 1}: the nesting goes past the limit of {MAX_NESTING} levels.")
    problem = getattr(error, "problem", None) or str(error).splitlines()[0]
    shown = "".join(text.split("\n")[line : line + 1])
    hint = next((f" {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, shown)), "")
    return InputError(f"{path}:{line + 1}: this is not valid YAML: {problem}.{hint}")


def _measure(node: Node, path: Path, known: dict[int, tuple[int, int]], depth: int) -> tuple[int, int]:
    """Return the values and the levels that a node has once its aliases are expanded, without expanding them."""
    if not isinstance(node, MappingNode | SequenceNode):
        return 1, 0
    if id(node) not in known and depth <= MAX_NESTING:
        items = node.value if isinstance(node, SequenceNode) else [value for _, value in node.value]
        sizes = [_measure(item, path, known, depth + 1) for item in items]
        known[id(node)] = 1 + sum(size for size, _ in sizes), 1 + max((levels for _, levels in sizes), default=0)
    values, levels = known.get(id(node), (1, 1))
    if values > MAX_VALUES or depth + levels > MAX_NESTING:
        raise InputError(
            f"{path}:{node.start_mark.line + 1}: the scenario expands past the limit of {MAX_VALUES:,} values or "
            f"{MAX_NESTING} levels. Check its aliases."
        )
    return values, levels


class _Reader:
    """Keys are always text, so a sensor may be called `no` or `7`. Dates stay text too."""

    def __init__(self, yaml: YAML, path: Path, source: str, guessed_encoding: bool) -> None:
        self._source = source
        self._lines: dict[Keys, int] = {}
        self.place = Place(path, self._lines)
        self._constructor = yaml.constructor
        self._guessed_encoding = guessed_encoding

    def _text(self, node: Node) -> Any:
        if not node.value.isascii():
            bare = not getattr(node, "style", None)
            where = f"{self.place.file}:{node.start_mark.line + 1}: {node.value[:40]!r}"
            if bare and node.value[0] in _CURLY_QUOTES:
                raise InputError(f"{where} is in curly quotes. Use straight ones.")
            if bare and node.value[0] in "\u2013\u2014":
                raise InputError(f"{where} begins with a long dash. Use a plain minus sign.")
            if self._guessed_encoding:
                raise InputError(f"{where} is in an unknown encoding. Save the file as UTF-8.")
            if re.search("[\ud800-\udfff]", node.value):
                raise InputError(f"{where} has an escape that is no character. Write the character itself.")
        return node.value

    def _check_commas(self, node: MappingNode | SequenceNode, keys: Keys) -> None:
        """Within [ ] or { }, a comma ends a value that has no quotes, even between a function's brackets."""
        for item in node.value:
            key, value = item if isinstance(item, tuple) else (None, item)
            text = value.value if isinstance(value.value, str) and not value.style else ""
            if text.count("(") > text.count(")") and self._text_after(value).startswith(","):
                mark, name = value.end_mark, Place(keys=(*keys, *([key.value] if key else [])))
                raise InputError(
                    f"{self.place.file}:{mark.line + 1}: YAML has cut {name} at the comma in column {mark.column + 1}, "
                    f"after {text[-60:]!r}. Put the formula in quotes, or on a line of its own with no brackets around."
                )

    def _text_after(self, node: Node) -> str:
        return self._source[node.end_mark.index : node.end_mark.index + 80].lstrip()

    def read(self, node: Node, keys: Keys) -> Any:
        if isinstance(node, MappingNode | SequenceNode) and node.flow_style and not _FORMULAS.isdisjoint(keys):
            self._check_commas(node, keys)
        elif isinstance(node, MappingNode) and node.flow_style and keys[:1] in (("model",), ("sensors",)):
            self._check_commas(MappingNode("", [each for each in node.value if str(each[0].value) in _FORMULAS]), keys)
        if isinstance(node, MappingNode):
            return self._mapping(node, keys)
        if isinstance(node, SequenceNode):
            for position, item in enumerate(node.value):
                if isinstance(item, MappingNode | SequenceNode):
                    self._lines[*keys, position] = item.start_mark.line + 1
            return [self.read(item, (*keys, position)) for position, item in enumerate(node.value)]
        if node.tag not in _TYPED:
            return self._text(node)
        try:
            return self._constructor.construct_object(node)
        except (ValueError, KeyError, IndexError):
            raise self.place.at(*keys).error(f"has the value {node.value[:40]!r}, which cannot be read.") from None

    def _mapping(self, node: MappingNode, keys: Keys) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].tag != _MERGE):
            if key.tag == _MERGE:
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    if not isinstance(source, MappingNode):
                        raise self.place.at(*keys).error("merges something that is not a mapping.")
                    merged = self.read(source, keys) | merged
                continue
            if not isinstance(key.value, str):
                raise self.place.at(*keys).error("has a key that is not text.")
            first = self._lines.get((*keys, self._text(key)))
            self._lines[*keys, key.value] = key.start_mark.line + 1
            if key.value in own:
                raise self.place.at(*keys, key.value).error(f"is repeated; it first stands on line {first}.")
            own[key.value] = self.read(value, (*keys, key.value))
        return merged | own
