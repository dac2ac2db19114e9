"""The keys of a scenario that say how to read data files and their times."""

from __future__ import annotations

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field

from .sections import Section

MOST_STEPS = 100_000_000

Column: TypeAlias = str | int  # a name, or else a position counted from 1


class StampSpec(Section, frozen=True):
    """How times are written. The scenario's `time` has these keys, and a file's `time` overrides them."""

    column: Column | Annotated[list[Column], Meta(min_length=1, max_length=2)] | None = None  # or [date, time of day]
    format: str | None = None
    zone: str | None = None
    day_first: bool | None = None
    repeated_hour: Literal["first", "second"] | None = None
    longest_gap: float | str | None = None


class TimeSpec(StampSpec, frozen=True):
    step: float | str | None = None


class DataSpec(Section, frozen=True):
    file: str
    columns: list[Column] | Column | None = None
    std: list[Column] | Column | None = None
    where: dict[str, str | int | float | bool | Annotated[list[str | int], Meta(min_length=1)]] = field(
        default_factory=dict
    )
    missing: list[str | float | None] | str | float | None = None
    duplicates: Literal["first", "last", "mean"] | None = None
    time: StampSpec | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "|", "\t", " ", "tab", "space"] | None = None
    decimal: Literal[".", ","] | None = None
    header: Annotated[int, Meta(ge=1)] | bool | None = None
    first_row: Annotated[int, Meta(ge=1)] | None = None
    empty_rows: Literal["gap", "skip"] | None = None


def listed(columns: list[Column] | Column | None) -> list[str]:
    return [] if columns is None else [str(each) for each in (columns if isinstance(columns, list) else [columns])]
