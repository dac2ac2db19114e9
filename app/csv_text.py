"""CSV text: numbers at full precision, and users' words kept as words in a spreadsheet."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from .estimation.stepwise import Array

_ROWS_AT_ONCE = 2**14


def text_row(cells: Iterable[object]) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(
        f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
        for cell in cells
    )
    return line.getvalue().removesuffix("\r\n").encode() + b"\n"


def number_rows(times: NDArray[Any], *columns: Array) -> Iterator[bytes]:
    """Yield lines of a time and its numbers. orjson prints the shortest exact form, 20 times faster than repr."""
    unit = _coarsest_unit(times)
    for start in range(0, len(times), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        numbers = _dump(np.hstack([each[rows] for each in columns]))[2:-2]
        yield (b"%s," + numbers.replace(b"],[", b"\n%s,") + b"\n") % tuple(_labels(times[rows], unit))


def _labels(times: NDArray[Any], unit: str | None) -> list[bytes]:
    if unit is None:
        return _dump(times)[1:-1].split(b",")
    if unit == "s":  # orjson is the quicker, but has no nanoseconds and varies the number of digits
        return _dump(times.astype("M8[s]"))[2:-2].split(b'","')
    return list(np.strings.add(times.astype(f"M8[{unit}]").astype("S"), b"Z").tolist())


def _coarsest_unit(times: NDArray[Any]) -> str | None:
    if times.dtype.kind != "M":
        return None
    nanoseconds = times.astype("M8[ns]", copy=False).view(np.int64)
    units = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
    return next(unit for unit, length in units.items() if not (nanoseconds % length).any())


def _dump(array: NDArray[Any]) -> bytes:
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
    return orjson.dumps(np.ascontiguousarray(array), option=options)
