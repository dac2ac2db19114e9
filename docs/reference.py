"""Remake the reference in python.md, below its marker, from the docstrings: python docs/reference.py"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import kalmesh

PAGE = Path(__file__).with_name("python.md")
MARKER = "<!-- docs/reference.py writes the rest of this page from the docstrings. -->\n"
FIRST = ("fuse", "Model", "Sensor", "run", "Result", "Estimate", "fit", "Filter", "Node", "Centre", "Update")
FIRST += ("combine_independent", "combine_overlapping")
NOT_CALLED = ("Result", "Estimate", "Update", "InputError", "RunError")  # users get these, and do not make them


def call(name: str, target: Any) -> str:
    """Leave out the annotations, whose aliases are not public."""
    parameters = inspect.signature(target).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}".replace("'", '"')


def prose(target: Any) -> str:
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", inspect.getdoc(target) or "")


def members(target: Any) -> dict[str, Any]:
    """Return a class's public properties and methods."""
    return {
        name: each
        for name, each in vars(target).items()
        if not name.startswith("_") and (isinstance(each, property | cached_property) or inspect.isfunction(each))
    }


def section(name: str) -> Iterator[str]:
    target = getattr(kalmesh, name)
    yield f"\n## {name}\n"
    if name not in NOT_CALLED:
        yield textwrap.fill(call(f"kalmesh.{name}", target), 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        yield ""
    elif issubclass(target, Exception):
        yield f"A `{target.__base__.__name__}`."
    yield prose(target)
    for member, each in members(target).items():
        label = call(member, each) if inspect.isfunction(each) else member
        text = " ".join(prose(each).split())
        yield f"- `{label}`: {text[:1].lower()}{text[1:]}"


def page() -> str:
    introduction = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    names = dict.fromkeys([*FIRST, *kalmesh.__all__])
    return introduction + MARKER + "".join(f"{line}\n" for name in names for line in section(name))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
