"""Errors in what the user gave, and the places that they point to."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import field, replace
from pathlib import Path
from typing import TypeAlias

from ..estimation.record import record

Keys: TypeAlias = tuple[str | int, ...]


class InputError(ValueError):
    """A scenario, a data file or an argument is wrong. The message names the place and the cause."""


@record
class Place:
    """A key of a scenario. One built in Python has no file."""

    file: Path | None = None
    lines: Mapping[Keys, int] = field(default_factory=dict)
    keys: Keys = ()

    def at(self, *keys: str | int) -> Place:
        if type(self) is Place:  # a call of `fuse` makes dozens, and `replace` is slow
            return Place(self.file, self.lines, self.keys + keys)
        return replace(self, keys=self.keys + keys)

    def path(self, name: str) -> Path:
        """Find a file that the scenario names."""
        folder = self.file.parent if self.file else Path()
        if "\0" in name or len(name) > 4000 or any(len(os.fsencode(part)) > 255 for part in re.split(r"[/\\]", name)):
            raise self.error(f"cannot name a file: {name[:60]!r}.")
        path = folder / os.path.expanduser(name)  # noqa: PTH111, as Path raises for ~$book.csv
        return path if "\\" not in name or path.exists() else folder / name.replace("\\", "/")  # written on Windows

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self} {complaint}")

    def __str__(self) -> str:
        label = "".join([f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.keys])[1:]
        if self.file is None:
            return label.replace("model.prior.", "model.prior_")
        known = (self.keys[:length] for length in range(len(self.keys), 0, -1))
        line = next((self.lines[keys] for keys in known if keys in self.lines), 1)
        return f"{self.file}:{line}: {label or 'the scenario'}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the closest choice, or else lists them."""
    from difflib import get_close_matches

    choices = list(choices)
    if close := get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            if path.is_file():  # asking for `limit` bytes would reserve them all
                content = file.read() if path.stat().st_size <= limit else None
            else:
                content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if content is None or len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MiB.")
    return content


class BadCell(Exception):
    """The text completes a sentence that begins with the cell."""


class AmbiguousCell(BadCell):
    """The cell can be read in two ways. Another cell of the file may show which is meant."""
