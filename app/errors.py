"""The two errors that users see, and the translation of each layer's own into them."""

from collections.abc import Iterator
from contextlib import contextmanager

from .estimation.errors import IllConditioned
from .inputs.errors import InputError
from .protocol.errors import LinkError, Refused

__all__ = ["InputError", "RunError", "user_errors"]


class RunError(RuntimeError):
    """The input was good, but the run failed: a party never came or stopped, or the results could not be written."""


@contextmanager
def user_errors() -> Iterator[None]:
    try:
        yield
    except (IllConditioned, Refused) as error:
        raise InputError(_sentence(error)) from None
    except LinkError as error:
        raise RunError(_sentence(error)) from None
    except MemoryError:
        raise RunError("This machine has too little memory for so many steps and states.") from None


def _sentence(error: Exception) -> str:
    text = str(error)
    first = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if first.rstrip(",:").isalpha() else text  # a path keeps its case
    return text + ("" if text.endswith((".", "?")) else ".")
