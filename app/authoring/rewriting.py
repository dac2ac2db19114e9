"""Write scenario files: a new one, or an old one with some values changed and its comments kept."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.anchor import Anchor
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from ..errors import InputError
from ..inputs.errors import Keys, Place
from ..inputs.scenario.document import document_text

_MAX_UPWARD = 3  # folders that a relative path may climb


def path_from(folder: Path, target: Path) -> str:
    """Spell a path for a scenario in `folder`. Links are followed, as `..` follows them."""
    target = target.parent.resolve() / target.name
    try:
        relative = Path(os.path.relpath(target, folder.resolve()))
    except ValueError:  # on another drive
        return target.as_posix()
    return (target if relative.parts.count("..") > _MAX_UPWARD else relative).as_posix()


def inline(value: Any) -> Any:
    """Mark a list or a mapping to be written on one line."""
    if not isinstance(value, list | dict):
        return value
    marked = CommentedSeq(value) if isinstance(value, list) else CommentedMap(value)
    marked.fa.set_flow_style()
    return marked


def as_yaml(document: Any) -> str:
    text = io.StringIO()
    _round_trip().dump(document, text)
    return text.getvalue()


def rewritten(document: Any, place: Place, values: Mapping[Keys, Any], folder: Path) -> str:
    """Return the text of the scenario at `place` with these values, and with paths that work from `folder`."""
    assert place.file is not None
    text, changes = document_text(place.file)[0], dict(values)
    if folder.resolve() != place.file.parent.resolve():
        for keys, name in _paths(document, ()):
            changes[keys] = name if Path(name).expanduser().is_absolute() else path_from(folder, place.path(name))
        text = re.sub(
            r"(?<=yaml-language-server: \$schema=)[^\s:]+$",
            lambda found: path_from(folder, place.path(found[0])),
            text,
            flags=re.MULTILINE,
        )
    root = _round_trip().load(text)
    for keys, value in changes.items():
        _assign(root, keys, value)
    return as_yaml(root)


def write_new(path: Path, text: str, replace: bool = False) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_free(path, replace)
        partial = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            partial.write_text(text, encoding="utf-8")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}.") from None


def check_free(path: Path, replace: bool) -> None:
    if os.path.lexists(path) and not (replace and path.is_file()):
        raise InputError(f"{path} exists already. Move it, or choose another place with --out.")


def _round_trip() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _paths(value: Any, keys: Keys) -> Iterator[tuple[Keys, str]]:
    if isinstance(value, dict | list) and keys[-1:] not in (
        ("where",),
        ("states",),
        ("columns",),
        ("measures",),
        ("next",),
        ("rates",),
    ):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _paths(inner, (*keys, key))
    elif isinstance(value, str) and (keys[-1] == "file" or value.lower().endswith(".npy")):
        yield keys, value


def _assign(parent: Any, keys: Keys, value: Any) -> None:
    """Whatever an alias shares is copied first, so that a change stays in one place."""
    key: Any = keys[0]
    if isinstance(parent, dict) and key not in parent:  # such as a sensor called 7, whose key is a number here
        key = next(each for each in parent if each == _round_trip().load(str(key)))
    old = parent[key]
    shared = getattr(getattr(old, "anchor", None), "value", None) is not None
    shared |= isinstance(parent, CommentedMap) and key not in dict(parent.non_merged_items())
    if len(keys) > 1:
        if shared:
            parent[key] = old.copy() if isinstance(old, dict) else CommentedSeq(old)
            setattr(parent[key], Anchor.attrib, Anchor())
        _assign(parent[key], keys[1:], value)
    elif isinstance(old, CommentedSeq) and not shared:  # entry by entry, which keeps the comments between rows
        for position, each in enumerate(value):
            _assign(old, (position,), each)
    elif old != value:
        parent[key] = inline(value)
