"""Messages, and the requests through which a program sends and receives them without doing any I/O.

A program is a generator. It yields `Send` and `Receive`, and is resumed with what it asked for. As each
`Receive` names its peer, what a program sends depends only on what it has received, never on timing. So a
program that is run again after a crash sends the same messages.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from .errors import Malformed

CENTRE = "centre"


class Changes(Struct, frozen=True, eq=False):
    """A matrix for each step, table[index[k]], sent only where it changes. `table` is (entries, rows, columns)."""

    table: NDArray[np.float64]
    index: NDArray[np.int32]
    symmetric: bool = False
    cuts: list[Any] = field(default_factory=list)  # see wire/matrices.py


class Packed(Struct, frozen=True, eq=False):
    """An array that travels compressed, and arrives as a plain one: a vector, or a table with NaN for an empty cell."""

    array: NDArray[Any]


class Message(Struct, frozen=True, eq=False):
    """Fields are plain values, arrays whose first axis is the step, `Changes` or `Packed`."""

    kind: str
    fields: Mapping[str, Any] = field(default_factory=dict)
    sender: str = ""

    def value(self, name: str, expected: type[T]) -> T:
        found = self.fields.get(name)
        if not isinstance(found, expected):
            raise self._lacks(f"the field {name}, of type {expected.__name__}")
        return found

    def array(self, name: str, *shape: int, dtype: type = np.float64) -> NDArray[Any]:
        """Return an array field of this shape, in which -1 stands for any length."""
        found = self.value(name, np.ndarray)
        fits = found.shape == shape or (
            found.ndim == len(shape) and all(b in (a, -1) for a, b in zip(found.shape, shape, strict=True))
        )
        if not fits or found.dtype != dtype:
            raise self._lacks(f"{name} as {np.dtype(dtype)} of shape {shape}; it has {found.dtype} {found.shape}")
        return found

    def changes(self, name: str, *shape: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """Return the table and the index of a field whose shape is (steps, rows, columns)."""
        found = self.value(name, Changes)
        if (len(found.index), *found.table.shape[1:]) != shape:
            raise self._lacks(f"{name} of shape {shape}")
        return found.table, found.index

    def _lacks(self, what: str) -> Malformed:
        return Malformed(f"the message '{self.kind}' from {self.sender} should have {what}", self.sender)


class Send(Struct, frozen=True):
    peer: str
    kind: str
    fields: Mapping[str, Any] = field(default_factory=dict)


class Receive(Struct, frozen=True):
    """Wait for the peer's next message. Any other kind than `kind` raises `Unexpected`."""

    peer: str
    kind: str | None = None


class Meet(Struct, frozen=True):
    """Open the links to peers whose addresses have only now become known."""

    addresses: Mapping[str, str]


class Settle(Struct, frozen=True):
    """Wait until these peers have acknowledged everything. The answer is the meters of the links that we listen on."""

    peers: Sequence[str]


class InRounds(Struct, frozen=True):
    """The run goes in rounds, each of which can be run again. So no journal is kept, and a restart renews a session."""


class TakeOver(Struct, frozen=True):
    """As `InRounds`, and from now on the program works with its links itself, and waits with `Listen`."""


class Listen(Struct, frozen=True):
    """For a program that has taken over its links: wait for any frame, for input, or for this time."""

    until: float
    descriptor: int | None = None


class Flush(Struct, frozen=True):
    """Let what has been posted leave before the program goes on."""


class GoneLive(Exception):
    """Thrown into a program that waits for recorded nodes, when a live one calls."""


class Renewed(Exception):
    """Thrown into a program that is `InRounds`, when its parent has restarted and forgotten what was under way."""


class Unexpected(Malformed):
    def __init__(self, message: Message, wanted: str) -> None:
        super().__init__(f"{message.sender} sent '{message.kind}' where '{wanted}' was due", message.sender)
        self.message = message


T = TypeVar("T")
Program: TypeAlias = Generator[Any, Any, T]


def title(name: str) -> str:
    return "the centre" if name == CENTRE else f"node {name}"
