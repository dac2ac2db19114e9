"""The messages of a live run. Their fields are plain values, as most carry a single step."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

import msgspec

from ..errors import Malformed
from ..messages import Message
from .frames import Count, Text

UNCONFIRMED_ROWS = 8192  # a node reads no more input while this many rows wait to be stored
LONGEST_ROUND = UNCONFIRMED_ROWS // 2  # steps; a node must be able to read a whole round ahead
HEAD_ROWS = 16
LARGEST_READING = 1e100  # a larger one could overflow the filter, which would end the run


class InputOrigin(msgspec.Struct, frozen=True):
    """How a node tells, after a restart, whether its input starts over or goes on."""

    base: Count = 0  # the number of the input's first row
    head: Annotated[tuple[Count, ...], msgspec.Meta(max_length=HEAD_ROWS)] = ()  # checksums of its first rows


class Rows(msgspec.Struct, frozen=True, omit_defaults=True):
    """Up: `rows`. A node numbers its rows from 0. With a method in two tiers, it keeps their readings."""

    first: Count
    times: list[int | float] = []
    y: list[list[float | None]] = []
    source: InputOrigin | None = None  # when it has changed
    paced: bool = True  # False from a recording that is sent at once, which sets nobody a deadline
    gaps: list[Count] = []  # in place of `y`: where readings are missing, counted through all the rows
    large: list[Count] = []  # in place of `y`: which of the rows have a reading beyond LARGEST_READING
    packed: list[Any] | None = None  # in place of `times` and `y`, with a method that codes them; see brief.py


class Stored(msgspec.Struct, frozen=True, omit_defaults=True):
    """Down: `resume`, `stored` and `done`. The centre needs the first `rows` rows no more."""

    rows: Count
    source: InputOrigin | None = None
    latest: int | float | None = None  # the latest time of any node, up to which a replay need not wait
    notices: tuple[Text, ...] = ()  # for the node to show its user
    fusion: dict[str, Any] | None = None  # the settings, if the node is to keep its readings
    coding: dict[str, Any] | None = None  # or if it is to code them
    token: Text | None = None  # for a node below a relay to answer with, before it sends any rows


Body = TypeVar("Body", Rows, Stored)


def row_numbers(numbers: list[int]) -> int | list[int]:
    """Return the field `rows` of a round or a recall: the number of each step's row, or -1. A run goes by its first."""
    first = numbers[0]
    return first if first >= 0 and numbers == list(range(first, first + len(numbers))) else numbers


def read_row_numbers(message: Message) -> Sequence[int]:
    rows, steps = message.fields.get("rows"), message.value("steps", int)
    if 0 < steps <= UNCONFIRMED_ROWS:
        if isinstance(rows, int):
            return range(rows, rows + steps)
        if isinstance(rows, list) and len(rows) == steps and all(isinstance(number, int) for number in rows):
            return rows
    raise Malformed(f"the message '{message.kind}' from {message.sender} should name a row for each step")


def is_too_large(readings: Sequence[float | None]) -> bool:
    return any(value is not None and abs(value) > LARGEST_READING for value in readings)


def fields_of(body: Rows | Stored) -> dict[str, Any]:
    return dict(msgspec.to_builtins(body, builtin_types=(bytes,)))


def body_of(message: Message, form: type[Body]) -> Body:
    try:
        return msgspec.convert(message.fields, form)
    except msgspec.ValidationError as error:
        raise Malformed(f"the message '{message.kind}' from {message.sender} is malformed: {error}") from None
