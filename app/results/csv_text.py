"""CSV text: numbers at full precision, and names that a spreadsheet will not run as formulas."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ..estimation.algebra.sequence import Array

_CELLS_AT_ONCE = 2**15


def text_row(cells: Iterable[object]) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(
        f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
        for cell in cells
    )
    return line.getvalue().removesuffix("\r\n").encode() + b"\n"


def number_rows(times: NDArray[Any], *columns: Array, digits: int | None = None) -> Iterator[bytes]:
    """Yield lines of a time and its numbers, each in the shortest form that reads back exactly.

    Dates get `digits` decimals of a second, by default as many as these times need.
    """
    dated, digits = times.dtype.kind == "M", decimals(times) if digits is None else digits
    if dated:
        times = times.astype("M8[ns]", copy=False).view(np.int64)
    width = sum(each.shape[1] for each in columns)
    step = max(_CELLS_AT_ONCE // width, 1)
    for start in range(0, len(times), step):
        rows = slice(start, start + step)
        template = _dated_lines(times[rows], digits) if dated else _listed(times[rows]).tobytes().replace(b",", b",%b")
        text = _listed(np.hstack([each[rows] for each in columns]))
        text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = ord("\n")
        yield template % tuple(io.BytesIO(text.data))  # each %b takes one line of numbers


def decimals(times: NDArray[Any]) -> int:
    """Return how many decimals of a second these times need: 0, 3, 6 or 9."""
    if times.dtype.kind != "M":
        return 0
    nanoseconds = times.astype("M8[ns]", copy=False).view(np.int64)
    units = {0: 10**9, 3: 10**6, 6: 10**3, 9: 1}
    return next(digits for digits, unit in units.items() if (nanoseconds // unit * unit == nanoseconds).all())


def _dated_lines(nanoseconds: NDArray[np.int64], digits: int) -> bytes:
    """Return `2024-03-01T09:30:00.250Z,%b` for each time. orjson spells dates faster than numpy, but not decimals."""
    rows, (seconds, rest) = len(nanoseconds), np.divmod(nanoseconds, 10**9)
    lines = np.tile(np.frombuffer(b"." * (19 + (digits > 0) + digits) + b"Z,%b", np.uint8), (rows, 1))
    lines[:, :19] = _listed(seconds.view("M8[s]")).reshape(rows, -1)[:, 1:20]  # without the quotes
    lines[:, 20 : 20 + digits] = _listed(10**9 + rest).reshape(rows, -1)[:, 1 : 1 + digits]  # with leading zeros
    return lines.tobytes()


def _listed(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Return the entries as text, with a comma after each. orjson is 20 times faster than repr."""
    text = orjson.dumps(array.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():  # JSON has only null for these
        text = text.replace(b"null", b"%a") % tuple(array[~finite].tolist())
    return np.append(np.frombuffer(text, np.uint8)[1:-1], np.uint8(ord(",")))
