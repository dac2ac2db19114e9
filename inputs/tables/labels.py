"""Match a table's columns with the scenario's names for its readings, and say where the two disagree."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

from ..errors import InputError
from .fields import IN_FULL, named

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_NOISE = "(?:s|sd|std|sig|sigma|err|c|p|r|cov|var)?"  # as in sx and cxy
COMPASS = (("north", "east"), ("northing", "easting"), ("n", "e"))  # what the metres of a fix may be called


def _words(name: str) -> str:
    words = (word.casefold() for word in _WORD.findall(unicodedata.normalize("NFKC", name)))
    return " ".join(IN_FULL.get(word, word) for word in words)


class _Vocabulary:
    """Finds the readings that a column's name mentions, as `north_m` and `cov(north, east)` do."""

    def __init__(self, labels: Sequence[str]) -> None:
        spelt = [_words(label) for label in labels]
        usable = all(spelt) and len(set(spelt)) == len(spelt)
        self._index = {words: i for i, words in enumerate(spelt)} if usable else {}
        self._any = "|".join(sorted(map(re.escape, self._index), key=len, reverse=True)) or "(?!)"

    def reading(self, name: str) -> int | None:
        found = {self._index[each] for each in re.findall(rf"(?<!\S)(?:{self._any})(?!\S)", _words(name))}
        return found.pop() if len(found) == 1 else None

    def entry(self, name: str) -> tuple[int, int] | None:
        """Return the row and the column in the lower triangle. One reading alone stands for the diagonal."""
        pattern = rf"(?<!\S){_NOISE}?({self._any})({self._any})?(?!\S)"
        found = [self._index[each] for pair in re.findall(pattern, _words(name)) for each in pair if each]
        return (max(found), min(found)) if 0 < len(found) <= 2 else None


def labelled(labels: Sequence[str], names: list[str], among: list[int]) -> list[int] | None:
    """Return the column of each label, if each has one of its own `among` these."""
    spare = [names[i] for i in among]
    found = [named(label, spare) for label in labels]
    columns = [among[each[0]] for each in found if len(each) == 1]
    return columns if labels and len(set(columns)) == len(labels) else None


def mentioned(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Return the label that each name mentions, as `north_m` and `North (m)` do."""
    return [*map(_Vocabulary(labels).reading, names)]


def check_order(labels: Sequence[str], names: list[str], values: list[int], asked: list[str], source: str) -> None:
    """Object to readings that are taken by position, or as `asked` in `columns`, against what their names say."""
    if len(values) != len(labels) or len(set(labels)) < len(labels):
        return
    meant = mentioned(labels, taken := [names[i] for i in values])
    for i, label in enumerate(labels):
        for j in named(label, taken):
            meant[j] = j if named(labels[j], [taken[j]]) else i
    reading = f"{source}: the columns {_listed(taken)} are read, in that order, as {_listed(labels)}"
    misplaced = [taken[j] for j, i in enumerate(meant) if i not in (None, j)]
    if misplaced and set(meant) == set(range(len(labels))):
        right = f"`columns` to [{', '.join(taken[meant.index(i)] for i in range(len(labels)))}]"
        if not asked:
            raise InputError(f"{source}: the columns {_listed(taken)} seem to be {_listed(labels)} in another order. "
                             f"Set {right}, or to the order that is meant.")  # fmt: skip
        _warn(f"{reading}, against their names. If that is not meant, set {right}.")
    elif misplaced:
        _warn(f"{reading}, though {misplaced[0]} is named like another of them. Check the order under `columns`.")
    elif not asked and None in meant and len(labels) > 1:
        some = "none is" if set(meant) == {None} else "only some are"
        _warn(f"{reading}, though {some} named so. Confirm the order under `columns`.")
    else:
        for j, given in enumerate(asked):
            by_position = not named(given, [taken[j]])
            if by_position and meant[j] is None and (own := named(labels[j], names)):
                _warn(
                    f"{reading}, though {names[own[0]]} is column {own[0] + 1}. To confirm it, give `columns` by name."
                )
                return


def noise_in_order(
    labels: Sequence[str], names: list[str], values: list[int], noise: list[int], key: str, moved: bool, source: str
) -> list[int]:
    """Return the columns of `std` or `covariance` (the `key`) in the order of the readings, if their names tell it.

    `moved` says that labels have taken the readings in another order than the file has them.
    """
    m, taken, given = len(values), [names[i] for i in values], [names[i] for i in noise]
    entries = [(i, j) for i in range(m) for j in (range(i + 1) if key == "covariance" else [i])]
    if m < 2 or len(entries) != len(noise):
        return noise
    is_fix = tuple(labels) == ("latitude", "longitude")
    spellings = (taken, labels, *(COMPASS if is_fix else ()))
    ways = [[*map(_Vocabulary(each).entry, given)] for each in spellings if len(each) == m]
    for meant in ways:
        if set(meant) == set(entries):
            column_of = dict(zip(meant, noise, strict=True))
            return [column_of[entry] for entry in entries]
    # Whether x is east or north is a convention, so such names cannot decide.
    if is_fix and re.search(r"x\b", _words(given[0])) and re.search(r"y\b", _words(given[-1])):
        _warn(f"{source}: `{key}` ({_listed(given)}) is taken north first. If x is east, list them in reverse.")
    elif moved or any(
        found not in (None, entry) for meant in ways for found, entry in zip(meant, entries, strict=True)
    ):
        doubt = "is not the file's. To confirm it, list them under `columns`" if moved else "its names do not bear out"
        _warn(f"{source}: `{key}` ({_listed(given)}) is taken in the order of {_listed(taken)}, which {doubt}.")
    return noise


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name[:40] for name in names[:12]) + ", ..." * (len(names) > 12)


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)
