"""The keys of a scenario that say how to read data files and their times."""

import warnings
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field, structs

from ..errors import Place
from ..sections import Section, about
from ..time.schema import Column, StampSpec

Columns: TypeAlias = list[Column] | Column
Choice: TypeAlias = str | int | float | bool | Annotated[list[str | int], Meta(min_length=1)]
Delimiter: TypeAlias = Literal[",", ";", "|", "\t", " ", "tab", "space"]
Line: TypeAlias = Annotated[int, Meta(ge=1)]

_TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".jsonl", ".ndjson")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
# How the names of tables usually end, in lower case, for `str.endswith`. Reading goes by a file's content.
DATA_SUFFIXES = (*_TEXT_SUFFIXES, *(f"{each}.gz" for each in _TEXT_SUFFIXES), *WORKBOOK_SUFFIXES, ".parquet")


class DataSpec(Section, frozen=True):
    file: Annotated[str, about("Text, JSON Lines, gzip, .xlsx, Parquet or .npy; relative to the scenario.")]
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
    sheet: Annotated[str | int | None, about("A workbook's sheet, by name or by position from 1.")] = None


_OF_LINES = ("delimiter", "header", "first_row")
_NOT_FOR = {
    "a text file": ("sheet",),
    "a workbook": ("encoding", "delimiter"),
    "JSON Lines": ("sheet", *_OF_LINES),
    "a Parquet file": ("sheet", "encoding", *_OF_LINES),
    "a .npy file": ("columns", "sheet", "encoding", "decimal", "time", "empty_rows", *_OF_LINES),
}


def warn_of_unused(data: DataSpec, kind: str, timed: bool, place: Place) -> None:
    """These are no errors, as --data may put another kind of file in the place of the scenario's."""
    reasons = {"empty_rows": "a file with times"} if timed else {"duplicates": "a file without times"}
    for key, reason in (reasons | dict.fromkeys(_NOT_FOR[kind], kind)).items():
        if getattr(data, key) is not None:
            warnings.warn(f"{place.at(key)} is not used, as it does not apply to {reason}.", stacklevel=2)


def for_container(data: DataSpec, keyed: bool) -> DataSpec:
    """Return the settings for the text that a container is turned into. If it is `keyed`, every line is a row."""
    if not keyed:
        return structs.replace(data, delimiter="\t")
    empty_rows = data.empty_rows or ("skip" if data.where else "gap")
    return structs.replace(data, delimiter="\t", header=None, first_row=None, empty_rows=empty_rows)
