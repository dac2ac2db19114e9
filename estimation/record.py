"""A dataclass that is quick to define."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[T]) -> type[T]:
    """Make a dataclass that is compared by identity, and that mypy holds to be frozen.

    `dataclass` compiles each method that it adds, at every start of a node, so this asks only for `__init__`.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would work one out from the signature
    return dataclass(cls, eq=False, repr=False)
