"""Put a file's rows in the order of their times, settle two values for one time, and catch a mistyped year."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..time.timeline import Clock
from ..time.zones import DAY
from .spill import Column, slices_of
from .table import Table

_NEARLY_A_YEAR = 300 * DAY


def in_order(table: Table, clock: Clock, source: str, duplicates: str | None) -> Table:
    """Return one row for each time, in rising order. Rows of one time that differ need a rule in `duplicates`."""
    times = table.times
    if times is None or (times[1:] > times[:-1]).all():
        return table
    order = np.argsort(times, kind="stable")
    times, values, lines = times[order], table.values[order], table.lines[order]
    std = None if table.std is None else table.std[order]
    starts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    if len(starts) == len(times):
        return replace(table, values=values, std=std, times=times, lines=lines)
    present, rows = ~np.isnan(values), np.arange(len(times))[:, None]
    if duplicates == "mean":
        count = np.add.reduceat(present, starts, dtype=np.float64)
        count[count == 0] = np.nan
        if std is not None:
            std = np.sqrt(np.add.reduceat(np.where(present, std, 0) ** 2, starts)) / count
        values = np.add.reduceat(np.where(present, values, 0), starts) / count
        return replace(table, values=values, std=std, times=times[starts], lines=lines[starts])
    if duplicates == "last":
        chosen = np.maximum(np.maximum.reduceat(np.where(present, rows, 0), starts), starts[:, None])
    else:
        chosen = np.minimum.reduceat(np.where(present, rows, len(times)), starts)
        chosen = np.where(chosen == len(times), starts[:, None], chosen)
    if duplicates is None:
        first = np.repeat(chosen, np.diff(starts, append=len(times)), axis=0)
        differs = np.take_along_axis(values, first, 0) != values
        if std is not None:
            differs |= np.take_along_axis(std, first, 0) != std
        for row, column in np.argwhere(present & differs)[:1]:
            raise InputError(
                f"{source}:{lines[row]}: the time {clock.label(times[row])} has another {table.names[column]} at "
                f"{source}:{lines[first[row, column]]}. Set `duplicates` to first, last or mean in the file's `data`, "
                "or `where` if the file holds several sensors."
            )
    values, std = np.take_along_axis(values, chosen, 0), None if std is None else np.take_along_axis(std, chosen, 0)
    return replace(table, values=values, std=std, times=times[starts], lines=lines[starts])


def check_years(times: NDArray[np.int64], lines: NDArray[np.int64], clock: Clock, source: str) -> None:
    """Refuse a row that is about a year or more from the two beside it, in a file that is otherwise in order."""
    if len(times) < 5 or int(times.max()) - int(times.min()) < _NEARLY_A_YEAR:
        return
    moves = np.diff(times / DAY)
    if min((moves < 0).sum(), (moves > 0).sum()) > max(1, len(times) // 1000):
        return
    far = np.abs(moves) > _NEARLY_A_YEAR / DAY
    for row in np.flatnonzero(far[:-1] & far[1:] & (np.abs(moves[:-1] + moves[1:]) < 31))[:1] + 1:
        raise InputError(
            f"{source}:{lines[row]}: the time {clock.label(times[row])} is {abs(moves[row]):,.0f} days from the rows "
            "above and below it. Correct it or, if it is right, set `longest_gap` in `time`."
        )


def check_gaps(times: Column, lines: Column, clock: Clock, source: str, longest: float | None) -> None:
    """Refuse a gap past `longest`. Without that, refuse a few rows that lie far from all the others."""
    if len(times) < 2:
        return
    gap, k = _widest_gap(times, 0, len(times))
    early = k + 1 < len(times) - k - 1
    start, stop = (k + 1, len(times)) if early else (0, k + 1)  # the rest of the rows
    strays, span = len(times) - (stop - start), times[stop - 1].item() - times[start].item()
    if longest is not None:
        suspect = gap > longest * (1 + 1e-9)
    elif strays > max(1, len(times) // 100) or stop - start < 2:
        suspect = False
    elif clock.dates:
        suspect = gap > max(_NEARLY_A_YEAR, span / 2) and gap > 20 * _widest_gap(times, start, stop)[0]
    else:
        suspect = stop - start > 10 and gap > 1000 * span
    if suspect:
        row, other = (k, k + 1) if early else (k + 1, k)
        length = f"{gap / DAY:,.6g} days" if clock.dates else f"{gap:.6g}"
        raise InputError(
            f"{source}:{lines[row]}: the time {clock.label(times[row])} is {length} {'before' if early else 'after'} "
            f"the nearest, {clock.label(times[other])} on line {lines[other]}. Correct it or, if it is right, set "
            "`longest_gap` in `time` to more than that."
        )


def _widest_gap(times: Column, start: int, stop: int) -> tuple[float, int]:
    """Return the longest interval between these rows, and the row at which it begins."""
    widest, row = 0, start
    for rows in slices_of(stop - start - 1):
        block = times[start + rows.start : start + rows.stop + 1]
        gaps = np.diff(block.view(np.uint64) if block.dtype == np.int64 else block)
        if gaps[k := int(gaps.argmax())] > widest:
            widest, row = gaps[k], start + rows.start + k
    return float(widest), row
