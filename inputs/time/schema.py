"""The keys of a scenario that say how times are written, and how they become steps."""

import re
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from ..errors import Place
from ..sections import Section, about
from .zones import find_zone

MAX_STEPS = 100_000_000
Column: TypeAlias = str | int  # a name, or else a position counted from 1
TimeColumns: TypeAlias = Column | Annotated[list[Column], Meta(min_length=1, max_length=6)]


class StampSpec(Section, frozen=True):
    """How times are written. The scenario's `time` has these keys, and a file's `time` overrides them."""

    column: Annotated[TimeColumns | None, about("The column of times, or a list of its parts.")] = None
    format: Annotated[str | None, about("iso, unix, unix_ms, unix_us, unix_ns, excel, number or a pattern.")] = None
    zone: Annotated[str | None, about("For dates that name none, such as Europe/Berlin. By default UTC.")] = None
    day_first: Annotated[bool | None, about("Whether 01/03/2024 is the first of March.")] = None
    repeated_hour: Annotated[Literal["first", "second"] | None, about("For the hour when clocks go back.")] = None
    longest_gap: Annotated[float | str | None, about("Such as 400d. A longer gap in a file is refused.")] = None


class TimeSpec(StampSpec, frozen=True):
    step: Annotated[float | str | None, about("Such as 0.5 or 1h. Without it, every row's time is a step.")] = None
    tolerance: Annotated[float | str | None, about("A time this near to a step belongs to it.")] = None
    start: Annotated[int | float | str | None, about("With no column: the time of the first row.")] = None


def listed(columns: list[Column] | Column | None) -> list[str]:
    return [] if columns is None else [str(each) for each in (columns if isinstance(columns, list) else [columns])]


UNIX_DIGITS = {"unix": 9, "unix_ms": 6, "unix_us": 3, "unix_ns": 0}  # from the unit down to nanoseconds


def check_style(style: StampSpec, place: Place) -> None:
    if style.zone is not None:
        find_zone(style.zone, place.at("zone"))
    if style.format in (None, "iso", "number", "excel", *UNIX_DIGITS):
        return
    codes = re.findall("%(.?)", str(style.format).replace("%%", ""))
    if not codes or len(set(codes)) < len(codes) or not set(codes) <= set("aAbBdfGHIjmMpSuUVwWyYz"):
        raise place.at("format").error(
            f'should be iso, number, excel, {", ".join(UNIX_DIGITS)} or a pattern such as "%d.%m.%Y %H:%M:%S" that has '
            f"each code once, not {style.format!r}."
        )
    if "I" in codes and "p" not in codes:
        raise place.at("format").error("has %I, the hour from 1 to 12, but no %p for AM or PM. Use %H.")
