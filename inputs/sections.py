"""Check plain values against a declared section of a scenario, and say in the user's terms what does not fit."""

import re
from bisect import bisect_left
from contextlib import suppress
from copy import copy
from functools import reduce
from itertools import islice
from operator import getitem
from typing import Any, TypeVar

import msgspec
from msgspec import Meta

from .errors import Place, suggest


class Section(msgspec.Struct, forbid_unknown_fields=True, frozen=True, kw_only=True):
    """A mapping in a scenario file. Its fields are the keys."""


S = TypeVar("S", bound=Section)
_WORDS = {"float": "a number", "int": "a whole number", "str": "text", "array": "a list", "object": "a mapping"}
_WORDS |= {"null": "nothing", "bool": "true or false"}


def parse(document: Any, section: type[S], place: Place) -> S:
    try:
        return msgspec.convert(document, section)
    except msgspec.ValidationError as error:
        message = str(error)
    problem, _, path = message.partition(" - at `$")
    keys: list[str | int] = []
    for name, position in re.findall(r"\.(\w+)|\[(\d+|\.\.\.)\]", path):
        keys.append(_key_at_fault(document, section, keys, message) if position == "..." else name or int(position))
    place, expected = place.at(*keys), _types_at(section, keys)
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        known = [field.encode_name for each in expected for field in getattr(each, "fields", ())]
        raise place.at(found[1]).error(f"is not a known key. {suggest(found[1], known)}")
    if found := re.fullmatch(r"Object missing required field `(.*)`", problem):
        raise place.error(f"needs the key {found[1]}.")
    if found := re.fullmatch(r"Invalid enum value '?(.*?)'?", problem, re.DOTALL):
        choices = [str(value) for each in expected for value in getattr(each, "values", ())]
        raise place.error(f"cannot be {found[1]!r}. {suggest(found[1], choices)}")
    problem = re.sub(r"`([a-z| ]+)`", lambda types: _in_words(types[1]), problem)
    hint = _hint_for_text(document, keys, problem) if problem.endswith("got text") else ""
    raise place.error(f"{problem.replace('Expected', 'should be').replace(', got', ', but is')}.{hint}")


def _key_at_fault(document: Any, section: type[Section], keys: list[str | int], message: str) -> str:
    """msgspec does not name the key in a mapping of the user's own names. It is the last that the error needs."""

    def cut(value: Any, path: list[str | int], count: int) -> Any:
        if not path:
            return dict(islice(value.items(), count))
        whole = copy(value)
        whole[path[0]] = cut(value[path[0]], path[1:], count)
        return whole

    def fails(last: int) -> bool:
        try:
            msgspec.convert(cut(document, keys, last + 1), section)
        except msgspec.ValidationError as error:
            return str(error) == message
        return False

    names = list(reduce(getitem, keys, document))
    return str(names[bisect_left(range(len(names) - 1), True, key=fails)])


def _hint_for_text(value: Any, keys: list[str | int], problem: str) -> str:
    with suppress(LookupError, TypeError, AttributeError):
        for key in keys:
            value = value[key]
        if "true or false" in problem and value.lower() in ("yes", "no", "on", "off", "true", "false"):
            return f" Write {'true' if value.lower() in ('yes', 'on', 'true') else 'false'}, without quotes."
        if "number" in problem and re.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?", value):
            return " Write it without quotes, and with a point as its decimal mark."
        if "number" in problem and re.search(r"[*/^]|\bpi\b", value):
            return " A formula cannot stand here, so write its value."
    return ""


def _in_words(types: str) -> str:
    names = types.split(" | ")
    return " or ".join(_WORDS.get(name, name) for name in names if name != "null" or len(names) == 1)


def _types_at(section: type[Section], keys: list[str | int]) -> list[Any]:
    """Return the declared types that the value at `keys` may have."""
    import msgspec.inspect

    def alternatives(info: Any) -> list[Any]:
        if isinstance(info, msgspec.inspect.Metadata):
            return alternatives(info.type)
        return [inner for each in info.types for inner in alternatives(each)] if hasattr(info, "types") else [info]

    found: list[Any] = [msgspec.inspect.type_info(section)]
    for key in keys:
        inner = [each.item_type for each in found if hasattr(each, "item_type")]
        inner += [each.value_type for each in found if hasattr(each, "value_type")]
        inner += [field.type for each in found for field in getattr(each, "fields", ()) if field.encode_name == key]
        found = [each for info in inner for each in alternatives(info)]
    return found


def about(description: str) -> Meta:
    """What an editor shows for a key."""
    return Meta(description=description)
