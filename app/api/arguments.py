"""Check the arguments of `Node` and `Centre`, as click does the commands' flags."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError, RunError, user_errors
from ..inputs.scenario.base import Scenario
from ..loader import load_scenario
from ..protocol.errors import Refused
from ..protocol.transport.sockets import host_of

PathOrText: TypeAlias = str | os.PathLike[str]
_FLAG = r"(?<!\S)--([a-z]+(?:-[a-z]+)?)(?=[.,:]?(?:\s|$))"


def wrong(key: str, wanted: str, given: Any) -> InputError:
    return InputError(f"{key} should be {wanted}, not {given!r:.80}.")


def scenario_argument(given: Any) -> Scenario:
    if isinstance(given, Scenario):  # a command has loaded it, to name its own flags in any error
        return given
    if not isinstance(given, str | os.PathLike):
        raise wrong("scenario", "a file's path or a shipped example's name", given)
    with user_errors():
        return load_scenario(given)


def path_argument(key: str, given: Any) -> Path | None:
    if given is not None and not (isinstance(given, str | os.PathLike) and "\0" not in str(given)):
        raise wrong(key, "a path", given)
    return None if given is None else Path(given)


def address_argument(key: str, given: Any) -> str:
    try:
        host_of(given)
    except (Refused, TypeError):
        raise wrong(key, "an address of the form tcp://HOST:PORT", given) from None
    return str(given)


def switch_argument(key: str, given: Any) -> bool:
    if not isinstance(given, bool):
        raise wrong(key, "True or False", given)
    return given


def number_argument(key: str, given: Any, least: float) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not least <= float(given) <= 1e9:
        raise wrong(key, f"a number from {least:g} to 1e9", given)
    return float(given)


def party_arguments(keys: Any, insecure: Any, state: Any, service: Any, trace: Any, timeout: Any) -> dict[str, Any]:
    """Return the options that every kind of party has."""
    return {
        "keys": path_argument("keys", keys),
        "insecure": switch_argument("insecure", insecure),
        "state": path_argument("state", state),
        "service": switch_argument("service", service),
        "trace": path_argument("trace", trace),
        "timeout": number_argument("timeout", timeout, 0.1),
    }


def anchored(options: dict[str, Any]) -> dict[str, Any]:
    """The program may change its working folder while a party runs."""
    return {key: value.absolute() if isinstance(value, Path) else value for key, value in options.items()}


@contextmanager
def python_errors() -> Iterator[None]:
    """As `user_errors`. Where a message names a flag, it then names the argument."""
    try:
        with user_errors():
            yield
    except (InputError, RunError) as error:
        error.args = (re.sub(_FLAG, lambda flag: f"`{flag[1].replace('-', '_')}`", str(error)),)
        raise
