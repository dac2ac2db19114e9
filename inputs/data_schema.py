"""The keys of a scenario that say how to read data files and their times."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field

from .sections import Section

MOST_STEPS = 100_000_000

Column: TypeAlias = str | int  # a name, or else a position counted from 1
Columns: TypeAlias = list[Column] | Column
TimeColumns: TypeAlias = Column | Annotated[list[Column], Meta(min_length=1, max_length=2)]
Choice: TypeAlias = str | int | float | bool | Annotated[list[str | int], Meta(min_length=1)]
Delimiter: TypeAlias = Literal[",", ";", "|", "\t", " ", "tab", "space"]
Line: TypeAlias = Annotated[int, Meta(ge=1)]


def about(description: str) -> Meta:
    """What an editor shows for a key."""
    return Meta(description=description)


class StampSpec(Section, frozen=True):
    """How times are written. The scenario's `time` has these keys, and a file's `time` overrides them."""

    column: Annotated[TimeColumns | None, about("The column of times, or [date, time of day].")] = None
    format: Annotated[str | None, about("iso, unix, unix_ms, unix_us, unix_ns, excel, number or a pattern.")] = None
    zone: Annotated[str | None, about("For dates that name none, such as Europe/Berlin. By default UTC.")] = None
    day_first: Annotated[bool | None, about("Whether 01/03/2024 is the first of March.")] = None
    repeated_hour: Annotated[Literal["first", "second"] | None, about("For the hour when clocks go back.")] = None
    longest_gap: Annotated[float | str | None, about("Such as 400d. A longer gap in a file is refused.")] = None


class TimeSpec(StampSpec, frozen=True):
    step: Annotated[float | str | None, about("Such as 0.5 or 1h. Without it, every row's time is a step.")] = None


class DataSpec(Section, frozen=True):
    file: Annotated[str, about("A text or .npy file, relative to the scenario.")]
    columns: Annotated[Columns | None, about("The columns to read, by name or by position from 1.")] = None
    std: Annotated[Columns | None, about("For each reading, the column with its standard deviation.")] = None
    where: Annotated[dict[str, Choice], about("{column: value} picks rows of a long file.")] = field(
        default_factory=dict
    )
    missing: Annotated[list[str | float | None] | str | float | None, about("Further marks of a gap.")] = None
    duplicates: Annotated[Literal["first", "last", "mean"] | None, about("For two values at one time.")] = None
    time: Annotated[StampSpec | None, about("How this file writes its times.")] = None
    encoding: Annotated[str | None, about("Such as cp1251 or shift_jis.")] = None
    delimiter: Annotated[Delimiter | None, about("What stands between cells.")] = None
    decimal: Annotated[Literal[".", ","] | None, about("The decimal mark.")] = None
    header: Annotated[Line | bool | None, about("The header's line, or false for none.")] = None
    first_row: Annotated[Line | None, about("The line of the first row.")] = None
    empty_rows: Annotated[Literal["gap", "skip"] | None, about("What they mean in a file without times.")] = None


def listed(columns: list[Column] | Column | None) -> list[str]:
    return [] if columns is None else [str(each) for each in (columns if isinstance(columns, list) else [columns])]
