"""Put labelled values in the order of the names that they stand for, or else note that their labels went unused."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array
from ..estimation.record import record
from ..inputs.errors import Place
from ..inputs.tables.fields import IN_FULL
from ..inputs.tables.labels import mentioned
from .containers import Labelled, labelled, may_have_labels

_STD = "(?:std|stdev|stddev|sd|sigma|err|error)"
_STD_AFFIX = re.compile(rf"^{_STD}[_ .-]|[_ .-]{_STD}$")


@record
class Names:
    """What the entries along an axis are called. Each of `choices` names them all, in their order."""

    what: str
    choices: tuple[Sequence[Any], ...] = ()
    partial: bool = False  # an entry that is left out is zero

    def __str__(self) -> str:
        return f"{self.what} ({shown(self.choices[0])})" if self.choices else self.what


def shown(labels: Sequence[Any]) -> str:
    return ", ".join(map(str, labels[:8])) + (", ..." if len(labels) > 8 else "")


def is_default(labels: Any) -> bool:
    """Whether these are none, or only what pandas, polars or numpy puts where none were given."""
    if labels is None:
        return True
    return any(all(str(label) == f"{stem}{i}" for i, label in enumerate(labels)) for stem in ("", "column_", "f"))


def loosely(label: Any) -> str:
    return IN_FULL.get(word := str(label).strip().casefold(), word)


def _of_std(label: Any) -> str:
    return _STD_AFFIX.sub("", loosely(label))


def order_of(labels: Any, names: Names, place: Place, notes: list[str], std: bool = False) -> list[int] | None:
    """Return where each name is among the labels, with -1 for none, or None to take the entries as they come.

    With `std`, a label such as north_std stands for north.
    """
    if labels is None:
        return None
    labels = list(labels)
    spellings: list[tuple[Callable[[Any], str], Callable[[Any], str]]] = [(str, str), (loosely, loosely)]
    spellings += [(_of_std, loosely)] * std
    pairs = [([*map(a, labels)], [*map(b, choice)]) for a, b in spellings for choice in names.choices]
    for given, wanted in pairs:
        if given == wanted:
            return None
        where, asked = {label: i for i, label in enumerate(given)}, set(wanted)
        distinct = len(where) == len(given) and len(asked) == len(wanted)
        if distinct and (asked == where.keys() or (asked < where.keys() and not is_default(labels))):
            if rest := [label for label, key in zip(labels, given, strict=True) if key not in asked]:
                notes.append(f"{place} is used for {names}. Passed over: {shown(rest)}.")
            return [where[name] for name in wanted]
        if distinct and names.partial and where.keys() < asked and not is_default(labels):
            return [where.get(name, -1) for name in wanted]
    if is_default(labels):
        return None
    for choice in names.choices:
        meant = mentioned([*map(str, choice)], [*map(str, labels)])
        if set(meant) == set(range(len(choice))) and meant != list(range(len(choice))):
            raise place.error(
                f"has the labels {shown(labels)}, which seem to be {names} in another order. Rename them, or pass a "
                "plain array to go by position."
            )
    for given, wanted in pairs:
        misplaced = any(label in wanted and wanted[i : i + 1] != [label] for i, label in enumerate(given))
        if misplaced or (len(given) != len(wanted) and set(given) & set(wanted)):
            raise place.error(
                f"has the labels {shown(labels)}, which match only in part {names}. Rename them, or pass a plain "
                "array to go by position."
            )
    if len(labels) > 1 and not (names.choices and len(set(names.choices[0])) == 1):
        notes.append(
            f"The labels of {place} ({shown(labels)}) were not used, as they do not name {names}. Its entries were "
            "taken in their order. Give both the same names, or pass a plain array."
        )
    return None


def taken(values: Array, order: list[int] | None, axis: int) -> Array:
    if order is None:
        return values
    result = values.take(order, axis)
    np.moveaxis(result, axis, 0)[np.array(order) < 0] = 0.0
    return result


def arranged(value: Any, place: Place, notes: list[str], rows: Names, columns: Names | None = None) -> Any:
    """Return a vector, a matrix or a stack in the order of these names. A value with no labels stays as it is.

    A flat value runs along `rows`.
    """
    if not (isinstance(value, Labelled) or may_have_labels(value)):
        return value
    given = labelled(value, place)
    values, ndim = given.values, given.values.ndim
    if ndim == 0:
        return values
    if ndim == 1 or columns is None:
        return taken(values, order_of(given.axes[0], rows, place, notes), 0)
    if ndim > 2 and not is_default(given.axes[0]):
        notes.append(f"The labels on the first axis of {place} were not used. Its entries were taken in their order.")
    of_rows, of_columns = given.axes[-2:]
    orders = order_of(of_rows, rows, place, notes), order_of(of_columns, columns, place, notes)
    if rows is columns and any(orders) and is_default(of_rows) != is_default(of_columns):
        raise place.error(
            f"has labels on one axis only, and not in the order of {rows}, so the order of the other is in doubt. "
            "Label both axes, or put both in that order."
        )
    return taken(taken(values, orders[0], -2), orders[1], -1)
