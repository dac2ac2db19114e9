"""A dataclass that is quick to define, and quicker versions of `replace` and `cached_property`."""

import functools
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[T]) -> type[T]:
    """Make a dataclass that is compared by identity, and that mypy holds to be frozen.

    `dataclass` compiles each method that it adds, at every start of a node, so this asks only for `__init__`.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would work one out from the signature
    return dataclass(cls, eq=False, repr=False)


if TYPE_CHECKING:
    from dataclasses import replace as replace
else:

    def replace(instance, /, **changes):
        """For a dataclass with no slots, all of whose fields are arguments."""
        known, names = instance.__dict__, instance.__dataclass_fields__  # those include class variables
        return type(instance)(**{name: known[name] for name in names if name in known} | changes)


if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """That of Python 3.11 has one lock for all instances, so the nodes' threads would take turns."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
