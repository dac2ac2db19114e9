"""Split a line into fields, and tell what a line or a field looks like."""

import re
import unicodedata
from functools import lru_cache

DELIMITERS = ("\t", ";", ",", "|", " ", "")  # a space stands for any run of blanks, and nothing for one column
_QUOTED = r'"((?:[^"]|"")*+)"'
_FIELD = {d: rf' *+(?:{_QUOTED} *|(?!")([^{d}]*))([{d}]|\Z)' for d in "\t;,|\0"}
_WORD = re.compile(rf"{_QUOTED}(?![^ \t])|([^ \t]+)")
COMMENT = re.compile(r"[ \t]*(?:#(?!N/?A\b|[A-Z/0]+[!?]|##+[ \t]*(?:[,;\t]|$))|%|//)[#% \t]*", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ 'eETZ]*(?:[AP]M|UTC|GMT)?|.*\d\d:\d\d.*|\d\d?[- ]\w{3,9}[- ]\d+")
_UNIT = re.compile(r" ?(?:\([^()]*\)|\[[^\[\]]*\])$")
IN_FULL = {"lat": "latitude", "lon": "longitude", "long": "longitude", "lng": "longitude"}


def split(line: str, delimiter: str) -> list[str]:
    """Return the fields without their quotes and outer blanks. A quote that is not closed raises ValueError."""
    if delimiter == " ":
        return [word or quoted.replace('""', '"').strip(" \t") for quoted, word in _WORD.findall(line)]
    if '"' not in line:
        return [field.strip(" \t") for field in line.split(delimiter or "\0")]
    fields, position, field = [], 0, re.compile(_FIELD[delimiter or "\0"])
    while found := field.match(line, position):
        fields.append((found[2] if found[1] is None else found[1].replace('""', '"')).strip(" \t"))
        if not found[3]:
            return fields
        position = found.end()
    raise ValueError("a quote is not closed at the end of its field")


def splits(line: str, delimiters: tuple[str, ...] = DELIMITERS) -> dict[str, list[str]]:
    """Return the line's fields under each delimiter that it may have."""
    found = {}
    for delimiter in delimiters:
        try:
            fields = split(line, delimiter)
        except ValueError:
            continue
        if len(fields) > 1 or not delimiter or len(delimiters) == 1:
            found[delimiter] = fields
    return found


def is_comment(line: str) -> bool:
    return COMMENT.match(line) is not None


def looks_numeric(cell: str) -> bool:
    """Whether the cell looks like a number or a time, as a column's name does not."""
    return len(cell) < 100 and _NUMERIC.fullmatch(cell) is not None


@lru_cache(maxsize=8192)
def folded(name: str) -> str:
    """Return a name without what people vary freely: case, blanks, underscores and quotes."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip(" '").casefold()


def filled(fields: list[str]) -> int:
    """Count the fields up to the last that is not empty."""
    return next((i for i in range(len(fields), 0, -1) if fields[i - 1]), 0)


def named(name: str, names: list[str], units: bool = True) -> list[int]:
    """Return the positions of an exact name, or else of its folded form, or else of that with a unit in brackets."""
    found, wanted = [i for i, each in enumerate(names) if each == name], folded(name)
    found = found or [i for i, each in enumerate(names) if folded(each) == wanted]
    found = found or [i for i, each in enumerate(names) if units and _without_unit(each) == wanted]
    if not found and wanted in IN_FULL.values():
        return [i for i, each in enumerate(names) if IN_FULL.get(_without_unit(each)) == wanted]
    return found


@lru_cache(maxsize=8192)
def _without_unit(name: str) -> str:
    return _UNIT.sub("", folded(name))
