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
        numbers = _dump(np.hstack([each[rows] for each in columns]))[2:-2].split(b"],[")
        if unit:
            labels = np.datetime_as_string(times[rows], unit, timezone="UTC").astype("S").tolist()
        else:
            labels = _dump(times[rows])[1:-1].split(b",")
        yield b"\n".join(map(b",".join, zip(labels, numbers, strict=True))) + b"\n"


def _coarsest_unit(times: NDArray[Any]) -> Any:
    if times.dtype.kind != "M":
        return None
    return next(unit for unit in ("s", "ms", "us", "ns") if (times.astype(f"M8[{unit}]") == times).all())


def _dump(array: NDArray[Any]) -> bytes:
    return orjson.dumps(np.ascontiguousarray(array), option=orjson.OPT_SERIALIZE_NUMPY)
