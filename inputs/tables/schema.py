"""The keys of a scenario that say how to read data files and their times."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field

from ..sections import Section, about
from ..time.schema import Column, StampSpec

Columns: TypeAlias = list[Column] | Column
Choice: TypeAlias = str | int | float | bool | Annotated[list[str | int], Meta(min_length=1)]
Delimiter: TypeAlias = Literal[",", ";", "|", "\t", " ", "tab", "space"]
Line: TypeAlias = Annotated[int, Meta(ge=1)]


class DataSpec(Section, frozen=True):
    file: Annotated[str, about("A text or .npy file, relative to the scenario.")]
    columns: Annotated[Columns | None, about("The columns to read, by name or by position from 1.")] = None
    std: Annotated[Columns | None, about("For each reading, the column with its standard deviation.")] = None
    covariance: Annotated[Columns | None, about("The columns of each row's covariance: its lower triangle.")] = None
    where: Annotated[dict[str, Choice], about("{column: value} picks rows of a long file.")] = field(
        default_factory=dict
    )
    missing: Annotated[list[str | float | None] | str | float | None, about("Further marks of a gap.")] = None
    duplicates: Annotated[Literal["first", "last", "mean", "all"] | None, about("For rows of one time.")] = None
    time: Annotated[StampSpec | None, about("How this file writes its times.")] = None
    encoding: Annotated[str | None, about("Such as cp1251 or shift_jis.")] = None
    delimiter: Annotated[Delimiter | None, about("What stands between cells.")] = None
    decimal: Annotated[Literal[".", ","] | None, about("The decimal mark.")] = None
    header: Annotated[Line | bool | None, about("The header's line, or false for none.")] = None
    first_row: Annotated[Line | None, about("The line of the first row.")] = None
    empty_rows: Annotated[Literal["gap", "skip"] | None, about("What they mean in a file without times.")] = None
