"""JSON Lines: each line is an object, whose keys are the columns. Numbers keep the digits that were written."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

from ...errors import InputError
from ..fields import is_comment
from .unpacked import MAX_COLUMNS, Text, as_field, collected, encoded, line_blocks, padded, quoted

SUFFIXES = (".jsonl", ".ndjson")
_REMEDY = "JSON Lines has one whole object on each line; `jq -c '.[]'` makes that of an array."


def is_json(text: Text, name: str) -> bool:
    """Go by the content too, as a pipe has no suffix. A table may have one line of JSON above it, as its title."""
    name, head, tail = name.lower().removesuffix(".gz"), text[:4096].lstrip(), text[-4096:].rstrip()
    if name.endswith(SUFFIXES) or (name.endswith(".json") and head.startswith((b"{", b"["))):
        return True
    last = tail.rpartition(b"\n")[2].lstrip()
    return head.startswith(b"{") and (last.startswith(b"{") or (b"\n" not in tail and tail.endswith(b"}")))


class RecordReader:
    def __init__(self, source: str, decimal: str | None) -> None:
        self._source = source
        number = (lambda text: text.replace(".", ",")) if decimal == "," else str
        self._decoder = json.JSONDecoder(object_pairs_hook=tuple, parse_float=number, parse_int=str, parse_constant=str)

    def cells(self, line: str, number: int) -> dict[str, str]:
        """Return each key's value as text. Those within an object or a list are named as in `pose.x` and `xy.1`."""
        try:
            record = None if line.startswith("[") else self._decoder.decode(line)
            if not isinstance(record, tuple):
                raise InputError(f"{self._source}:{number}: the line is not a JSON object. {_REMEDY}")
            pairs = record if all(type(value) is str for _, value in record) else [*_flattened(record, "")]
        except (json.JSONDecodeError, RecursionError) as error:
            problem = getattr(error, "msg", "it is nested too deeply")
            raise InputError(f"{self._source}:{number}: the line is not valid JSON ({problem}). {_REMEDY}") from None
        cells = dict(pairs)
        if len(cells) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise InputError(f"{self._source}:{number}: the key {key[:40]!r} comes twice. Remove one.")
                seen.add(key)
        return cells


def _flattened(pairs: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in pairs:
        name = f"{prefix}{key}"[-200:]
        if isinstance(value, tuple | list):
            yield from _flattened(value if isinstance(value, tuple) else enumerate(value, 1), f"{name}.")
        else:
            yield name, value if isinstance(value, str) else "" if value is None else str(value).lower()


def as_line(fields: list[str]) -> str:
    line = "\t".join(fields)
    usual = line.count("\t") == len(fields) - 1 and line.replace("\t", "").isprintable() and '"' not in line
    if usual and not is_comment(line):
        return line
    return "\t".join([quoted(fields[0]), *map(as_field, fields[1:])])


def too_many_keys(source: str, number: int) -> InputError:
    return InputError(f"{source}:{number}: the lines so far have more than {MAX_COLUMNS:,} different keys.")


def json_table(text: Text, source: str, decimal: str | None) -> tuple[Text, bool]:
    """Return a header and a line for each of the file's, and whether the order of the keys varies between lines."""
    reader, keys, count, varies = RecordReader(source, decimal), dict[str, None](), 0, False

    def rows() -> Iterator[str]:
        nonlocal count, varies
        for count, raw in enumerate(chain.from_iterable(line_blocks(text, source)), 1):
            line = raw.decode().strip()
            if not line.startswith("{") and (not line or is_comment(line)):
                yield "# no row"
                continue
            cells = reader.cells(line, count)
            if [*cells] == [*keys]:
                yield as_line([*cells.values()])
                continue
            keys.update(dict.fromkeys(cells))
            if len(keys) > MAX_COLUMNS:
                raise too_many_keys(source, count)
            varies = varies or [*cells] != [key for key in keys if key in cells]
            yield as_line([cells.get(key, "") for key in keys])

    body = collected(encoded(rows()), source)
    if not keys:
        raise InputError(f"{source}: the file has no rows.")
    return collected(chain(encoded([as_line([*keys])]), padded(body, count, len(keys), source)), source), varies
