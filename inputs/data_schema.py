"""The keys of a scenario that say how to read data files and their times."""

from __future__ import annotations

from .sections import Section

MOST_STEPS = 100_000_000


class DataSpec(Section, frozen=True):
    file: str
    columns: list[str | int] | str | None = None


class TimeSpec(Section, frozen=True):
    column: str | None = None
    step: float | str = 1.0
