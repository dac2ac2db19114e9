"""A short digest of a scenario's description, and the differences between two descriptions in words."""

import hashlib
from collections.abc import Mapping
from functools import cached_property

_MAX_SHOWN = 5


class Description(dict[str, str]):
    """One that no longer changes, so that the parties of a run in memory can share its fingerprint."""

    @cached_property
    def digest(self) -> str:
        lines = "".join(f"{key}={self[key]}\n" for key in sorted(self))
        return hashlib.sha256(lines.encode()).hexdigest()[:16]


def fingerprint(description: Mapping[str, str]) -> str:
    return (description if isinstance(description, Description) else Description(description)).digest


def differences(ours: Mapping[str, str], theirs: Mapping[str, str], us: str, them: str) -> str:
    lines = [
        f"{key} is {ours.get(key, 'absent')} at {us}, but {theirs.get(key, 'absent')} at {them}"
        for key in {**theirs, **ours}
        if ours.get(key) != theirs.get(key)
    ]
    more = f"; and {len(lines) - _MAX_SHOWN} more" if len(lines) > _MAX_SHOWN else ""
    return "; ".join(lines[:_MAX_SHOWN]) + more
